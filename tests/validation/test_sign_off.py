import hashlib
import json
import re
import tarfile
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import yaml
from scipy import stats

from fatigue_udfs import ConfigError, DataError
from fatigue_udfs.lake.lock import locked
from fatigue_udfs.objectives import fit_lake
from fatigue_udfs.validation import PlanStudy, plan_test, sign_off, store_test_plan
from tests import lakes
from tests.lakes import read
from tests.small_lakes import SCRIPT
from tests.validation.knuckle import CONFIG, STUDY, fleet_samples

pytestmark = pytest.mark.slow


def store(lake, force=None, failures=0, **settings):
    """Stores the knuckle's plan, and a result at `force` times its level."""
    asked = yaml.safe_load(STUDY) | {"name": "knuckle", "bound": True} | settings
    plan = plan_test(study := PlanStudy(**asked), lake)
    if force:
        level = {"cycles": 2000, "force": force * plan.test.test_forces["X"]}
        study = PlanStudy(**asked, result={"parts": 6, "failures": failures, **level})
        plan = plan_test(study, lake)
    return plan, store_test_plan(lake, study, plan)


@pytest.fixture
def planned(cli, lake, write, tmp_path):
    """A plan that is stored, with commands that store a pass of its drive and write its page."""
    study = write("s.yaml", f"{STUDY}name: {json.dumps(SCRIPT)}\n")
    plan = ["test-plan", study, "--lake", lake, "--bound", "--json"]
    stored = cli(*plan, "--targets-out", tmp_path / "t.csv").json
    drive = tmp_path / "van-03.rsp"
    cli("rig", "--targets", tmp_path / "t.csv", "--lake", lake, "--drive", drive, "--repeats", 50)
    result = ["--tested", 6, "--failed", 0, "--recording", drive, "--repeats", 50]
    return SimpleNamespace(
        plan_id=stored["plan_id"],
        drive=drive,
        passes=lambda: cli(*plan, *result).json["result_id"],
        page=partial(cli, "sign-off", "--lake", lake, "--out", tmp_path / "page.html"),
    )


def test_a_plan_is_not_tested_until_a_result_is_stored(planned):
    assert planned.page("--json").json["verdict"] == "not tested"
    planned.passes()
    assert "Shown: the test proves the objective (upper bound). Of 6 parts" in planned.page().out


def test_a_result_that_is_given_twice_is_stored_once(planned, lake):
    assert planned.passes() == planned.passes()
    assert (len(read(lake, "test_plans")), len(read(lake, "test_results"))) == (1, 1)


def test_the_page_traces_each_step_to_the_one_before(planned, lake, tmp_path):
    result_id = planned.passes()
    planned.page()
    text, runs = (tmp_path / "page.html").read_text(), read(lake, "runs").set_index("command")
    sections = dict(re.findall(r'<section id="(\w+)">(.*?)</section>', text, re.S))
    assert list(sections) == ["data", "model", "objective", "test", "result", "verdict"]
    keys = [runs["run_id"]["ingest"], read(lake, "models")["model_id"][0]]
    keys += [planned.plan_id, planned.plan_id, result_id]
    for key, step, following in zip(keys, sections, list(sections)[1:], strict=False):
        assert f"<code>{key}</code> in the table" in sections[step]
        assert f'href="#{step}">{step}</a>, <code>{key}</code>' in sections[following]
    assert "14 vehicles" in sections["data"]
    assert hashlib.sha256(planned.drive.read_bytes()).hexdigest() in sections["result"]


def test_a_parts_name_stays_text_on_the_page(planned, tmp_path):
    planned.passes()
    planned.page()
    text = (tmp_path / "page.html").read_text()
    assert ("<script" in text, "&lt;script&gt;" in text) == (False, True)


def test_erasing_a_vehicle_outdates_a_result(planned, lake):
    planned.passes()
    lakes.maintain(lake, erase_vehicle="van-03")
    lakes.assert_erased(lake, "van-03")
    assert planned.page("--json").json["verdict"] == "outdated"


def test_newer_data_outdates_a_result_until_a_new_fit_bears_it_out(cli, lake, tmp_path):
    def arrives(name, scale):
        rows = fleet_samples(name, scale)
        return lakes.ingest(lakes.write(tmp_path, f"{name}.parquet", rows), lake, CONFIG)

    plan, _ = store(lake, 1.25)
    assert sign_off(lake).verdict == "shown"
    arrives("usual", 1)
    found = sign_off(lake)
    assert (found.verdict, "run `fleet-fatigue fit`" in found.since) == ("outdated", True)
    fit = fit_lake(lake)
    found = sign_off(lake)
    assert (found.verdict, found.current_model_id) == ("shown", fit.model_id)
    mean = fit.objectives["design_strength_upper"]["b4_X"]
    surviving = stats.norm(mean, 0.1 * mean).sf(1.25 * plan.test.test_forces["X"] * 2000**0.25)
    assert found.shown_now["weld"].confidence_in_objective == pytest.approx(1 - surviving**6)
    arrives("hard", 1.8)
    fit_lake(lake)
    printed = cli("sign-off", "knuckle", "--lake", lake, "--out", tmp_path / "p.html").out
    assert re.search("Outdated: .* too low: plan the test again", printed, re.S)
    assert plan.model_id in (tmp_path / "p.html").read_text()


def test_a_lake_with_no_plan_has_nothing_to_sign(lake):
    with pytest.raises(DataError, match="holds no test plan"):
        sign_off(lake)


def test_a_later_pass_does_not_hide_a_failure(lake):
    _, failed = store(lake, 1, failures=1)
    assert sign_off(lake).verdict == "not shown"
    store(lake, 1)
    found = sign_off(lake)
    assert (found.verdict, len(found.cautions), failed in found.cautions[0]) == ("shown", 1, True)


def test_a_later_plan_with_no_result_is_pointed_to(lake):
    store(lake, 1)
    later, _ = store(lake, bound=False)
    assert f"--plan {later.plan_id}" in sign_off(lake).cautions[-1]
    assert "point estimate as exact" in sign_off(lake, plan_id=later.plan_id).cautions[-1]


def test_a_result_far_above_its_plan_is_doubted(lake):
    plan, _ = store(lake)
    level = plan.test.test_forces["X"] * 2000**0.25
    store(lake, name="arm", result={"parts": 6, "magnitudes": {"b4_X": 1000 * level}})
    assert "1,000.0 times in b4_X. Check its unit" in sign_off(lake, "arm").cautions[0]


def test_one_of_several_parts_must_be_named(lake):
    store(lake)
    store(lake, name="arm")
    with pytest.raises(ConfigError, match="plans for arm, knuckle: name one"):
        sign_off(lake)
    with pytest.raises(ConfigError, match=r'no part "knukle".*knuckle'):
        sign_off(lake, "knukle")


def test_a_study_with_its_own_usage_has_a_page_too(cli, lake, conf, write, tmp_path):
    result = "\nresult: {parts: 6, cycles: 29049, force: 15.73}\n"
    cli(
        "test-plan",
        write("c.yaml", (conf / "luggage_cover.yaml").read_text() + result),
        "--lake",
        lake,
    )
    found = cli("sign-off", "--lake", lake, "--out", tmp_path / "p.html", "--json").json
    assert (found["part"], found["verdict"], found["model_id"]) == ("c", "shown", None)
    assert "Bayesian rule" in found["cautions"][0]


def test_a_busy_lake_still_gives_the_plan(cli, lake, study):
    with locked(str(lake)):
        outcome = cli("test-plan", study, "--lake", lake, "--json")
    assert (outcome.json["parts"], outcome.json["stored"]) == (6, False)
    assert "Nothing is stored" in outcome.err


def test_planning_leaves_a_lake_of_format_1_as_it_is(cli, study, tmp_path):
    with tarfile.open(Path(__file__).parents[1] / "releases/lakes-0.1.1.tar.xz") as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)
        archive.extractall(tmp_path / "old")
    lake = next(p.parent for p in sorted(tmp_path.glob("old/*/objectives")) if "kill" not in str(p))
    before = sorted(lake.rglob("*"))
    outcome = cli("test-plan", study, "--lake", lake, "--bound", "--json")
    mean = read(lake, "objectives").set_index("context")["design_strength_upper"]["b4_X"]
    assert outcome.json["modes"]["weld"]["mean_strength"] == pytest.approx(mean / np.sqrt(10**2.5))
    assert ("older format" in outcome.err, sorted(lake.rglob("*"))) == (True, before)
    assert "holds no test plan" in cli("sign-off", "--lake", lake).err
