import numpy as np
import pytest

from tracker.offline.learning.survey.headings import guess_section


def guess(folder, rows):
    lines = ["t,range,bearing", *(",".join(map(str, row)) for row in rows)]
    (folder / "a.csv").write_text("\n".join(lines))
    section, _, notes = guess_section(folder / "a.csv", {}, "m")
    return section.get("units", {}), notes


def beam(half_width, speed, seed):
    """Three targets at a time wander through a beam. Bearings are in radians."""
    random, rows = np.random.default_rng(seed), []
    for k in range(24):
        start = random.uniform(15, 40) * np.exp(1j * random.uniform(-half_width, half_width))
        t = 4 * (k // 3) + np.arange(40) / 10
        place = start + speed * np.exp(2j * np.pi * random.random()) * (t - t.mean())
        seen = t, random.normal(abs(place), 0.02), random.normal(np.angle(place), 0.001)
        rows += np.transpose(seen)[abs(np.angle(place)) < half_width].tolist()
    return np.array(sorted(rows))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("half_width", [2.0, 3.1, 6.0])
def test_a_narrow_beam_in_degrees_is_told_from_one_in_radians(tmp_path, half_width, seed):
    rows = beam(np.radians(half_width), 0.5, seed)
    for factor, expected in ((180 / np.pi, "degrees"), (1, "radians")):
        units, (note,) = guess(tmp_path, rows * [1, 1, factor])
        assert units.get("bearing", "radians") == expected
        assert f"taken as {expected}: " in note.text and not note.doubtful


def test_still_targets_leave_the_unit_in_doubt(tmp_path):
    units, (note,) = guess(tmp_path, beam(0.04, 0.0, 0) * [1, 1, 180 / np.pi])
    assert not units and note.doubtful
    assert "cannot tell" in note.text and "table.units.bearing=degrees" in note.text


@pytest.mark.parametrize(
    ("start", "step", "unit"), [(17 * 10**11, 100, "ms"), (0, 10**8, "ns"), (0, 100, None)]
)
def test_the_unit_of_time_is_found_or_doubted(tmp_path, start, step, unit):
    units, notes = guess(tmp_path, [(start + step * k, 5, 40) for k in range(20)])
    assert (units.get("t"), notes[0].doubtful) == (unit, unit is None)


def test_bearings_that_no_count_of_radians_gives_are_degrees(tmp_path):
    units, _ = guess(tmp_path, [(0.1 * k, 5, (-3.9, 1.9)[k % 2]) for k in range(6)])
    assert units == {"bearing": "degrees"}


def test_a_scanners_fan_is_in_radians(tmp_path):
    rows = [(t, 4, bearing) for t in range(5) for bearing in np.linspace(-1.5, 1.5, 61)]
    units, (note,) = guess(tmp_path, rows)
    assert not units and not note.doubtful
