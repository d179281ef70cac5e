"""A first configuration for some recordings, as commented YAML."""

import glob
import json
import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from decimal import Decimal
from pathlib import Path, PurePath

import yaml
from pydantic import ValidationError

from fatigue_udfs.config.root import Config
from fatigue_udfs.config.units import base_unit, factor
from fatigue_udfs.counting.contexts import WHEEL_FORCES
from fatigue_udfs.errors import ConfigError, DataError, first_few
from fatigue_udfs.pieces.counter import PieceCounter
from fatigue_udfs.pieces.links import LinkOutcome
from fatigue_udfs.recordings.archives import unpacked_path
from fatigue_udfs.recordings.findings import Finding
from fatigue_udfs.recordings.guesses import Guesses, bare_name, guesses
from fatigue_udfs.recordings.listing import list_recordings
from fatigue_udfs.recordings.names import Column, name_key
from fatigue_udfs.recordings.paths import date_folders, hive_label
from fatigue_udfs.recordings.readers import reader_of
from fatigue_udfs.recordings.source import FilePart
from fatigue_udfs.storage.locations import is_url, locate

MARK = "DECIDE"

_MOST_FILES, _TRIAL_BYTES = 12, 50 << 20
_MANY_VEHICLES = r"(?i)cars|vehicles|trucks|devices|loggers"


def _text(value: object) -> str:
    """The value as YAML on one line, quoted so that no name can be more than a name."""
    text = yaml.safe_dump(
        [value], default_flow_style=True, allow_unicode=True, width=math.inf, sort_keys=False
    )
    return text.strip()[1:-1] if text.strip().isprintable() else json.dumps(value)


def _remark(text: str, *, open_question: bool = False) -> str:
    words = "".join(letter if letter.isprintable() else "?" for letter in text)
    return f"# {MARK}: {words}" if open_question else f"# {words}"


def _names(columns: Sequence[Column]) -> str:
    return first_few((f'"{column.name}"' for column in columns), 8)


def _sample(paths: Sequence[str]) -> list[str]:
    """Files from all over, with one of each kind of name."""
    kinds = {re.sub(r"\d+", "", PurePath(path).name): path for path in reversed(paths)}
    spread = paths[:: -(-len(paths) // _MOST_FILES)]
    return sorted({*spread, *list(kinds.values())[:_MOST_FILES]})


def _databases(paths: Sequence[str]) -> list[str]:
    folders = {f for p in paths if not is_url(p) for f in Path(p).parents[:2] if f.is_dir()}
    databases = (path for folder in folders for path in folder.glob("*.[dD][bB][cC]"))
    return sorted(map(str, databases))


def _vehicle(guessed: Guesses, paths: Sequence[str]) -> Iterator[str]:
    if guessed.vehicle:
        yield _remark(f'The vehicle is in the column "{guessed.vehicle.name}".')
        return
    unpacked = [PurePath(unpacked_path(path)) for path in paths]
    if guessed.vehicle_is_property or hive_label(str(unpacked[0]), "vehicle_id", "vehicle_id"):
        yield _remark("The vehicle is in the files' properties, or in a key=value folder.")
        return
    folders = [path.parts[:-1] for path in unpacked]
    depth = min(map(len, folders))
    dates = {len(folders[0]) - k for k in date_folders(folders[0])}
    levels = [up for up in range(1, depth) if up not in dates]
    varying = [up for up in levels if len({parts[-up] for parts in folders}) > 1]
    starts = {re.match(r"([A-Za-z][^_-]*)[_-]|", path.name)[1] for path in unpacked}  # type: ignore[index]
    if not varying and len(starts) > 1 and None not in starts:
        mark = unpacked[0].name[len(re.split("[_-]", unpacked[0].name)[0])]
        pattern, example = f"{{vehicle_id}}{mark}{{}}", min(starts)
    elif not varying and re.fullmatch(_MANY_VEHICLES, folders[0][-1]):
        pattern, example = f"{{vehicle_id}}{unpacked[0].suffix}", unpacked[0].stem
    else:
        up = max(varying) if varying else next(iter(levels), 1)
        key, is_pair, example = folders[0][-up].rpartition("=")
        pattern = f"{key}{is_pair}{{vehicle_id}}" + "/{}" * up
    yield _remark(
        f'the vehicle is read from the path, as "{example}" is. Correct it if that is wrong.',
        open_question=True,
    )
    yield f"path_pattern: {_text(pattern)}"


def _columns(guessed: Guesses) -> Iterator[str]:
    yield "columns:"
    if guessed.times:
        if guessed.times[1:]:
            yield "  " + _remark(f"the time could be {_names(guessed.times)}.", open_question=True)
        yield f"  time: {_text(guessed.times[0].name)}"
    speed = next(iter(guessed.speeds), None)
    if not speed:
        yield "  " + _remark("no speed was found, so there is no distance.", open_question=True)
    elif guessed.speeds[1:]:
        yield "  " + _remark(f"the speed could be {_names(guessed.speeds)}.", open_question=True)
    yield f"  speed: {_text(speed and speed.name)}"
    roles = {"date": guessed.day_numbers, "vehicle_id": guessed.vehicle, "segment": guessed.segment}
    for role, column in roles.items():
        yield from [f"  {role}: {_text(column.name)}"] if column else []
    if speed and speed.unit:
        yield _remark(f"Speed is in {speed.unit}, as the files state.")
    elif speed:
        yield _remark("the files state no unit of speed: km/h, m/s or mph.", open_question=True)
        yield "units: {speed: km/h}"
    if guessed.day_numbers:
        question = f'"{guessed.day_numbers.name}" counts days. Put the date of day 1 here.'
        yield from (_remark(question, open_question=True), "clock: {day_one: 2000-01-01}")
    if not (guessed.times or guessed.timed):
        yield _remark(
            "the files have no time. Put the rows a second in place of null.", open_question=True
        )
        yield "clock: {sample_rate_hz: null}"


def _channel_names(guessed: Guesses) -> list[str]:
    keys = [re.sub(r"[\W_]+", "_", bare_name(c)).strip("_") or "channel" for c in guessed.loads]
    if len({*map(name_key, keys)}) == len(keys):
        return keys
    return [
        re.sub(r"[\W_]+", "_", c.name).strip("_") + f"_c{k}" for k, c in enumerate(guessed.loads, 1)
    ]


def _class_width(guessed: Guesses, column: Column) -> Decimal:
    scale = factor(column.unit or "", base_unit(column.unit or "") or "") or 1
    power = math.floor(3 * math.log10(scale * guessed.spreads[column.name] / 8))
    return Decimal(f"{(1, 2, 5)[power % 3]}e{power // 3}")


def _contexts(guessed: Guesses) -> Iterator[str]:
    if guessed.are_wheel_forces:
        yield _remark("The twelve wheel forces are there, so the default 26 contexts are counted.")
        return
    if guessed.has_only_speed:
        question = (
            "no force or acceleration was found, so acceleration is derived from speed, over 3 s."
        )
        yield from (_remark(question, open_question=True), "channels: {ax: {from_speed_s: 3}}")
        yield "contexts:"
        shared = "class_width: 0.1, label: Braking and accelerating"
        yield from (f"  b{m}_ax: {{weights: {{ax: 1}}, exponent: {m}, {shared}}}" for m in (4, 8))
        return
    names = _channel_names(guessed)
    yield "channels:"
    for name, column in zip(names, guessed.loads, strict=True):
        settings = {"aliases": column.name} if name_key(name) != name_key(column.name) else {}
        if not column.unit:
            yield "  " + _remark("it states no unit. Add one, as in `unit: g`.", open_question=True)
        elif not base_unit(column.unit):
            yield "  " + _remark(f'"{column.unit}" is no known unit, so nothing is converted.')
            settings["unit"] = column.unit
        else:
            yield "  " + _remark(f"In {column.unit}, and counted in {base_unit(column.unit)}.")
            settings["count_in"] = str(base_unit(column.unit))
        yield f"  {_text(name)}: {_text(settings)}"
    yield ""
    yield _remark("A context is a weighted sum of channels and a Basquin exponent: 4 suits welds.")
    yield _remark("Add `label: Its name in words` to each, for the readers of your reports.")
    yield "contexts:"
    for name, column in zip(names, guessed.loads, strict=True):
        width = _class_width(guessed, column)
        for exponent in (4, 8):
            shown = f"weights: {_text({name: 1})}, exponent: {exponent}, class_width: {width:f}"
            yield f"  {_text(f'b{exponent}_{name}')}: {{{shown}}}"
    used = {c.name for c in (*guessed.loads, *guessed.times, *guessed.speeds[:1], *guessed.flags)}
    if others := [c for c in guessed.columns if c.kind == "number" and c.name not in used]:
        yield _remark(f"Not counted: {_names(others)}.")


def _flags(guessed: Guesses) -> Iterator[str]:
    """A flag is taken to be for the channels that it is named after."""
    steps = []
    for flag in guessed.flags:
        subject = re.sub(r"is|valid(ity)?|flag", "", name_key(flag.name))
        if guessed.speeds and subject == name_key(bare_name(guessed.speeds[0])):
            steps.append({"column": flag.name, "channels": "speed"})
        elif subject in ("", "imu", "acc", "accel", "acceleration", "data", "sample"):
            steps.append({"column": flag.name, "channels": "*"})
    if steps:
        yield _remark("these columns seem to say which samples are valid.", open_question=True)
        yield from ("cleaning:", "  flags:", *(f"    - {_text(step)}" for step in steps))


def _position_columns(guessed: Guesses) -> dict[str, str]:
    """The columns of latitude and longitude, if it has both."""
    patterns = {
        "latitude": r".*latitude.*|(gps|gnss)?lat(deg)?",
        "longitude": r".*longitude.*|(gps|gnss)?(lon|long|lng)(deg)?",
    }
    named = {
        role: column.name
        for role, pattern in patterns.items()
        for column in reversed(guessed.columns)
        if re.fullmatch(pattern, name_key(bare_name(column)))
    }
    return named if len(named) == 2 else {}


def _at_right_angles(names: Sequence[str]) -> list[str]:
    """Two channels whose names differ only in an x and a y, if there are any."""
    pairs = (
        [name, name[:k] + other + name[k + 1 :]]
        for name in names
        for k, letter in enumerate(name)
        if (other := {"x": "y", "X": "Y"}.get(letter))
    )
    return next((pair for pair in pairs if pair[1] in names), [])


def _suggestions(guessed: Guesses, position: Mapping[str, str]) -> Iterator[str]:
    """Settings that are off until their lines lose the #. Position is never switched on unasked."""
    if guessed.has_only_speed:
        yield _remark("To keep each day's largest cycles for `events`, take the # off this.")
        yield "# events: {per_day: 3}"
        return
    names = list(WHEEL_FORCES) if guessed.are_wheel_forces else _channel_names(guessed)
    first, *others = ("fz_fl", "fz_fr") if guessed.are_wheel_forces else names[:2]
    width = 250 if guessed.are_wheel_forces else 5 * float(_class_width(guessed, guessed.loads[0]))
    yield _remark("To see when, where and how damage is done, take the # off any of these.")
    yield "# events: {per_day: 3}"
    widths = {first: width, "speed": 10} if guessed.speeds else {first: width}
    yield f"# histograms: {_text({'at_level': widths})}"
    if pair := _at_right_angles(names):
        yield _remark("Two channels at right angles, counted in every direction:")
        yield f"# roses: {_text({'plane': {'channels': pair, 'exponent': 8, 'step_deg': 15}})}"
    for other in others:
        yield _remark(
            f"A calculated channel goes under `channels`: {{formula: {first} - {other}}}."
        )
    if position:
        yield _remark(
            f"Position is personal data. For places, add to `columns`: {_text(position)}."
        )


def _layouts(
    sizes_by_path: Mapping[str, int], config: Config
) -> tuple[Guesses, dict[str, str], dict[str, str]]:
    """The layout that most of the data has, why other files do not fit it, and the position."""
    paths, layouts, misfits, sizes = list(sizes_by_path), {}, {}, Counter[frozenset[str]]()
    for path in paths:
        try:
            with reader_of(FilePart(path), config) as reader:
                layouts[path] = guesses(reader, config)
        except DataError as error:
            misfits[path] = str(error)
    usable = {path: each for path, each in layouts.items() if each.loads}
    usable = usable or {path: each for path, each in layouts.items() if each.speeds}
    if not usable:
        path, reason = next(
            iter(misfits.items()), (paths[0], "no column holds a load with cycles, or a speed.")
        )
        raise DataError(f"{path}: {reason}")
    for path, each in usable.items():
        sizes[frozenset(c.name for c in each.loads)] += sizes_by_path[path]
    loads = max(sizes, key=sizes.__getitem__)
    best = next(each for each in usable.values() if loads == {c.name for c in each.loads})
    lacks_speed, position = not best.speeds, _position_columns(best)
    needed = loads or {best.speeds[0].name}  # with no load, one is derived from speed
    for path, each in layouts.items():
        if needed <= {column.name for column in each.columns}:
            continue
        position = position or _position_columns(each)
        if (
            lacks_speed
            and each.speeds
            and (each.timed or each.times)
            and not loads & {*each.spreads}
        ):
            best = replace(best, speeds=each.speeds)  # a file for each message
        elif _position_columns(each) and not each.loads:
            misfits[path] = "it holds positions and no load. For places, name them and keep it."
        else:
            misfits[path] = "it has other columns."
    sound = {PurePath(path).name for path in layouts.keys() - misfits.keys()}
    return best, {p: why for p, why in misfits.items() if PurePath(p).name not in sound}, position


def _exclude(misfits: Mapping[str, str]) -> Iterator[str]:
    reasons = defaultdict(list)
    for path, reason in misfits.items():
        reasons[reason].append(PurePath(path).name)
    for reason, names in reasons.items():
        yield _remark(f"{first_few(dict.fromkeys(names))} is skipped: {reason}", open_question=True)
    if patterns := sorted({glob.escape(name) for names in reasons.values() for name in names}):
        yield f"exclude: {_text(patterns)}"


def _trial(text: str, paths: Sequence[str]) -> Iterator[str]:
    """What counting these files with the settings has to say. Each kind of remark comes once."""
    counter, said = PieceCounter(Config.model_validate(yaml.safe_load(text))), set()
    for path in paths:
        for report in counter.count([[counter.of_files(0, [FilePart(path)], {})]]):
            if not isinstance(report, LinkOutcome) or report.held:
                continue
            for note in [report.error] if report.error else report.notes:
                if (kind := re.sub(r"[\d.,+-]+", "", str(note))) not in said:
                    said.add(kind)
                    verb = " cannot be counted" * bool(report.error)
                    decide = isinstance(note, Finding | Exception)
                    yield _remark(f"{PurePath(path).name}{verb}: {note}", open_question=decide)


def _decoding(databases: Sequence[str]) -> Config:
    try:
        return Config.model_validate({"can": {"databases": databases}})
    except ValidationError as error:
        cause = error.errors()[0]["msg"].removeprefix("Value error, ")
        raise DataError(f"{cause} Or move it away from the recordings.") from None


def first_config(sources: Sequence[str]) -> str:
    """Look at a few of these files, or of those in these folders."""
    recordings = list_recordings(map(locate, sources)).recordings
    if not (paths := [recording.path for recording in recordings]):
        raise ConfigError(f"{first_few(sources)} holds no recording: check the path and formats.")
    sample = _sample(paths)
    databases = _databases(sample)
    sizes = {each.path: each.size_bytes for each in recordings}
    guessed, misfits, position = _layouts(
        {path: sizes[path] for path in sample}, _decoding(databases)
    )
    skipped = {PurePath(path).name for path in misfits}
    kept = [each for each in recordings if PurePath(each.path).name not in skipped]
    can = [
        _remark("DBC files found beside the recordings."),
        f"can: {_text({'databases': databases})}",
    ]
    sections = [
        [_remark(f"Written by `fleet-fatigue init` from {len(sample)} of {len(paths):,} files.")],
        [*_vehicle(guessed, [each.path for each in kept]), *_exclude(misfits)],
        can if databases else [],
        *map(
            list,
            (
                _columns(guessed),
                _contexts(guessed),
                _flags(guessed),
                _suggestions(guessed, position),
            ),
        ),
    ]
    text = "\n\n".join("\n".join(lines) for lines in sections if lines) + "\n"
    small = [
        path for path in sample if sizes[path] < _TRIAL_BYTES and PurePath(path).name not in skipped
    ]
    notes = list(_trial(text, small)) if guessed.times or guessed.timed else []
    return text + "".join(f"\n{note}" for note in notes) + "\n" * bool(notes)
