"""A channel that the fit rejects leaves every answer as withdrawing it does.

In the demo, `fz_rr` of sim-0007 has a wrong gain.
"""

import shutil

import pandas as pd
import pytest

import fatigue_udfs as ff
from fatigue_udfs import report, validation
from fatigue_udfs.life import Part
from tests.manual import ROOT

CONTEXT, LOAD_CASE = "b4_FZ_r90", "FZ_r90"
PART = Part(
    load_case=LOAD_CASE,
    mpa_per_load=0.05,
    curve={"measure": "amplitude", "stress_mpa": 110, "cycles": 2e6, "slope": 5},
)
STUDY = validation.PlanStudy(
    name="link",
    failure_probability=1e-6,
    modes={"weld": {"context": CONTEXT, "strength": {"cov": 0.1}}},
    test={"cycles": 1e6},
)


@pytest.fixture(scope="module")
def fleets(demo, tmp_path_factory):
    withdrawn = ff.Fleet(shutil.copytree(demo / "lake", tmp_path_factory.mktemp("lakes") / "lake"))
    withdrawn.withdraw("Wrong gain", vehicle_id="sim-0007", channel="fz_rr")
    withdrawn.fit()
    return ff.Fleet(demo / "lake"), withdrawn


def target(fleet):
    return fleet.target(bound=True, contexts=CONTEXT)


ANSWERS = {
    "target": lambda fleet, demo: target(fleet),
    "vehicle": lambda fleet, demo: fleet.target(vehicle_id="sim-0007"),
    "rig": lambda fleet, demo: target(fleet).rig(mean="fleet"),
    "equivalents": lambda fleet, demo: target(fleet).equivalents(cycles=1e6),
    "schedule": lambda fleet, demo: target(fleet).schedule(
        demo / "tracks/potholes.parquet", store=False, trade_off=False
    ),
    "plan": lambda fleet, demo: fleet.test_plan(STUDY, bound=True, store=False),
    "remaining": lambda fleet, demo: fleet.remaining(PART),
    "failures": lambda fleet, demo: fleet.failures(ROOT / "conf/demo_failures.csv"),
    "events": lambda fleet, demo: fleet.events(LOAD_CASE, top=50),
    "places": lambda fleet, demo: fleet.places("b8_FZ_r45"),
    "range pairs": lambda fleet, demo: fleet.histogram(LOAD_CASE, of="range-pairs"),
    "crossings": lambda fleet, demo: fleet.histogram(LOAD_CASE, of="crossings"),
    "placed": lambda fleet, demo: fleet.how_severe(vehicles=["sim-0007", "sim-0001"]),
}


@pytest.mark.parametrize("name", ANSWERS)
def test_a_rejected_channel_is_as_if_withdrawn(demo, fleets, name):
    rejected, withdrawn = (ANSWERS[name](fleet, demo) for fleet in fleets)
    pd.testing.assert_frame_equal(rejected.to_frame(), withdrawn.to_frame(), rtol=1e-6)
    assert 'channel "fz_rr" of vehicle "sim-0007"' in rejected.to_dict()["left_out"][0]
    assert "Wrong gain" in withdrawn.to_dict()["left_out"][0]
    assert "sim-0007" in rejected._repr_html_()
    if hasattr(rejected, "plot"):
        assert "<figure>" in rejected.plot()._repr_html_()


def test_the_reports_figures_are_as_if_it_were_withdrawn(fleets):
    def drawn(fleet):
        lines = report.spectrum(fleet, "sim-0001", CONTEXT).figure.axes[0].lines
        return [number for line in lines for number in line.get_xydata().ravel()]

    assert drawn(fleets[0]) == pytest.approx(drawn(fleets[1]))


def test_the_report_says_what_it_goes_without(demo):
    assert "Left out of the fit: channel" in (demo / "report.html").read_text()


def test_a_histogram_of_two_channels_is_drawn_as_a_map(fleets):
    histogram = fleets[0].histogram("load_by_speed")
    drawn = histogram.plot().figure.axes[0].collections[0].get_array()
    assert drawn.sum() == pytest.approx(histogram.to_frame().iloc[:, 0].sum())


def test_the_tables_stay_as_recorded(fleets):
    rows = fleets[0].read("vehicle_damage", context=CONTEXT).set_index("vehicle_id")
    assert rows["intensity"].idxmax() == "sim-0007"


def test_an_answer_about_other_channels_lacks_nothing(fleets):
    assert [fleet.target(contexts="b4_FZ_f45").left_out for fleet in fleets] == [(), ()]
