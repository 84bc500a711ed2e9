# One sampler of each type. docs/samplers.md says which answers which question.
kafka:
  bootstrap.servers: ${KAFKA_BOOTSTRAP:-localhost:9092}
state: {dir: state/every-type}
topics:
  - name: orders
    samplers:
      typical: {type: uniform, size: 1000}
      large: {type: weighted, size: 200, weight: value.amount}
      revenue: {type: proportional, size: 200, weight: value.amount}
      recent: {type: time_decay, size: 200, half_life: 1h}
      newest: {type: recency_biased, size: 200, decay: 0.001}
      histories: {type: by_key, size: 100, field: value.customer}
      share: {type: fraction, rate: 0.01}
      spaced: {type: every_nth, n: 1000}
      customers: {type: distinct, field: value.customer}
