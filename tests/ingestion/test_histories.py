"""Whatever has happened to a landing zone, its lake equals a new lake of the same files."""

import os

import numpy as np
import pytest

from fatigue_udfs.ingestion import vehicle_ledgers, vehicle_stage
from tests.ingestion.histories import History, assert_same_lakes, driving
from tests.lakes import read

pytestmark = pytest.mark.slow

HISTORIES = int(os.environ.get("FLEET_FATIGUE_TEST_HISTORIES", "18"))
CLOCKS_ABUT_BY_CHANCE = 27


@pytest.mark.parametrize("seed", sorted({*range(HISTORIES), CLOCKS_ABUT_BY_CHANCE}))
def test_a_lake_does_not_depend_on_its_history(tmp_path, monkeypatch, seed):
    monkeypatch.setattr(vehicle_ledgers, "CONTEXT_ENTRIES", 1)  # so that windows are planned
    monkeypatch.setattr(vehicle_stage, "TASK_VEHICLES", 1 + seed % 2)
    monkeypatch.setattr("fatigue_udfs.ingestion.engine.FEW_RECEIVERS", seed % 3)
    history = History(tmp_path, seed)
    history.play(30)
    if not (new_lake := history.new_lake()):
        pytest.skip("a withdrawn vehicle has left every file")
    assert_same_lakes(history.lake, new_lake)


@pytest.mark.parametrize("seed", range(2))
def test_planning_the_end_of_a_long_ledger_gives_what_the_whole_would(tmp_path, monkeypatch, seed):
    monkeypatch.setattr(vehicle_ledgers, "CONTEXT_ENTRIES", 12)
    history, decoded, entry_from = History(tmp_path, seed), [], vehicle_ledgers.entry_from
    monkeypatch.setattr(vehicle_ledgers, "entry_from", lambda r: decoded.append(1) or entry_from(r))
    files = [driving("a", day)[k : k + 310] for day in range(24) for k in (0, 300, 600)]
    late = [files.pop(k) for k in (64, 61, 58)]
    for arrivals in (files[:55], *np.array_split(np.arange(55, len(files)), 4), late):
        for rows in arrivals:
            history.put(files[rows] if np.isscalar(rows) else rows)
        decoded.clear()
        history.night()
        assert len(decoded) < 45
    history.put(files[3].eval("time = time + 30 * 86400"))
    history.night()
    assert "sent_twice" in set(read(history.lake, "findings").kind)
    assert_same_lakes(history.lake, history.new_lake())
