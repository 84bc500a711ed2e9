#!/bin/sh
# Prints the alerts as a PrometheusRule. Kustomize cannot wrap a plain file, and a copy would drift.
set -eu
cat <<END
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: reservoird
  labels: {app.kubernetes.io/name: reservoird}
spec:
END
sed 's/^/  /' "$(dirname "$0")/../../prometheus/alerts.yaml"
