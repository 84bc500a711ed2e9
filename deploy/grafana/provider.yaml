apiVersion: 1
providers:
  - name: reservoird
    type: file
    options: {path: /etc/grafana/dashboards}
