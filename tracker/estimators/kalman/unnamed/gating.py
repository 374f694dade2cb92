"""Gating: which detections each track could have made.

A track considers its nearest few, which a k-d tree finds. So the cost grows with the number of
tracks and not with its square, however the detections lie.
"""

import math

from tracker.estimators.kalman.unnamed.tracks import Tracks
from tracker.jit import routine
from tracker.models.sensing.compiled import CompiledSensor, select
from tracker.numerics.functions import wrap
from tracker.numerics.neighbours import Tree, build, nearest
from tracker.readings.scan import Scan


@routine
def plant(tree: Tree, sensor: CompiledSensor, scan: Scan) -> None:
    """Put a scan's detections in the tree."""
    points, values = tree.points, scan.values
    tree.count, tree.axes = scan.rows, sensor.size
    for c in range(sensor.size):
        component = sensor.components[c]
        row, angle = component["row"], component["angle"]
        tree.period[c], tree.unit[c] = math.tau if angle else 0.0, component["noise"]
        for j in range(scan.rows):
            points[c, j] = wrap(values[row, j]) if angle else values[row, j]
    build(tree)


@routine
def gate(tracks: Tracks, scan: Scan) -> None:
    """Pair each track with the detections that lie within the gate on every component.

    The greedy rule measures by the sensor's noise alone, and ranks by the first two components.
    """
    belief, sensor, rules = tracks.belief, tracks.sensors[scan.sensor], tracks.rules
    tree = tracks.tree
    pairs = tracks.hypotheses
    innovation = belief.innovation
    greedy = rules.greedy
    select(sensor, scan)
    belief.expect(sensor, scan)
    plant(tree, sensor, scan)
    for c in range(sensor.size):
        tree.limit[c], tree.weight[c] = rules.gate, 1.0
        if greedy and c >= 2:
            is_state = sensor.direct[sensor.components[c]["row"]] >= 0
            tree.limit[c], tree.weight[c] = rules.size_gate if is_state else math.inf, 0.0
        if sensor.components[c]["folded"]:  # the tree would part a heading from its flip
            tree.limit[c], tree.weight[c] = math.inf, 0.0
    pairs.rows, pairs.columns, e = belief.count, scan.rows, 0
    for i in range(belief.count):
        for c in range(sensor.size):
            component = sensor.components[c]
            expected = innovation.expected[component["row"], i]
            tree.centre[c] = wrap(expected) if component["angle"] else expected
            tree.scale[c] = 1 / (component["noise"] if greedy else innovation.spread[c, i])
        pairs.start[i] = e
        for k in range(nearest(tree, rules.candidates, i)):
            pairs.column[e] = tree.found[k]
            e += 1
    pairs.start[belief.count] = e
