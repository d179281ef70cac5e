"""The damage that many vehicles' readouts give in each load case."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from fatigue_udfs.arrays import BoolArray, FloatArray
from fatigue_udfs.config.root import Config
from fatigue_udfs.counting.class_edges import RANGE_STRETCH
from fatigue_udfs.counting.contexts import LoadCase
from fatigue_udfs.counting.four_point import close_cycles
from fatigue_udfs.counting.laws import Ageing, MeanTemperature, Revolutions
from fatigue_udfs.counting.pseudo_damage import cycle_damages
from fatigue_udfs.counting.residual import ResidualPolicy, residual_cycles
from fatigue_udfs.readouts.classes import axis_edges, spectra_of
from fatigue_udfs.readouts.feeds import Feed
from fatigue_udfs.readouts.periods import ReadoutPeriods, periods_of
from fatigue_udfs.readouts.sequence import Event, ReadoutSequence, sequence_of

COARSE_CLASSES = "counter_coarse_classes"

_OPEN_SHARE = 0.2  # of a vehicle's damage, beyond which an open class is a finding
_COARSE = 2.0  # of the highest magnitude that the class edges allow, over the lowest
NO_TIME = np.iinfo(np.int64).min

Span = tuple[str | None, int, int]
"""A time that is withdrawn, from one vehicle or from all."""


@dataclass(frozen=True, eq=False)
class CaseDamage:
    """One load case's damage, by the period that ends at each readout.

    Attributes
    ----------
    periods
        With the columns `vehicle_id`, `start_ns`, `end_ns`, `distance_km`, `skipped_km` and
        `cycles`, in order. A vehicle's first period starts at NO_TIME.
    damages
        Of shape (3, periods, contexts): the best estimate, and the least and the most that the
        class edges allow. The most is infinite with an open or a saturated class.
    cells
        Each vehicle's matrix on the load case's own classes, with the columns `vehicle_id`,
        `range_class`, `mean_class` and `cycles`. Unless it `has_means`, all means are at 0.
    """

    case: LoadCase
    periods: pd.DataFrame
    damages: FloatArray
    cells: pd.DataFrame
    has_means: bool
    events: list[Event]


def _effect(case: LoadCase, exponent: float, sign: float, values: FloatArray) -> FloatArray:
    """The damage of one cycle, turn or hour at each of a counter's values."""
    loads = sign * values
    if isinstance(case.law, Ageing):
        return case.law.acceleration(loads.clip(-273))
    is_counted = np.abs(loads) >= case.gate
    if isinstance(case.law, Revolutions) and case.law.flank != "both":
        is_counted &= (loads > 0) if case.law.flank == "driving" else (loads < 0)
    return np.where(is_counted, np.abs(loads) ** exponent, 0.0)


def _residual_cycles(
    sequence: ReadoutSequence, ends_run: BoolArray, policy: ResidualPolicy
) -> Iterator[tuple[int, FloatArray, float]]:
    """The cycles of each vehicle's residuals joined, with their readout and their weight."""
    frame = sequence.readouts
    sent = frame.loc[ends_run & frame["residual"].notna(), ["vehicle_id", "residual"]]
    vehicle_ids, still_open = [*sent["vehicle_id"], None], np.empty(0)
    for k, (row, residual) in enumerate(zip(sent.index, sent["residual"], strict=True)):
        closed, still_open = close_cycles(np.concatenate([still_open, residual]))
        yield row, closed, 1.0
        if vehicle_ids[k + 1] != vehicle_ids[k]:
            yield row, *residual_cycles(still_open, policy)
            still_open = np.empty(0)


def _matrix(cycles: pd.DataFrame, case: LoadCase) -> pd.DataFrame:
    cycles = cycles[(cycles["cycles"] > 0) & (cycles["range"] > 0)]
    classes = {
        "range_class": np.ceil(cycles["range"] / (case.class_width * RANGE_STRETCH)),
        "mean_class": np.floor(cycles["mean"] / case.class_width),
    }
    keys = ["vehicle", *classes]
    cells = cycles.assign(**classes).groupby(keys, as_index=False)[["cycles"]].sum()
    return cells.astype(dict.fromkeys(keys, np.int64))


def _is_kept(periods: pd.DataFrame, withdrawn: Sequence[Span]) -> BoolArray:
    kept = np.ones(len(periods), bool)
    for vehicle_id, start_ns, end_ns in withdrawn:
        touches = (periods["start_ns"] < end_ns) & (periods["end_ns"] >= start_ns)
        kept &= ~(
            touches & ((periods["vehicle_id"] == vehicle_id) | (vehicle_id is None))
        ).to_numpy()
    return kept


def _period_frame(sequence: ReadoutSequence, periods: ReadoutPeriods) -> pd.DataFrame:
    frame = sequence.readouts
    return pd.DataFrame(
        {
            "vehicle_id": frame["vehicle_id"],
            "start_ns": np.where(frame["is_first"], NO_TIME, np.roll(frame["time_ns"], 1)),
            "end_ns": frame["time_ns"],
            "distance_km": periods.distance_km,
            "skipped_km": periods.skipped_km,
        }
    )


def case_damage(feed: Feed, config: Config, withdrawn: Sequence[Span]) -> CaseDamage:
    """The damage of the feed's readouts, less the periods that touch a withdrawn time."""
    assert config.readouts
    case, sequence = feed.case, sequence_of(feed.rows, feed.scales)
    rows, codes, of_cycles = sequence.rows, sequence.codes, not case.adds_up
    edges, mean_edges = axis_edges(sequence.classes, feed.second_axis)
    sizes = np.where(np.isinf(edges[:, 1]), edges[:, 0], edges.mean(1)) if of_cycles else 1.0
    periods = periods_of(sequence, np.broadcast_to(sizes, len(edges)), config.readouts)
    frame = _period_frame(sequence, periods)
    kept, vehicles = _is_kept(frame, withdrawn), np.cumsum(sequence.readouts["is_first"]) - 1
    gains, vehicles = periods.gains * kept[rows], vehicles.to_numpy()
    spectra = spectra_of(
        periods.layouts[rows], codes, gains, edges, of_cycles=of_cycles,
        from_to=feed.second_axis == "from",
    )  # fmt: skip
    sign = feed.sign if case.adds_up else 1.0
    means = np.sort(feed.sign * mean_edges, axis=1)[codes]
    by_mean = np.ones((3, 1))
    if isinstance(case.law, MeanTemperature):
        by_mean = case.law.acceleration(np.vstack([means.mean(axis=1), *means.T]))

    damages = np.empty((3, len(frame), len(case.exponents)))
    is_coarse = np.zeros(len(frame), bool)
    for k, exponent in sorted(enumerate(case.exponents), key=lambda pair: pair[1]):
        effect = partial(_effect, case, exponent, sign)
        best, (least, most) = spectra.best(effect), spectra.bounds(effect)
        is_open, most = np.isinf(most), np.where(periods.is_saturated, np.inf, most)
        of_cells = np.where(gains > 0, np.array([best, least, most]) * by_mean, 0) * gains
        damages[:, :, k] = [sequence.totals(each) for each in of_cells]
        in_closed = np.where(np.isfinite(of_cells[2]), of_cells[1:], of_cells[0])
        lower, upper = (np.bincount(vehicles, sequence.totals(each)) for each in in_closed)
        is_coarse |= (upper > _COARSE**exponent * lower)[vehicles]
    # The last exponent is the highest. It sets each class's place in the matrix.
    ranges = best ** (1 / exponent) if not isinstance(case.law, Ageing) else np.zeros(len(best))
    middles = means.mean(axis=1) if of_cycles else sign * np.sign(edges.sum(1))[codes] * ranges / 2
    cycles = [
        pd.DataFrame({"vehicle": vehicles[rows], "range": ranges, "mean": middles, "cycles": gains})
    ]
    in_open = np.bincount(vehicles, sequence.totals(of_cells[0] * is_open))
    is_open_ended = (in_open > _OPEN_SHARE * np.bincount(vehicles, damages[0, :, k]))[vehicles]
    frame["cycles"], joined = sequence.totals(gains * (ranges > 0)), [np.empty((0, 4))]

    policy, exponents = config.counting.residual, np.array(case.exponents)
    for row, pairs, weight in _residual_cycles(
        sequence, periods.ends_run & kept & of_cycles, policy
    ):
        damages[:, row] += weight * cycle_damages(pairs, exponents, case.rule)
        classes = np.broadcast_arrays(
            vehicles[row], np.ptp(pairs, 1), feed.sign * pairs.mean(1), weight
        )
        joined.append(np.column_stack(classes))
    cycles.append(pd.DataFrame(np.concatenate(joined), columns=cycles[0].columns))
    if not feed.second_axis and of_cycles:
        cycles[1]["mean"] = 0.0
    cells = _matrix(pd.concat(cycles, ignore_index=True), case)
    vehicle_ids = frame["vehicle_id"].unique()
    cells.insert(0, "vehicle_id", vehicle_ids[cells.pop("vehicle").to_numpy()])

    is_last = np.roll(sequence.readouts["is_first"].to_numpy(), -1)
    events = [*sequence.events, *periods.events]
    events += sequence.events_at(is_open_ended & is_last, "counter_open_class")
    if not isinstance(case.law, Ageing):  # a class of 10 °C spans twice the ageing, and is fine
        events += sequence.events_at(is_coarse & is_last, COARSE_CLASSES)
    has_means = bool(feed.second_axis) or not of_cycles
    return CaseDamage(case, frame[kept], damages[:, kept], cells, has_means, events)


_MESSAGES: Mapping[str, str] = {
    "counter_reset": "the counter had been reset. What it missed is left out of the distance too",
    "counter_classes": "the counter's classes had changed. Each set of classes is taken by itself",
    "counter_saturated": (
        "a class was full, or had wrapped round. It is taken to go on at its earlier rate per km, "
        "and if it had none the damage is too low. Read the counter more often, or widen it"
    ),
    "counter_started_late": (
        "the counter held far less than the odometer suggests. It is taken to have started later, "
        "and the distance before that is left out"
    ),
    "counter_open_class": (
        f"the open top class held over {_OPEN_SHARE:.0%} of the damage, which therefore rests on "
        "an assumed tail and has no upper bound. Give the counter higher classes"
    ),
    COARSE_CLASSES: (
        "the classes are so wide that the magnitude could be anywhere within a factor of over "
        f"{_COARSE:g}. Its estimate can be a third off. Give the counter narrower classes"
    ),
    "readout_missing": "an earlier readout seems to be missing. Its distance is left out too",
    "readout_no_distance": (
        "nothing shows how far the period was, so it is left out. Give the readouts a column "
        "`distance_km`, or wait for the next one"
    ),
    "readout_conflict": "two readouts differ. The fuller one counts",
    "readout_odometer": (
        "the odometer was out of step with the other readouts, so this one is left out. If it came "
        "late, give it the time at which it was read"
    ),
}


def event_message(kind: str, load_case: str, times_ns: Sequence[int]) -> str:
    """What a user is told of a vehicle's events of one kind."""
    more = f" and {len(times_ns) - 1:,} more" * (len(times_ns) > 1)
    day = f"{pd.Timestamp(min(times_ns)):%Y-%m-%d}"
    return f"{load_case}, at the readout of {day}{more}: {_MESSAGES[kind]}."
