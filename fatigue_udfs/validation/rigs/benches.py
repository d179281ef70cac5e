"""Tests that are no sine blocks: a gearbox on a bench, and a part in a climatic chamber."""

import logging
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import pandas as pd

from fatigue_udfs.counting.contexts import Context
from fatigue_udfs.counting.laws import Ageing, MeanTemperature, Revolutions
from fatigue_udfs.errors import ConfigError, first_few
from fatigue_udfs.results import Result, frame_of, plain_dict
from fatigue_udfs.validation.evidence import PassEvidence, evidence_of
from fatigue_udfs.validation.targets import Target, aimed_at, contexts_of, units_by_context

log = logging.getLogger(__name__)

Kind = Literal["revolutions", "ageing", "thermal_cycles"]

_MOST_EXTRA_K = 30.0


@dataclass(frozen=True)
class BenchTest:
    """One context's test: so many turns, hours or cycles at one load.

    `load` is the torque, the chamber's temperature, or the swing of its temperature up to `top_c`.
    `parked_hours` are the part of the `amount` that stands for parking.
    """

    context: str
    kind: Kind
    amount: float
    load: float
    unit: str | None
    top_c: float | None = None
    parked_hours: float | None = None

    @property
    def instruction(self) -> str:
        """What the laboratory is to do."""
        if self.kind == "revolutions":
            return f"{self.amount:,.0f} turns at {self.load:,.5g} {self.unit or ''}".rstrip()
        if self.kind == "ageing":
            parked = f", of which {self.parked_hours or 0:,.1f} h stand for parking"
            return f"{self.amount:,.1f} h at {self.load:g} °C{parked * bool(self.parked_hours)}"
        ends = (
            "" if self.top_c is None else f", {self.top_c - self.load:.4g} to {self.top_c:.4g} °C"
        )
        return f"{self.amount:,.0f} cycles of {self.load:.4g} K{ends}"


@dataclass(frozen=True)
class BenchTests(Result):
    """The bench and chamber tests that do a target's damage, for each context alone."""

    target: Target
    tests: list[BenchTest]
    evidence: PassEvidence
    warnings: tuple[str, ...]
    left_out: tuple[str, ...]

    def to_frame(self) -> pd.DataFrame:
        """Each context's test, as numbers and as an instruction."""
        rows = [vars(test) | {"instruction": test.instruction} for test in self.tests]
        return frame_of(rows, "context")

    def to_dict(self) -> dict[str, Any]:
        """What `rig --json` prints for such contexts."""
        return aimed_at(self.target.name, self.target.model_id, self.evidence.basis) | plain_dict(
            evidence=self.evidence.to_dict(),
            tests=self.to_frame().to_dict("index"),
            warnings=self.warnings,
            left_out=self.left_out,
        )

    def _heading(self) -> list[str]:
        return [f"Bench and chamber tests for {self.target.name}.", self.evidence.summary]


def bench_contexts(target: Target) -> dict[str, Context]:
    """The target's contexts that sine blocks cannot test: by turns, or of a temperature."""
    try:
        contexts = contexts_of(target, target.config)
    except ConfigError:  # a table of damages needs no channels
        return {}
    units = units_by_context(target)
    return {
        name: context
        for name, context in contexts.items()
        if context.law or units.get(name) == "°C"
    }


def require_sine_loads(target: Target) -> None:
    """Refuse a target with a context that needs a bench or a chamber."""
    if others := bench_contexts(target):
        raise ConfigError(
            f"Sine blocks cannot test {first_few(others)}, which need a gearbox bench or a "
            "chamber. Give `rig` those contexts and the others apart, with --context; in Python, "
            "call `Target.bench` for those."
        )


def parked_allowances(target: Target) -> Mapping[str, float | None]:
    """By context of ageing, its parked hours at the reference temperature, if they are stated."""
    settings = target.config.contexts or {}
    return {
        name: ageing.parked_allowance_h
        for name in target.magnitudes
        if name in settings and (ageing := settings[name].ageing)
    }


def _turns(target: Target, name: str, turns: float | None, torque: float | None) -> BenchTest:
    magnitude, exponent = target.magnitudes[name], target.exponents[name]
    if torque:
        turns = (magnitude / torque) ** exponent
    elif not turns and target._view:
        turns = float(target.only([name]).spectrum().cells["cycles"].sum())
    elif not turns:
        raise ConfigError(f"For {name}, give the turns with --cycles, or the torque with --range.")
    torque = torque or magnitude / turns ** (1 / exponent)
    return BenchTest(name, "revolutions", math.ceil(turns), torque, units_by_context(target)[name])


def _hours(target: Target, name: str, law: Ageing, chamber_c: float | None) -> BenchTest:
    chamber_c = law.reference_c if chamber_c is None else chamber_c
    speed_up, parked = float(law.acceleration(chamber_c)), parked_allowances(target).get(name)
    hours = (target.magnitudes[name] + (parked or 0)) / speed_up
    parked_hours = None if parked is None else parked / speed_up
    return BenchTest(name, "ageing", hours, chamber_c, "°C", parked_hours=parked_hours)


def _thermal_cycles(
    target: Target, name: str, context: Context, cycles: float | None, swing: float | None,
    top_c: float | None,
) -> BenchTest:  # fmt: skip
    fleet, law, exponent = target.fleet.get(name), context.law, target.exponents[name]
    top_c = fleet.highest if top_c is None and fleet else top_c
    if isinstance(law, MeanTemperature) and (cycles or top_c is None):
        raise ConfigError(
            f"In {name}, a cycle's damage depends on its mean temperature: give the chamber's "
            "swing with --range, and its highest temperature with --chamber-c."
        )
    if cycles and not swing:
        swing = target.magnitudes[name] / cycles ** (1 / exponent)
    elif not (swing := swing or (fleet.largest_range if fleet else None)):
        raise ConfigError(f"For {name}, give the chamber's swing in kelvins with --range.")
    needed = (target.magnitudes[name] / swing) ** exponent
    if isinstance(law, MeanTemperature) and top_c is not None:
        needed /= float(law.acceleration(top_c - swing / 2))
    return BenchTest(name, "thermal_cycles", math.ceil(needed * (1 - 1e-12)), swing, "K", top_c)


def _doubts(test: BenchTest, target: Target) -> Iterator[str]:
    fleet = target.fleet.get(test.context)
    if test.kind == "ageing" and test.parked_hours is None:
        yield (
            f"The hours of {test.context} are for driving alone, and a parked part ages too. State "
            f"`contexts.{test.context}.ageing.parked_hours`, with its `parked_c`."
        )
    elif fleet and test.load > fleet.largest_range * (1 + 1e-9):
        yield (
            f"The test of {test.context} is at {test.load:,.4g} {test.unit or ''}, and the fleet's "
            f"largest is {fleet.largest_range:,.4g}. The part may then fail in another way."
        )
    if fleet and test.top_c and fleet.highest and test.top_c > fleet.highest + _MOST_EXTRA_K:
        yield (
            f"The chamber reaches {test.top_c:g} °C, and the fleet {fleet.highest:.0f} °C: check "
            "that the materials fail in the same way there."
        )


def bench_tests(
    target: Target, cycles: float | None, load: float | None, chamber_c: float | None
) -> BenchTests:
    """Each context's test. The arguments are as in `Target.bench`."""
    contexts, tests = bench_contexts(target), []
    if others := [name for name in target.magnitudes if name not in contexts]:
        raise ConfigError(f"{first_few(others)} need sine blocks, and no bench: call `rig`.")
    if (cycles and load) or min(cycles or 1, load or 1) <= 0 or (chamber_c or 0) <= -273:
        raise ConfigError("Give a positive number of cycles or a positive load, and not both.")
    for name, context in contexts.items():
        if isinstance(context.law, Revolutions):
            tests.append(_turns(target, name, cycles, load))
        elif isinstance(context.law, Ageing):
            tests.append(_hours(target, name, context.law, chamber_c))
        else:
            tests.append(_thermal_cycles(target, name, context, cycles, load, chamber_c))
    warnings = tuple(doubt for test in tests for doubt in _doubts(test, target))
    for warning in warnings:
        log.warning("%s", warning)
    evidence = evidence_of(target.claim, target.magnitudes)
    return BenchTests(target, tests, evidence, warnings, target.left_out)
