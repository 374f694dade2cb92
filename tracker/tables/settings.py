"""The `[table]` section of a config: how to read a user's file."""

from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from tracker.errors import suggestion
from tracker.settings import NonNegative, Positive, Settings
from tracker.tables.units import UNITS, USUAL_NAMES, fits


class TableSettings(Settings):
    """How to read a table that is not in the standard form. A standard one still reads as it is."""

    names: tuple[str, ...] = ()
    """The header of a file that has none. A name may end in its unit: `"bearing [degrees]"`."""
    repeat: tuple[str, ...] = ()
    """For wide rows: the columns that follow `names`, once for each detection."""
    anchors: dict[str, str] = Field(default={})
    """For a table with a column of ranges to each anchor: by the anchor's name, that column."""
    columns: dict[str, str | Annotated[tuple[str, ...], Field(min_length=1)]] = Field(default={})
    """By standard name: the file's column, or several to be joined, such as a date and a time."""
    units: dict[str, str] = Field(default={})
    """By standard name: the file's unit, such as `ms`, `cm`, `degrees` or `compass`."""
    sensor: str | Annotated[tuple[str, ...], Field(min_length=1)] | None = None
    """The sensor of every row, or several that share the rows, each with its own columns. Unset:
    the `sensor` column, or else the sensor that fits."""
    held: dict[str, Positive] = Field(default={})
    """By sensor: the seconds for which a reading that is written again counts only once."""
    sweep: NonNegative = 0.0
    """Seconds. Rows no further apart are one sweep, for a file that times each detection."""
    tick: NonNegative = 0.0
    """Seconds to which times were rounded down. Rows that share one are spread evenly over it."""
    blank: dict[str, float] | tuple[dict[str, float], ...] = Field(default={})
    """By column: the values that together stand for no reading; or a list of such tables. A row
    that has them is left out."""
    namesakes: dict[str, Positive] = Field(default={})
    """By a name that several targets share: a speed that none of them reaches. A row that none
    could have come to is of a further one, named `NAME (2)` and so on."""
    dates: str | None = None
    """`day_first`, `month_first` or a pattern such as `%Y%m%d %H%M`. Unset: as the dates show."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark. Unset: as the numbers show."""
    separator: Annotated[str, Field(pattern=r'^[^\w"\r\n]$')] | None = None
    """The character between cells; a space stands for any run of blanks. Unset: detected."""
    encoding: str | None = None
    """Such as `cp1251`. Unset: UTF-8 or UTF-16 if the file is, and otherwise Windows-1252."""

    @property
    def blanks(self) -> list[dict[str, float]]:
        listed = [self.blank] if isinstance(self.blank, dict) else self.blank
        return [blank for blank in listed if blank]

    @field_validator("units")
    @classmethod
    def _check_units(cls, units: dict[str, str]) -> dict[str, str]:
        units = {column.lower(): unit.lower() for column, unit in units.items()}
        for column, unit in units.items():
            if unit not in UNITS or not fits(unit, column):
                hint = suggestion(unit, [name for name in USUAL_NAMES if fits(name, column)])
                raise ValueError(f"{column!r} cannot be in {unit!r}; {hint}")
        return units

    @field_validator("dates")
    @classmethod
    def _check_dates(cls, dates: str | None) -> str | None:
        if dates not in (None, "day_first", "month_first") and "%" not in str(dates):
            raise ValueError("should be day_first, month_first or a pattern such as %d/%m/%Y %H:%M")
        return dates

    @field_validator("encoding")
    @classmethod
    def _check_encoding(cls, encoding: str | None) -> str | None:
        try:
            "a".encode(encoding or "utf-8")
        except LookupError:
            raise ValueError(f"unknown encoding {encoding!r}; try one such as cp1252") from None
        return encoding

    @model_validator(mode="after")
    def _check_repeat(self) -> Self:
        if self.repeat and not self.names:
            raise ValueError('repeat needs names for the columns before it, such as names = ["t"]')
        return self
