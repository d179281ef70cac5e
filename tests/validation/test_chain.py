"""From the objective to the drive file and back: is what is stated true?"""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats

from fatigue_udfs import DataError
from fatigue_udfs.lake.snapshot import Snapshot
from fatigue_udfs.objectives import fit_lake, stored_model
from fatigue_udfs.validation import (
    PlanStudy,
    Target,
    count_tracks,
    plan_rig,
    plan_test,
    read_targets,
    write_drive,
    write_targets,
)
from fatigue_udfs.validation.plans import finished
from fatigue_udfs.validation.plans.planner import failure_modes
from fatigue_udfs.validation.plans.study import Finished
from tests.lakes import read
from tests.oracles import naive_damage
from tests.validation.knuckle import CONFIG, read_rpc

slow = pytest.mark.slow
TRACKS = "track,duration_s,b4_X,b4_Y\na,60,1e7,0\nb,30,0,1e6\n"
SEAT = {"force": 10, "cycles": 1000, "exponent": 4, "strength": {"cov": 0.1}}


def objectives(lake):
    return read(lake, "objectives").set_index("context")


@slow
@pytest.mark.parametrize("bound", [False, True])
def test_a_rig_and_a_schedule_aim_at_the_target_that_they_name(cli, lake, write, bound):
    flags, end = ["--lake", lake, *["--bound"] * bound], "_upper" * bound
    stored = objectives(lake)
    assert (stored["design_strength_upper"] > 1.01 * stored["design_strength"]).all()
    for words in (["rig"], ["schedule", "--damages", write("d.csv", TRACKS), "--no-trade-off"]):
        found = cli(*words, *flags, "--json").json
        aimed = {name: row["target_magnitude"] for name, row in found["contexts"].items()}
        assert aimed == stored[f"validation_magnitude{end}"].to_dict()
        assert (found["bound"], "upper bound" in found["target"]) == (bound, bound)
        # The validation magnitude breaks 1 part in 1,000, and a uniform prior counts as one part.
        assert found["evidence"]["confidence_in_objective"] == pytest.approx(1 - 0.999**7, rel=0.05)
        assert not found["evidence"]["shows_objective"]


@slow
@pytest.mark.parametrize("bound", [False, True])
def test_a_rig_says_what_a_pass_would_prove(cli, lake, bound):
    printed = cli("rig", "--lake", lake, *["--bound"] * bound).out
    assert ("point estimate" in printed) != bound
    assert "If 6 parts pass this test" in printed
    assert "It is no proof: 90% takes" in printed


@slow
@pytest.mark.parametrize("bound", [False, True])
def test_a_test_plan_aims_at_the_target_that_it_names(cli, lake, study, bound):
    flags, end, stored = ["--lake", lake, *["--bound"] * bound], "_upper" * bound, objectives(lake)
    plan = cli("test-plan", study, *flags, "--json", "--no-store").json
    level = stats.norm(1, 0.1).ppf(1 - 0.1 ** (1 / 6)) * stored[f"design_strength{end}"]["b4_X"]
    assert plan["test_force"] == pytest.approx(level / 2000**0.25, rel=1e-6)
    assert (plan["bound"], "point estimate" in plan["target"]) == (bound, not bound)


@slow
def test_the_bound_is_carried_to_another_risk_and_strength_on_the_safe_side(lake, caplog):
    def needed(bound):
        mode = {"context": "b4_X", "strength": {"cov": 0.05}, "reference_cycles": 1}
        asked = PlanStudy(modes={"m": mode}, failure_probability=1e-4, bound=bound)
        return plan_test(asked, lake).modes["m"].mean_strength

    stress, point, carried = stored_model(lake).marginal("b4_X"), needed(False), needed(True)
    strength = stats.norm(point, 0.05 * point)
    risk = integrate.quad(lambda r: strength.pdf(r) * stress.exceedance(r), point / 2, 2 * point)
    assert risk[0] == pytest.approx(1e-4, rel=1e-3)
    assert "carried over" in caplog.text
    own = CONFIG.objectives.model_copy(update={"failure_probability": 1e-4, "strength_cov": 0.05})
    fit = fit_lake(lake, CONFIG.model_copy(update={"objectives": own}))
    assert 0.98 < carried / fit.objectives["design_strength_upper"]["b4_X"] < 1.1


@pytest.fixture
def on_rig(cli, lake, study, tmp_path):
    """A plan's drive files, and what six parts that ran on a recording would show."""
    targets, rsp, csv = (tmp_path / name for name in ("t.csv", "d.rsp", "d.csv"))
    plan = ["test-plan", study, "--lake", lake, "--bound", "--json", "--no-store"]
    cli(*plan, "--targets-out", targets)
    drives = ["--drive", rsp, "--drive", csv, "--repeats", 100, "--mean", "fleet"]
    rig = cli("rig", "--targets", targets, "--lake", lake, "--bound", *drives, "--json").json

    def shown(path, failed=0, repeats=100):
        result = ["--tested", 6, "--failed", failed, "--recording", path, "--repeats", repeats]
        return cli(*plan, *result).json["shown"]["weld"]

    magnitude = (100 * naive_damage(read_rpc(rsp)["x"].data, 4)) ** 0.25
    return SimpleNamespace(rig=rig, rsp=rsp, csv=csv, shown=shown, magnitude=magnitude)


def confidence_after_six_passes(lake, magnitude):
    mean = objectives(lake)["design_strength_upper"]["b4_X"]
    return 1 - stats.norm(mean, 0.1 * mean).sf(magnitude) ** 6


@slow
def test_the_drive_shows_the_objective(on_rig, lake):
    assert (on_rig.rig["cycles"], on_rig.rig["evidence"]["shows_objective"]) == (2000, True)
    confidence = confidence_after_six_passes(lake, on_rig.magnitude)
    assert 0.9 <= confidence < 0.901
    for shown in map(on_rig.shown, (on_rig.rsp, on_rig.csv)):
        assert shown["meets_objective"]
        assert shown["confidence_in_objective"] == pytest.approx(confidence, abs=1e-3)


@slow
def test_a_tenth_less_force_does_not_show_the_objective(on_rig, lake, tmp_path):
    pd.read_csv(on_rig.csv).eval("x = 0.9 * x").to_csv(tmp_path / "weak.csv", index=False)
    shown = on_rig.shown(tmp_path / "weak.csv")
    assert not shown["meets_objective"]
    confidence = confidence_after_six_passes(lake, 0.9 * on_rig.magnitude)
    assert shown["confidence_in_objective"] == pytest.approx(confidence, abs=1e-3)


@slow
@pytest.mark.parametrize("shortfall", [{"failed": 1}, {"repeats": 99}])
def test_a_failure_or_a_repeat_less_does_not_show_the_objective(on_rig, shortfall):
    assert not on_rig.shown(on_rig.rsp, **shortfall)["meets_objective"]


@slow
def test_a_rigs_recording_in_kilonewtons_shows_the_same(on_rig, tmp_path):
    in_kn = pd.read_csv(on_rig.csv).eval("x = x / 1000").rename(columns={"x": "x [kN]"})
    in_kn.to_csv(tmp_path / "kn.csv", index=False)
    assert on_rig.shown(tmp_path / "kn.csv")["confidence_in_objective"] == pytest.approx(
        0.9, abs=1e-4
    )


@slow
def test_a_schedule_for_a_plan_is_its_proof_and_another_is_not(cli, lake, study, write, tmp_path):
    plan = ["test-plan", study, "--lake", lake, "--bound", "--json", "--no-store"]
    plan_id = cli(*plan, "--targets-out", tmp_path / "t.csv").json["plan_id"]
    schedule = ["schedule", "--damages", write("d.csv", TRACKS), "--lake", lake, "--json"]
    result = ["--tested", 6, "--failed", 0, "--schedule"]
    proof = cli(*schedule, "--targets", tmp_path / "t.csv").json
    assert (proof["evidence"]["plan_id"], proof["evidence"]["shows_objective"]) == (plan_id, True)
    cli(*schedule, "--bound")
    assert cli(*plan, *result, proof["run_id"]).json["shown"]["weld"]["meets_objective"]
    assert not cli(*plan, *result, "latest").json["shown"]["weld"]["meets_objective"]
    cli(*schedule, "--targets", write("e.csv", "context,magnitude,exponent\nb4_X,900,3\n"))
    assert "holds no damage in b4_X" in cli(*plan, *result, "latest").err


def test_a_result_is_converted_to_the_configured_unit_if_the_lake_stores_none(
    new_lake, tmp_path, write
):
    lake = Snapshot(new_lake(tmp_path / "lake", CONFIG))
    modes = failure_modes(
        PlanStudy(modes={"m": SEAT | {"load": "X"}}, failure_probability=0.1), None
    )
    drive = write("d.csv", "time,x [kN]\n0,0\n1,2\n2,0\n")
    result = Finished(parts=1, recording=str(drive), repeats=16)
    assert finished.tested_magnitudes(result, modes, lake, None) == {"b4_X": pytest.approx(4000)}


def driven(tmp_path, **settings):
    """The Miner's sum that the plan's RPC III drive does to a part of strength 1, and its claim."""
    write_targets(plan_test(PlanStudy(**settings)), tmp_path / "t.csv")
    programme = plan_rig(read_targets(tmp_path / "t.csv"))
    write_drive(programme, tmp_path / "d.rsp")
    return naive_damage(read_rpc(tmp_path / "d.rsp")["force"].data, 4), programme.evidence


@slow
@pytest.mark.parametrize(("parts", "failures", "confidence"), [(6, 0, 0.9), (12, 2, 0.7)])
def test_simulated_campaigns_pass_a_design_on_the_limit_as_often_as_stated(
    tmp_path, parts, failures, confidence
):
    """Customers and test parts are both drawn, and both fail by Miner's sum."""
    rng, customers = np.random.default_rng(0), stats.qmc.MultivariateNormalQMC([0, 0], rng=0)
    force, cycles = customers.random(2**16).T
    service = (15 + 1.5 * force) * (500 * np.exp(0.8 * cycles)) ** 0.25
    on_the_limit = optimize.brentq(
        lambda m: stats.norm.cdf(service / m, 1, 0.1).mean() - 0.01, 50, 500
    )
    usage = {
        "force": {"distribution": "normal", "mean": 15, "std": 1.5},
        "cycles": {"distribution": "lognormal", "median": 500, "sigma": 0.8},
    }
    sample = {"parts": parts, "allowed_failures": failures, "confidence": confidence}
    asked = {"modes": {"m": SEAT | usage}, "failure_probability": 0.01, "test": {"cycles": 200}}
    damage, evidence = driven(tmp_path, **asked, **sample, rule="classical")

    def passes(mean_strength):
        strengths = mean_strength * rng.normal(1, 0.1, (100_000, parts))
        return (damage / strengths**4 >= 1).sum(axis=1) <= failures

    assert evidence.confidence_in_objective == pytest.approx(confidence, abs=1e-3)
    assert passes(on_the_limit).mean() == pytest.approx(1 - confidence, abs=0.005)
    assert passes(0.95 * on_the_limit).mean() < (1 - confidence) / 2

    # The Bayesian rule speaks of the designs that pass, if all failing shares are equally likely.
    damage, evidence = driven(tmp_path, **asked, **sample, rule="bayesian")
    designs = damage**0.25 / stats.norm(1, 0.1).ppf(rng.uniform(size=(100_000, 1)))
    broken = (damage / (designs * rng.normal(1, 0.1, (100_000, parts))) ** 4 >= 1).sum(axis=1)
    assert (designs[broken == failures] >= on_the_limit).mean() == pytest.approx(
        evidence.confidence_in_objective, abs=0.02
    )


def test_of_two_modes_in_one_context_the_less_tried_sets_the_confidence(tmp_path):
    """The narrow mode sets the plan's level. Above that level the wide one is the less tried."""
    modes = {
        "narrow": SEAT | {"force": 12, "strength": {"cov": 0.02}},
        "wide": SEAT | {"strength": {"cov": 0.1}},
    }
    plan = plan_test(PlanStudy(modes=modes, failure_probability=0.01, parts=6, rule="classical"))
    write_targets(plan, tmp_path / "t.csv")
    table = pd.read_csv(tmp_path / "t.csv")
    table.assign(magnitude=1.05 * table["magnitude"]).to_csv(tmp_path / "t.csv", index=False)
    mean = optimize.brentq(lambda m: stats.norm(m, 0.1 * m).cdf(10) - 0.01, 10, 20) * 1000**0.25
    surviving = stats.norm(mean, 0.1 * mean).sf(1.05 * table["magnitude"][0])
    assert table["strength_cov"][0] == 0.02
    evidence = plan_rig(read_targets(tmp_path / "t.csv")).evidence
    assert evidence.confidence_in_objective == pytest.approx(1 - surviving**6, rel=1e-5)


def test_a_programme_names_the_modes_that_it_does_not_test(tmp_path, caplog):
    wear = {"cycles": 100, "strength": {"distribution": "weibull", "shape": 2}}
    modes = {"a": SEAT, "b": SEAT | {"load": "side"}, "hinge": wear}
    write_targets(plan_test(PlanStudy(modes=modes, failure_probability=0.01)), tmp_path / "t.csv")
    assert "no magnitude for hinge" in caplog.text
    evidence = plan_rig(read_targets(tmp_path / "t.csv").only(["b4_force"])).evidence
    assert "It shows nothing of b4_side, mode hinge." in evidence.summary


def test_a_bare_table_claims_only_the_share_that_survives(cli, write):
    flags = ["--targets", write("t.csv", "context,magnitude\nb4_x,100\n"), "--parts", 21, "--json"]
    evidence = cli("rig", *flags).json["evidence"]
    assert evidence["surviving_share"] == pytest.approx(0.1 ** (1 / 22))
    assert (evidence["confidence_in_objective"], evidence["shows_objective"]) == (None, False)


def test_a_track_in_another_unit_than_the_target_is_refused(write):
    target = Target({"b4_fz_fl": 9.0}, {"b4_fz_fl": 4}, units={"fz_fl": "kN"})
    with pytest.raises(DataError, match=r"lap.csv: fz_fl is counted in N.*count_in: kN"):
        count_tracks(write("lap.csv", "time,fz_fl\n0,0\n1,900\n2,0\n"), target)


@slow
def test_says_what_to_change(cli, counted, study, write, conf, tmp_path):
    plain = write("t.csv", "context,magnitude,unit\nb4_X,100,kN\n")
    wear = write(
        "w.yaml", "failure_probability: 0.1\nmodes: {m: {cycles: 9, strength: {cov: 0.1}}}"
    )
    plan, idle = ["test-plan", study, "--lake", counted, "--no-store"], "time,x\n0,1\n1,1\n"
    cli(*plan, "--targets-out", tmp_path / "point.csv")
    spoilt = write("s.csv", (tmp_path / "point.csv").read_text().replace("normal", "usual"))
    result = ["--tested", 6, "--failed", 0]
    for words, message in [
        (["rig", "--targets", plain, "--bound"], "t.csv holds no upper bound"),
        (["rig", "--targets", tmp_path / "point.csv", "--bound"], "point.csv holds no upper bound"),
        (["rig", "--targets", plain, "--lake", counted], "counts x in N"),
        (["rig", "--targets", spoilt], "strength of b4_X is not as `test-plan` wrote it"),
        (["rig", "--lake", counted, "--vehicle", "van-01", "--bound"], "leave out --bound"),
        (["rig", "--lake", counted, "--parts", 0], "--parts"),
        (["test-plan", conf / "luggage_cover.yaml", "--bound"], "no mode has a `context`"),
        (["test-plan", wear, "--targets-out", tmp_path / "x.csv"], "no magnitude stands for"),
        ([*plan, "--tested", 6], "needs --tested and --failed"),
        ([*plan, *result], "give --recording or --schedule"),
        ([*plan, *result, "--recording", write("i.csv", idle)], "i.csv holds no damage in b4_X"),
        ([*plan, *result, "--schedule", "latest"], "no schedule yet"),
    ]:
        outcome = cli(*words)
        assert outcome.status in (1, 2), words
        assert message in " ".join(outcome.err.split())
