"""Settings for reading and counting. A change to one of them changes stored counts."""

import codecs
from datetime import date
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import AfterValidator, Field, field_validator, model_validator

from fatigue_udfs.config.formula import checked_formula
from fatigue_udfs.config.section import Name, Positive, Section
from fatigue_udfs.config.short_forms import TEXT, TEXTS, OneOrMany, ShortForms
from fatigue_udfs.config.units import base_unit, factor
from fatigue_udfs.counting.residual import ResidualPolicy

Names = Annotated[tuple[Name, ...], OneOrMany]


def _known_zone(name: str) -> str:
    try:
        return ZoneInfo(name).key
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(f'"{name}" is unknown: give a name such as Europe/Paris.') from None


FormulaText = Annotated[Name, AfterValidator(checked_formula)]
Zone = Annotated[Name, AfterValidator(_known_zone)]


class Columns(Section):
    """Names of the columns that are not load channels.

    `channel` and `value` are those of a long-form table, and `unit` is its optional third. With
    an `end`, each row's values hold from its time until then. `ignored` columns are known not
    to tell signals or vehicles apart. The `odometer` gives the distance wherever speed does not.
    """

    time: Name | None = "time"
    """Column of time; null for none."""
    date: Name | None = "date"
    """Column of dates, beside times of day."""
    speed: Name | None = "speed"
    """Column of speed; null for none."""
    vehicle_id: Name = "vehicle_id"
    """Column of the vehicle."""
    segment: Name = "segment"
    """Column of the segment."""
    channel: Name | None = "channel"
    """A long-form table's column of channel names."""
    value: Name | Annotated[tuple[Name, ...], Field(min_length=1)] = "value"
    """A long-form table's column of values, or a list of them."""
    unit: Name = "unit"
    """A long-form table's column of units."""
    end: Name | None = "end"
    """Column of the time until which a row's values hold; null for none."""
    latitude: Name | None = None
    """Column of latitude in degrees, for places. It is never read unless named."""
    longitude: Name | None = None
    """Column of longitude."""
    ignored: Names = ()
    """Columns that are known not to tell signals or vehicles apart."""
    odometer: Name | None = None
    """Odometer, in km unless the column states m or miles."""

    @property
    def values(self) -> tuple[str, ...]:
        """The columns of values."""
        return (self.value,) if isinstance(self.value, str) else self.value

    @model_validator(mode="after")
    def _whole_position(self) -> Self:
        if bool(self.latitude) != bool(self.longitude):
            raise ValueError("give both `latitude` and `longitude`, or neither.")
        return self


class Metadata(Section):
    """Keys of a file's own properties, or of its title lines."""

    vehicle_id: Name = "vehicle_id"
    """File property that holds the vehicle."""
    segment: Name = "segment"
    """File property that holds the segment."""
    start_time: Name = "start_time"
    """File property that holds the start."""


class Units(Section):
    """Units of numeric time and of speed. Speed is in km/h unless this or the file says.

    `rpm` is what a channel in rpm is counted in. It is "deg/s" in a lake that began with 0.2.0 or
    earlier, whose counts are in that unit.
    """

    time: Literal["s", "ms", "us", "ns", "min", "h", "d"] = "s"
    """Unit of numeric time: `s`, `ms`, `us`, `ns`, `min`, `h` or `d`."""
    speed: Name | None = None
    """Unit of speed: by default the file's, else km/h."""
    rpm: Literal["rpm", "deg/s"] | None = None
    """What a channel in rpm is counted in: `rpm`, or `deg/s`, which a lake that began with 0.2
    or earlier keeps."""

    @field_validator("time", mode="before")
    @classmethod
    def _micro(cls, unit: Any) -> Any:
        return "us" if unit in ("\u00b5s", "\u03bcs") else unit

    @field_validator("speed")
    @classmethod
    def _a_speed(cls, unit: str | None) -> str | None:
        if unit and base_unit(unit) != "km/h":
            raise ValueError(f'"{unit}" is no unit of speed: give km/h, m/s or mph.')
        return unit


class Clock(Section):
    """How to read times that leave something unsaid, and what stands in for none."""

    sample_rate_hz: Annotated[float, Field(ge=1e-3, le=1e8)] | None = None
    """Stands in for a time column."""
    timezone: Zone = "UTC"
    """Zone of times that state none."""
    date_order: Literal["dmy", "mdy"] | None = None
    """`dmy` or `mdy`."""
    repeated_hour: Literal["first", "second"] | None = None
    """`first` or `second`, in the hour that autumn repeats."""
    day_one: date | None = None
    """The date of day 1, where `columns.date` holds day numbers and the time counts from them."""


class Text(Section):
    """The form of delimited text, where it cannot be told from the file."""

    encoding: Name | None = None
    """A codec, such as `cp1250`."""
    delimiter: Literal[",", ";", "\t", "|", " ", "none"] | None = None
    """Comma, semicolon, tab, pipe, blank or `none`."""
    decimal: Literal[".", ","] | None = None
    """Point or comma."""
    header_line: Annotated[int, Field(ge=1)] | None = None
    """Line of the header, from 1."""
    names: Names = ()
    """Column names, in place of the header's."""

    @field_validator("encoding")
    @classmethod
    def _a_codec(cls, name: str | None) -> str | None:
        try:
            "a".encode(name or "utf-8")
        except LookupError:
            raise ValueError(f'"{name}" is unknown: give a name such as cp1250.') from None
        return name and codecs.lookup(name).name


class Channel(Section):
    """A channel's other names, its unit in the files, and the unit that it is counted in.

    With `from_speed_s` it is not read: it is the change of speed over that many seconds. Nor
    is it with a `formula`, whose result is in `unit`.
    """

    aliases: Names = ()
    """The channel's names in the files."""
    unit: Name | None = None
    """The channel's unit in files that state none."""
    count_in: Name | None = None
    """The unit to count it in."""
    from_speed_s: Annotated[float, Field(gt=0, le=60)] | None = None
    """Derive it as the change of speed over so many seconds. At a stretch's ends, where they do
    not fit, the nearest value is held."""
    formula: FormulaText | None = None
    """Calculate it from other channels."""

    @model_validator(mode="after")
    def _convertible(self) -> Self:
        if self.from_speed_s and (self.aliases or self.unit):
            raise ValueError("a channel derived from speed has no `aliases` or `unit`.")
        if self.formula and (self.aliases or self.from_speed_s):
            raise ValueError("a channel with a `formula` has no `aliases` or `from_speed_s`.")
        if self.formula and self.count_in and not self.unit:
            raise ValueError("`count_in` needs the `unit` of the formula's result.")
        given = "m/s²" if self.from_speed_s else self.unit
        if given and self.count_in and factor(given, self.count_in) is None:
            raise ValueError(f'"{given}" cannot be converted to "{self.count_in}": correct one.')
        return self


ChannelOrAliases = Annotated[
    Channel,
    ShortForms(
        lambda given: {"aliases": given} if isinstance(given, str | list) else given,
        lambda _: [TEXT, TEXTS],
    ),
]


class Counting(Section):
    """How signals are cut, counted and closed."""

    residual: ResidualPolicy = "repeat"
    """`repeat`, `half` or `none`."""
    gate: Annotated[float, Field(ge=0)] = 0.0
    """Cycles with a smaller range are omitted."""
    class_width: Positive | None = None
    """Class width of the matrices: by default 50 for wheel forces, else 0.1."""
    max_gap_s: Annotated[float, Field(gt=0, le=1e9)] = 5.0
    """A longer step adds no distance or duration."""
    time_origin: Literal["auto", "epoch", "recording"] = "auto"
    """`epoch` if all files share a clock, `recording` if each has its own."""
    day_timezone: Zone = "UTC"
    """Zone whose midnight ends a day of `daily_damage`."""
    journey_gap_s: Annotated[float, Field(gt=0, le=1e9)] = 300.0
    """A longer stop ends a journey. It is never less than `max_gap_s`."""
