"""The one form of an estimate, which filters fill in and the engine writes out."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any

import numpy as np

from tracker.arrays import IndexRows, Indices, Matrix, Records
from tracker.geometry.directions import Angles, angle_columns, published, to_angles
from tracker.geometry.geodesy import (
    DEGREES,
    TRUE_VELOCITY,
    covariance_names,
    is_placeable,
    velocity_names,
)
from tracker.geometry.state_space import AXES
from tracker.jit import routine, subroutine
from tracker.jit.bundles import Bundle
from tracker.messages import Estimate
from tracker.readings.scan import NAME_EACH, Scan
from tracker.readings.texts import Texts

STATUSES = ("tentative", "confirmed", "coasting")
TENTATIVE, CONFIRMED, COASTING = range(3)
ID, STATUS, DETECTION, NAME = range(4)
"""The rows of `integers`. `NAME` is the row of the scan that holds the target's name."""
HEADER = ("t", "seq", "run", "sensor", "sensor_seq", "target")
T, SEQ, RUN, SENSOR, SENSOR_SEQ, TARGET = range(6)
"""The first of a report's texts."""
INTEGERS, STATUS_TEXTS, REALS, CLASS_TEXTS, LISTS, MATRICES, SAMPLE = range(7)
FIELD = np.dtype(
    [
        ("kind", np.int64),
        ("key", np.int64),  # its text; those of its statuses, classes or states follow
        ("row", np.int64),  # its first, in `integers` or `reals`
        ("size", np.int64),  # the length of a list, or the side of a matrix
        ("shown", np.int64),
    ]
)
_INTEGER_ROWS = {"id": ID, "status": STATUS, "detection": DETECTION}

Shapes = Mapping[str, tuple[int, ...]]
"""By column: the shape of each row's cell. That of a number is ()."""


class Report(Bundle):
    """The rows of an estimate."""

    t: float
    count: int
    integers: IndexRows
    reals: Matrix
    """A row for each number of each other column, in their order. Rows for degrees follow."""
    sample: Matrix
    """(states, particles), of the target that was reported last."""
    fields: Annotated[Records, FIELD, 1]
    texts: Texts
    blank: int
    """The address of a dict with the keys that every estimate has, to be copied…"""
    named_blank: int
    """…and of one with `target` too."""
    position: Indices
    """The rows of x, y and any z, if degrees can be given. Their fields are then the last."""
    velocity: Indices
    """The rows of its `velocity_names`, if so. The fields of `TRUE_VELOCITY` follow the degrees."""
    polar: bool
    earthly: int
    """The number of those last fields."""
    spread: IndexRows
    """The row of each entry of their covariance, or −1."""
    named: bool
    """Whether it holds every track whatever the scan, each with its `target` or an empty one in…"""
    names: Scan
    angular: bool
    """Whether its columns hold a unit vector. If so, that has no fields, and…"""
    angles: Angles
    find_angles: Callable[[], None]
    """…this fills in those of the angles."""

    def __init__(
        self,
        columns: Sequence[str],
        after: Shapes | None = None,
        classes: Sequence[str] = (),
        sample: tuple[Sequence[str], int] = ((), 0),
        whole: Sequence[str] = (),
    ) -> None:
        """An estimate has `id`, `status`, these `columns`, `detection`, and then those `after`.

        The column `class`, if there are `classes`, holds an index into them, or −1. A `sample` of
        so many particles of these states is published as `particles`, with a single target.
        Columns that are `whole` numbers take the rows of `integers` that follow `NAME`.
        """
        super().__init__(sample=np.zeros((len(sample[0]), sample[1])))
        self.columns, self.classes, self.whole = tuple(columns), tuple(classes), tuple(whole)
        self._integer_rows = _INTEGER_ROWS | {name: k for k, name in enumerate(whole, NAME + 1)}
        shapes = dict.fromkeys(("id", "status", *columns, "detection"), ()) | dict(after or {})
        self._lay_out(shapes, sample[0])

    def _lay_out(self, shapes: Shapes, sampled: Sequence[str]) -> None:
        self.rows: dict[str, int] = {}
        """By column: its first row of `reals`."""
        texts, fields, self._height = [*HEADER], {}, 0
        axes = [axis for axis in AXES if axis in shapes] if is_placeable(shapes) else []
        moving = velocity_names(shapes) if axes and "v_east" not in shapes else ()
        earthly = DEGREES[: len(axes)] + TRUE_VELOCITY * bool(moving)
        optional = dict.fromkeys([*["particles"] * bool(self.sample.size), *earthly], ())
        angles = dict.fromkeys(angle_columns(shapes), ())
        for name, shape in {**shapes, **angles, **optional}.items():
            kind, choices, row = (REALS, LISTS, MATRICES)[len(shape)], [], self._height
            if name in self._integer_rows:
                kind, row = STATUS_TEXTS if name == "status" else INTEGERS, self._integer_rows[name]
                choices = [*STATUSES] * (name == "status")
            elif name == "particles" and name in optional:
                kind, choices = SAMPLE, [*sampled]
            else:
                self.rows[name], self._height = row, row + math.prod(shape)
                if name == "class" and self.classes:
                    kind, choices = CLASS_TEXTS, ["", *self.classes]
            fields[name] = kind, len(texts), row, (*shape, 0)[0], True
            texts += [name, *choices]
        shown, self.texts = published([*shapes]), Texts(texts)
        self.fields = np.array([fields[name] for name in (*shown, *optional)], FIELD)
        if angles:
            self.assign(angular=True, angles=Angles(self.rows), find_angles=_find_angles)
        self.position = np.array([self.rows[axis] for axis in axes], np.int64)
        self.velocity = np.array([self.rows[name] for name in moving], np.int64)
        self.earthly, self.polar = len(earthly), "speed" in moving
        self.spread = np.array([[self.rows.get(n, -1) for n in r] for r in covariance_names(axes)])
        keys = [self.texts.strings[fields[name][1]] for name in shown]
        header = self.texts.strings[: len(HEADER)]
        self._blanks = dict.fromkeys([*header[:TARGET], *keys]), dict.fromkeys([*header, *keys])
        self.blank, self.named_blank = map(id, self._blanks)
        self.integers, self.reals = np.zeros((0, 0), np.int64), np.zeros((0, 0))
        self.reserve(1)

    def reserve(self, capacity: int) -> None:
        """Make room for so many rows. What it held is lost."""
        if capacity > self.reals.shape[1]:
            self.integers = np.zeros((NAME + 1 + len(self.whole), capacity), np.int64)
            self.reals = np.zeros((self._height, capacity))
            if self.angular:
                self.angles.reals = self.reals

    def table(self) -> Estimate:
        """Its columns, as plain lists, without degrees."""
        count, texts, found = self.count, self.texts.strings, dict[str, Any]()
        if self.angular:
            self.find_angles()
        for kind, key, row, size, _ in self.fields[: len(self.fields) - self.earthly].tolist():
            source = self.integers if kind <= STATUS_TEXTS else self.reals
            shape = (size,) * (kind - CLASS_TEXTS) if kind in (LISTS, MATRICES) else ()
            cells = source[row : row + math.prod(shape), :count].T
            if kind == SAMPLE:
                if count:
                    found[texts[key]] = dict(
                        zip(texts[key + 1 :], self.sample.tolist(), strict=False)
                    )
            elif kind in (STATUS_TEXTS, CLASS_TEXTS):
                first = key + 1 + (kind == CLASS_TEXTS)
                found[texts[key]] = [texts[first + int(index)] for index in cells[:, 0].tolist()]
            else:
                found[texts[key]] = cells.reshape(count, *shape).tolist()
        return found

    def holding(self, table: Estimate, names: Sequence[str]) -> "Report":
        """A report of a table that Python has made, whose targets are among these names of a scan.
        It is this one, if that has the same columns."""
        columns = {key: cells for key, cells in table.items() if key not in HEADER}
        shapes = {key: np.shape(cells[:1])[1:] for key, cells in columns.items()}
        report = self
        if [*shapes.items()] != vars(self).get("_shapes"):
            report = Report((), classes=self.classes, whole=self.whole)
            report._lay_out(shapes, ())
            vars(report)["_shapes"] = [*shapes.items()]
        report.reserve(count := len(table["id"]))
        report.t, report.count = table["t"], count
        choices = {"status": STATUSES, "class": self.classes}
        for key, cells in columns.items():
            if known := choices.get(key):
                cells = [known.index(cell) if cell in known else -1 for cell in cells]
            if key in self._integer_rows:
                report.integers[self._integer_rows[key], :count] = cells
            elif count:
                numbers = np.reshape(cells, (count, -1)).T
                report.reals[report.rows[key] :][: len(numbers), :count] = numbers
        report.integers[NAME, :count] = (
            [*map(names.index, table["target"])] if "target" in table else 0
        )
        return report


@routine
def _find_angles(report: Report) -> None:
    to_angles(report.angles, report.count)


@subroutine
def names_of(report: Report, scan: Scan) -> Scan:
    """The scan whose `naming` and `names` give the estimate for this one its `target`."""
    return report.names if report.named else scan


@subroutine
def fields_shown(report: Report, scan: Scan, on_earth: bool) -> int:
    """Finish and mark the fields of the estimate for this scan, and count them."""
    if report.angular:
        report.find_angles()
    fields, shown = report.fields, 0
    for f in range(len(fields)):
        if fields[f]["kind"] == SAMPLE:
            fields[f]["shown"] = report.count > 0 and scan.naming != NAME_EACH
        elif f >= len(fields) - report.earthly:
            fields[f]["shown"] = on_earth
        shown += fields[f]["shown"]
    return shown


@subroutine
def choice(report: Report, field: Any, i: int) -> int:
    """The text of row i, in a field of statuses or of classes."""
    if field["kind"] == STATUS_TEXTS:
        return field["key"] + 1 + report.integers[STATUS, i]
    return field["key"] + 2 + int(report.reals[field["row"], i])
