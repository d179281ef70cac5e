"""What the user must be told about the pieces of recordings, many recordings at a time."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from fatigue_udfs.arrays import BoolArray, FloatArray, IntArray
from fatigue_udfs.config.recording import Counting
from fatigue_udfs.config.sensor import VirtualSensor
from fatigue_udfs.errors import first_few
from fatigue_udfs.pieces.data_loss import REMOVALS
from fatigue_udfs.pieces.piece_table import codes_of, items_of, values_of
from fatigue_udfs.pieces.sensor_range import SensorInputs
from fatigue_udfs.pieces.statistics import step_km
from fatigue_udfs.recordings.batch import DRIVING_KMH, EVERY_CHANNEL, MOVING_KMH, SPEED
from fatigue_udfs.recordings.clock.jumps import trip_gap_ns
from fatigue_udfs.recordings.findings import Finding

DIAGNOSED_COLUMNS = (
    "vehicle_id", "start_ns", "end_ns", "samples", "distance_km", "first_speed_kmh",
    "last_speed_kmh", "speed_max_kmh", "signals", "cleaned", "skipped",
)  # fmt: skip

_NOTICEABLE_SHARE = 0.01
_NOTICEABLE_GAP_SHARE, _NOTICEABLE_GAP_KM = 0.05, 0.2
_SHORTEST_DRIVE_NS = 20 * 10**9

LeftOut = Mapping[int, Collection[tuple[int, int]]]
"""By recording, the times that it leaves to others or that are withdrawn. They are no gaps."""

_Notes = Iterator[tuple[int, str]]


def _sums_by_name(
    groups: IntArray, names: pa.Array, amounts: np.ndarray
) -> Iterator[tuple[int, str, float]]:
    """Each group and name that occur together, with the sum of their amounts."""
    codes, distinct = codes_of(names)
    pairs, places = np.unique(groups * len(distinct) + codes, return_inverse=True)
    for pair, total in zip(pairs.tolist(), np.bincount(places, amounts).tolist(), strict=True):
        yield pair // len(distinct), distinct[pair % len(distinct)], total


class _Pieces:
    """The pieces by recording, and by drive: that is one vehicle in one recording."""

    def __init__(self, table: pa.Table, recordings: IntArray, auxiliary: Collection[str]) -> None:
        self.table, self.recordings = table, recordings
        vehicles, vehicle_ids = codes_of(table["vehicle_id"])
        pairs, self.drives = np.unique(
            recordings * len(vehicle_ids) + vehicles, return_inverse=True
        )
        self.recording_of = (pairs // len(vehicle_ids)).tolist()
        self.vehicle_of = [vehicle_ids[code] for code in (pairs % len(vehicle_ids)).tolist()]
        self.is_shared = np.bincount(self.recording_of) > 1
        self.start_ns, self.end_ns = values_of(table, "start_ns"), values_of(table, "end_ns")
        self.duration_ns = self.end_ns - self.start_ns
        rows, signals = items_of(table, "signals")
        channels, names = codes_of(signals.field("channel"))
        is_load = np.array([name not in auxiliary for name in names], bool)[channels]
        self.load_rows, self.loads = rows[is_load], signals.filter(is_load)

    def cleaned(self, step: str) -> tuple[IntArray, pa.StructArray]:
        """The samples that one cleaning step changed, by channel, with the piece of each entry."""
        rows, entries = items_of(self.table, "cleaned")
        steps, names = codes_of(entries.field("step"))
        chosen = steps == (names.index(step) if step in names else -1)
        return rows[chosen], entries.filter(chosen)

    def unknown_speeds(self) -> FloatArray:
        """How many rows of each piece have no valid speed."""
        rows, entries = self.cleaned("unknown")
        of_speed = entries.field("channel").to_numpy(False) == SPEED
        samples = entries.field("samples").to_numpy() * of_speed
        return np.bincount(rows, samples, len(self.table)).astype(float)

    def finding(self, drive: int, kind: str, message: str) -> tuple[int, Finding]:
        """A finding on a drive, with its recording."""
        recording, vehicle_id = self.recording_of[drive], self.vehicle_of[drive]
        if self.is_shared[recording]:
            return recording, Finding(kind, f'vehicle "{vehicle_id}": {message}', vehicle_id)
        return recording, Finding(kind, message)


def _dead_channels(pieces: _Pieces) -> _Notes:
    dead, has_samples = defaultdict(list), np.asarray(pieces.loads.field("mean").is_valid())
    if has_samples.all():
        return
    drives = pieces.drives[pieces.load_rows]
    for drive, name, valid in _sums_by_name(drives, pieces.loads.field("channel"), has_samples):
        if not valid:
            recording = pieces.recording_of[drive]
            whose = f" of {pieces.vehicle_of[drive]}" if pieces.is_shared[recording] else ""
            dead[recording].append(f'"{name}"{whose}')
    for recording, names in dead.items():
        listed = first_few(names)
        yield recording, f"no valid data in {listed}: the contexts that use it get none from here."


def _removals(pieces: _Pieces) -> _Notes:
    present = codes_of(items_of(pieces.table, "cleaned")[1].field("step"))[1]
    for step, words in ((step, words) for step, words in REMOVALS.items() if step in present):
        rows, entries = pieces.cleaned(step)
        removed: dict[int, dict[str, int]] = defaultdict(dict)
        for recording, name, samples in _sums_by_name(
            pieces.recordings[rows], entries.field("channel"), entries.field("samples").to_numpy()
        ):
            removed[recording][name] = round(samples)
        for recording, counts in removed.items():
            if EVERY_CHANNEL in counts:
                yield recording, f"left out {counts[EVERY_CHANNEL]:,} rows {words}."
            else:
                listed = first_few(f"{name} {n:,}" for name, n in sorted(counts.items()))
                yield recording, f"left out samples {words}: {listed}."


def _invalid_time(pieces: _Pieces) -> _Notes:
    rows, skipped = items_of(pieces.table, "skipped")
    whole_ns = np.bincount(pieces.recordings, pieces.duration_ns).tolist()
    shares: dict[int, dict[str, float]] = defaultdict(dict)
    for recording, name, duration_ns in _sums_by_name(
        pieces.recordings[rows], skipped.field("load_case"), skipped.field("duration_ns").to_numpy()
    ):
        if _NOTICEABLE_SHARE * whole_ns[recording] < duration_ns < whole_ns[recording]:
            shares[recording][name] = duration_ns / whole_ns[recording]
    for recording, by_name in shares.items():
        listed = first_few(f"{name} {share:.0%}" for name, share in sorted(by_name.items()))
        message = (
            "load cases are not valid for a share of the time, whose distance they leave out "
            f"too: {listed}."
        )
        yield recording, message


def _unknown_speeds(pieces: _Pieces, by_piece: FloatArray) -> _Notes:
    unknown = np.bincount(pieces.recordings, by_piece)
    samples = np.bincount(pieces.recordings, values_of(pieces.table, "samples"))
    for recording in np.flatnonzero(unknown).tolist():
        message = (
            f"speed is unknown in {unknown[recording]:,.0f} of {samples[recording]:,.0f} rows. "
            "Their loads count but their distance cannot, so intensities come out too high. Speed "
            "is interpolated over holes up to `counting.max_gap_s`, at most 60: raise that."
        )
        is_noticeable = unknown[recording] > _NOTICEABLE_SHARE * samples[recording]
        yield recording, Finding("unknown_speed", message) if is_noticeable else message


def _gaps_while_moving(pieces: _Pieces, settings: Counting, left_out: LeftOut) -> _Notes:
    """A logger that writes less often at a steady speed leaves most distance in its gaps."""
    order = np.lexsort((pieces.start_ns, pieces.drives))
    before, after = order[:-1], order[1:]
    from_ns, to_ns = pieces.end_ns[before], pieces.start_ns[after]
    from_kmh = values_of(pieces.table, "last_speed_kmh")[before]
    to_kmh = values_of(pieces.table, "first_speed_kmh")[after]
    gaps_ns, drives = to_ns - from_ns, pieces.drives[after]
    is_lost = (drives == pieces.drives[before]) & (np.minimum(from_kmh, to_kmh) > DRIVING_KMH)
    is_lost &= (settings.max_gap_s < gaps_ns / 1e9) & (gaps_ns / 1e9 <= settings.journey_gap_s)
    is_lost &= gaps_ns != trip_gap_ns(settings)
    for recording, windows in left_out.items():
        for first_ns, last_ns in windows:
            is_lost &= (
                (pieces.recordings[after] != recording) | (to_ns <= first_ns) | (last_ns <= from_ns)
            )
    gaps_km = np.where(is_lost, step_km(gaps_ns, from_kmh, to_kmh), 0)
    lost_km = np.bincount(drives, gaps_km, len(pieces.vehicle_of))
    counted_km = np.bincount(pieces.drives, values_of(pieces.table, "distance_km"))
    least_km = np.maximum(_NOTICEABLE_GAP_SHARE * (lost_km + counted_km), _NOTICEABLE_GAP_KM)
    for drive in np.flatnonzero(lost_km > least_km).tolist():
        lost_ns = gaps_ns[is_lost & (drives == drive)]
        message = (
            f"{len(lost_ns):,} gaps while moving hold about {lost_km[drive]:,.2f} km, which is "
            f"left out; {counted_km[drive]:,.2f} km is counted. If the logger writes less when "
            f"little changes, set `counting.max_gap_s: {math.ceil(lost_ns.max() / 1e9) + 1}` (now "
            f"{settings.max_gap_s:g})."
        )
        yield pieces.finding(drive, "gaps_while_moving", message)


def _sensor_ranges(pieces: _Pieces, sensor: VirtualSensor) -> _Notes:
    inputs = [SensorInputs(sensor) for _ in pieces.vehicle_of]
    for drive, row in zip(pieces.drives.tolist(), pieces.table.to_pylist(), strict=True):
        inputs[drive].add(row)
    for drive, of_drive in enumerate(inputs):
        yield from (pieces.finding(drive, "sensor_range", text) for text in of_drive.doubts())


def _loads_vary(pieces: _Pieces) -> BoolArray:
    """Whether each piece's loads move as on a road.

    A static level, such as the weight, gives the scale. With none, any movement counts.
    """
    mean, std = (np.abs(pieces.loads.field(name).to_numpy(False)) for name in ("mean", "std"))

    def any_load(chosen: BoolArray) -> BoolArray:
        return np.bincount(pieces.load_rows[chosen], minlength=len(pieces.table)) > 0

    has_level = (std > 0) & (mean > 3 * std)
    varies_on_level = any_load(has_level & (std > _NOTICEABLE_SHARE * mean))
    return np.where(any_load(has_level), varies_on_level, any_load(std > 0))


def _dead_speeds(pieces: _Pieces, unknown_speeds: FloatArray) -> _Notes:
    fastest_kmh = values_of(pieces.table, "speed_max_kmh")
    stands = np.bincount(pieces.drives, ~(fastest_kmh <= MOVING_KMH)) == 0
    if not stands.any():
        return
    is_shaken = _loads_vary(pieces) & (unknown_speeds == 0)
    shaken_ns = np.bincount(pieces.drives, pieces.duration_ns * is_shaken)
    for drive in np.flatnonzero(stands & (shaken_ns >= _SHORTEST_DRIVE_NS)).tolist():
        message = (
            f"speed is 0 throughout, but the loads vary for {shaken_ns[drive] / 1e9:,.0f} s. They "
            "add damage and no distance, so intensities come out too high. Unless the vehicle "
            "stood still, set `columns.speed` to a speed that works, or `exclude` the file."
        )
        yield pieces.finding(drive, "dead_speed", message)


@dataclass(frozen=True)
class Diagnostics:
    """Gives a sentence for each kind of doubt. The `auxiliary` channels are no loads."""

    settings: Counting
    sensor: VirtualSensor | None = None
    auxiliary: Collection[str] = ()

    def of_recordings(
        self, table: pa.Table, recordings: IntArray, left_out: LeftOut
    ) -> Mapping[int, Sequence[str]]:
        """The warnings of each recording that has any. `recordings` has each piece's number."""
        if not len(table):
            return {}
        pieces = _Pieces(table.select(DIAGNOSED_COLUMNS), recordings, self.auxiliary)
        unknown_speeds, notes = pieces.unknown_speeds(), defaultdict(list)
        for recording, note in (
            *_dead_channels(pieces),
            *_removals(pieces),
            *_invalid_time(pieces),
            *_unknown_speeds(pieces, unknown_speeds),
            *_gaps_while_moving(pieces, self.settings, left_out),
            *(_sensor_ranges(pieces, self.sensor) if self.sensor else ()),
            *_dead_speeds(pieces, unknown_speeds),
        ):
            notes[recording].append(note)
        return notes

    def of_recording(self, table: pa.Table) -> list[str]:
        """The warnings for one recording, given all of its pieces."""
        return list(self.of_recordings(table, np.zeros(len(table), np.int64), {}).get(0, ()))
