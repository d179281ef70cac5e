"""Contexts, and the load cases that they share."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

from fatigue_udfs.counting.laws import Ageing, CycleRule, Law, Revolutions
from fatigue_udfs.counting.pseudo_damage import check_exponent, check_gate
from fatigue_udfs.errors import ConfigError

WHEELS = ("fl", "fr", "rl", "rr")
WHEEL_FORCES = tuple(f"f{axis}_{wheel}" for axis in "xyz" for wheel in WHEELS)

_WHEEL_FORCE_CLASS_WIDTH = 50.0  # newtons
_OTHER_CLASS_WIDTH = 0.1  # suits accelerations in m/s²
_LAW_CLASS_WIDTH = 1.0  # suits torques in Nm, and temperatures
_TURN_UNIT = 2.0**-20


@dataclass(frozen=True)
class Context:
    """What is counted: a weighted sum of channels, with a Basquin exponent.

    Attributes
    ----------
    weights
        Each channel's factor in the sum.
    exponent
        Basquin's exponent m.
    class_width
        That of the range-mean matrix, in the signal's unit: by default 50 for wheel forces and 0.1
        for anything else.
    gate
        Cycles with a smaller range are omitted. It is in the signal's unit.
    law
        Damage by revolutions, by ageing, or by cycles weighted at their mean temperature. With
        none, it is the sum of range^m over the rainflow cycles.

    Examples
    --------
    >>> Context({"fz_fl": 1.0, "fz_fr": -1.0}, exponent=4).exponent == 4
    True
    """

    weights: Mapping[str, float]
    exponent: float
    class_width: float | None = None
    gate: float = 0.0
    law: Law | None = None

    def __post_init__(self) -> None:
        weights = self.weights.values()
        if not any(weights) or not all(map(math.isfinite, weights)):
            raise ConfigError("`weights` needs finite numbers, and one that is not 0.")
        check_exponent(self.exponent)
        check_gate(self.gate)
        if self.class_width is not None and not 0 < self.class_width < math.inf:
            raise ConfigError(f"The class width is {self.class_width}: give a positive number.")

    @property
    def channels(self) -> tuple[str, ...]:
        """Every channel that its damage depends on."""
        loads = tuple(name for name, weight in self.weights.items() if weight)
        return loads + (self.law.channels if isinstance(self.law, Revolutions) else ())


@dataclass(frozen=True)
class LoadCase:
    """A signal that is counted once, with the contexts that use its count and their exponents."""

    name: str
    weights: tuple[tuple[str, float], ...]
    class_width: float
    gate: float
    contexts: tuple[str, ...] = ()
    exponents: tuple[float, ...] = ()
    law: Law | None = None

    @property
    def channels(self) -> tuple[str, ...]:
        """Every channel that its damage depends on."""
        loads = tuple(name for name, _ in self.weights)
        return loads + (self.law.channels if isinstance(self.law, Revolutions) else ())

    @property
    def adds_up(self) -> bool:
        """Whether its damage is a sum over rows, with no cycles to close."""
        return isinstance(self.law, Revolutions | Ageing)

    @property
    def rule(self) -> CycleRule:
        """How its cycles are weighed."""
        return CycleRule.of(self.gate, self.law)

    @property
    def cycle_unit(self) -> float:
        """The cycles that 1 in its matrix stands for. A row holds only a fraction of a turn."""
        return _TURN_UNIT if isinstance(self.law, Revolutions) else 1.0

    def unit(self, channel_units: Mapping[str, str | None]) -> str | None:
        """The unit that all its channels share; None if they differ, or one has none."""
        if isinstance(self.law, Ageing):
            return "h"
        units = {channel_units.get(channel) for channel, _ in self.weights}
        return units.pop() if len(units) == 1 else None


def _default_weights(load_case: str) -> dict[str, float]:
    forces, place, angle = re.findall(r"F([XYZ]+)_([a-z]+)(\d+)", load_case)[0]
    if forces == "XY":
        first, second = f"fx_{place}", f"fy_{place}"
    else:
        first, second = f"f{forces.lower()}_{place}l", f"f{forces.lower()}_{place}r"
    half = 1 / math.sqrt(2)
    return {
        "0": {first: 1.0},
        "90": {second: 1.0},
        "45": {first: half, second: half},
        "135": {first: half, second: -half},
    }[angle]


def default_contexts() -> dict[str, Context]:
    """The 26 contexts of Baroux's thesis (III.6.2), on the twelve wheel forces in newtons.

    Returns
    -------
    dict
        The contexts by name.

    Examples
    --------
    >>> default_contexts()["b4_FZ_f0"].exponent == 4
    True
    """
    by_exponent = {
        4: "FX_f0 FX_f90 FX_f45 FY_f0 FY_f90 FY_f45 FZ_f0 FZ_f90 FZ_f45 FZ_f135 "
        "FX_r0 FX_r90 FX_r45 FY_r45 FZ_r0 FZ_r90 FZ_r45 FZ_r135",
        8: "FX_f45 FY_f45 FZ_f45 FZ_f135 FXY_fl45 FXY_fr45 FZ_r45 FZ_r135",
    }
    return {
        f"b{exponent}_{name}": Context(_default_weights(name), exponent)
        for exponent, names in by_exponent.items()
        for name in names.split()
    }


def load_case_name(context: str) -> str:
    """A context's name without its exponent: `FX_f45` for `b4_FX_f45`."""
    return re.sub(r"^b[\d.]+_(?=.)", "", context)


def exponent_in_name(context: str) -> float | None:
    """The exponent that a name such as `b4_FX_f0` starts with."""
    return float(match[1]) if (match := re.match(r"b(\d+(\.\d+)?)_.", context)) else None


def context_exponent(name: str, known: Mapping[str, Context]) -> float | None:
    """The exponent of the known context with this name, or else the one in the name."""
    return known[name].exponent if name in known else exponent_in_name(name) or None


def load_cases(contexts: Mapping[str, Context]) -> tuple[LoadCase, ...]:
    """Group contexts that count the same signal.

    The result does not depend on the order of the contexts or of their weights. Stored counts
    list their load cases and exponents in this order, so it is part of the lake's format.
    """
    cases: dict[object, LoadCase] = {}
    for name, context in sorted(contexts.items()):
        weights = tuple(sorted((c, float(w)) for c, w in context.weights.items() if w))
        on_wheels = all(channel in WHEEL_FORCES for channel, _ in weights)
        usual_width = _LAW_CLASS_WIDTH if context.law else _OTHER_CLASS_WIDTH
        width = context.class_width or (_WHEEL_FORCE_CLASS_WIDTH if on_wheels else usual_width)
        signal = (weights, float(width), float(context.gate))
        key = (signal, context.law)
        if key not in cases:
            short = load_case_name(name)
            taken = short in contexts or any(case.name == short for case in cases.values())
            cases[key] = LoadCase(name if taken else short, *signal, law=context.law)
        case = cases[key]
        cases[key] = replace(
            case,
            contexts=(*case.contexts, name),
            exponents=(*case.exponents, float(context.exponent)),
        )
    return tuple(cases.values())


def channels_of(cases: tuple[LoadCase, ...]) -> dict[str, str]:
    """The channels that the load cases need, sorted, each with a context that needs it."""
    needs = {channel: case.contexts[0] for case in reversed(cases) for channel in case.channels}
    return dict(sorted(needs.items()))
