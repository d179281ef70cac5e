"""A program written against a release keeps working. Never write a pinned file again."""

import json
from pathlib import Path

import pytest

from tests.releases import surface
from tests.small_lakes import record_run

PINNED = sorted(Path(__file__).parent.glob("surface-*.json"))

CORRECTED = {
    # A drive of accelerations was labelled N. With no unit from a lake or settings, it still is.
    (
        "fatigue_udfs.validation.write_drive",
        "unit positional_or_keyword 'N'",
    ): "unit positional_or_keyword None",
}
"""Defaults that gave a wrong result."""


@pytest.fixture(params=PINNED, ids=lambda path: path.stem)
def released(request):
    return json.loads(request.param.read_text())


def test_names_keep_their_arguments_and_gain_only_optional_ones(released):
    now = surface.names()
    assert released["names"].keys() <= now.keys()
    for name, arguments in released["names"].items():
        arguments = [CORRECTED.get((name, argument), argument) for argument in arguments]
        positional = [argument for argument in arguments if " positional" in argument]
        assert now[name][: len(positional)] == positional, name
        assert set(arguments) <= set(now[name]), name
        assert not [a for a in set(now[name]) - set(arguments) if a.endswith("required")], name


def test_commands_keep_their_flags_and_require_no_new_one(released):
    now = surface.commands()
    for name, flags in released["commands"].items():
        relaxed = {(flag, "required") for flag, kind in now[name].items() if kind == "optional"}
        assert flags.items() <= now[name].items() | relaxed, name
        assert "required" not in [now[name][flag] for flag in now[name].keys() - flags], name


def test_settings_keep_their_keys(released):
    assert set(released["settings"]["all"]) <= set(surface.settings())


def test_tables_keep_their_columns_in_order(released, tmp_path):
    record_run(tmp_path)
    now = surface.columns(tmp_path)
    for name, columns in released["columns"].items():
        assert now[name][: len(columns)] == columns


@pytest.mark.slow
def test_commands_keep_their_json_keys(released, tmp_path):
    now = surface.json_keys(tmp_path, "--engine", "local")
    for name, keys in released["json_keys"].items():
        assert set(keys) <= set(now[name]), name
