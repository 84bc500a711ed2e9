apiVersion: apps/v1
kind: Deployment
metadata:
  name: reservoird
spec:
  template:
    spec:
      serviceAccountName: reservoird
