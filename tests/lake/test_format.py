"""What format 1 stored must keep its meaning. Never write format_1.json again."""

import base64
import json
from pathlib import Path

import pytest

from fatigue_udfs import Config, SetupError
from fatigue_udfs.lake import runs
from fatigue_udfs.lake.codec import pieces_to_merge, total_from
from fatigue_udfs.lake.delta import FolderLake
from fatigue_udfs.lake.schemas import TABLES
from fatigue_udfs.lake.schemas.columns import FORMAT_VERSION
from fatigue_udfs.lake.schemas.runs import RUNS
from fatigue_udfs.lake.snapshot import Snapshot
from fatigue_udfs.pieces.counter import PieceCounter
from fatigue_udfs.pieces.totals import damage_by_context, merge_vehicle
from tests.lakes import append
from tests.oracles import naive_damage

STORED = json.loads(Path(__file__).with_name("format_1.json").read_text())


def decoded(row):
    return row | {"counts": base64.b64decode(row["counts"])}


def test_stored_settings_pieces_and_open_counts_still_merge():
    config = Config.model_validate(STORED["config"])
    cases = PieceCounter(config).cases
    carried = {row["segment"]: total_from(decoded(row)) for row in STORED["open_counts"]}
    pieces = pieces_to_merge(TABLES["pieces"].from_rows([decoded(STORED["piece"])]))
    merged = merge_vehicle(pieces, cases, config.counting, carried)
    found = damage_by_context(merged[None], cases, "repeat")["b4_X"]
    assert (found["samples"], found["pseudo_damage"]) == (950, naive_damage(STORED["x"], 4))


@pytest.mark.parametrize("name", STORED["columns"])
def test_no_stored_column_goes_or_changes_type(name):
    now = {field.name: str(field.type) for field in TABLES[name].schema}
    assert STORED["columns"][name].items() <= now.items()


def test_a_lake_of_a_later_format_is_refused(tmp_path):
    run = runs.started("ingest", Config())
    append(tmp_path, RUNS, [run | {"format_version": FORMAT_VERSION + 1}])
    with pytest.raises(SetupError, match="upgrade"):
        Snapshot(FolderLake(str(tmp_path)))
