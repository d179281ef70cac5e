"""What `damage_cov` costs an executor: reading, counting and packing files with and without it."""

import argparse
import sys
import time
from contextlib import nullcontext
from pathlib import Path
from unittest.mock import patch

from fleets import FILE_ROWS, write_fleet

from fatigue_udfs import Config
from fatigue_udfs.pieces import block, minutes
from fatigue_udfs.pieces.counter import PieceCounter
from fatigue_udfs.recordings.source import FilePart


def cpu_seconds(path):
    start = time.process_time()
    counter = PieceCounter(Config())
    counter.pieces(counter.of_files(0, [FilePart(str(path))], {}))
    return time.process_time() - start


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="folder for the recordings")
    (path,) = write_fleet(parser.parse_args().data / "fleet", 2)
    ways = {
        "with": nullcontext(),
        "without": patch.object(
            block, "minute_cuts", lambda *given: minutes.minute_cuts(*given[:2], None)
        ),
    }
    best = dict.fromkeys(ways, float("inf"))
    for _ in range(20):
        for name, way in ways.items():
            with way:
                best[name] = min(best[name], cpu_seconds(path))
    for name, seconds in best.items():
        print(f"{name:8}{FILE_ROWS / seconds / 1e6:5.1f} million rows a second")
    print(f"It takes {(lost := 1 - best['without'] / best['with']):.0%} of the speed (target 15%)")
    sys.exit(lost >= 0.15)
