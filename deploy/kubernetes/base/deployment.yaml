apiVersion: apps/v1
kind: Deployment
metadata:
  name: reservoird
  labels: {app.kubernetes.io/name: reservoird}
spec:
  replicas: 1
  # One process locks its state. Replicas must share one config: a new one with another sampler can stay unready while
  # an old one publishes, which would hang a rolling update.
  strategy: {type: Recreate}
  selector:
    matchLabels: {app.kubernetes.io/name: reservoird}
  template:
    metadata:
      labels: {app.kubernetes.io/name: reservoird}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 15
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: reservoird
          image: reservoird
          args: [run, -c, /etc/reservoird/reservoird.yaml, --log-format, json]
          envFrom:
            - secretRef: {name: reservoird, optional: true}
          ports:
            - {name: http, containerPort: 9464}
          startupProbe:
            httpGet: {path: /-/healthy, port: http}
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /-/healthy, port: http}
            periodSeconds: 15
            timeoutSeconds: 10
          readinessProbe:
            httpGet: {path: /-/ready, port: http}
            periodSeconds: 10
            timeoutSeconds: 5
          # Memory: the idle process + 3 x limits.read_buffer + the samples. See docs/operations.md.
          resources:
            requests: {cpu: 250m, memory: 512Mi}
            limits: {cpu: "2", memory: 512Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /etc/reservoird, readOnly: true}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: config
          configMap: {name: reservoird}
        - name: tmp
          emptyDir: {sizeLimit: 1Gi}
