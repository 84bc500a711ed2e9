# A sample of each day to compare with, and one that follows the last few hours.
kafka:
  bootstrap.servers: ${KAFKA_BOOTSTRAP:-localhost:9092}
state: {dir: state/drift}
topics:
  - name: predictions
    start: 14d
    samplers:
      daily: {type: uniform, size: 5000, window: 1d}
      now: {type: uniform, size: 5000, window: 3h, slide: 1h}
