# Up to 20 server errors for each service and status, every hour.
kafka:
  bootstrap.servers: ${KAFKA_BOOTSTRAP:-localhost:9092}
state: {dir: state/rare-errors}
topics:
  - name: requests
    samplers:
      errors:
        type: uniform
        size: 20
        where: {value.status: {gte: 500}}
        per: [value.service, value.status]
        max_groups: 200
        window: 1h
