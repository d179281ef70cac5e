"""From tracks and a target to a schedule."""

import logging
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fatigue_udfs.arrays import FloatArray, IntArray
from fatigue_udfs.counting.residual import ResidualPolicy
from fatigue_udfs.errors import ConfigError, DataError, first_few, suggestion
from fatigue_udfs.progress import with_progress_ahead
from fatigue_udfs.validation.evidence import evidence_of
from fatigue_udfs.validation.schedules import advice
from fatigue_udfs.validation.schedules.correction import meet_target
from fatigue_udfs.validation.schedules.coverage import best_coverage
from fatigue_udfs.validation.schedules.likeness import (
    attainable_shape_gap,
    range_rules,
    unlike_service,
)
from fatigue_udfs.validation.schedules.order import driving_order
from fatigue_udfs.validation.schedules.programme import (
    ROUNDING,
    Programme,
    least_overshoot,
    least_squares,
)
from fatigue_udfs.validation.schedules.result import Alternative, ContextGap, Schedule, TrackLaps
from fatigue_udfs.validation.schedules.settings import Cost, ScheduleSettings, TrackSettings
from fatigue_udfs.validation.schedules.shortfall import shortfalls
from fatigue_udfs.validation.schedules.similarity import cluster_tracks, stand_ins
from fatigue_udfs.validation.schedules.spectrum import compare_spectra
from fatigue_udfs.validation.schedules.tracks import Track
from fatigue_udfs.validation.sequence import Sequencer
from fatigue_udfs.validation.targets import Target, gaps_of, units_by_context

log = logging.getLogger(__name__)

_MORE_POINTS = (0, 2, 5, 10, 20, 50)


def _check(tracks: Sequence[Track], target: Target, settings: ScheduleSettings) -> None:
    names = [track.name for track in tracks]
    if not names:
        raise ConfigError("There are no tracks: give their recordings or a table of their damages.")
    if twice := [name for name, times in Counter(names).items() if times > 1]:
        raise ConfigError(f"Two tracks are named {first_few(twice)}: keep one, or rename it.")
    for track in tracks:
        if missing := [context for context in target.magnitudes if context not in track.damages]:
            raise DataError(
                f"Track {track.name} has no damage for {first_few(missing)}: add it, or choose the "
                f"contexts with --context. It has {first_few(track.damages) or 'none'}."
            )
    for key, given, known in (
        ("tracks", settings.tracks, names),
        ("weights", settings.weights, list(target.magnitudes)),
    ):
        for name in given:
            if name not in known:
                raise ConfigError(
                    f'`{key}` names "{name}", which is unknown. {suggestion(name, known)}'
                )


def _costs(tracks: Sequence[Track], wanted: Cost | None) -> tuple[Cost, FloatArray]:
    """What is minimised, and each lap's cost. By default, the first kind that all tracks have."""
    known: dict[Cost, list[float | None]] = {
        "time": [track.duration_s for track in tracks],
        "distance": [track.distance_km for track in tracks],
        "laps": [1.0] * len(tracks),
    }
    kind = wanted or next(kind for kind, costs in known.items() if all(costs))
    if lacking := [track.name for track, cost in zip(tracks, known[kind], strict=True) if not cost]:
        key = "duration_s" if kind == "time" else "distance_km"
        raise ConfigError(
            f"The {kind} of a lap is not known for {first_few(lacking)}: set its `{key}` under "
            "`tracks`, or neither minimise nor limit it."
        )
    return kind, np.array(known[kind], float)


def _units(names: Sequence[str], tracks: Sequence[TrackSettings]) -> tuple[IntArray, ...]:
    """Each track's laps per repetition of each unit, and the units' least and most repetitions."""
    keys = [track.group or k for k, track in enumerate(tracks)]
    units = list(dict.fromkeys(keys))
    ratios = np.zeros((len(tracks), len(units)), np.int64)
    least, most = np.zeros(len(units), np.int64), np.full(len(units), np.iinfo(np.int64).max)
    for k, (track, unit) in enumerate(zip(tracks, map(units.index, keys), strict=True)):
        ratios[k, unit] = track.ratio
        least[unit] = max(least[unit], -(-track.min_laps // track.ratio))
        most[unit] = min(most[unit], track.max_laps // track.ratio)
        if least[unit] > most[unit]:
            members = first_few(np.array(names)[ratios[:, unit] > 0])
            raise ConfigError(
                f"No laps of {members} keep both their ratios and their limits: change `ratio`, "
                "`min_laps` or `max_laps`."
            )
    return ratios, least, most


def _track_laps(
    track: Track, laps: int, fraction: float | None, cluster: int, group: str | None, spare: bool
) -> TrackLaps:
    seconds, km = (None if x is None else x * laps for x in (track.duration_s, track.distance_km))
    return TrackLaps(track.name, laps, fraction, seconds, km, cluster, group, spare)


class _SchedulePlanner:
    def __init__(
        self,
        tracks: Sequence[Track],
        target: Target,
        settings: ScheduleSettings,
        residual: ResidualPolicy,
    ) -> None:
        self.target, self.settings, self.residual = target, settings, residual
        self.names, contexts = [track.name for track in tracks], list(target.magnitudes)
        by_track = [settings.tracks.get(name, TrackSettings()) for name in self.names]
        self.tracks = [
            replace(
                t,
                duration_s=s.duration_s or t.duration_s,
                distance_km=s.distance_km or t.distance_km,
            )
            for t, s in zip(tracks, by_track, strict=True)
        ]
        damages = np.array([[track.damages[context] for track in tracks] for context in contexts])
        self.shares = damages / target.damages[:, None]
        counts = [track.counts for track in tracks if track.counts]
        self.sequencer = Sequencer(counts, contexts) if len(counts) == len(tracks) else None
        self.clusters = cluster_tracks(self.shares, target.powers, settings.clusters)
        if settings.group_clusters:
            by_track = [
                track.model_copy(update={"group": track.group or f"cluster {cluster}"})
                for track, cluster in zip(by_track, self.clusters, strict=True)
            ]
        self.groups = [track.group for track in by_track]
        self.ratios, least, most = _units(self.names, by_track)
        self.minimised, costs = _costs(self.tracks, settings.minimise)
        gap = attainable_shape_gap(self.tracks, self.shares, target, settings)
        eased = settings.model_copy(update={"max_shape_gap": gap})
        rules = range_rules(self.tracks, self.shares, target, eased) @ self.ratios
        self.programme = Programme(
            self.shares @ self.ratios, target.powers, costs @ self.ratios,
            least, most, settings.max_overshoot,
            (rules, np.zeros(len(rules))) if len(rules) else None,
        )  # fmt: skip

    def within_limits(self) -> tuple[IntArray, bool, float | None]:
        """The repetitions, whether limits cut them short, and the hours needed with no budget."""
        programme, budget = self.programme, self.settings.max_hours
        repetitions = meet_target(programme, self.exact)
        hours = None
        if budget:
            per_unit = _costs(self.tracks, "time")[1] @ self.ratios / 3600
            if programme.allows(repetitions) and self.exact(repetitions).min() >= 1 - ROUNDING:
                hours = float(per_unit @ repetitions)
            rows, limits = programme.rules or (np.zeros((0, len(per_unit))), np.zeros(0))
            rules = np.vstack([rows, per_unit / budget]), np.append(limits, 1)
            programme = replace(programme, rules=rules)
        if programme.allows(repetitions):
            return repetitions, False, None
        return best_coverage(programme, self.exact), True, hours

    def exact(self, repetitions: IntArray) -> FloatArray:
        """Shares of the target's damage: the driving order's, or without counts the laps' sum."""
        if self.sequencer is None:
            return self.programme.shares @ repetitions
        _, which, laps = driving_order(self.ratios @ repetitions, self.settings.rounds)
        return self.sequencer.damages(which, laps, self.residual) / self.target.damages

    def fitted(self) -> FloatArray:
        """The units' least-squares repetitions."""
        weights = np.array([self.settings.weights.get(c, 1.0) for c in self.target.magnitudes])
        if not weights.any():
            raise ConfigError("Every weight is 0: give at least one context a positive weight.")
        return least_squares(self.programme, weights)

    def gaps(self, repetitions: IntArray) -> list[ContextGap]:
        target, programme = self.target, self.programme
        achieved = gaps_of(target, self.exact(repetitions) * target.damages)
        summed = gaps_of(target, programme.shares @ repetitions * target.damages)
        reachable = (self.exact(programme.most) >= 1 - ROUNDING).tolist()
        return [
            ContextGap(**vars(gap), summed_magnitude=sum_.achieved_magnitude, reachable=reached)
            for gap, sum_, reached in zip(achieved, summed, reachable, strict=True)
        ]

    def alternative(self, limit: float) -> Alternative:
        """The exact schedule under another limit on the overshoot."""
        repetitions = meet_target(replace(self.programme, max_overshoot=limit), self.exact)
        driven = [(t, n) for t, n in zip(self.tracks, self.ratios @ repetitions, strict=True) if n]
        seconds, km = (
            float(sum(getattr(t, size) * n for t, n in driven))
            if all(getattr(t, size) is not None for t, _ in driven)
            else None
            for size in ("duration_s", "distance_km")
        )
        overshoot = self.programme.overshoot(self.exact(repetitions))
        return Alternative(limit, overshoot, int(sum(n for _, n in driven)), seconds, km)

    def schedule(self) -> Schedule:
        target, settings, whole = self.target, self.settings, self.settings.method == "milp"
        limited, whole_hours = False, None
        if whole:
            repetitions, limited, whole_hours = self.within_limits()
            fractions = [None] * len(self.names)
        else:
            fitted = self.fitted()
            repetitions = np.ceil(fitted.round(6)).astype(np.int64)
            fractions = (self.ratios @ fitted).tolist()
        gaps, spare = self.gaps(repetitions), stand_ins(self.shares)
        if limited:
            faults = advice.out_of_reach(gaps, whole_hours)
        elif whole:
            cost = float(self.programme.costs @ repetitions)
            faults = advice.programme_faults(self.programme, gaps, cost)
        else:
            faults = advice.least_squares_faults(gaps)
        laps = (self.ratios @ repetitions).tolist()
        spare = {k: others for k, others in spare.items() if not laps[k]}
        redundant = [k in spare for k in range(len(laps))]
        rows = map(_track_laps, self.tracks, laps, fractions, self.clusters, self.groups, redundant)
        return Schedule(
            target=target.name,
            model_id=target.model_id,
            vehicle_id=target.vehicle_id,
            lifetime_km=target.lifetime_km,
            lifetime_s=target.lifetime_s,
            method=settings.method,
            minimised=self.minimised if whole else None,
            max_overshoot=settings.max_overshoot if whole else None,
            rounds=min(settings.rounds, max(*laps, 1)),
            exact=self.sequencer is not None,
            tracks=tuple(rows),
            contexts=tuple(gaps),
            warnings=(*advice.redundancy(self.names, spare), *faults),
            evidence=evidence_of(target.claim, {g.context: g.achieved_magnitude for g in gaps}),
            units=(units := units_by_context(target)),
            shortfalls=tuple(shortfalls(gaps, target, units)),
            limited=limited and any(gap.gap < 0 for gap in gaps),
        )


def plan_schedule(
    tracks: Sequence[Track],
    target: Target,
    settings: ScheduleSettings | None = None,
    *,
    residual: ResidualPolicy = "repeat",
) -> Schedule:
    """Find the laps of each track that do the target's damage, or the nearest that limits allow.

    Parameters
    ----------
    tracks
        From `count_tracks` or `read_track_table`.
    target
        The magnitudes to reach, such as those of `lake_target` or `read_targets`.
    settings
        Limits, and what to minimise.
    residual
        Closes what the whole test leaves open.

    Returns
    -------
    Schedule
        Check its `meets_target` and `feasible`.

    Examples
    --------
    >>> from fatigue_udfs import validation
    >>> target = validation.Target({"b4_X": 100.0}, {"b4_X": 4})
    >>> tracks = [validation.Track("bumps", {"b4_X": 1e6}, duration_s=60)]
    >>> validation.plan_schedule(tracks, target).laps
    100
    """
    settings = settings or ScheduleSettings()
    _check(tracks, target, settings)
    schedule = _SchedulePlanner(tracks, target, settings, residual).schedule()
    spectra = compare_spectra(schedule, tracks, target, residual) if target.fleet else {}
    unlike = unlike_service(schedule, tracks, spectra, target, settings)
    schedule = replace(schedule, warnings=(*schedule.warnings, *unlike))
    for warning in schedule.warnings:
        log.warning("%s", warning)
    return schedule


def overshoot_trade_off(
    tracks: Sequence[Track],
    target: Target,
    settings: ScheduleSettings | None = None,
    *,
    residual: ResidualPolicy = "repeat",
) -> list[Alternative]:
    """How much shorter the test gets as more overshoot is allowed.

    Parameters
    ----------
    tracks, target, settings, residual
        As for `plan_schedule`. The limit of `settings` is replaced.

    Returns
    -------
    list of Alternative
        What `plan_schedule` gives at limits from the least overshoot that these tracks allow to 50
        points more. A limit that saves under 1% on the one before is left out.

    Examples
    --------
    >>> tracks = [Track("exact", {"b4_x": 1, "b4_y": 1}), Track("harsh", {"b4_x": 20, "b4_y": 10})]
    >>> target = Target({"b4_x": 10.0, "b4_y": 10.0}, {"b4_x": 4, "b4_y": 4})
    >>> [(row.max_overshoot, row.laps) for row in overshoot_trade_off(tracks, target)][-1]
    (0.2, 1000)
    """
    settings = settings or ScheduleSettings()
    _check(tracks, target, settings)
    planner, rows = _SchedulePlanner(tracks, target, settings, residual), list[Alternative]()
    least = max(math.ceil(100 * least_overshoot(planner.programme) - 1e-6), 0)
    cost = {"time": "duration_s", "distance": "distance_km", "laps": "laps"}[planner.minimised]
    for points in with_progress_ahead(_MORE_POINTS, "limits on the overshoot"):
        row = planner.alternative((least + points) / 100)
        if not rows or getattr(row, cost) < 0.99 * getattr(rows[-1], cost):
            rows.append(row)
    return rows
