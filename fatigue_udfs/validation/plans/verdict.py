"""What a finished test shows, and how to go on if that is not enough."""

from collections.abc import Mapping, Sequence

from scipy import special

from fatigue_udfs.errors import ConfigError
from fatigue_udfs.validation.plans.levels import Level, level_of, strength_quantile
from fatigue_udfs.validation.plans.modes import FailureMode
from fatigue_udfs.validation.plans.result import NextStep, Shown
from fatigue_udfs.validation.plans.sample_size import confidence_in, failing_share
from fatigue_udfs.validation.plans.second_stage import FirstStage, next_steps
from fatigue_udfs.validation.plans.study import Finished, PlanStudy

_REFUTED = 0.01
_SMALLEST_RISK = 1e-15  # what the quadrature resolves


def _first_stages(
    study: PlanStudy, modes: Sequence[FailureMode], test: Finished, tested: Mapping[str, float]
) -> list[FirstStage]:
    given, stages = level_of(test, modes, "result"), []
    for mode in modes:
        ran = given
        if tested and mode.load and mode.context:
            ran = Level(1.0, {mode.load: tested[mode.context]})  # a magnitude is one cycle's range
        if (level := mode.level(ran.cycles, ran.forces)) is None:
            raise ConfigError(f"`result` lacks the `cycles` or `force` that mode {mode.name} saw.")
        stages.append(FirstStage(mode, level, test, study))
    return stages


def _shares_lasted(test: Finished, study: PlanStudy) -> Sequence[float]:
    if not test.cycles_to_failure:
        return test.failed_at
    cycles = test.cycles or study.test.cycles
    if not cycles or max(test.cycles_to_failure) > cycles:
        raise ConfigError(
            "`cycles_to_failure` needs the cycles of the whole test, which none may pass: give "
            "`result.cycles` or `test.cycles`, or else each one's share as `failed_at`."
        )
    return [lasted / cycles for lasted in test.cycles_to_failure]


def _chance_of_so_early(stage: FirstStage) -> float:
    """The chance of failures as early as these, if strength scatters as is assumed.

    The design is taken to be just as strong as the number of failures suggests.
    """
    mode, test, chances = stage.mode, stage.test, []
    for rank, share in enumerate(sorted(_shares_lasted(test, stage.study)), 1):
        reached = strength_quantile(mode, test.failures / test.parts) * share**mode.cycles_power
        chances.append(special.bdtrc(rank - 1, test.parts, mode.scatter.cdf(reached)))
    return float(min(chances) * len(chances)) if chances else 1.0


def _shown(stage: FirstStage) -> Shown:
    """Every failure counts against every mode."""
    mode, test, study = stage.mode, stage.test, stage.study
    if test.continued and test.failures > stage.allowed_failures:
        stated, mean = study.confidence, stage.strength_after(test.continued)
        confidence = stage.confidence_after(test.continued)
    else:
        stated = study.first_confidence
        share = failing_share(test.parts, test.failures, stated, study.rule)
        mean = stage.level / strength_quantile(mode, share)
        failing = mode.share_failing(stage.level)
        confidence = confidence_in(failing, test.parts, test.failures, study.rule)
    if _chance_of_so_early(stage) < _REFUTED:
        return Shown(mean, 1.0, 0.0, False, 0.0, refuted=True, confidence=stated)
    risk = min(max(mode.risk(mean), _SMALLEST_RISK), 1.0)
    is_met = mean >= mode.mean_strength * (1 - 1e-9)
    return Shown(mean, risk, 1 - risk, is_met, confidence, confidence=stated)


def judge(
    study: PlanStudy, modes: Sequence[FailureMode], test: Finished, tested: Mapping[str, float]
) -> dict[str, Shown]:
    """What a finished test shows of each mode. `tested` holds its magnitudes, if it has any."""
    return {stage.mode.name: _shown(stage) for stage in _first_stages(study, modes, test, tested)}


def steps_after(
    study: PlanStudy, modes: Sequence[FailureMode], shown: Mapping[str, Shown],
    tested: Mapping[str, float],
) -> tuple[NextStep, ...]:  # fmt: skip
    """The ways to go on from the study's result, if it fell short and had only one stage."""
    test = study.result
    if not test or test.continued or any(mode.refuted for mode in shown.values()):
        return ()
    stages = _first_stages(study, modes, test, tested)
    short = [stage for stage in stages if not shown[stage.mode.name].meets_objective]
    return next_steps(short) if short else ()
