"""How many sound recordings get a finding: public ones, and those of the simulated fleet.

A recording of the public data is taken as sound once its own validity flags are applied.
"""

import argparse
import logging
import sys
import tempfile
from collections import Counter
from pathlib import Path

import yaml

from fatigue_udfs import Config
from fatigue_udfs.cli import main as command
from fatigue_udfs.ingestion.engine import LocalEngine
from fatigue_udfs.ingestion.pipeline import ingest
from fatigue_udfs.lake.delta import FolderLake
from fatigue_udfs.lake.schemas.runs import FINDINGS
from fatigue_udfs.lake.snapshot import Snapshot
from fatigue_udfs.signals.first_config import first_config

PUBLIC = [
    "chicago_fleet", "mafalda", "mdf_canedge", "can_raw", "tdms", "long_series",
    "rpc3/*.rsp", "mdf_vendors",
]  # fmt: skip
TARGET = 0.01


def alarms(source, config):
    """The number of recordings, and how many of them have a finding."""
    with tempfile.TemporaryDirectory() as folder:
        result = ingest(LocalEngine(), [str(source)], lake := FolderLake(folder), config)
        found = Snapshot(lake).read(FINDINGS).to_pylist()
    assert not result.quarantined
    flagged = len({row["path"] for row in found})
    print(
        f"{source.name}: {flagged} of {len(result.counted)}",
        dict(Counter(r["kind"] for r in found)),
    )
    for row in found[:3]:
        print(f"  {Path(row['path']).name}: {row['message'][:200]}")
    return len(result.counted), flagged


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="folder of the public recordings")
    data, results = parser.parse_args().data.absolute(), []
    for source in (source for pattern in PUBLIC for source in sorted(data.glob(pattern))):
        text = first_config([str(source)]).replace("sample_rate_hz: null", "sample_rate_hz: 1")
        results.append(alarms(source, Config.model_validate(yaml.safe_load(text))))
    with tempfile.TemporaryDirectory() as folder:
        command(["simulate", "--out", str(simulated := Path(folder, "simulated"))])
        results.append(alarms(simulated, Config()))
    recordings, flagged = map(sum, zip(*results, strict=True))
    print(f"{flagged} of {recordings} recordings (target: under {TARGET:.0%})")
    return int(flagged >= TARGET * recordings)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    sys.exit(main())
