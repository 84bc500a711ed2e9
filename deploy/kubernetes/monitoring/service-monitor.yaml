apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  name: reservoird
  labels: {app.kubernetes.io/name: reservoird}
spec:
  selector:
    matchLabels: {app.kubernetes.io/name: reservoird}
  endpoints:
    - {port: http, path: /metrics, interval: 30s}
