"""The manual's commands, code, queries and notebooks, run on the demo's lake."""

import re
import shlex
import shutil
import sys

import nbformat
import numpy as np
import pandas as pd
import pytest
import typer
from nbclient import NotebookClient

from fatigue_udfs import Fleet
from fatigue_udfs.cli import _app
from fatigue_udfs.cli.commands.demo import _make_room
from tests.manual import PAGES, QUERIES, ROOT, blocks, in_duckdb
from tests.small_lakes import append, record_run, small_lake

pytestmark = pytest.mark.spark  # the demo starts it


def commands(name):
    """Those that need no file but the shipped ones and the demo's, less their optional parts."""
    for line in "".join(blocks(name, "", "sh")).splitlines():
        if re.match(r"fleet-fatigue \S+ (conf/|demo/|(\w+ )?--lake demo/)", line):
            yield shlex.split(re.sub(r"\[.*?\]", "", line), comments=True)[1:]


def assert_one_screen_and_a_next_step(outcome, words):
    assert (outcome.status, bool(outcome.out)) == (0, True), (words, outcome.err)
    if "--json" not in words:
        assert outcome.out.count("\n") <= 50, words
        assert outcome.err.splitlines()[-1].startswith("Next: "), words


def scripts(name):
    return [code for code in blocks(name, "python") if not re.search(r">>>|\bspark\b", code)]


@pytest.mark.parametrize("name", [name for name in PAGES if any(commands(name))])
def test_commands_run(cli, checkout, name):
    for words in commands(name):
        assert_one_screen_and_a_next_step(cli(*words), words)


def test_the_examples_in_help_run(cli, checkout):
    """But for those that the pages above show, or that need a user's own files."""
    commands = typer.main.get_command(_app()).commands
    for name in ("count", "ingest", "status", "schema", "reprocess", "maintain"):
        words = shlex.split(commands[name].help.partition("Example: fleet-fatigue ")[2])
        assert_one_screen_and_a_next_step(cli(*words), words)


@pytest.mark.parametrize(
    "name", [name for name in PAGES if name != "tutorial.md" and scripts(name)]
)
def test_code_runs(checkout, name):
    for code in scripts(name):
        exec(code, {})


def test_the_demo_tells_its_story_on_one_screen(demo):
    said = (demo / "output.txt").read_text()
    assert said.count("\n") <= 50
    assert "1 late, 1 duplicate, 1 quarantined" in said


def test_the_demo_finds_its_faulty_sensor_and_no_other(demo):
    said = (demo / "output.txt").read_text()
    assert re.findall(r"^- (\w+-\d+): (\w+)", said, re.M) == [("sim-0007", "fz_rr")]


def test_the_demos_bounds_are_safe_and_near_the_truth(demo):
    above = np.array(re.findall(r"kN +([+-]\d+)%", (demo / "output.txt").read_text()), int)
    assert (len(above), above.min() >= 0, above.max() <= 20) == (4, True, True)


def test_the_demos_report_lacks_nothing(demo):
    text = (demo / "report.html").read_text()
    assert (text.count("<figure"), text.count('class="missing"')) == (17, 0)


def test_the_demo_keeps_out_of_a_users_folder(cli, tmp_path):
    (tmp_path / "lake").mkdir()
    assert cli("demo", "--out", tmp_path).status == 2
    assert [path.name for path in tmp_path.iterdir()] == ["lake"]


def test_the_demo_spares_a_folder_that_has_a_copy_of_its_settings(cli, tmp_path):
    _make_room(tmp_path / "demo")
    (own := tmp_path / "own/landing").mkdir(parents=True)
    shutil.copy(tmp_path / "demo/fleet.yaml", own.parent)
    assert cli("demo", "--out", own.parent).status == 2
    assert own.exists()

    (earlier := tmp_path / "demo/landing").mkdir()
    _make_room(tmp_path / "demo")
    assert not earlier.exists()


@pytest.fixture(scope="module")
def answers(demo):
    return {title: in_duckdb(demo / "lake", query) for title, query in QUERIES.items()}


def test_the_query_of_severe_vehicles_finds_the_simulated_ones(demo, answers):
    truth = pd.read_csv(demo / "landing/_drivers.csv", index_col=0)["population"]
    assert set(truth[answers["Most severe vehicles"]["vehicle_id"][:3]]) == {"severe"}


def test_the_query_of_roads_ranks_them_as_simulated(answers):
    order = answers["Damage per km by road"]["segment"].tolist()
    assert order[0] == "highway"  # a planted rough stretch and a pothole lie on it
    assert order.index("rough") < order.index("city")


def test_the_queries_by_month_and_by_road_cover_the_same_distance(answers):
    roads, months = answers["Damage per km by road"], answers["Damage by month"]
    assert months["distance_km"].sum() == pytest.approx(roads["distance_km"].sum(), rel=1e-3)


def test_the_hardest_journey_makes_the_hardest_day(answers):
    days, journeys = answers["Each vehicle's hardest day"], answers["The hardest journeys"]
    assert journeys["pseudo_damage"][0] == pytest.approx(days["pseudo_damage"].max(), rel=0.01)


def test_only_the_query_of_losses_is_empty_on_the_demo(answers):
    empty = [title for title, rows in answers.items() if rows.empty]
    assert empty == ["Vehicles that lose most to cleaning"]


def test_the_query_of_a_spectrum_sums_cycles_over_means_and_from_the_top(tmp_path):
    cells = {"range_upper": [100.0, 100.0, 500.0], "cycles": [7.0, 3.0, 2.0]}
    append(tmp_path, "rainflow_matrices", vehicle_id="sim-0007", load_case="FZ_f45", **cells)
    record_run(tmp_path)
    spectrum = in_duckdb(tmp_path, QUERIES["A vehicle's spectrum"])
    assert spectrum.to_numpy().tolist() == [[500, 2, 2], [100, 10, 12]]


def test_queries_find_faults(tmp_path):
    small_lake(tmp_path)
    shared = {"context": "b4_FZ_f45", "exponent": 4.0, "distance_km": 1.0}
    days = list(pd.date_range("2025-01-01", periods=4).date)
    for name, damages in {"steady": [1.0] * 4, "harder": [1.0, 1.0, 16.0, 16.0]}.items():
        append(tmp_path, "daily_damage", vehicle_id=name, day=days, pseudo_damage=damages, **shared)
    changed = in_duckdb(tmp_path, QUERIES["Vehicles whose severity changed"])
    assert changed.to_numpy().tolist() == [["harder", 1, 2, 2], ["steady", 1, 1, 1]]
    append(tmp_path, "vehicle_damage", vehicle_id=["stuck"], removed_samples=5, skipped_km=0.5)
    assert in_duckdb(tmp_path, QUERIES["Quarantined files"])["path"].tolist() == [
        "/<img src=x>.csv"
    ]
    lost = in_duckdb(tmp_path, QUERIES["Vehicles that lose most to cleaning"])
    assert lost.to_numpy().tolist() == [["stuck", 5, 0.5]]


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_notebooks_run_and_draw(checkout, monkeypatch, path):
    (checkout / "notebooks").mkdir()
    monkeypatch.chdir("notebooks")
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    monkeypatch.setenv("JUPYTER_PATH", f"{sys.prefix}/share/jupyter")
    notebook = NotebookClient(nbformat.read(path, 4), timeout=300).execute()
    outputs = [cell.outputs for cell in notebook.cells if cell.cell_type == "code"]
    assert all(outputs)
    assert "<figure>" in str(outputs)


def test_range_counters_borrow_their_mean_load_from_the_cars_that_record_it(demo):
    fleet = Fleet(demo / "lake")
    cells = fleet.read("rainflow_matrices", load_case="FZ_f45")
    cells = cells[cells["vehicle_id"].str.startswith("sim")]
    mean = np.average(cells["mean_centre"], weights=cells["cycles"] * cells["range_upper"] ** 4)
    blocks = fleet.spectrum("b4_FZ_f45", percentile=99).blocks
    assert blocks["mean"].to_numpy() == pytest.approx(mean, rel=0.03)
