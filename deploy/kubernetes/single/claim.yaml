apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: reservoird
  labels: {app.kubernetes.io/name: reservoird}
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests: {storage: 5Gi}
