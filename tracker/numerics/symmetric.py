"""Symmetric 3 × 3 matrices, as tuples that stay in registers."""

from tracker.arrays import Floats
from tracker.jit import subroutine
from tracker.numerics.triples import Triple, dot

Symmetric = tuple[float, float, float, float, float, float]
"""xx, xy, yy, xz, yz and zz, so that the first three are those of the plane."""
ENTRIES = ((0, 0), (0, 1), (1, 1), (0, 2), (1, 2), (2, 2))


@subroutine
def symmetric(row: Floats, at: int) -> Symmetric:
    return row[at], row[at + 1], row[at + 2], row[at + 3], row[at + 4], row[at + 5]


@subroutine
def put(row: Floats, at: int, entries: tuple[float, ...]) -> None:
    for k in range(len(entries)):
        row[at + k] = entries[k]


@subroutine
def outer(u: Triple) -> Symmetric:
    return u[0] * u[0], u[0] * u[1], u[1] * u[1], u[0] * u[2], u[1] * u[2], u[2] * u[2]


@subroutine
def blend(p: float, a: Symmetric, q: float, b: Symmetric) -> Symmetric:
    """p·A + q·B"""
    return (
        p * a[0] + q * b[0],
        p * a[1] + q * b[1],
        p * a[2] + q * b[2],
        p * a[3] + q * b[3],
        p * a[4] + q * b[4],
        p * a[5] + q * b[5],
    )


@subroutine
def times(a: Symmetric, u: Triple) -> Triple:
    return dot((a[0], a[1], a[3]), u), dot((a[1], a[2], a[4]), u), dot((a[3], a[4], a[5]), u)


@subroutine
def quadratic(a: Symmetric, u: Triple) -> float:
    """uᵀ A u"""
    return dot(u, times(a, u))


@subroutine
def _adjugate(a: Symmetric) -> Symmetric:
    xx, xy, yy, xz, yz, zz = a
    return (
        yy * zz - yz * yz,
        xz * yz - xy * zz,
        xx * zz - xz * xz,
        xy * yz - yy * xz,
        xy * xz - xx * yz,
        xx * yy - xy * xy,
    )


@subroutine
def determinant(a: Symmetric) -> float:
    minors = _adjugate(a)
    return a[0] * minors[0] + a[1] * minors[1] + a[3] * minors[3]


@subroutine
def inverse(a: Symmetric) -> Symmetric:
    return blend(1 / determinant(a), _adjugate(a), 0.0, a)
