"""The ways in which a file states a column's unit: in its name, or among the file's properties."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any

from fatigue_udfs.config.units import base_unit

UNIT_WORDS = r"units?|uom|einheit(?:en)?|unit[ée]s?|unidad(?:es)?|unit[ _]?(?:string|name)"
"""A pattern for what files call a unit."""

NAMES_REMEMBERED = 4096
"""A fleet's files repeat their columns, and each name is looked at many times in each."""

_NO_UNIT = ("", "-", "--", "1", "none", "n/a", "(null)", "null")
_BRACKETS = r"\[([^\[\]]*)\]|\(([^()]*)\)|\{([^{}]*)\}|<([^<>]*)>"
_WORD_START = r"(?: in |[\s_/,:.-]+)(?=\S)|(?<=[a-z])(?=[A-Z])"

# As the end of a name these may as well mean left back, minimum, input, middle or vertical.
_ALSO_WORDS = {"lb", "min", "in", "m", "v", "h", "d", "s", "ms", "us", "ns", "sec", "second"}
_ALSO_WORDS |= {"day", "days", "pa", "gn", "ue", "strain", "rpm", "bar", "mn", "cm", "rad", "km"}
_ONLY_AFTER = {"g": r"acc|^a_?[xyz]", "mg": r"acc|^a_?[xyz]", "n": r"force|kraft|load|^f_?[xyz]"}
_SPEED_SUFFIXES = {"ms": "m/s", "kn": "knots"}


def stated_unit(text: str | None) -> str | None:
    """A unit without its brackets; None for the ways of writing that there is none."""
    unit = (text or "").strip().strip("[]()").strip()
    return None if unit.casefold() in _NO_UNIT else unit


@lru_cache(maxsize=NAMES_REMEMBERED)
def split_unit(name: str) -> tuple[str, str | None]:
    """A name and the unit in its brackets: those at its end, or any that hold a known unit.

    >>> split_unit("Fz FL [kN]"), split_unit("Speed (mph) GPS")
    (('Fz FL', 'kN'), ('Speed GPS', 'mph'))
    """
    name = name.strip()
    bare, *fields = (field.strip('" ') for field in name.split("|"))
    if bare and fields and (base_unit(fields[0]) or '|"' in name):  # as in `Speed|"MPH"|0|150`
        return bare, stated_unit(fields[0])
    brackets = list(re.finditer(_BRACKETS, name)) if len(name) <= 1000 else []
    for match in reversed(brackets):
        unit, before, after = (
            match[match.lastindex or 0],
            name[: match.start()],
            name[match.end() :],
        )
        if base_unit(unit) and before.strip(" _") and (not after or len(unit) > 1 or unit in "Ngs"):
            return before.rstrip(" _") + after, unit.strip()
    at_end = brackets and (last := brackets[-1]).end() == len(name) and name[-1] in "])"
    if at_end and (bare := name[: last.start()].rstrip().rstrip(" _")):
        return bare, stated_unit(last[last.lastindex or 0])
    return name, None


@lru_cache(maxsize=NAMES_REMEMBERED)
def split_suffix(name: str, quantity: str | None = None) -> tuple[str, str | None]:
    """A name and the unit that it ends in without brackets.

    With `quantity`, the base unit that the column should convert to, only its units are seen.
    Without it, only those that can be nothing else.

    >>> split_suffix("speed_km_h", "km/h"), split_suffix("TimeMS", "s"), split_suffix("fx_lb")
    (('speed', 'km/h'), ('Time', 'MS'), ('fx_lb', None))
    """
    name = name.strip()
    starts = list(re.finditer(_WORD_START, name)) if len(name) <= 200 else []
    for start in starts[-4:]:
        bare, suffix = name[: start.start()], name[start.end() :]
        unit = re.sub(r"[_ -](?:per[_ -])?(?=[a-zA-Z])", "/", suffix)
        if quantity == "km/h":
            unit = _SPEED_SUFFIXES.get(unit.casefold(), unit)
        if not (bare and (base := base_unit(unit))):
            continue
        word = unit.casefold()
        if start.start() == start.end() and len(word) == 1:  # the N of `FzN`, or the S of `GpS`
            continue
        if quantity:
            if base == quantity and word != "lb":
                return bare, unit
            return name, None
        if word in _ALSO_WORDS or not re.search(_ONLY_AFTER.get(word, ""), bare.casefold()):
            return name, None
        return bare, unit
    return name, None


def _as_mapping(text: str, names: Sequence[str]) -> Any:
    """What a property holds: JSON, `name: unit` pairs, or a unit for each column in order."""
    if text.lstrip()[:1] in ("{", "["):
        try:
            parsed = json.loads(text)
        except (ValueError, RecursionError):
            parsed = None
        if isinstance(parsed, list) and len(parsed) == len(names):
            return dict(zip(names, parsed, strict=True))
        if isinstance(parsed, dict):
            return parsed
    cells = [cell.strip(" '\"{}") for cell in re.split(r"[,;\t|]", text)]
    pairs = [re.split(r"[:=]| in ", cell, maxsplit=1) for cell in cells]
    if all(len(pair) == 2 for pair in pairs):
        return {name.strip(" '\""): unit.strip(" '\"") for name, unit in pairs}
    cells = cells if len(cells) > 1 else text.split()
    return dict(zip(names, cells, strict=True)) if len(cells) == len(names) else text


def _within(key: str, value: Any, depth: int = 0) -> Iterator[tuple[str, str]]:
    """The names and units in a property, however it nests them."""
    if isinstance(value, str):
        if re.fullmatch(UNIT_WORDS, key, re.IGNORECASE):
            return
        edge = rf"(?i)^(?:{UNIT_WORDS})(?: of |[\s_.:/-]+)(.+)|^(.+?)[\s_.:/-]*(?:{UNIT_WORDS})$"
        if match := re.match(edge, key[:300].strip()):
            yield match[1] or match[2], value
    elif isinstance(value, list) and depth < 5:
        for item in value:
            yield from _within("", item, depth + 1)
    elif isinstance(value, dict) and depth < 5:
        channel = value.get("name") if isinstance(value.get("name"), str) else key
        lists_units = re.search(rf"(?i)(?:^|[\s_.:])(?:{UNIT_WORDS})$", key[:300])
        for inner, item in value.items():
            if isinstance(item, str) and lists_units:
                yield inner, item
            elif isinstance(item, str) and re.fullmatch(UNIT_WORDS, inner, re.IGNORECASE):
                yield str(channel), item
            else:
                yield from _within(str(channel) if inner == "metadata" else inner, item, depth + 1)


def units_in_properties(properties: Mapping[str, str], names: Sequence[str]) -> dict[str, str]:
    """The units that title lines or key-value metadata give, by the name that they use.

    >>> units_in_properties({"units": '{"fz": "kN"}', "Speed unit": "mph"}, ["speed", "fz"])
    {'fz': 'kN', 'Speed': 'mph'}
    """
    by_name: dict[str, str] = {}
    for key, text in properties.items():
        listing = re.search(rf"(?i)(?:^|[\s_.:])(?:{UNIT_WORDS})$", key[:300].strip())
        if listing or (text.lstrip()[:1] == "{" and "unit" in text.casefold()):
            value = _as_mapping(text, names)
            is_one_unit = listing and listing.start() and base_unit(text)
            by_name.update(_within(key.strip(), text if is_one_unit else value))
        else:
            by_name.update(_within(key, text))
    return {name: unit for name, text in by_name.items() if (unit := stated_unit(text))}
