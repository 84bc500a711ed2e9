# A steady 1% of orders, redacted and sent to another cluster as each minute closes.
kafka:
  bootstrap.servers: ${KAFKA_BOOTSTRAP:-localhost:9092}
state: {dir: state/staging-feed}
redact_secret: ${REDACT_SECRET}
outputs:
  staging:
    type: kafka
    topic: "{topic}"
    kafka:
      bootstrap.servers: ${STAGING_BOOTSTRAP:-localhost:9093}
topics:
  - name: orders
    start: latest
    redact:
      keep: [value.id, value.amount, value.country, "value.items[*].sku"]
      key: hash
      value.customer.email: hash
    samplers:
      feed: {type: fraction, rate: 0.01, window: 1m, grace: 10s}
