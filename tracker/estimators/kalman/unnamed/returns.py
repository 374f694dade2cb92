"""Large targets, which give several returns in a scan.

Association gives a track one return. The track then gathers the others within `association.extent`
of that one, oldest track first, unless another track that is confirmed has them. So two targets
that pass close keep their own. The track is updated with the centroid of its returns, z = Σ zⱼ / n,
as in the random-matrix model (Koch, 2008), but with the noise of one return, since the returns of
one hull err together.
"""

from tracker.arrays import Ints
from tracker.estimators.kalman.belief import start
from tracker.estimators.kalman.unnamed.tracks import Tracks
from tracker.estimators.report import TENTATIVE
from tracker.jit import routine, subroutine
from tracker.models.sensing.compiled import CompiledSensor
from tracker.models.sensing.noise import wrapped
from tracker.numerics.neighbours import build, nearest
from tracker.readings.scan import Scan

MOST_RETURNS = 32


@routine
def update_with_returns(tracks: Tracks, scan: Scan) -> None:
    """The belief's update. It leaves in `leader` the return with which each other one went."""
    sensor, kept = tracks.sensors[scan.sensor], tracks.readings
    for j in range(scan.rows):
        tracks.leader[j] = -1
        for c in range(sensor.size):
            kept[c, j] = scan.values[sensor.components[c]["row"], j]
    if sensor.locates and scan.rows > 1:
        _gather(tracks, scan)
        to_centroids(sensor, scan, tracks.leader, tracks.holder)
    tracks.belief.update(sensor, scan, tracks.hypotheses)
    for j in range(scan.rows):  # other trackers read the same scan
        for c in range(sensor.size):
            scan.values[sensor.components[c]["row"], j] = kept[c, j]


@routine
def _gather(tracks: Tracks, scan: Scan) -> None:
    belief, pairs, tree, holder = tracks.belief, tracks.hypotheses, tracks.tree, tracks.holder
    count, extent = belief.count, tracks.rules.extent
    for j in range(scan.rows):
        belief.births.detection[count + j], holder[j] = j, -1
    start(belief, tracks.sensors[scan.sensor], scan, count, count + scan.rows)
    tree.count, tree.axes = scan.rows, min(len(belief.position), len(tree.points))
    for a in range(tree.axes):
        tree.period[a], tree.unit[a], tree.weight[a] = 0.0, 1.0, 1.0
        tree.scale[a], tree.limit[a] = 1 / extent, 1.0
        for j in range(scan.rows):
            tree.points[a, j] = belief.mean[belief.position[a], count + j]
    build(tree)
    for i in range(count):
        if pairs.chosen[i] >= 0:
            holder[pairs.column[pairs.chosen[i]]] = i
    for i in range(count):
        if pairs.chosen[i] < 0 or pairs.detected[i] < 0.5:
            continue
        taken = pairs.column[pairs.chosen[i]]
        for a in range(tree.axes):
            tree.centre[a] = belief.mean[belief.position[a], count + taken]
        for k in range(nearest(tree, MOST_RETURNS, taken)):
            j = tree.found[k]
            other = holder[j]
            yields = other < 0 or (other > i and tracks.records[other]["status"] == TENTATIVE)
            if yields and tree.distance[k] <= 1 and tracks.leader[j] < 0:
                tracks.leader[j], pairs.unassigned[j] = taken, 0.0
                if other >= 0:
                    pairs.chosen[other], pairs.detected[other] = -1, 0.0
                    for e in range(pairs.start[other], pairs.start[other + 1]):
                        pairs.weight[e] = 0.0


@subroutine
def to_centroids(sensor: CompiledSensor, scan: Scan, leader: Ints, counts: Ints) -> None:
    """Move each leading return to the mean of its group. `counts` is scratch."""
    for j in range(scan.rows):
        counts[j] = 1
    for j in range(scan.rows):
        head = leader[j]
        if head >= 0:
            counts[head] += 1
            for c in range(sensor.size):
                values = scan.values[sensor.components[c]["row"]]
                values[head] += (
                    wrapped(sensor.components[c], values[j] - values[head]) / counts[head]
                )
