# Nightly ingestion with the Kubeflow Spark Operator. The claim `fleet-data` must be ReadWriteMany.
apiVersion: sparkoperator.k8s.io/v1beta2
kind: ScheduledSparkApplication
metadata:
  name: fleet-fatigue-ingest
spec:
  schedule: "0 2 * * *"
  concurrencyPolicy: Forbid
  successfulRunHistoryLimit: 7
  failedRunHistoryLimit: 7
  template:
    type: Python
    pythonVersion: "3"
    mode: cluster
    sparkVersion: 4.2.0
    image: fleet-fatigue:0.3.0
    mainApplicationFile: local:///opt/fleet-fatigue/jobs/ingest.py
    arguments: [/data/landing, --lake, /data/lake, --config, /data/fleet.yaml]
    sparkConf:
      spark.sql.shuffle.partitions: "16"
      spark.databricks.delta.snapshotPartitions: "4"
    restartPolicy:
      type: OnFailure
      onFailureRetries: 2
      onFailureRetryInterval: 300
    volumes:
      - name: data
        persistentVolumeClaim: {claimName: fleet-data}
    driver:
      cores: 2
      memory: 4g
      memoryOverhead: 4g
      serviceAccount: spark-operator-spark
      volumeMounts: [{name: data, mountPath: /data}]
    executor:
      instances: 4
      cores: 4
      memory: 4g
      memoryOverhead: 4g  # a gigabyte for each Python worker
      volumeMounts: [{name: data, mountPath: /data}]
