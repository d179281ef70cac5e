"""Contexts' names in words, for readers who do not know their codes."""

import re
from collections.abc import Mapping

from fatigue_udfs.counting.contexts import WHEEL_FORCES, Context

_DIRECTIONS = {"x": "longitudinal", "y": "lateral", "z": "vertical"}
_AXLES = {"f": "Front", "r": "Rear"}
_SIDES = {"l": "left", "r": "right"}


def wheel_load_name(context: Context) -> str | None:
    """The name of a wheel's force, or of two in equal parts. None for any other load.

    >>> wheel_load_name(Context({"fz_fl": 0.7, "fz_fr": -0.7}, 4))
    'Front axle, vertical, left against right'
    """
    weights = {channel: weight for channel, weight in sorted(context.weights.items()) if weight}
    in_equal_parts = len({abs(weight) for weight in weights.values()}) == 1
    if context.law or len(weights) > 2 or not in_equal_parts or weights.keys() - {*WHEEL_FORCES}:
        return None
    directions = list(dict.fromkeys(_DIRECTIONS[channel[1]] for channel in weights))
    axles = {_AXLES[channel[3]] for channel in weights}
    sides = {_SIDES[channel[4]] for channel in weights}
    are_opposed = min(weights.values()) < 0 < max(weights.values())
    if len(axles) == len(sides) == 1:
        forces = (" against " if are_opposed else " and ").join(directions)
        return f"{axles.pop()} {sides.pop()} wheel, {forces}"
    if len(axles) == len(directions) == 1:
        wheels = "left against right" if are_opposed else "both wheels together"
        return f"{axles.pop()} axle, {directions[0]}, {wheels}"
    return None


def with_names(text: str, names: Mapping[str, str]) -> str:
    """The text, with each context's name after the first mention of its code.

    >>> with_names("b4_x is harder than b4_x2.", {"b4_x": "Braking"})
    'b4_x (Braking) is harder than b4_x2.'
    """
    unnamed = {code: name for code, name in names.items() if code in text and name not in text}
    if not unnamed:
        return text

    def named(mention: re.Match[str]) -> str:
        name = unnamed.pop(mention[0], None)
        return f"{mention[0]} ({name})" if name else mention[0]

    codes = "|".join(map(re.escape, sorted(unnamed, key=len, reverse=True)))
    return re.sub(rf"(?<![\w./`\"-])(?:{codes})(?![\w/`\"-]|\.\w)", named, text)
