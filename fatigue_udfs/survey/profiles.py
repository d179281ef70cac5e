"""What is kept of a recording to compare it with its vehicle's others, and those comparisons."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from itertools import pairwise
from statistics import median
from typing import Any, NamedTuple

from fatigue_udfs.errors import first_few
from fatigue_udfs.recordings.findings import WITHDRAW, Finding
from fatigue_udfs.recordings.partners import SAME_INSTANT_NS

MARKS = 32
LEVELS_BEFORE = 6
"""A step in level is judged against the scatter in so many earlier recordings."""

_JUMP = 4.0  # in standard deviations; a steady ramp through two files gives 3.5
_FEWEST_SAMPLES = 200


class ChannelLevel(NamedTuple):
    """A channel's mean and standard deviation while driving."""

    channel: str
    samples: int
    mean: float
    std: float

    def plus(self, other: "ChannelLevel") -> "ChannelLevel":
        """The level of both sets of samples."""
        samples, step = self.samples + other.samples, other.mean - self.mean
        share = other.samples / samples
        variance = (1 - share) * (self.std**2 + share * step * step) + share * other.std**2
        return ChannelLevel(self.channel, samples, self.mean + share * step, variance**0.5)


class Profile(NamedTuple):
    """One vehicle in one recording. `marks` are hashes of its values, found at `marks_ns`."""

    vehicle_id: str
    levels: Sequence[ChannelLevel]
    marks: Sequence[int]
    marks_ns: Sequence[int]

    def to_row(self) -> dict[str, Any]:
        """The profile as the ledger stores it."""
        return self._asdict() | {"levels": [level._asdict() for level in self.levels]}

    @classmethod
    def from_row(cls, row: Mapping[str, Any]) -> "Profile":
        """The profile that `to_row` described."""
        levels = [ChannelLevel(**level) for level in row["levels"]]
        return cls(row["vehicle_id"], levels, row["marks"], row["marks_ns"])


def _pooled(levels: Iterable[ChannelLevel]) -> list[ChannelLevel]:
    """One level for each channel."""
    result: dict[str, ChannelLevel] = {}
    for level in levels:
        before = result.get(level.channel)
        result[level.channel] = before.plus(level) if before else level
    return list(result.values())


def joined_profiles(profiles: Iterable[Profile]) -> tuple[Profile, ...]:
    """Join each vehicle's profiles, keeping the MARKS smallest marks, the first and the last."""
    by_vehicle: dict[str, list[Profile]] = defaultdict(list)
    for profile in profiles:
        by_vehicle[profile.vehicle_id].append(profile)
    joined = []
    for vehicle_id, of_vehicle in by_vehicle.items():
        time_of_mark = {
            mark: ns for p in of_vehicle for mark, ns in zip(p.marks, p.marks_ns, strict=True)
        }
        by_time = sorted(time_of_mark, key=time_of_mark.__getitem__)
        marks = sorted({*sorted(time_of_mark)[:MARKS], *by_time[:1], *by_time[-1:]})
        levels = _pooled(level for profile in of_vehicle for level in profile.levels)
        joined.append(Profile(vehicle_id, levels, marks, [time_of_mark[mark] for mark in marks]))
    return tuple(joined)


class Profiled(NamedTuple):
    """A recording's profile of one vehicle."""

    path: str
    own_clock: bool
    profile: Profile


def _jump(before: ChannelLevel, after: ChannelLevel, usual_std: float) -> str | None:
    std = max(before.std, after.std, usual_std)
    if abs(after.mean - before.mean) <= _JUMP * std:
        return None
    return "sign" if abs(after.mean + before.mean) < _JUMP * std else "offset"


_REMEDIES = {
    "sign": "A sensor may be mounted or wired the other way round. Correct those files, or take "
    "the channel out for that time with `fleet-fatigue withdraw`",
    "offset": "If a sensor was zeroed anew and the load did not change, remove the level with "
    "`cleaning.drift`",
}


def compared_levels(profile: Profile, levelled: Collection[str]) -> Iterator[ChannelLevel]:
    """The levels that are sure enough to compare, of channels whose level cleaning leaves in."""
    for level in profile.levels:
        if level.samples >= _FEWEST_SAMPLES and level.std and level.channel not in levelled:
            yield level


def _level_jumps(
    recordings: Sequence[Profiled], levelled: Collection[str]
) -> Iterator[tuple[str, Finding]]:
    """Steps in level from one recording to the next. The finding goes to the later one."""
    by_channel: dict[str, list[tuple[str, ChannelLevel]]] = defaultdict(list)
    for path, _, profile in recordings:
        for level in compared_levels(profile, levelled):
            by_channel[level.channel].append((path, level))
    jumps: dict[tuple[str, str, str], list[str]] = defaultdict(list)
    for channel, levels in sorted(by_channel.items()):
        for k, ((earlier, before), (later, after)) in enumerate(pairwise(levels), 1):
            usual_std = median(level.std for _, level in levels[max(k - LEVELS_BEFORE, 0) : k + 1])
            if kind := _jump(before, after, usual_std):
                jumps[earlier, later, kind].append(
                    f'"{channel}" from {before.mean:.4g} to {after.mean:.4g}'
                )
    for (earlier, later, kind), channels in jumps.items():
        message = (
            f"the level steps between {earlier} and {later}: {first_few(channels, 3)}. The step "
            f"counts as one large cycle. {_REMEDIES[kind]}."
        )
        yield later, Finding(kind, message, recordings[0][2].vehicle_id)


def _sent_twice(recordings: Sequence[Profiled]) -> Iterator[tuple[str, Finding]]:
    """The recordings that repeat the values of an earlier or a dated one, at other times."""
    seen: dict[int, tuple[Profiled, int]] = {}
    for each in sorted(recordings, key=lambda each: each.own_clock):
        marks, finding = dict(zip(each.profile.marks, each.profile.marks_ns, strict=True)), None
        for mark in sorted(mark for mark in marks if mark in seen):
            other, other_ns = seen[mark]
            apart_ns = abs(marks[mark] - other_ns)
            if each.own_clock or other.own_clock:
                finding = f"it holds the same values as {other.path}, on a clock of its own"
            elif apart_ns > SAME_INSTANT_NS:
                apart = (
                    f"{apart_ns / 3.6e12:.4g} h" if apart_ns >= 1.8e12 else f"{apart_ns / 1e9:g} s"
                )
                finding = f"it holds the same values as {other.path}, with times {apart} apart"
        if finding:
            message = (
                f"{finding}. If one drive was sent twice, whole or in part, it counts twice: "
                f"choose the file with the wrong times, and {WITHDRAW}."
            )
            yield each.path, Finding("sent_twice", message, each.profile.vehicle_id)
        for mark, time_ns in marks.items():
            seen.setdefault(mark, (each, time_ns))


def between_recordings(
    recordings: Sequence[Profiled], levelled: Collection[str]
) -> Iterator[tuple[str, Finding]]:
    """Compare one vehicle's recordings, in order. `levelled` channels have no level to compare."""
    yield from _level_jumps(recordings, levelled)
    yield from _sent_twice(recordings)


def unstated_units(
    stated: Mapping[str, str | None], agreed: Mapping[str, str | None]
) -> Iterator[Finding]:
    """Findings for channels with no unit in this recording, though they have one in others."""
    for name in (name for name, unit in stated.items() if not unit and agreed.get(name)):
        yield Finding(
            "unit",
            f'"{name}" has no unit here, but is in {agreed[name]} in other recordings, so it is '
            f"taken to be in that. If it is not, state its unit in the file or in "
            f"`channels.{name}.unit`, and reprocess.",
        )
