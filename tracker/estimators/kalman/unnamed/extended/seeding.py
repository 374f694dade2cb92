"""Groups that no track foresaw, at the peaks in density of the returns that are left over
(Rodriguez and Laio, 2014).

Those returns are first pooled in cells, so that a dense cluster costs no more than a sparse one.
"""

import math

from tracker.estimators.kalman.unnamed.extended.clouds import (
    CLUTTER,
    PLACE,
    Clouds,
    ExtendedTracks,
    fewest_returns,
    usual_at,
)
from tracker.estimators.kalman.unnamed.extended.sharing import aim, open_group, plant
from tracker.jit import routine, subroutine
from tracker.jit.native import mixed
from tracker.numerics.neighbours import nearest
from tracker.numerics.symmetric import put
from tracker.numerics.triples import ZERO, plus, triple
from tracker.readings.scan import Scan

EXPLAINED = 3.0
"""Standard deviations of a group, within which a return is not left over."""
SIDE, RADIUS = 1.5, 2.5
"""Of a cell and of a neighbourhood, in standard deviations of a usual target."""
NEIGHBOURS = 32
MEAN, POOLED, SAMPLE, DENSITY, MIDDLE, CELL = 0, 3, 4, 5, 6, 9
"""The columns of a cell: the mean and the number of its returns, and one of them; and the number
and the mean of those in its neighbourhood."""


@routine
def seed(tracks: ExtendedTracks, scan: Scan) -> bool:
    """After `link`: open the groups, and return whether there are any."""
    clouds, before = tracks.clouds, tracks.clouds.count
    cells, tree, fewest = clouds.cells, clouds.tree, fewest_returns(clouds, scan)
    count, left = _pool(clouds)
    if left < fewest:
        return False
    plant(clouds, cells, count)
    for c in range(count):
        total, offset, mean = 0.0, ZERO, triple(cells[c], MEAN)
        for k in range(_neighbours(clouds, c)):
            other = cells[tree.found[k]]
            if tree.distance[k] < RADIUS**2:
                total += other[POOLED]
                offset = plus(offset, plus(triple(other, MEAN), mean, -1.0), other[POOLED])
        cells[c, DENSITY] = total
        put(cells[c], MIDDLE, plus(mean, offset, 1 / max(total, 1.0)))
    most = before + int(scan.rows / max(fewest, 1.0))
    for c in range(count):
        density = cells[c, DENSITY]
        peak = density >= fewest and clouds.count < most
        for k in range(_neighbours(clouds, c) if peak else 0):
            rival = cells[tree.found[k], DENSITY]
            peak &= rival < density or (rival == density and tree.found[k] >= c)
        if peak:
            usual = usual_at(clouds, int(cells[c, SAMPLE]))
            open_group(tracks, scan, triple(cells[c], MIDDLE), usual, density)
    return clouds.count > before


@routine
def _neighbours(clouds: Clouds, c: int) -> int:
    cell = clouds.cells[c]
    aim(clouds.tree, triple(cell, MEAN), usual_at(clouds, int(cell[SAMPLE])), RADIUS)
    return nearest(clouds.tree, NEIGHBOURS, c)


@subroutine
def _index(coordinate: float, variance: float) -> int:
    return math.floor(min(max(coordinate / (SIDE * math.sqrt(variance)), -1e15), 1e15))


@subroutine
def _pool(clouds: Clouds) -> tuple[int, int]:
    """Returns the numbers of cells, and of the returns in them."""
    slots, keys, cells, usual = clouds.slots, clouds.keys, clouds.cells, clouds.usual
    size, count, left = 2 * clouds.rows + 1, 0, 0
    for slot in range(size):
        slots[slot] = -1
    for j in range(clouds.rows):
        explained = clouds.points[j, CLUTTER] == math.inf  # it is masked
        for k in range(clouds.linked[j]):
            explained |= clouds.shares[j, k] < EXPLAINED**2
        if explained:
            continue
        place = triple(clouds.points[j], PLACE)
        x, y, z = _index(place[0], usual[0]), _index(place[1], usual[2]), _index(place[2], usual[5])
        slot = mixed(mixed(mixed(0, x), y), z) % size
        c = slots[slot]
        while c >= 0 and (keys[c, 0] != x or keys[c, 1] != y or keys[c, 2] != z):
            slot = (slot + 1) % size
            c = slots[slot]
        if c < 0:
            c = slots[slot] = count
            keys[c, 0], keys[c, 1], keys[c, 2], count = x, y, z, count + 1
            put(cells[c], MEAN, place)
            cells[c, POOLED], cells[c, SAMPLE] = 0.0, j
        cell, left = cells[c], left + 1
        cell[POOLED] += 1
        mean = triple(cell, MEAN)
        put(cell, MEAN, plus(mean, plus(place, mean, -1.0), 1 / cell[POOLED]))
    return count, left
