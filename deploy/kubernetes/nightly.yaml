# Runs jobs/lake.toml for yesterday. The secret chipdask-storage holds the AWS_* variables.
apiVersion: batch/v1
kind: CronJob
metadata:
  name: chipdask-nightly
spec:
  schedule: "30 2 * * *"
  timeZone: Etc/UTC
  concurrencyPolicy: Forbid
  # A start that slipped past midnight would take another day for yesterday.
  startingDeadlineSeconds: 21600
  jobTemplate:
    spec:
      # A retry resumes from the checkpoints, and does nothing if the result was published.
      backoffLimit: 6
      activeDeadlineSeconds: 21600
      template:
        metadata:
          labels:
            app.kubernetes.io/name: chipdask-client
        spec:
          restartPolicy: Never
          automountServiceAccountToken: false
          securityContext:
            runAsNonRoot: true
            runAsUser: 10001
            runAsGroup: 10001
            seccompProfile:
              type: RuntimeDefault
          containers:
            - name: run
              image: registry.example.com/chipdask:0.2.0
              args: [chipdask, run, /opt/jobs/lake.toml, --scheduler, "tcp://chipdask-scheduler:8786"]
              env:
                - {name: LAKE, value: "s3://example-lake/messages"}
                - {name: RESULTS, value: "s3://example-results/chipdask"}
                - {name: DASK_CHIPDASK__WORKER_TIMEOUT, value: 10m}
                - {name: DASK_CHIPDASK__EXPECTED_WORKERS, value: "4"}  # cluster.yaml's replicas
              envFrom:
                - secretRef:
                    name: chipdask-storage
              resources:
                requests: {cpu: "1", memory: 4Gi}
                limits: {memory: 4Gi}
              securityContext:
                allowPrivilegeEscalation: false
                readOnlyRootFilesystem: true
                capabilities:
                  drop: [ALL]
              volumeMounts:
                - {name: scratch, mountPath: /tmp}
          volumes:
            - name: scratch
              emptyDir: {}
