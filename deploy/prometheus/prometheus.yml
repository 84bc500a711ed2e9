global:
  scrape_interval: 15s
  evaluation_interval: 15s
rule_files: [alerts.yaml]
scrape_configs:
  - job_name: reservoird
    static_configs:
      - targets: ["reservoird:9464"]
