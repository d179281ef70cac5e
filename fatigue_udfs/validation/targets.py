"""The magnitudes that a test has to reach."""

import logging
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from typing import TYPE_CHECKING, Any

import numpy as np

from fatigue_udfs.arrays import FloatArray
from fatigue_udfs.config.root import Config, all_contexts, configured_unit, resolve_contexts
from fatigue_udfs.counting.contexts import (
    Context,
    channels_of,
    load_case_name,
    load_cases,
)
from fatigue_udfs.errors import ConfigError, DataError, first_few, suggestion
from fatigue_udfs.results import Result, frame_of, plain_dict
from fatigue_udfs.storage.locations import StrPath
from fatigue_udfs.validation.evidence import UPPER_BOUND, Claim
from fatigue_udfs.validation.fleet_loads import FleetLoad

if TYPE_CHECKING:
    import pandas as pd

    from fatigue_udfs.lake.snapshot import LakeView
    from fatigue_udfs.validation.rigs.benches import BenchTests
    from fatigue_udfs.validation.rigs.equivalents import Equivalents
    from fatigue_udfs.validation.rigs.result import RigProgramme
    from fatigue_udfs.validation.schedules.result import Schedule
    from fatigue_udfs.validation.schedules.settings import ScheduleSettings
    from fatigue_udfs.validation.schedules.tracks import Track
    from fatigue_udfs.validation.spectra.result import LoadSpectrum

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Target(Result):
    """The damage that a test must do, and the tests that do it. `Fleet.target` gives one.

    Attributes
    ----------
    magnitudes
        By context, the range of one cycle with that damage, in the channels' unit.
    exponents
        Basquin's exponent, by context.
    name
        What results call it.
    lifetime_km
        The service that it stands for.
    lifetime_s
        That service's driving time.
    model_id
        The fleet's model that it is from.
    vehicle_id
        The vehicle that it is from.
    units
        Those of a lake's channels.
    claim
        What a test of it is meant to show.
    fleet
        The loads that the fleet has seen, by context, as far as they are known.
    lake_config
        The settings of the lake that it is from, with which a test's loads are counted.
    left_out
        The withdrawals and rejected signals that it goes without.

    Examples
    --------
    >>> Target({"b4_X": 10.0, "b4_Y": 5.0}, {"b4_X": 4, "b4_Y": 4}).only(["*_X"]).magnitudes
    {'b4_X': 10.0}
    """

    magnitudes: Mapping[str, float]
    exponents: Mapping[str, float]
    name: str = "the given target"
    lifetime_km: float | None = None
    lifetime_s: float | None = None
    model_id: str | None = None
    vehicle_id: str | None = None
    units: Mapping[str, str | None] = field(default_factory=dict)
    claim: Claim = field(default_factory=Claim)
    fleet: Mapping[str, FleetLoad] = field(default_factory=dict)
    lake_config: Config | None = field(default=None, repr=False)
    left_out: tuple[str, ...] = ()
    _config: Config | None = field(default=None, repr=False, compare=False)
    _view: "LakeView | None" = field(default=None, repr=False, compare=False)

    def __post_init__(self) -> None:
        if not self.magnitudes:
            raise DataError(f"There is no context with damage in {self.name}: give another target.")
        for context, magnitude in self.magnitudes.items():
            exponent = self.exponents.get(context, math.nan)
            if not (magnitude > 0 and exponent > 0 and abs(exponent * math.log10(magnitude)) < 290):
                raise DataError(
                    f"In {self.name}, {context} has magnitude {magnitude:g} and exponent "
                    f"{exponent:g}: give positive numbers whose power is finite, or leave it out."
                )

    @property
    def powers(self) -> FloatArray:
        """The exponents, in the order of `magnitudes`."""
        return np.array([self.exponents[context] for context in self.magnitudes], float)

    @property
    def damages(self) -> FloatArray:
        """The pseudo-damages, in the order of `magnitudes`."""
        return np.asarray(np.power(list(self.magnitudes.values()), self.powers))

    def only(self, patterns: str | Sequence[str]) -> "Target":
        """The contexts that match a name or a pattern such as `*_FZ_f*`; all if none is given."""
        patterns = [patterns] if isinstance(patterns, str) else patterns
        chosen = matching(self.magnitudes, patterns, self.name)
        return replace(self, magnitudes={context: self.magnitudes[context] for context in chosen})

    @property
    def config(self) -> Config:
        """The settings that a test's loads are counted with."""
        return self._config or self.lake_config or Config()

    def schedule(
        self, tracks: "StrPath | Sequence[StrPath] | Sequence[Track]",
        settings: "ScheduleSettings | StrPath | None" = None, *, trade_off: bool = True,
        store: bool = True, **changes: Any,
    ) -> "Schedule":  # fmt: skip
        """Find the laps of proving-ground tracks that do this damage.

        Parameters
        ----------
        tracks
            Recordings of one lap each, folders of them, or what `read_track_table` gives.
        settings
            Limits by track, groups and weights, or their YAML file.
        trade_off
            Solve for other limits on the overshoot too.
        store
            Keep the schedule in the lake that the target is from.
        **changes
            Replace keys of the settings, as `max_overshoot=0.5` does.
        """
        from fatigue_udfs.validation.schedules.for_target import schedule_for

        return schedule_for(self, tracks, settings, changes, trade_off=trade_off, store=store)

    def rig(self, **settings: Any) -> "RigProgramme":
        """Find sine blocks that do this damage. The keys are those of `RigSettings`."""
        from fatigue_udfs.validation.rigs.programmes import plan_rig
        from fatigue_udfs.validation.rigs.settings import rig_settings

        return plan_rig(self, rig_settings(settings), self.config)

    def bench(
        self, *, cycles: float | None = None, load: float | None = None,
        chamber_c: float | None = None,
    ) -> "BenchTests":  # fmt: skip
        """The turns at one torque, or a chamber's hours or cycles, that do this damage.

        By default a shaft makes a lifetime's turns, at their equivalent torque. A chamber holds
        the reference temperature, or swings over the fleet's largest range.

        Parameters
        ----------
        cycles
            The turns, or the thermal cycles.
        load
            Or the torque, or the chamber's swing in kelvins.
        chamber_c
            The temperature that the chamber holds, or the highest of its swing.
        """
        from fatigue_udfs.validation.rigs.benches import bench_tests

        return bench_tests(self, cycles, load, chamber_c)

    def spectrum(self, *, blocks: int = 8, omit: float = 0.0) -> "LoadSpectrum":
        """The lifetime's cycles that do this damage, in the shape of drivers of like severity.

        The target must be a `Fleet`'s, and of one load case. `omit` is a share of the largest
        range, under which the blocks leave cycles out and make up for them.
        """
        from fatigue_udfs.validation.spectra.from_lake import spectrum_of

        if not self._view:
            raise ConfigError("A spectrum's shape comes from a fleet: use `Fleet.target`.")
        return spectrum_of(self, self._view.snapshot, blocks, omit)

    def equivalents(
        self, *, cycles: float | None = None, load_range: float | None = None
    ) -> "Equivalents":
        """Each context's own constant-amplitude load, at so many cycles or at this range."""
        from fatigue_udfs.validation.rigs.equivalents import equivalents_of

        return equivalents_of(self, cycles, load_range)

    def to_frame(self) -> "pd.DataFrame":
        """Each context's exponent and magnitude, and the largest range that the fleet has seen."""
        largest = {context: load.largest_range for context, load in self.fleet.items()}
        rows = [(c, self.exponents[c], size, largest.get(c)) for c, size in self.magnitudes.items()]
        return frame_of(
            rows, "context", ["context", "exponent", "magnitude", "fleet_largest_range"]
        )

    def to_dict(self) -> dict[str, Any]:
        """Where the target is from, and its table by context."""
        return aimed_at(self.name, self.model_id, self.claim.basis) | plain_dict(
            lifetime_km=self.lifetime_km,
            contexts=self.to_frame().to_dict("index"),
            left_out=self.left_out,
        )

    def _heading(self) -> list[str]:
        return [f"The damage of {self.name}, as the range of one cycle."]


def aimed_at(name: str, model_id: str | None, basis: str | None) -> dict[str, Any]:
    """The keys by which a result's `to_dict` says which target it is for."""
    bound = basis == UPPER_BOUND or name.endswith(f"({UPPER_BOUND})")
    return {"target": name, "bound": bound, "model_id": model_id}


def matching(contexts: Collection[str], patterns: Sequence[str], whose: str) -> list[str]:
    """The contexts that match a name or a pattern, in their own order; all if none is given."""
    chosen: set[str] = set()
    for pattern in patterns:
        matches = {c for c in contexts if c == pattern or fnmatchcase(c, pattern)}
        if not matches:
            hint = suggestion(pattern, contexts)
            raise ConfigError(f'There is no context "{pattern}" in {whose}. {hint}')
        chosen |= matches
    return [context for context in contexts if context in chosen or not patterns]


@dataclass(frozen=True)
class Gap:
    """A context's magnitude under a test, against its target. `gap` is their ratio, less 1."""

    context: str
    exponent: float
    target_magnitude: float
    achieved_magnitude: float
    gap: float


def gaps_of(target: Target, damages: FloatArray) -> list[Gap]:
    """How far these pseudo-damages are from the target's. Rounding error is no gap."""
    ratios = (damages / target.damages) ** (1 / target.powers)
    return [
        Gap(context, target.exponents[context], wanted, wanted * ratio, round(ratio - 1, 12) + 0.0)
        for (context, wanted), ratio in zip(target.magnitudes.items(), ratios.tolist(), strict=True)
    ]


def with_damage(magnitudes: Mapping[str, float | None], name: str) -> dict[str, float]:
    """The contexts that have a magnitude to reach. The others are reported."""
    kept = {context: value for context, value in magnitudes.items() if value and value > 0}
    if kept and (others := [context for context in magnitudes if context not in kept]):
        log.warning("No damage in %s for %s: left out, and not limited.", name, first_few(others))
    return kept


def comparable_config(stored: Config | None, given: Config | None, whose: str) -> Config:
    """The settings to count a test's loads with: a lake's, or the user's own with its contexts."""
    if stored is None or given is None:
        return stored or given or Config()
    given = given.model_copy(update={"reversals": stored.reversals})
    if not given.contexts and "counting" not in given.model_fields_set:
        return given.model_copy(update={"contexts": stored.contexts, "counting": stored.counting})
    given = given.model_copy(update={"contexts": given.contexts or stored.contexts})
    theirs, ours = (
        {name: replace(c, class_width=None) for name, c in resolve_contexts(config).items()}
        for config in (stored, given)
    )
    if different := [name for name in theirs if ours.get(name, theirs[name]) != theirs[name]]:
        raise ConfigError(
            f"The configuration gives {first_few(different)} other weights, exponents or gates "
            f"than {whose} was counted with, so damages could not be compared: use the lake's."
        )
    return given


def contexts_of(target: Target, config: Config) -> dict[str, Context]:
    """How to count the target's contexts. With none configured, `b4_c` is channel `c`."""
    known, contexts = all_contexts(config), {}
    signals = {load_case_name(name): context for name, context in known.items()}
    for name in target.magnitudes:
        exponent, signal = target.exponents[name], load_case_name(name)
        if name in known and known[name].exponent != exponent:
            raise ConfigError(
                f"Context {name} has exponent {exponent:g} in {target.name} and "
                f"{known[name].exponent:g} in the configuration: correct one of them."
            )
        if name in known or signal in signals:
            contexts[name] = replace(known.get(name) or signals[signal], exponent=exponent)
        elif config.contexts:
            raise ConfigError(
                f'The configuration has no context "{name}", which {target.name} needs: add it '
                f"under `contexts`. {suggestion(name, known)}"
            )
        else:
            contexts |= resolve_contexts(config, {name: Context({signal: 1.0}, exponent)})
    return contexts


def units_by_context(target: Target) -> dict[str, str | None]:
    """Each context's unit, if its channels have one in the lake or the settings."""
    config = target.config
    try:
        cases = load_cases(contexts_of(target, config))
    except ConfigError:  # a table of damages needs no channels
        return {}
    units = {c: target.units.get(c) or configured_unit(c, config) for c in channels_of(cases)}
    return {context: case.unit(units) for case in cases for context in case.contexts}
