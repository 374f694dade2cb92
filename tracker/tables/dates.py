"""Dates and times of day, as seconds since 1970. One that names no zone is in UTC."""

import re
from collections.abc import Iterable
from datetime import UTC, datetime
from functools import lru_cache

import numpy as np

from tracker.arrays import Floats
from tracker.tables.numbers import MISSING, BadCell, Cells, as_text

DAY = 86400.0

_CLOCK = re.compile(
    r"T?(?<![\d:])(?P<hour>\d{1,2}):(?P<minute>\d\d)(:(?P<second>\d\d))?(?P<fraction>[.,]\d+)?"
    r"\s*((?P<half>[AP])\.?M\b\.?)?\s*(Z\b|UTC|GMT)?"
    r"\s*((?P<sign>[-+])(?P<hours>\d\d?):?(?P<minutes>\d\d)?(?![\d/-]))?",
    re.IGNORECASE,
)
_EITHER_ORDER = re.compile(r"(\d{1,2})([-/.]) ?(\d{1,2})\2 ?(\d\d|\d{4})")
_DATE = re.compile(
    r"\d{1,4}([-/.]) ?\d{1,2}\1 ?\d{1,4}|\d{1,2}[-/ ][a-z]{3,9}[-/ ]\d{2,4}|\d{8}T\d{4}.*"
    r"|[a-z]{3,9} \d{1,2},? \d{4}",
    re.IGNORECASE,
)
_UNREADABLE = "is neither a number nor a date; if it is a date, give its pattern as table.dates"


def is_date(cell: str) -> bool:
    return bool(_DATE.fullmatch(cell) or _CLOCK.search(cell))


def with_clocks(dates: Cells, times: Cells) -> Cells | None:
    """A column of dates and one of times, where either holds both, as a spreadsheet's often do:
    the day of the first and the clock of the second. None if they only need joining."""
    pairs = zip(dates.tolist(), times.tolist(), strict=True)
    day, clock = next(((day, clock) for day, clock in pairs if day and clock), ("", ""))
    found = _CLOCK.search(clock)
    if not (
        found and is_date(day) and (_CLOCK.search(day) or _DATE.search(clock[: found.start()]))
    ):
        return None
    joined = [
        f"{_CLOCK.sub('', day).strip()} {found[0].lstrip('T')}"
        if (found := _CLOCK.search(clock))
        else ""
        for day, clock in zip(dates.tolist(), times.tolist(), strict=True)
    ]
    return np.array(joined, dates.dtype)


def are_serial_days(cells: Cells, values: Floats) -> bool:
    """Whether numbers look like a spreadsheet's days since 1900: long fractions, whole seconds."""
    if not (len(values) and ((values > 25_569) & (values < 73_051)).all()):  # 1970 to 2100
        return False
    seconds = values * DAY
    return (
        np.strings.str_len(as_text(cells)).max() > 12
        and np.abs(seconds - seconds.round()).max() < 0.01
    )


def parse_dates(cells: Cells, spelling: str | None) -> Floats:
    """NaN for blanks. `spelling` is the setting `dates`."""
    texts = cells.tolist()
    distinct = [cell for cell in dict.fromkeys(texts) if cell.lower() not in MISSING]
    if spelling and "%" in spelling:
        seconds = {cell: _by_pattern(cell, spelling) for cell in distinct}
        return np.array([seconds.get(cell, np.nan) for cell in texts])
    parts = {cell: _split(cell) for cell in distinct}
    days = {day: cell for cell, (day, _, _) in reversed(parts.items())}
    if "" in days and len(days) > 1:
        raise BadCell(days[""], "has no date, and other rows have one")
    day_first = spelling == "day_first" if spelling else _shows_day_first(reversed(days.items()))
    seconds = {}
    for cell, (day, clock, fraction) in parts.items():
        try:
            seconds[cell] = (_midnight(day, day_first) if day else 0.0) + clock + fraction
        except (ValueError, OverflowError):
            raise BadCell(cell, _UNREADABLE) from None
    values = np.array([seconds.get(cell, np.nan) for cell in texts])
    return _past_midnight(values) if "" in days else values


def _by_pattern(cell: str, pattern: str) -> float:
    try:
        return _seconds(datetime.strptime(cell, pattern))
    except (ValueError, re.error):
        raise BadCell(cell, f"does not match table.dates, which is {pattern!r}") from None


def _seconds(moment: datetime) -> float:
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def _split(cell: str) -> tuple[str, int, float]:
    """The date as text, the whole seconds after its midnight in UTC, and their fraction."""
    clock = _CLOCK.search(cell)
    if clock is None:
        return cell, 0, 0.0
    hour, minute, second = (int(clock[part] or 0) for part in ("hour", "minute", "second"))
    day = f"{cell[: clock.start()]} {cell[clock.end() :]}".strip(" ,_")
    if clock["fraction"] and not clock["second"]:  # a stopwatch's minutes and seconds
        hour, minute, second = 0, hour, minute
    elif minute > 59 or second > 60 or (day and hour > 24):
        raise BadCell(cell, "is not a time of day")
    if clock["half"]:
        hour = hour % 12 + 12 * (clock["half"] in "Pp")
    zone = 60 * int(clock["hours"] or 0) + int(clock["minutes"] or 0)
    minutes = 60 * hour + minute + (zone if clock["sign"] == "-" else -zone)
    return day, 60 * minutes + second, float((clock["fraction"] or "0").replace(",", "."))


def _shows_day_first(days: Iterable[tuple[str, str]]) -> bool:
    """From each date and the cell that it stands in."""
    shown: dict[bool, str] = {}
    doubtful = None
    for day, cell in days:
        if found := _EITHER_ORDER.fullmatch(day):
            first, second = int(found[1]), int(found[3])
            if max(first, second) > 12 or found[2] == ".":  # no country writes month.day.year
                shown.setdefault(second <= 12, cell)
            elif first != second:
                doubtful = doubtful or cell
    if len(shown) == 2:
        raise BadCell(shown[False], f"has the month first, but {shown[True]!r} has the day first")
    if doubtful and not shown:
        cure = 'set table.dates to "day_first" or "month_first"'
        raise BadCell(doubtful, f"may have the day or the month first; {cure}")
    return True in shown


@lru_cache(maxsize=4096)
def _midnight(day: str, day_first: bool) -> float:
    from dateutil import parser

    if found := _EITHER_ORDER.fullmatch(day):
        pattern = ("%d %m " if day_first else "%m %d ") + ("%Y" if len(found[4]) == 4 else "%y")
        return _seconds(datetime.strptime(f"{found[1]} {found[3]} {found[4]}", pattern))
    # The parser fills in whatever the text lacks, so two defaults show whether it lacks anything.
    one, other = (parser.parse(day, default=datetime(2000 + k, k, k)) for k in (1, 3))
    if one != other:
        raise ValueError(day)
    return _seconds(one)


def _past_midnight(seconds: Floats) -> Floats:
    """Times of day, counted on through midnight if that puts them all in order."""
    known = np.flatnonzero(np.isfinite(seconds))
    steps = np.diff(seconds[known])
    if (steps[steps < 0] < -DAY / 2).all():
        seconds[known[1:]] += DAY * np.cumsum(steps < 0)
    return seconds
