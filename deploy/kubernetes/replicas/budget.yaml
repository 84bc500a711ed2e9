apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: reservoird
  labels: {app.kubernetes.io/name: reservoird}
spec:
  maxUnavailable: 1
  # No replica is ready while Kafka is down, and that must not keep a node from being drained.
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {app.kubernetes.io/name: reservoird}
