"""Ships' position reports (ITU-R M.1371), from the VDM sentences that carry them."""

from tracker.codecs.base import DAMAGED, Skipped, is_place
from tracker.messages import Message

POSITION_BITS = {1: 116, 2: 116, 3: 116, 9: 116, 18: 112, 19: 112, 27: 79}
"""By the types that give a vessel's position: the bit at which that ends."""
MOST_UNFINISHED = 40


def report(kind: int, mmsi: int, lat: float, lon: float, skipped: Skipped) -> Message | None:
    if kind not in POSITION_BITS:
        skipped.add(f"AIS type {kind}")
    elif not is_place(lat, lon):
        skipped.add("AIS with no position")
    else:
        return {"target": f"{mmsi:09d}", "lat": lat, "lon": lon}
    return None


class Assembler:
    """Joins the sentences of a report."""

    def __init__(self, skipped: Skipped) -> None:
        import pyais

        self._pyais, self._skipped = pyais, skipped
        self._unfinished: dict[tuple[str, ...], list[str]] = {}

    def add(self, sentence: str) -> Message | None:
        """The sentence has passed its checksum. Raises `ValueError` if it is damaged even so."""
        _, total, number, group, channel, *_ = sentence.split(",")
        parts = self._unfinished.pop(key := (total, group, channel), [])
        if parts and number == "1":
            self._skipped.add(DAMAGED)
        parts = [sentence] if number == "1" else [*parts, sentence]
        if len(parts) != int(number) or not 0 < int(total) < 10:
            raise ValueError("a part is missing")
        if len(parts) < int(total):
            if len(self._unfinished) >= MOST_UNFINISHED:
                self._unfinished.clear()
            self._unfinished[key] = parts
            return None
        payload = "".join(part.split(",")[5] for part in parts)
        kind = ord(payload[0]) - 48 - 8 * (payload[0] > "W")
        if kind not in POSITION_BITS:
            return report(kind, 0, 0.0, 0.0, self._skipped)
        if 6 * len(payload) < POSITION_BITS[kind]:
            raise ValueError("it is cut off")
        try:
            found = self._pyais.decode(*parts).asdict()
        except self._pyais.exceptions.AISBaseException as error:
            raise ValueError(error) from None
        return report(kind, found["mmsi"], found["lat"], found["lon"], self._skipped)  # type: ignore[arg-type]
