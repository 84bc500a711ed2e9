# A steady 1% of orders, sent to another cluster as each minute closes.
kafka:
  bootstrap.servers: ${KAFKA_BOOTSTRAP:-localhost:9092}
state: {dir: state/staging-feed}
outputs:
  staging:
    type: kafka
    topic: "{topic}"
    kafka:
      bootstrap.servers: ${STAGING_BOOTSTRAP:-localhost:9093}
topics:
  - name: orders
    start: latest
    samplers:
      feed: {type: fraction, rate: 0.01, window: 1m, grace: 10s}
