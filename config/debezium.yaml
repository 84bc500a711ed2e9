# Inserts, updates and deletes from Debezium, hour by hour, without email addresses or phone numbers.
kafka:
  bootstrap.servers: ${KAFKA_BOOTSTRAP:-localhost:9092}
state: {dir: state/debezium}
redact_secret: ${REDACT_SECRET}
topics:
  - name: shop.public.customers
    redact:
      value..email: hash
      value..phone: drop
    samplers:
      changes:
        type: uniform
        size: 100
        where: {value.op: [c, u, d]}
        per: value.op
        window: 1h
        time: value.source.ts_ms
