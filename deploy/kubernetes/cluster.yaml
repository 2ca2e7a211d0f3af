# Needs the Dask operator, which names the scheduler's service chipdask-scheduler and tells each
# worker its address. Replace the image here and in nightly.yaml with the one you pushed.
apiVersion: kubernetes.dask.org/v1
kind: DaskCluster
metadata:
  name: chipdask
spec:
  scheduler:
    spec:
      automountServiceAccountToken: false
      securityContext: &pod-security
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: scheduler
          image: registry.example.com/chipdask:0.2.0
          args: [dask, scheduler, --port, "8786", --no-dashboard]
          ports:
            - {name: tcp-comm, containerPort: 8786, protocol: TCP}
            - {name: http-dashboard, containerPort: 8787, protocol: TCP}
          readinessProbe:
            httpGet: {port: http-dashboard, path: /health}
            periodSeconds: 10
          resources:
            requests: {cpu: "1", memory: 2Gi}
            limits: {memory: 2Gi}
          securityContext: &container-security
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts: &mounts
            - {name: scratch, mountPath: /tmp}
      volumes: &volumes
        - name: scratch
          emptyDir: {}
    service:
      type: ClusterIP
      selector:
        dask.org/cluster-name: chipdask
        dask.org/component: scheduler
      ports:
        - {name: tcp-comm, port: 8786, targetPort: tcp-comm, protocol: TCP}
        - {name: http-dashboard, port: 8787, targetPort: http-dashboard, protocol: TCP}
  worker:
    replicas: 4
    spec:
      automountServiceAccountToken: false
      securityContext: *pod-security
      containers:
        - name: worker
          image: registry.example.com/chipdask:0.2.0
          # Dask's limit is under the container's, so that a worker spills before it is killed.
          args: [dask, worker, $(DASK_SCHEDULER_ADDRESS), --name, $(DASK_WORKER_NAME),
                 --nthreads, "2", --memory-limit, 7GiB, --no-dashboard]
          envFrom:
            - secretRef:
                name: chipdask-storage
          resources:
            requests: {cpu: "2", memory: 8Gi, ephemeral-storage: 20Gi}
            limits: {memory: 8Gi}
          securityContext: *container-security
          volumeMounts: *mounts
      volumes: *volumes
