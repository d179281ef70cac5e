"""How hard a test is: its cycles and forces, and the strength that they call for."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from fatigue_udfs.errors import ConfigError, first_few, suggestion
from fatigue_udfs.validation.plans.modes import FailureMode
from fatigue_udfs.validation.plans.study import Bench, Finished


@dataclass(frozen=True)
class Level:
    """A test's cycles and its forces by load, as far as they are known."""

    cycles: float | None = None
    forces: Mapping[str, float] = field(default_factory=dict)


def level_of(given: Bench | Finished, modes: Sequence[FailureMode], key: str) -> Level:
    """The level that the study gives under this `key`."""
    loads = list(dict.fromkeys(mode.load for mode in modes if mode.load))
    if isinstance(given.force, float):
        if len(loads) != 1:
            remedy = (
                f"give one for each of {first_few(loads)}, by name" if loads else "leave it out"
            )
            raise ConfigError(f"`{key}.force` is one number for {len(loads)} loads: {remedy}.")
        return Level(given.cycles, {loads[0]: given.force})
    for load in given.force or ():
        if load not in loads:
            raise ConfigError(f'`{key}.force` names no load: "{load}". {suggestion(load, loads)}')
    return Level(given.cycles, given.force or {})


def strength_quantile(mode: FailureMode, share: float) -> float:
    """The strength that this share of parts stays below, in units of the mean."""
    if not 0 < (quantile := float(mode.scatter.quantile(share))) < math.inf:
        raise ConfigError(
            f"Mode {mode.name}: no load breaks a share {share:.2g} of parts with this strength. "
            "Change the parts or the confidence, or take a lognormal or weibull strength."
        )
    return quantile
