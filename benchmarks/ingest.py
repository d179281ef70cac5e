"""`ingest` beside the usual Spark job, each as a whole process with start-up and commits.

The cost of an added row comes from the difference between a small fleet and a large one.
`ingest` is short enough for noise to matter, so its time is the median of three turns.
"""

import argparse
import sys
import tempfile
from pathlib import Path

from deltalake import DeltaTable
from fleets import timed, timed_ingest, write_fleet


def damage(table):
    frame = DeltaTable(table).to_pyarrow_table(engine="datafusion").to_pandas()
    return frame.set_index(["vehicle_id", "context"])["pseudo_damage"].sort_index()


def compare(data, million_rows):
    files = write_fleet(data / "fleet", million_rows)
    usual_job = Path(__file__).with_name("usual_job.py")
    with tempfile.TemporaryDirectory(dir=data) as out:
        # A large run pushes the libraries out of the page cache, so each program has a small one
        # first. The peer leads, since `ingest` drops from that cache what it has read.
        timed(usual_job, f"{out}/usual-warm-up", files[0])
        usual = timed(usual_job, f"{out}/usual", *files)
        timed_ingest(files[:1], f"{out}/warm-up")
        turns = [timed_ingest(files, f"{out}/lake-{turn}") for turn in range(3)]
        ratios = damage(f"{out}/lake-0/vehicle_damage") / damage(f"{out}/usual")
    fastest, ours, slowest = sorted(turns, key=lambda timing: timing.seconds)
    error = (ratios - 1).abs().max(skipna=False)
    print(
        f"{million_rows:4} million rows: ingest {ours.seconds:.1f} s "
        f"({fastest.seconds:.1f} to {slowest.seconds:.1f} s, {ours.worker_mb:.0f} MB), "
        f"usual {usual.seconds:.1f} s ({usual.worker_mb:.0f} MB), damage differs by {error:.1e}",
        flush=True,
    )
    assert error < 1e-12
    return ours.seconds, usual.seconds


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="folder for the recordings: 60 MB a million rows")
    parser.add_argument("--million-rows", type=int, default=256)
    options = parser.parse_args()
    ours_small, usual_small = compare(options.data, 8)
    ours, usual = compare(options.data, options.million_rows)
    whole, per_row = usual / ours, (usual - usual_small) / (ours - ours_small)
    print(
        f"ingest adds {(options.million_rows - 8) / (ours - ours_small):.1f} million rows a second"
    )
    print(
        f"{whole:.1f} times the usual job (target 6), {per_row:.1f} times per added row (target 12)"
    )
    sys.exit(not (whole >= 6 and per_row >= 12))
