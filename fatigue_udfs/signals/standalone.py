"""Counting a few files as one signal, with no lake and no Spark."""

import logging
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from typing import Any

import numpy as np
import pyarrow as pa

from fatigue_udfs.config.root import Config, resolve_contexts
from fatigue_udfs.config.section import checked_slope
from fatigue_udfs.counting.contexts import Context, LoadCase, load_cases
from fatigue_udfs.counting.laws import Ageing
from fatigue_udfs.counting.summary import CountSummary, close
from fatigue_udfs.errors import DataError, first_few
from fatigue_udfs.pieces.chain import Chain
from fatigue_udfs.pieces.class_widths import warn_of_unsuitable_widths
from fatigue_udfs.pieces.links import Link, LinkOutcome
from fatigue_udfs.pieces.totals import damage_by_context, merge_vehicle
from fatigue_udfs.planning.partners import could_be_one_drive
from fatigue_udfs.recordings.auto_contexts import own_contexts
from fatigue_udfs.recordings.batch import SPEED
from fatigue_udfs.recordings.channel_map import held_channels
from fatigue_udfs.recordings.findings import Finding
from fatigue_udfs.recordings.raw import RawRecording, open_raw
from fatigue_udfs.recordings.readers import recordings_in
from fatigue_udfs.recordings.required_channels import Plan, plan_for
from fatigue_udfs.recordings.source import FilePart
from fatigue_udfs.signals.reading import named_reader, spans_of
from fatigue_udfs.storage.locations import locate
from fatigue_udfs.survey.profiles import Profiled, between_recordings, unstated_units

log = logging.getLogger(__name__)


def with_exponents(contexts: dict[str, Context], exponents: Sequence[float]) -> dict[str, Context]:
    """A context for each load case at each exponent; with no exponent, the contexts given."""
    return {
        f"b{m:g}_{case.name}": Context(
            dict(case.weights),
            checked_slope(m) if m > 0 else m,
            case.class_width,
            case.gate,
            case.law,
        )
        for case in load_cases(contexts)
        for m in (exponents and [1] if isinstance(case.law, Ageing) else exponents)
    } or contexts


def with_members(path: str) -> list[str]:
    """The recordings in an archive that holds several, or else the file itself."""
    members = recordings_in(locate(path))
    return members if members[1:] else [path]


def by_recording(paths: Sequence[str], plan: Plan) -> list[list[str]]:
    """The files by recording. Those that follow each other and share out its channels are one."""
    if len(paths) == 1:
        return [list(paths)]
    recordings: list[list[str]] = []
    held: set[str] = set()
    for path in paths:
        with named_reader(path, plan.config) as reader:
            in_file = set(held_channels(reader.header, plan))
        if recordings and in_file - held and not in_file & held - {SPEED}:
            recordings[-1].append(path)
            held |= in_file
        else:
            recordings.append([path])
            held = in_file
    for partners in (files for files in recordings if files[1:]):
        _require_one_drive(partners, plan)
    return recordings


def _require_one_drive(paths: Sequence[str], plan: Plan) -> None:
    """Files that are read as one recording must agree in their times, as partners in a lake do."""
    first, *others = (spans_of(path, plan) for path in paths)
    for path, spans in zip(paths[1:], others, strict=True):
        if first and spans and not could_be_one_drive(first, spans, plan.config.counting.max_gap_s):
            seconds = [(each[-1].end_ns - each[0].start_ns) / 1e9 for each in (first, spans)]
            raise DataError(
                f"{paths[0]} ({seconds[0]:,.0f} s) and {path} ({seconds[1]:,.0f} s) share out the "
                "channels, but their times do not agree: name the files of one drive together."
            )


def _link(key: int, paths: Sequence[str], plan: Plan) -> Link:
    def opened(stack: ExitStack) -> RawRecording:
        raw = open_raw([FilePart(locate(path)) for path in paths], plan, {}, stack, for_fleet=False)
        if raw.shortfall:
            raise raw.shortfall
        return raw

    return Link(key, opened, alone=True)


def _counted(
    recordings: Sequence[Sequence[str]], plan: Plan, cases: tuple[LoadCase, ...]
) -> tuple[pa.Table, dict[str, LinkOutcome]]:
    """The pieces in the order of their files, whatever their clocks say, and each one's report."""
    pieces, reports = [], {}
    links = (_link(key, paths, plan) for key, paths in enumerate(recordings))
    for result in Chain(plan, cases).count([links]):
        if not isinstance(result, LinkOutcome):
            pieces.append(result)
        elif isinstance(result.error, DataError):
            raise DataError(f"{' with '.join(recordings[result.key])}: {result.error}")
        elif result.error:
            raise result.error
        else:
            reports[result.key] = result
    names = Counter[str]()
    by_name = {}
    for key, paths in enumerate(recordings):
        names[name := " with ".join(paths)] += 1
        by_name[name + f" ({names[name]})" * (names[name] > 1)] = reports[key]
    in_order = [("key", "ascending"), ("start_ns", "ascending")]
    return pa.concat_tables(pieces).sort_by(in_order), by_name


def _agreed_units(reports: Mapping[str, LinkOutcome]) -> dict[str, str | None]:
    units: dict[str, str | None] = {}
    for path, report in reports.items():
        for name, unit in report.units.items():
            if unit and (units.get(name) or unit) != unit:
                raise DataError(
                    f'{path}: "{name}" is in {unit}, but was in {units[name]}: count the files '
                    "apart."
                )
            units[name] = unit or units.get(name)
    return units


def _notes(
    reports: Mapping[str, LinkOutcome], plan: Plan, units: Mapping[str, str | None]
) -> Iterator[tuple[str, str]]:
    """Each warning and finding, with its file."""
    for path, report in reports.items():
        doubts = unstated_units(report.units, units)
        yield from ((path, note) for note in (*report.notes, *doubts))
    profiled = [Profiled(p, True, one) for p, r in reports.items() for one in r.survey.profiles]
    yield from between_recordings(profiled, plan.levelled)


def _matrix(summary: CountSummary, case: LoadCase, config: Config) -> dict[str, Any]:
    closed = close(summary, case, config.counting.residual)
    ranges, means, cycles = closed.matrix.T
    return {
        "range_class": ranges,
        "mean_class": means,
        "range_upper": ranges * case.class_width,
        "cycles": cycles * closed.cycle_unit,
    }


def count_files(
    paths: Sequence[str],
    config: Config,
    exponents: Sequence[float],
    *,
    matrices: bool = False,
    binned: bool = True,
) -> dict[str, Any]:
    """Count one vehicle's files, joined in the order given, as `count --json` prints them.

    `exponents`, if any, replace those of the contexts. `matrices` adds that key, with each load
    case's unit and the columns of its range-mean matrix. Unless `binned` damage is used, class
    widths raise no warning.
    """
    given, paths = paths, [each for path in paths for each in with_members(path)]
    with named_reader(paths[0], config) as reader:
        fallback, config = own_contexts(reader, config)
        contexts = with_exponents(resolve_contexts(config, fallback), exponents)
    cases, choice = load_cases(contexts), [(paths[0], note) for note in reader.notes]
    plan = plan_for(config, cases)
    pieces, reports = _counted(by_recording(paths, plan), plan, cases)
    if len(vehicles := set(pieces["vehicle_id"].unique().to_pylist()) - {""}) > 1:
        raise DataError(
            f"vehicles {first_few(sorted(vehicles))} would be joined into one signal: count one at "
            "a time, or use `ingest`."
        )
    units = _agreed_units(reports)
    notes = list(dict.fromkeys([*choice, *_notes(reports, plan, units)]))
    warnings = [f"{path}: {note}" for path, note in notes]
    for warning in warnings:
        log.warning("%s", warning)
    by_segment = merge_vehicle(pieces, cases, config.counting)
    merged = by_segment.pop(None)
    if binned:
        ranges = (np.ptp(each.residual) if len(each.residual) else 0 for each in merged.summaries)
        warn_of_unsuitable_widths(cases, ranges)
    damages = damage_by_context(merged, cases, config.counting.residual)
    context_units = {name: case.unit(units) for case in cases for name in case.contexts}
    drawn = {
        case.name: _matrix(summary, case, config) | {"unit": case.unit(units)}
        for case, summary in zip(cases, merged.summaries, strict=True)
        if matrices
    }
    return {
        **({"matrices": drawn} if matrices else {}),
        "files": list(given),
        "vehicle_id": min(vehicles, default=None),
        "samples": merged.samples,
        "distance_km": merged.distance_km,
        "residual": config.counting.residual,
        "contexts": {name: {**damages[name], "unit": context_units[name]} for name in contexts},
        "segments": {
            name: {"samples": part.samples, "distance_km": part.distance_km}
            for name, part in by_segment.items()
        },
        "cleaned": [
            {"channel": channel, "step": step, "samples": samples}
            for (channel, step), samples in sorted(merged.losses.cleaned.items())
        ],
        "warnings": warnings,
        "findings": [
            {"path": path, "kind": note.kind, "message": str(note)}
            for path, note in notes
            if isinstance(note, Finding)
        ],
    }
