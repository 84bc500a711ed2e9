# Hourly samples of container logs, an access log and syslog, each by its own time.
kafka:
  bootstrap.servers: ${KAFKA_BOOTSTRAP:-localhost:9092}
state: {dir: state/logs}
redact_secret: ${REDACT_SECRET}
topics:
  - name: app-logs
    redact:
      value.log.user.email: hash
      value..authorization: drop
    samplers:
      levels:
        type: uniform
        size: 50
        per: [value.kubernetes.container_name, value.log.level]
        window: 1h
        time: value.time
  - name: access-logs
    redact:
      value.remote_addr: hash
    samplers:
      failures:
        type: uniform
        size: 50
        where: {value.status: {gte: 500}}
        window: 1h
        time: value.time_local
  - name: syslog
    samplers:
      hosts:
        type: uniform
        size: 50
        per: value.host
        window: 1h
        time: value.time
        time_format: "%b %d %H:%M:%S"
        time_zone: Europe/Berlin
