#!/usr/bin/env bash
# Runs the suite's core beside other Sparks, and on the lowest versions that pyproject.toml allows.
# Arguments choose among the rows: tests/matrix.sh 3.5.6 lowest
set -euo pipefail
cd "$(dirname "$0")/.."

uv=${UV:-.venv/bin/uv}
tools=(pytest pytest-xdist hypothesis duckdb pylife "moto[server]")
on_spark=(tests/fleet/test_platforms.py::test_a_lake_in_a_folder tests/fleet/test_catalog.py
    tests/fleet/test_dataframes.py tests/fleet/test_sample_tables.py)
without=(tests/counting tests/pieces tests/cleaning tests/ingestion tests/lake tests/objectives)

[[ $# -gt 0 ]] || set -- 3.5.6 4.0.0 4.1.1 lowest
for row in "$@"; do
    python=build/matrix/$row/bin/python
    "$uv" venv --quiet --clear --python "${PYTHON:-python3}" "build/matrix/$row"
    if [[ $row == lowest ]]; then
        "$uv" pip install --quiet --python "$python" --resolution lowest-direct -e .
        "$uv" pip freeze --quiet --python "$python" --exclude-editable > build/matrix/lowest.txt
        "$uv" pip install --quiet --python "$python" -c build/matrix/lowest.txt "${tools[@]}"
        "$python" -m pytest -q -m "not spark and not slow" "${without[@]}"
        "$python" -m pytest -q "${on_spark[0]}"
    else
        # As on a cluster, Spark is there first, and installing this must leave it in place.
        "$uv" pip install --quiet --python "$python" "pyspark==$row"
        "$uv" pip install --quiet --python "$python" -e . "${tools[@]}"
        "$python" -c "import pyspark; assert pyspark.__version__ == '$row'"
        "$python" -m pytest -q "${on_spark[@]}"
    fi
done
