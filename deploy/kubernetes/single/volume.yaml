apiVersion: apps/v1
kind: Deployment
metadata:
  name: reservoird
spec:
  template:
    spec:
      containers:
        - name: reservoird
          volumeMounts:
            - {name: data, mountPath: /var/lib/reservoird}
      volumes:
        - name: data
          persistentVolumeClaim: {claimName: reservoird}
