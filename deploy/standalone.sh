#!/usr/bin/env bash
# Run one of jobs/ through spark-submit on a Spark standalone master and two workers on loopback.
#
#   deploy/standalone.sh ingest demo/landing --lake demo/lake
#
# PYTHON is the interpreter that has fleet-fatigue. Logs and process ids go to CLUSTER_DIR.
set -euo pipefail
root="$(cd "$(dirname "$0")/.." && pwd)"
job="$root/jobs/${1:-}.py"
[[ -f "$job" ]] || { echo "Usage: $0 ingest|reprocess|withdraw|maintain|fit ARGUMENTS..." >&2; exit 2; }
shift

python="${PYTHON:-$root/.venv/bin/python}"
dir="${CLUSTER_DIR:-$(mktemp -d)}"
mkdir -p "$dir"
free_port() { "$python" -c 'import socket; print(socket.create_server(("127.0.0.1", 0)).getsockname()[1])'; }
SPARK_HOME="$("$python" -c 'import pyspark; print(pyspark.__path__[0])')"
export SPARK_HOME SPARK_LOCAL_IP=127.0.0.1 SPARK_LOCAL_HOSTNAME=127.0.0.1
export SPARK_DAEMON_JAVA_OPTS=-Dspark.master.rest.enabled=false
# Executors leave copies of the environment behind, a gigabyte each. They go here, to be deleted.
export SPARK_LOCAL_DIRS="$dir/scratch"
mkdir -p "$SPARK_LOCAL_DIRS"
port="$(free_port)"

daemons=()
start() { # in a process group of its own, with the executors that it starts
    local name="$1" class="$2"
    shift 2
    set -m
    "$SPARK_HOME/bin/spark-class" "org.apache.spark.deploy.$class" --host 127.0.0.1 --webui-port 0 \
        "$@" >"$dir/$name.log" 2>&1 </dev/null &
    set +m
    daemons+=("$!")
    echo "$!" >"$dir/$name.pid"
}
stop() {
    for pid in "${daemons[@]}"; do kill -- "-$pid" 2>/dev/null || true; done
    wait
    rm -rf "$SPARK_LOCAL_DIRS" "$dir/environment.tar" "$dir"/worker-?/*/*/environment*
    echo "The cluster's logs are in $dir" >&2
}
trap stop EXIT

start master master.Master --port "$port"
"$python" "$root/deploy/package_environment.py" "$dir/environment.tar"
for worker in worker-1 worker-2; do
    start "$worker" worker.Worker --cores 1 --memory 1g --work-dir "$dir/$worker" "spark://127.0.0.1:$port"
done

# Executors get the bare interpreter, so all that they import comes from the archive.
bare_python="$("$python" -c 'import os, sys; print(os.path.realpath(sys.executable))')"
"$SPARK_HOME/bin/spark-submit" \
    --master "spark://127.0.0.1:$port" \
    --jars "$("$python" -m fatigue_udfs jars | paste -sd, -)" \
    --archives "$dir/environment.tar#environment" \
    --conf spark.executor.extraJavaOptions="'-Djava.io.tmpdir=$SPARK_LOCAL_DIRS'" \
    --conf spark.executorEnv.PYTHONPATH=environment \
    --conf spark.pyspark.python="$bare_python" \
    --conf spark.pyspark.driver.python="$python" \
    --conf spark.driver.host=127.0.0.1 \
    --conf spark.ui.enabled=false \
    --conf spark.log.level=ERROR \
    --conf spark.sql.shuffle.partitions=2 \
    --conf spark.databricks.delta.snapshotPartitions=2 \
    "$job" "$@"
