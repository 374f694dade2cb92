"""Vectors of three, as tuples that stay in registers."""

from tracker.arrays import Floats, Indices, Reals
from tracker.jit import shared, subroutine

Triple = tuple[float, float, float]
ZERO = 0.0, 0.0, 0.0


@subroutine
def triple(row: Floats, at: int) -> Triple:
    return row[at], row[at + 1], row[at + 2]


@subroutine
def gathered(table: Reals, rows: Indices, i: int) -> Triple:
    """From two or three rows of column i. With no third, or one of −1, z is zero. With a first of
    −1, all are."""
    if rows[0] < 0:
        return ZERO
    z = table[rows[2], i] if len(rows) > 2 and rows[2] >= 0 else 0.0
    return table[rows[0], i], table[rows[1], i], z


@shared
def dot(a: Triple, b: Triple) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@shared
def cross(a: Triple, b: Triple) -> Triple:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@shared
def plus(a: Triple, b: Triple, factor: float) -> Triple:
    """a + factor·b."""
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]
