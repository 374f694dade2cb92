"""Text as routines see it: a row of words, which are its length in bytes and then its UTF-8."""

from collections.abc import Mapping, Sequence

import numpy as np

from tracker.arrays import IndexRows, Indices, Ints
from tracker.jit import routine, subroutine
from tracker.jit.bundles import Bundle
from tracker.jit.native import mixed


def name_rows(texts: Sequence[str | bytes], width: int) -> Ints:
    """Names as rows of at least `width` words, padded with zeros."""
    encoded = [t if isinstance(t, bytes) else t.encode(errors="surrogatepass") for t in texts]
    size = 8 * max(width - 1, -(-max(map(len, encoded), default=0) // 8))
    rows = (len(text).to_bytes(8, "little") + text.ljust(size, b"\0") for text in encoded)
    return np.frombuffer(b"".join(rows), np.int64).reshape(len(texts), size // 8 + 1)


def name_texts(rows: Ints) -> list[str]:
    data, step = rows.tobytes(), 8 * rows.shape[1]
    places = zip(range(8, len(data) + 1, step), rows[:, 0].tolist(), strict=True)
    return [data[at : at + size].decode(errors="surrogatepass") for at, size in places]


@subroutine
def name_words(names: Ints, k: int) -> int:
    """How much of its row name k fills."""
    return 1 + (names[k, 0] + 7) // 8


@subroutine
def name_hash(names: Ints, k: int) -> int:
    state = 0
    for w in range(name_words(names, k)):
        state = mixed(state, names[k, w])
    return state


@subroutine
def same_name(names: Ints, k: int, others: Ints, i: int) -> bool:
    w, words = 0, name_words(names, k)
    while w < words and names[k, w] == others[i, w]:
        w += 1
    return w == words


@subroutine
def copy_name(to: Ints, k: int, source: Ints, i: int) -> None:
    for w in range(to.shape[1]):
        to[k, w] = source[i, w] if w < name_words(source, i) else 0


class Lexicon(Bundle):
    """A fixed set of names, each with a number: a hash table with linear probing."""

    names: IndexRows
    numbers: Indices
    slots: Indices

    def __init__(self, numbers: Mapping[str, int] | Mapping[str | bytes, int]) -> None:
        super().__init__(names=name_rows([*numbers], 1))
        self.numbers = np.array([*numbers.values()], np.int64)
        self.slots = np.full(4 << len(numbers).bit_length(), -1)
        _fill_slots(self)


@routine
def _fill_slots(lexicon: Lexicon) -> None:
    mask = len(lexicon.slots) - 1
    for k in range(len(lexicon.names)):
        slot = name_hash(lexicon.names, k) & mask
        while lexicon.slots[slot] >= 0:
            slot = slot + 1 & mask
        lexicon.slots[slot] = k


@subroutine
def look_up(lexicon: Lexicon, names: Ints, k: int) -> int:
    """The number of name k, or −1."""
    mask = len(lexicon.slots) - 1
    slot = name_hash(names, k) & mask
    while lexicon.slots[slot] >= 0:
        if same_name(names, k, lexicon.names, lexicon.slots[slot]):
            return lexicon.numbers[lexicon.slots[slot]]
        slot = slot + 1 & mask
    return -1
