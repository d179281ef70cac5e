"""`Fleet`: the one view of a lake, with every question that can be asked of it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from fatigue_udfs.api.opening import Settings, settings_of, with_recounts, with_strength
from fatigue_udfs.api.reversals import FleetParts
from fatigue_udfs.config.section import load_yaml
from fatigue_udfs.errors import ConfigError
from fatigue_udfs.lake.snapshot import AsOf
from fatigue_udfs.progress import messages_shown
from fatigue_udfs.storage.locations import StrPath

if TYPE_CHECKING:
    from fatigue_udfs.counting.contexts import Context
    from fatigue_udfs.explore.answers import Events, Histogram
    from fatigue_udfs.explore.places import RankedPlaces
    from fatigue_udfs.life import FieldResult, Part
    from fatigue_udfs.life.field.censored import Family
    from fatigue_udfs.life.remaining import RemainingLives
    from fatigue_udfs.life.strength import StrengthFit
    from fatigue_udfs.objectives import Fit
    from fatigue_udfs.objectives.backtest import Backtest
    from fatigue_udfs.objectives.carry_over import CarriedObjectives
    from fatigue_udfs.objectives.explain import Explanation
    from fatigue_udfs.validation import PlanStudy, ReliabilityPlan, Target
    from fatigue_udfs.validation.placed import Placements
    from fatigue_udfs.validation.plans.sign_off import SignOff
    from fatigue_udfs.validation.spectra.result import LoadSpectrum


class Fleet(FleetParts):
    """A fleet's lake: its nightly job, its tables, and all that follows from them.

    `fleet[name]` is a table as it was recorded. Every other answer goes without the signals that
    the fit has rejected, and names them and the withdrawals in its `left_out`. All answers come
    from one snapshot, which moves on when this object writes, or with `refresh`.

    Parameters
    ----------
    lake
        A folder, a URL or `catalog:SCHEMA`. It need not exist before the first `ingest`.
    spark
        The session to count on, or True to start one. With none, this machine counts, without Java.

    Examples
    --------
    >>> fleet = Fleet("demo/lake")
    >>> len(fleet["objectives"]), fleet.status()["vehicles"]
    (26, 324)
    >>> fleet.target(bound=True, contexts="b4_FZ_f45").rig(cycles=100_000).cycles
    100000
    """

    def fit(
        self, config: Settings = None, *, magnitudes: pd.DataFrame | StrPath | None = None,
        strength: "StrengthFit | StrPath | None" = None,
        contexts: "Mapping[str, Context] | None" = None,
    ) -> "Fit":  # fmt: skip
        """Fit driver severity, and store the objectives. `config` is laid over the lake's.

        `magnitudes`, with a row for each driver and a column for each context, replaces the
        lake's driving. `strength`, from `life.fit_strength` or its file, replaces the assumed one.
        More `contexts` are counted from the reversals, as `reversals.contexts` are.
        """
        from fatigue_udfs.objectives import fit_lake
        from fatigue_udfs.severity.magnitudes import read_magnitudes

        settings = with_strength(settings_of(config), strength)
        settings = with_recounts(settings, contexts) if contexts else settings
        with messages_shown():
            if magnitudes is None:
                return fit_lake(self, settings)
            if not isinstance(magnitudes, pd.DataFrame):
                magnitudes = read_magnitudes(Path(magnitudes))
            return fit_lake(self._lake_to_write(), settings, magnitudes=magnitudes)

    def backtest(self, *, store: bool = True) -> "Backtest":
        """Check the model's claims on this fleet: on later driving, and on other vehicles."""
        from fatigue_udfs.objectives.backtest import backtest, store_backtest

        with messages_shown():
            result = backtest(self.snapshot)
        if store and not self.is_read_only:
            store_backtest(self._lake_to_write(), result)
        return result

    def explain(
        self, context: str | None = None, *, since: AsOf | None = None, top: int = 3
    ) -> "Explanation":
        """What sets a context's design and bound: the `top` vehicles and journeys, and the margin.

        `since` is an earlier model's id, a run's id or a time. It adds why they have moved.
        The default context is that with the widest margin.
        """
        from fatigue_udfs.objectives.explain import explain

        with messages_shown():
            return explain(self.snapshot, context, since, top)

    def carry_over(
        self, factors: Mapping[str, float] | None = None, *, attribute: str | None = None,
        to: float | None = None,
    ) -> "CarriedObjectives":  # fmt: skip
        """The objectives and their bounds for the next model, such as a heavier car.

        `factors` are on the loads, by load case or pattern. Other load cases follow the fleet's
        trend with a numeric `attribute`, `to` the next model's value.
        """
        from fatigue_udfs.objectives.carry_over import carry_over

        return carry_over(self.snapshot, factors or {}, attribute, to)

    @property
    def magnitudes(self) -> pd.DataFrame:
        """The fit's lifetime magnitudes, with a row for each vehicle and a column per context."""
        from fatigue_udfs.objectives.store import stored_magnitudes

        return stored_magnitudes(self.snapshot)

    def target(
        self, *, bound: bool = False, contexts: str | Sequence[str] = (),
        mission: str | None = None, vehicle_id: str | None = None,
        plan: "ReliabilityPlan | StrPath | None" = None, parts: int | None = None,
        confidence: float | None = None, config: Settings = None, percentile: float | None = None,
    ) -> "Target":  # fmt: skip
        """The damage that a test must do. By default it is that of the validation objectives.

        Parameters
        ----------
        bound
            Take the objectives' upper confidence bound.
        contexts
            Only these names, or patterns such as `*_FZ_f*`.
        mission
            In place of the objectives, this severe mission.
        vehicle_id
            Or this vehicle's driving, over a lifetime.
        plan
            Or the level of a test plan, or a CSV file of magnitudes.
        parts, confidence
            The parts that will be tested, and the confidence wanted of their pass.
        config
            How to read a test's recordings, if they are not laid out as the fleet's are.
        percentile
            In place of the objectives, the driver whom this percentage of drivers stay under.
        """
        from fatigue_udfs.validation.chosen_target import chosen_target

        return chosen_target(
            self, settings_of(config), plan=plan, mission=mission, vehicle_id=vehicle_id,
            bound=bound, contexts=contexts, parts=parts, confidence=confidence,
            percentile=percentile,
        )  # fmt: skip

    def spectrum(
        self, context: str, *, percentile: float | None = None, bound: bool = False,
        blocks: int = 8, omit: float = 0.0,
    ) -> "LoadSpectrum":  # fmt: skip
        """The lifetime spectrum of a load case, or of a context's, at all of its exponents.

        It is that of a `percentile` of drivers, or else of the validation objective or its `bound`.
        """
        from fatigue_udfs.explore.lookups import load_case_of
        from fatigue_udfs.objectives import stored_model

        if bound and percentile is not None:
            raise ConfigError("Give a percentile or the objective's bound, not both.")
        contexts = load_case_of(self.snapshot, context).contexts
        fitted = [name for name in contexts if name in stored_model(self).contexts]
        target = self.target(bound=bound, contexts=fitted or contexts, percentile=percentile)
        return target.spectrum(blocks=blocks, omit=omit)

    def test_plan(
        self, study: "PlanStudy | StrPath", *, store: bool = True, config: Settings = None,
        strength: "StrengthFit | StrPath | None" = None, **changes: Any,
    ) -> "ReliabilityPlan":  # fmt: skip
        """Plan the test that shows a study's objectives, or judge its `result`, and store both.

        `changes` replace keys of the study, as `bound=True` or
        `result={"parts": 6, "failures": 0, "schedule": "latest"}` do. A measured `strength`
        replaces that of every mode of fatigue.
        """
        from fatigue_udfs.validation.plans.study_files import planned

        return planned(study, self, settings_of(config), changes, strength, store=store)

    def sign_off(
        self, part: str | None = None, *, plan_id: str | None = None, page: StrPath | None = None
    ) -> "SignOff":
        """Judge a part by its stored plan and result. `page` names the HTML file to write."""
        from fatigue_udfs.validation import sign_off

        verdict = sign_off(self, part, plan_id=plan_id)
        if page is None:
            return verdict
        from fatigue_udfs.report import write_sign_off

        return replace(verdict, page=write_sign_off(self, verdict, page))

    def how_severe(
        self, sources: StrPath | Sequence[StrPath] = (), *, schedules: str | Sequence[str] = (),
        vehicles: str | Sequence[str] = (), repeats: float | None = None,
        model_id: str | None = None, config: Settings = None,
    ) -> "Placements":  # fmt: skip
        """Compare recordings, a CSV of magnitudes, schedules or vehicles with the drivers.

        Recordings are repeated over the lifetime, or `repeats` times.
        """
        from fatigue_udfs.validation.placed import placed

        return placed(
            self.snapshot, model_id, sources, schedules, vehicles, repeats, settings_of(config)
        )

    def remaining(
        self, part: "Part | StrPath", *, strength: "StrengthFit | StrPath | None" = None
    ) -> "RemainingLives":
        """How much of a part's life each vehicle has used, the most worn first.

        The safe curve of a measured `strength` replaces the part's own.
        """
        from fatigue_udfs.life import Part, remaining_lives
        from fatigue_udfs.life.measured import measured_strength

        if strength is not None:
            part = part if isinstance(part, Part) else load_yaml(part, Part)
            part = part.model_copy(update={"curve": measured_strength(strength).safe_curve()})
        return remaining_lives(self, part)

    def failures(
        self, table: StrPath, *, months: int = 6, confidence: float = 0.9,
        context: str | None = None, distribution: "Family | None" = None,
        until: date | None = None, km_per_month: float | None = None,
    ) -> "FieldResult":  # fmt: skip
        """Fit a life to failures in service, as `life.analyse_failures` describes."""
        from fatigue_udfs.life import analyse_failures

        return analyse_failures(
            self, table, months=months, confidence=confidence, context=context,
            distribution=distribution, until=until, km_per_month=km_per_month,
        )  # fmt: skip

    def events(self, load_case: str, *, vehicle_id: str | None = None, top: int = 10) -> "Events":
        """The largest cycles of a load case or context, with the signal around each."""
        from fatigue_udfs.explore.answers import top_events

        return top_events(self.snapshot, load_case, vehicle_id, top)

    def snippets(self) -> pd.DataFrame:
        """The largest range of each triggered snippet in each load case, the largest first."""
        from fatigue_udfs.explore.snippets import snippet_ranges

        return snippet_ranges(self.snapshot)

    def places(self, context: str, *, min_vehicles: int | None = None) -> "RankedPlaces":
        """Roads ranked by their damage, and drivers compared on the roads that they share."""
        from fatigue_udfs.explore import rank_places

        return rank_places(self, context, min_vehicles)

    def histogram(
        self, name: str, *, of: str = "hours", vehicle_id: str | None = None,
        segment: str | None = None, percentiles: Sequence[float] = (),
    ) -> "Histogram":  # fmt: skip
        """A histogram's lifetime "hours", or a load case's "range-pairs" or "crossings".

        The fleet's hours are given at `percentiles` of its vehicles: by default 50, 90 and 99.
        """
        from fatigue_udfs.explore.answers import histogram_of

        return histogram_of(self.snapshot, name, of, vehicle_id, segment, percentiles)

    def report(
        self, path: StrPath = "report.html", *, context: str | None = None,
        vehicle_id: str | None = None,
    ) -> Path:  # fmt: skip
        """Write the objectives, and the figures behind them, as one HTML file."""
        from fatigue_udfs.report import write_report

        with messages_shown():
            return write_report(self, path, context=context, vehicle_id=vehicle_id)
