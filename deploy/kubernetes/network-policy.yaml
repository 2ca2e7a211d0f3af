# Whoever reaches a Dask scheduler or worker can run code on it, with the storage credentials.
# Only the cluster itself, the nightly job and the operator may.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: chipdask
spec:
  podSelector:
    matchLabels:
      dask.org/cluster-name: chipdask
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels:
              dask.org/cluster-name: chipdask
        - podSelector:
            matchLabels:
              app.kubernetes.io/name: chipdask-client
        - namespaceSelector:
            matchLabels:
              kubernetes.io/metadata.name: dask-operator
