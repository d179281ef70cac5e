"""The plan for one vehicle: a pure function of its facts, the withdrawals and the settings.

The order of arrival has no say. Stored counts have a say only where a raw file cannot be read
again: such a recording is *frozen*, keeps its count, and the others are counted around it.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

from fatigue_udfs.errors import first_few
from fatigue_udfs.planning.entries import Decision, Entry, Placed, Specification
from fatigue_udfs.planning.facts import Facts, near_others
from fatigue_udfs.planning.instants import Claims, ambiguous, copies_among
from fatigue_udfs.planning.neighbours import Stretch, Visit, fingerprint, in_merge_order
from fatigue_udfs.planning.overlaps import judge_overlaps
from fatigue_udfs.planning.partners import Partners, partners_of, without_instants
from fatigue_udfs.planning.rules import Rules
from fatigue_udfs.planning.verdicts import GONE, Cause, FileStatus, Verdict
from fatigue_udfs.planning.withdrawals import Withdrawal, Withheld, cuts_for, withdrawals_by_path
from fatigue_udfs.recordings.findings import Finding
from fatigue_udfs.recordings.partners import SAME_INSTANT_NS
from fatigue_udfs.recordings.paths import matches_any, natural_key
from fatigue_udfs.survey.profiles import Profiled, between_recordings, unstated_units

_PUT_BACK = "Put the raw files back and run `reprocess`."
_SNIPPET = "an event triggered it, so it is kept apart from ordinary driving."


def _withdrawn(cause: Cause, withdrawals: Iterable[Withdrawal]) -> Verdict:
    reasons = "; ".join(dict.fromkeys(withdrawal.reason for withdrawal in withdrawals))
    what = "it" if cause is Cause.WITHDRAWN else "a part of it"
    return Verdict(cause, f"{what} is withdrawn ({reasons}).")


def _refusal(facts: Facts, withdrawals: Sequence[Withdrawal], rules: Rules) -> Verdict | None:
    """Why the plan is made as if the file were not there, if it is."""
    if whole := [each for each in withdrawals if each.path and each.takes_all]:
        return _withdrawn(Cause.WITHDRAWN, whole)
    if matches_any(facts.path, rules.snippets):
        return Verdict(Cause.SNIPPET, _SNIPPET)
    for channel, unit in (facts.units or {}).items():
        if unit and unit != (fleets := rules.units.get(channel) or unit):
            reason = (
                f'"{channel}" is in {unit}, but the fleet\'s is in {fleets}. Correct the file, or '
                f"if the fleet's is wrong, set `channels.{channel}.count_in`."
            )
            return Verdict(Cause.OTHER_UNIT, reason)
    return None


class ReadingGroup:
    """Recordings that are read and cleaned together, and the specifications that this gives."""

    def __init__(self, recordings: Mapping[str, Placed], partners: Partners, rules: Rules) -> None:
        self.recordings, self._reach = recordings, rules.reach
        self.partners = {
            path: sorted(recordings.keys() & set(partners.get(path, ()))) for path in recordings
        }
        self._affected = {
            path
            for path, placed in recordings.items()
            if rules.reach.affects(placed.facts, self.partners[path])
        }
        has_neighbours = self._affected and len(recordings) > 1
        self._neighbours = rules.reach.neighbours(self._sequence) if has_neighbours else {}

    @cached_property
    def _sequence(self) -> list[Stretch]:
        return in_merge_order(self.recordings.values())

    def neighbours(self, path: str) -> Collection[Stretch]:
        """The stretches of other recordings that this one's count depends on."""
        return self._neighbours.get(path, ()) if path in self._affected else ()

    def _partner_digests(self, path: str) -> tuple[str, ...]:
        return tuple(sorted(self.recordings[other].facts.digest for other in self.partners[path]))

    def specification(self, path: str, withdrawals: Sequence[Withdrawal] = ()) -> Specification:
        """How the recording is to be counted."""
        placed, neighbours = self.recordings[path], self.neighbours(path)
        contents = {
            other: "+".join([self.recordings[other].facts.digest, *self._partner_digests(other)])
            for *_, other in neighbours
        }
        return Specification(
            placed.own_clock,
            placed.omitted,
            cuts_for(withdrawals, placed.kept()) if withdrawals else (),
            self._partner_digests(path),
            fingerprint(neighbours, contents),
        )

    def chains(self, paths: Collection[str]) -> Iterator[list[Visit]]:
        """The sequences of readings that count these paths, each through one cleaner."""
        if affected := self._affected.intersection(paths):
            yield from self._reach.chains(self._sequence, affected)
        for path in sorted(set(paths) - affected):
            yield [Visit(path, list(self.recordings[path].kept()), True)]


class VehiclePlan:
    """How each of one vehicle's recordings is counted.

    Carrying it out may need comparisons (`uncompared`) and then counts (`to_count`). Either can
    show that a raw file cannot be read, after which the plan is made again.
    """

    def __init__(
        self, entries: Mapping[str, Entry], rules: Rules, withdrawals: Iterable[Withdrawal] = ()
    ) -> None:
        self._entries, self._rules = entries, rules
        self._withdrawals: Mapping[str, Sequence[Withdrawal]] = defaultdict(
            list, withdrawals_by_path(withdrawals, (entry.facts for entry in entries.values()))
        )
        self._verdicts = {
            path: verdict
            for path, entry in entries.items()
            if (verdict := _refusal(entry.facts, self._withdrawals[path], rules))
        }
        self._verdicts |= copies_among(self._undecided().values())
        originals = self._undecided()
        self._judgement = judge_overlaps(originals, rules)
        self.uncompared = self._judgement.uncompared
        self._frozen = self._frozen_among(originals)
        self._placed = {path: self._on_its_clock(path) for path in originals}
        self._partners = partners_of(self._placed, self._judgement.interleaved, rules)
        self._claims, self._displaced = Claims(), dict[str, tuple[Withheld, ...]]()
        self._set_aside_partial_files()
        self._share_out_instants()
        readable = {path: p for path, p in self._placed.items() if path not in self._frozen}
        self._ideal = ReadingGroup(self._placed, self._partners, rules)
        self.possible = (
            ReadingGroup(readable, self._partners, rules) if self._frozen else self._ideal
        )
        """The layout of the recordings that can be read."""

    def _undecided(self) -> dict[str, Entry]:
        return {path: entry for path, entry in self._entries.items() if path not in self._verdicts}

    def _frozen_among(self, originals: Mapping[str, Entry]) -> set[str]:
        """The recordings that cannot be counted again, as a file that they need is unreadable."""
        unreadable = {entry.facts.digest for entry in originals.values() if not entry.is_readable}
        return {
            path
            for path, entry in originals.items()
            if not entry.is_readable
            or (entry.specification and unreadable.intersection(entry.specification.partners))
        }

    def _on_its_clock(self, path: str) -> Placed:
        entry = self._entries[path]
        if path in self._frozen and entry.specification:
            placed = Placed.on_clock(entry.facts, own_clock=entry.specification.own_clock)
            return replace(placed, omitted=entry.specification.omitted)
        own_clock = entry.facts.spans[0].own_clock or path in self._judgement.other_drives
        return Placed.on_clock(entry.facts, own_clock=own_clock)

    def _set_aside(self, path: str, verdict: Verdict) -> None:
        self._verdicts[path] = verdict
        self._placed[path] = replace(self._placed[path], omitted=self._placed[path].windows)

    def _set_aside_partial_files(self) -> None:
        """Set aside unpaired partial files, and recordings with neither a raw file nor a count."""
        stored = [self._entries[path].specification for path in self._frozen]
        in_stored_counts = {digest for each in stored if each for digest in each.partners}
        for path, placed in list(self._placed.items()):
            entry = self._entries[path]
            if path not in self._frozen:
                others = sorted(set(self._partners.get(path, ())) - self._frozen)
                partners = [self._placed[other] for other in others]
                if (verdict := without_instants(placed, partners, self._rules)) is not None:
                    self._set_aside(path, verdict)
            elif not entry.specification:
                is_used = entry.facts.digest in in_stored_counts
                self._set_aside(path, Verdict() if is_used else entry.obstacle or GONE)

    def _share_out_instants(self) -> None:
        names: dict[str, str] = {}
        for path, entry in self._entries.items():
            if path in self._placed or self._verdicts[path].cause is Cause.COPY:
                digest = entry.facts.digest
                names[digest] = max(natural_key(path), names.get(digest, ""))
        if not self._rules.trusts_clocks:
            undecided = [self._placed[path] for path in self._undecided()]
            for path, verdict in dict(ambiguous(undecided, self._frozen, names)).items():
                self._set_aside(path, verdict)
        undecided = [self._placed[path] for path in sorted(self._undecided())]
        frozen = [placed for placed in undecided if placed.path in self._frozen]
        for placed in sorted(frozen, key=lambda placed: not self._entries[placed.path].samples):
            taken = self._claims.claim_stored(placed)
            self._displaced[placed.path] = tuple(Withheld(*window[1:]) for window in taken)
        crowded = (
            near_others((placed.facts for placed in undecided), SAME_INSTANT_NS) - self._frozen
        )
        contested = [placed for placed in undecided if placed.path in crowded]
        self._placed |= {placed.path: placed for placed in self._claims.share_out(contested, names)}
        for path in (placed.path for placed in undecided):
            has_partners = path in self._partners
            verdict = Verdict() if has_partners else self._claims.verdict(self._placed[path])
            self._verdicts[path] = verdict

    def _gives_pieces(self, path: str) -> bool:
        return path in self._placed and self._placed[path].gives_pieces

    @cached_property
    def to_count(self) -> dict[str, Specification]:
        """The recordings to count again, by path, as their stored pieces no longer fit the plan."""
        wanted = {}
        for path in filter(self._gives_pieces, self.possible.recordings):
            stored, withdrawals = self._entries[path].specification, self._withdrawals[path]
            if stored != self._ideal.specification(path, withdrawals) and stored != (
                possible := self.possible.specification(path, withdrawals)
            ):
                wanted[path] = possible
        return wanted

    def _shortcomings(self, path: str) -> Iterator[Finding]:
        """How the recording's count falls short, because a raw file cannot be read again."""
        stored = self._entries[path].specification
        ideal = self._ideal.specification(path, self._withdrawals[path])
        if not stored:
            return
        if path not in self._frozen:
            around = {*(stretch.path for stretch in self._ideal.neighbours(path))}
            gone = self._frozen & around.union(self._partners.get(path, ()))
            if gone and stored != ideal:
                message = (
                    f"it adjoins {first_few(sorted(gone), 2)}, which cannot be read as it was "
                    "counted. So the two are cleaned apart, and what one holds of the other's time "
                    f"is left out. {_PUT_BACK} Keep raw files until their neighbours have arrived."
                )
                yield Finding("neighbour_gone", message)
            return
        if not set(ideal.cuts) <= set(stored.cuts):
            message = (
                "it cannot be read again, so it cannot be cut where a withdrawn span begins or "
                f"ends. Every piece that touches the span is withheld whole. {_PUT_BACK}"
            )
            yield Finding("withdrawn_whole", message)
        if self._displaced.get(path) or not all(map(self._claims.covers, stored.omitted)):
            message = (
                "it cannot be read again, and a recording that overlaps it has come or gone since "
                f"it was counted. Some of its time is therefore not counted. {_PUT_BACK}"
            )
            yield Finding("neighbour_gone", message)
        elif stored.partners != ideal.partners:
            message = (
                "it keeps the count that it had before its partner files changed, since it or one "
                f"of them cannot be read again. {_PUT_BACK}"
            )
            yield Finding("neighbour_gone", message)

    def verdict(self, path: str) -> Verdict:
        """The verdict on the recording, with the withdrawals that take only some of its pieces."""
        verdict, withdrawals = self._verdicts[path], self._withdrawals[path]
        if verdict.status is not FileStatus.COUNTED or not withdrawals:
            return verdict
        facts = self._entries[path].facts
        if whole := [
            each
            for each in withdrawals
            if not each.channel
            and each.withheld.start_ns <= facts.first_ns
            and facts.last_ns <= each.withheld.end_ns
        ]:
            return _withdrawn(Cause.WITHDRAWN, whole)
        partly = _withdrawn(Cause.PARTLY_WITHDRAWN, withdrawals)
        reason = " ".join(filter(None, [verdict.reason, partly.reason]))
        return Verdict(verdict.cause or partly.cause, reason)

    def _findings(self) -> dict[str, list[Finding]]:
        findings: dict[str, list[Finding]] = defaultdict(list)
        for path, by_relation in self._judgement.findings.items():
            findings[path] += by_relation.values()
        counted = [p for path, p in self._placed.items() if self.verdict(path).status == "counted"]
        counted.sort(
            key=lambda p: (
                (False, natural_key(p.path), 0, "")
                if p.own_clock
                else (True, "", p.facts.first_ns, p.path)
            )
        )
        profiled = [
            Profiled(p.path, p.own_clock, p.facts.profile) for p in counted if p.facts.profile
        ]
        for path, finding in between_recordings(profiled, self._rules.levelled):
            findings[path].append(finding)
        for placed in counted:
            findings[placed.path] += unstated_units(placed.facts.units or {}, self._rules.units)
            if self._frozen and placed.gives_pieces:
                findings[placed.path] += self._shortcomings(placed.path)
        return findings

    def decisions(self) -> dict[str, Decision]:
        """Each recording's decision by path, final once nothing is left to compare or count."""
        findings, decisions = self._findings(), {}
        for path, entry in self._entries.items():
            placed = self._placed.get(path) or Placed(entry.facts, entry.facts.spans)
            withheld: tuple[Withheld, ...] = (Withheld(),)
            if self._gives_pieces(path):
                withdrawn = (withdrawal.withheld for withdrawal in self._withdrawals[path])
                withheld = (*self._displaced.get(path, ()), *withdrawn)
            interleaved = self._judgement.interleaved.get(path, ())
            decisions[path] = Decision(
                self.verdict(path),
                placed.own_clock,
                placed.omitted if path in self._placed else placed.windows,
                withheld,
                tuple(sorted(self._partners.get(path, ()))),
                tuple(sorted(self._entries[other].facts.digest for other in interleaved)),
                tuple(findings[path]),
            )
        return decisions
