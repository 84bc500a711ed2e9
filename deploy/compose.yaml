# A whole stack to try out on one machine: docker compose -f deploy/compose.yaml up --build
name: reservoird

x-ours: &ours
  build:
    context: ..
    dockerfile: deploy/Dockerfile
    args: [BASE, EXTRAS]
  depends_on:
    kafka: {condition: service_healthy}
  restart: unless-stopped
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  kafka:
    image: ${KAFKA_IMAGE:-apache/kafka:4.4.0}
    restart: unless-stopped
    environment:
      CLUSTER_ID: cmVzZXJ2b2lyZC1kZW1vIQ
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: PLAINTEXT://:9092,CONTROLLER://localhost:9093
      KAFKA_ADVERTISED_LISTENERS: PLAINTEXT://kafka:9092
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
    volumes: ["kafka:/var/lib/kafka/data"]
    healthcheck:
      test: [CMD-SHELL, "nc -w 1 127.0.0.1 9092 </dev/null"]
      interval: 5s
      retries: 24

  traffic:
    <<: *ours
    entrypoint: [python, /traffic.py, "kafka:9092"]
    volumes: ["./compose/traffic.py:/traffic.py:ro"]
    healthcheck: {disable: true}

  reservoird:
    <<: *ours
    environment:
      RESERVOIRD_TOKEN: ${RESERVOIRD_TOKEN:-demo}
    volumes:
      # The folder, because a mounted file does not follow an editor that saves by renaming.
      - ./compose:/etc/reservoird:ro
      - reservoird:/var/lib/reservoird
    mem_limit: 512m
    stop_grace_period: 15s
    ports: ["127.0.0.1:9464:9464"]

  prometheus:
    image: ${PROMETHEUS_IMAGE:-prom/prometheus:v3.5.0}
    restart: unless-stopped
    volumes:
      - ./prometheus:/etc/prometheus:ro
      - prometheus:/prometheus
    ports: ["127.0.0.1:9090:9090"]

  grafana:
    image: ${GRAFANA_IMAGE:-grafana/grafana:12.1.0}
    restart: unless-stopped
    environment:
      # Anyone on this machine may look, and there is no admin with a default password.
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_AUTH_BASIC_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/reservoird.json
    volumes:
      - ./grafana/datasource.yaml:/etc/grafana/provisioning/datasources/prometheus.yaml:ro
      - ./grafana/provider.yaml:/etc/grafana/provisioning/dashboards/reservoird.yaml:ro
      - ./grafana/dashboard.json:/etc/grafana/dashboards/reservoird.json:ro
    ports: ["127.0.0.1:3000:3000"]

volumes:
  kafka:
  reservoird:
  prometheus:
