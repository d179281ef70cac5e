"""The plan, driven night by night over recordings that are held in memory."""

from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fatigue_udfs.planning.arrivals import Arrival, with_arrivals
from fatigue_udfs.planning.entries import Entry, Failure, Specification
from fatigue_udfs.planning.facts import Facts
from fatigue_udfs.planning.plan import VehiclePlan
from fatigue_udfs.planning.rules import Rules
from fatigue_udfs.planning.verdicts import GONE, Cause, Verdict
from fatigue_udfs.planning.withdrawals import Withdrawal
from fatigue_udfs.recordings.versions import RecordingVersion
from fatigue_udfs.survey.spans import Span, merge_spans
from tests.drives import START_S

S = 10**9


def instants(start, stop, version="x", origin=START_S):
    return [((origin + t) * S, version) for t in range(start, stop)]


class Model:
    """One vehicle's lake, whose pieces are the samples themselves. `None` is an unusable file."""

    def __init__(self, time_origin="auto", source=None):
        self.rules, self.source, self.withdrawals = Rules(time_origin, max_gap_s=1), source, []
        self.files, self.entries, self.pieces = {}, {}, {}

    def _arrival(self, path):
        samples = self.files[path]
        recording = RecordingVersion(path, 0, 0, self.source)
        if samples is None:
            return Arrival("a", recording, failure=Failure(recording, Verdict(Cause.UNUSABLE, "")))
        own_clock = samples[0][0] == 0
        spans = merge_spans((Span("a", t, t, 1, own_clock) for t, _ in samples), S)
        facts = Facts("a", recording, str(samples), spans)
        return Arrival("a", recording, Entry(facts, specification=Specification(own_clock)))

    def night(self, **arrivals):
        self.files |= arrivals
        entries = with_arrivals(self.entries, map(self._arrival, arrivals))
        self.entries = {path: replace(entry, obstacle=None) for path, entry in entries.items()}
        self.pieces |= {
            p: self.files[p] for p in arrivals if p in entries and not entries[p].failure
        }
        while (plan := VehiclePlan(self.entries, self.rules, self.withdrawals)).to_count:
            gone = plan.to_count.keys() - self.files.keys()
            self.entries |= {path: replace(self.entries[path], obstacle=GONE) for path in gone}
            for path, wanted in () if gone else plan.to_count.items():
                self.entries[path] = replace(self.entries[path], specification=wanted)
                self.pieces[path] = outside(self.files[path], [w[1:] for w in wanted.omitted])
        for path, decision in plan.decisions().items():
            self.entries[path] = replace(self.entries[path], decision=decision)
            self.entries[path] = replace(self.entries[path], samples=len(self._counted(path)))

    def _counted(self, path):
        return outside(self.pieces[path], [w[:2] for w in self.entries[path].decision.withheld])

    def counted(self):
        return sorted(sample for path in self.entries for sample in self._counted(path))

    def statuses(self):
        verdicts = {p: (e.failure or e.decision).verdict for p, e in self.entries.items()}
        return {path: verdict.status for path, verdict in verdicts.items()}


def outside(samples, windows):
    return [s for s in samples if not any(start <= s[0] <= end for start, end in windows)]


def times(samples):
    return [time for time, _ in samples]


@st.composite
def recordings(draw):
    version, stretch = draw(st.sampled_from("xy")), st.tuples(st.integers(0, 20), st.integers(1, 9))
    stretches = draw(st.lists(stretch, min_size=1, max_size=3))
    return sorted({sample for t, n in stretches for sample in instants(t, t + n, version)})


NIGHTS = st.lists(
    st.dictionaries(st.sampled_from("pqrst"), recordings(), min_size=1), min_size=1, max_size=5
)


@settings(max_examples=200)
@given(NIGHTS)
def test_each_instant_counts_once_whatever_the_order_batching_and_replacements(nights):
    gradual, at_once = Model(), Model()
    for arrivals in nights:
        gradual.night(**arrivals)
    at_once.night(**gradual.files)
    assert (gradual.counted(), gradual.statuses()) == (at_once.counted(), at_once.statuses())
    assert times(gradual.counted()) == sorted({t for s in gradual.files.values() for t in times(s)})


@given(st.lists(st.tuples(recordings(), st.booleans()), min_size=1, max_size=6))
def test_raw_files_that_vanish_lose_no_instant(arrivals):
    lake, arrived = Model(), set()
    for k, (samples, vanishes) in enumerate(arrivals):
        lake.night(**{f"f{k}": samples})
        arrived |= set(times(samples))
        if vanishes:
            del lake.files[f"f{k}"]
        assert times(lake.counted()) == sorted(arrived)


@settings(max_examples=200)
@given(st.lists(st.tuples(st.sampled_from("pqr"), recordings(), st.booleans()), max_size=6))
def test_a_night_of_being_unusable_loses_no_instant(arrivals):
    lake, arrived = Model(), {}
    for path, samples, spoilt in arrivals:
        arrived[path] = samples
        lake.night(**{path: samples})
        if spoilt:
            lake.night(**{path: None})
        counted, expected = times(lake.counted()), {t for s in arrived.values() for t in times(s)}
        assert len(set(counted)) == len(counted)
        assert None in lake.files.values() or set(counted) == expected


@given(st.lists(st.tuples(recordings(), st.booleans(), st.booleans()), min_size=2, max_size=5))
def test_no_instant_counts_twice_however_files_vanish_and_are_withdrawn_and_put_back(arrivals):
    lake = Model()
    for k, (samples, vanishes, is_withdrawn) in enumerate(arrivals):
        lake.night(**{f"f{k}": samples})
        lake.withdrawals += [Withdrawal(path=f"f{k}")] * is_withdrawn
        lake.night()
        if vanishes:
            del lake.files[f"f{k}"]
    lake.withdrawals = []
    lake.night()
    assert times(lake.counted()) == sorted(set(times(lake.counted())))


def test_instants_given_up_to_an_unusable_file_come_back_when_it_is_replaced():
    lake = Model()
    for arrival in ({"p": instants(50, 100)}, {"p": None}, {"t": instants(0, 80)}):
        lake.night(**arrival)
    lake.night(p=instants(200, 210))
    assert lake.counted() == instants(0, 80) + instants(200, 210)


@pytest.mark.parametrize(
    ("now", "status", "counted"),
    [
        ((5, 10), "counted", (0, 10)),
        ((0, 30), "counted", (0, 30)),
        ((5, 30), "quarantined", (0, 10)),
    ],
)
def test_a_tables_day_keeps_the_count_of_deleted_rows(now, status, counted):
    lake = Model(source="table:samples")
    lake.night(day=instants(0, 10))
    lake.night(day=instants(*now))
    assert (lake.statuses(), lake.counted()) == ({"day": status}, instants(*counted))


def test_a_copy_is_a_duplicate_until_its_original_is_replaced():
    lake = Model()
    lake.night(first=instants(0, 5), second=instants(0, 5))
    assert lake.statuses() == {"first": "counted", "second": "duplicate"}
    lake.night(first=instants(10, 15))
    assert lake.counted() == instants(0, 5) + instants(10, 15)


def test_an_overlap_is_counted_from_the_earlier_start_and_reported():
    lake = Model()
    lake.night(second=instants(3, 9, "y"))
    lake.night(first=instants(0, 5))
    assert lake.counted() == instants(0, 5) + instants(5, 9, "y")
    assert "overlaps first" in lake.entries["second"].decision.verdict.reason


def test_an_unusable_new_version_leaves_the_old_one_counted():
    lake = Model()
    lake.night(file=instants(0, 5))
    lake.night(file=None)
    assert (lake.statuses(), lake.counted()) == ({"file": "quarantined"}, instants(0, 5))
    lake.night(file=instants(0, 8))
    assert (lake.statuses(), lake.counted()) == ({"file": "counted"}, instants(0, 8))


def test_of_undated_copies_the_first_name_counts_whichever_came_first():
    lake = Model()
    lake.night(run9=instants(0, 5, origin=0), run10=instants(0, 6, origin=0))
    lake.night(run3=instants(0, 5, origin=0))
    assert lake.statuses() == {"run3": "counted", "run9": "duplicate", "run10": "counted"}


@pytest.mark.parametrize(("origin", "status"), [("auto", "quarantined"), ("epoch", "counted")])
def test_an_overlap_on_clocks_that_are_no_dates_needs_a_setting(origin, status):
    lake = Model(origin)
    lake.night(second=instants(14, 30, origin=0))
    lake.night(first=instants(12, 20, origin=0))
    assert lake.statuses() == {"first": "counted", "second": status}
