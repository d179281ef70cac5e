import subprocess
import sys

import pytest
import typer

from fatigue_udfs.cli import _app


def test_help_loads_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "fatigue_udfs", "--help"]
    ended = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "ingest" in ended.stdout
    assert not [name for name in ("pyspark", "numpy", "pydantic", "rich.") if name in ended.stderr]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["fit"], "Give --lake, --magnitudes"),
        (["fit", "--lake", "absent"], "is no lake"),
        (["status", "--lake", "a[1]"], "Choose another folder"),
        (["ingest", "absent", "--lake", "lake"], "does not exist"),
        (["ingest", ".", "--lake", "lake", "--config", "absent.yaml"], "absent.yaml"),
    ],
)
def test_wrong_usage_exits_with_2_and_leaves_nothing(
    cli, tmp_path, monkeypatch, arguments, message
):
    monkeypatch.chdir(tmp_path)
    outcome = cli(*arguments)
    assert (outcome.status, list(tmp_path.iterdir())) == (2, [])
    assert message in outcome.err


def test_an_old_name_of_a_command_works_and_is_not_shown(cli):
    assert (
        cli("place", "--help").out.split("\n")[1:]
        == cli("how-severe", "--help").out.split("\n")[1:]
    )
    assert " place " not in cli("--help").out


@pytest.mark.parametrize("name", sorted({*typer.main.get_command(_app()).commands} - {"place"}))
def test_help_has_an_example_and_no_type_beside_a_switch(cli, name):
    shown = cli(name, "--help").out
    assert f"Example: fleet-fatigue {name}" in shown
    assert "<bool>" not in shown


def test_an_option_that_is_given_twice_says_that_only_the_last_is_used(cli, tmp_path):
    outcome = cli("withdraw", "--lake", tmp_path, "--vehicle", "1", "--vehicle=2", "--engine=local")
    assert "--vehicle is given 2 times, and only the last is used" in outcome.err
