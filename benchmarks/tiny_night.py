"""The fixed cost of a night on Spark, beside a bare session that runs one pandas UDF.

The night brings a second of samples for each of four vehicles to a lake that has their day before.
The bare session has Spark's defaults, and no Delta.
"""

import argparse
import shutil
import sys
import tempfile
from pathlib import Path

from fleets import DAY_ROWS, timed, timed_ingest, write_recording

TARGET = 1.25
BARE_SESSION = """
import os, sys
os.environ.update(PYSPARK_PYTHON=sys.executable, SPARK_LOCAL_IP="127.0.0.1")
from pyspark.sql import SparkSession
spark = SparkSession.builder.master("local[*]").config("spark.ui.enabled", "false").getOrCreate()
assert len(spark.range(4).mapInPandas(lambda frames: frames, "id long").collect()) == 4
"""

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--turns", type=int, default=3)
    turns, ratios = parser.parse_args().turns, []
    with tempfile.TemporaryDirectory() as out:
        before, tonight = (
            [write_recording(Path(out), vehicle, day * DAY_ROWS, 1000) for vehicle in range(4)]
            for day in range(2)
        )
        timed_ingest(before, f"{out}/before")
        for turn in range(turns):
            ours = timed_ingest(tonight, shutil.copytree(f"{out}/before", f"{out}/{turn}")).seconds
            bare = timed("-c", BARE_SESSION).seconds
            ratios.append(ours / bare)
            print(
                f"ingest {ours:.1f} s, a bare session {bare:.1f} s: {ratios[-1]:.2f} times as long "
                f"(target {TARGET})",
                flush=True,
            )
    sys.exit(max(ratios) > TARGET)
