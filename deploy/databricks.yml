# From this folder: databricks bundle deploy --var node_type=m6id.xlarge
bundle:
  name: fleet-fatigue

sync:
  paths: [..]

variables:
  node_type:
    description: Instance type of the driver and workers.
  schema:
    description: The lake, an existing schema.
    default: main.fleet
  volume:
    description: A volume that holds landing/ and fleet.yaml, and will hold the lake's lock.
    default: /Volumes/main/fleet/files

artifacts:
  wheel:
    type: whl
    path: ..
    build: python -m pip wheel --no-deps --wheel-dir dist .

resources:
  jobs:
    nightly:
      name: fleet-fatigue nightly
      max_concurrent_runs: 1
      schedule: {quartz_cron_expression: "0 0 2 * * ?", timezone_id: UTC}
      job_clusters:
        - job_cluster_key: counting
          new_cluster:
            spark_version: 17.3.x-scala2.13
            node_type_id: ${var.node_type}
            num_workers: 4
            data_security_mode: SINGLE_USER
            spark_env_vars: {FLEET_FATIGUE_LOCKS: "${var.volume}/_locks"}
      tasks:
        - task_key: ingest
          job_cluster_key: counting
          max_retries: 2
          libraries: [{whl: ../dist/*.whl}]
          spark_python_task:
            python_file: ../jobs/ingest.py
            parameters:
              - ${var.volume}/landing
              - --lake=catalog:${var.schema}
              - --config=${var.volume}/fleet.yaml
        - task_key: fit
          depends_on: [{task_key: ingest}]
          job_cluster_key: counting
          libraries: [{whl: ../dist/*.whl}]
          spark_python_task:
            python_file: ../jobs/fit.py
            parameters: ["--lake=catalog:${var.schema}"]
        - task_key: check
          depends_on: [{task_key: fit}]
          run_if: ALL_DONE
          job_cluster_key: counting
          libraries: [{whl: ../dist/*.whl}]
          spark_python_task:
            python_file: ../jobs/status.py
            parameters: ["--lake=catalog:${var.schema}", --check]
