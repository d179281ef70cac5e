import os
import signal
import subprocess
import sys
from pathlib import Path

from tests.drives import CONFIG
from tests.lakes import assert_same_damage, write

SCRIPT = Path(__file__).parents[2] / "deploy/standalone.sh"


def test_a_standalone_cluster_that_loses_a_worker_gives_the_same_tables(
    spark, whole, fleet, tmp_path
):
    for k in range(12):
        write(tmp_path, f"in/{k}.parquet", fleet[100 * k : 100 * (k + 1)])
    (tmp_path / "c.yaml").write_text(CONFIG.model_dump_json())
    command = [SCRIPT, "ingest", "in", "--lake", "lake", "--config", "c.yaml"]
    environment = os.environ | {"PYTHON": sys.executable, "CLUSTER_DIR": str(tmp_path / "cluster")}
    environment["JDK_JAVA_OPTIONS"] += f" -Djava.io.tmpdir={tmp_path}"
    environment.pop("PYTHONPATH", None)
    said = ""
    with subprocess.Popen(
        command,
        cwd=tmp_path,
        env=environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    ) as job:
        for line in job.stdout:
            said += line
            if line.startswith("Merging"):  # its tasks and its share of the shuffle are lost
                os.killpg(int((tmp_path / "cluster/worker-1.pid").read_text()), signal.SIGKILL)
    assert job.returncode == 0, said[-5000:]
    assert "Lost executor" in said
    assert_same_damage(tmp_path / "lake", whole)
    left_bytes = sum(path.stat().st_size for path in tmp_path.rglob("*") if path.is_file())
    assert left_bytes < 100e6  # each copy of the environment takes a gigabyte
