"""The manifests against the models that their vendors generate from their schemas.

Both models drop keys that they do not know, so a manifest must come back from them whole.
"""

from pathlib import Path

import yaml
from databricks.bundles.jobs import Job
from kubeflow_spark_api.models import SparkV1beta2ScheduledSparkApplication

from fatigue_udfs import __version__

ROOT = Path(__file__).parents[2]


def test_the_spark_operator_manifest():
    manifest = yaml.safe_load((ROOT / "deploy/scheduled-spark-application.yaml").read_text())
    assert SparkV1beta2ScheduledSparkApplication.from_dict(manifest).to_dict() == manifest
    script = manifest["spec"]["template"]["mainApplicationFile"]
    assert (ROOT / script.removeprefix("local:///opt/fleet-fatigue/")).is_file()


def test_the_databricks_job():
    job = yaml.safe_load((ROOT / "deploy/databricks.yml").read_text())["resources"]["jobs"][
        "nightly"
    ]
    assert Job.from_dict(job).as_dict() == job
    for task in job["tasks"]:
        assert (ROOT / "deploy" / task["spark_python_task"]["python_file"]).is_file()


def test_the_image_has_this_version():
    for name in ("Dockerfile", "scheduled-spark-application.yaml"):
        assert f"fleet-fatigue:{__version__}" in (ROOT / "deploy" / name).read_text()
