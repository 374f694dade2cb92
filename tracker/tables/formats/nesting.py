"""What to keep of messages whose fields nest, where any list would make a row of each item."""

import re
from collections import Counter
from collections.abc import Collection, Iterable
from typing import Any

from tracker.errors import TrackerError

MOST_COLUMNS = 256
RARE = 0.01
"""Where there are more columns, those that a smaller share of the messages has are left out."""
_READING = re.compile(
    r"(?:^|[\W_])(?:[cp]?[xyz]|lat|latitude|lon|long|lng|longitude|easting|northing|range|ranges"
    r"|distance|dist|bearing|azimuth|az|angle|elevation|delay|value|cell|weight)(?:$|[\W_])"
)


def side_lists(lists: Collection[str], singles: Iterable[str], named: Collection[str]) -> set[str]:
    """Lists hold the detections, unless the reading stands in single values and in no list."""

    def is_reading(name: str) -> bool:
        return name.lower() in named or bool(_READING.search(name.lower()))

    if any(map(is_reading, lists)):
        return set()
    placing = (n for n in singles if _READING.search(n.lower()) and "pose" not in n.lower())
    return {*lists} if any(placing) else set()


def needed(
    messages: list[dict[str, Any]], named: Collection[str], doubts: list[str], name: str
) -> list[dict[str, Any]]:
    """Without side lists, or the countless columns of an object that is keyed by id."""
    counts = Counter(key for message in messages for key in message)
    lists = {key for message in messages for key, v in message.items() if isinstance(v, list)}
    unwanted = side_lists(lists, counts.keys() - lists, named)
    if len(counts) > MOST_COLUMNS:
        usual = {key for key, _ in counts.most_common(MOST_COLUMNS)}
        rare = {key for key in counts.keys() - usual if counts[key] < RARE * len(messages)}
        if rare := {key for key in rare if key.lower() not in named}:
            doubts.append(f"{name}: {len(rare):,} rare keys, such as {min(rare)!r}, are left out")
        unwanted |= rare
    if unwanted:
        messages = [{k: v for k, v in m.items() if k not in unwanted} for m in messages]
    for number, message in enumerate(messages, 1):
        if len({len(cells) for cells in message.values() if isinstance(cells, list)}) > 1:
            raise TrackerError(f"{name}, message {number}: its lists differ in length")
    return messages
