kafka:
  bootstrap.servers: kafka:9092
state:
  dir: /var/lib/reservoird/state
http:
  listen: 0.0.0.0:9464
  serve_samples: true
  token: ${RESERVOIRD_TOKEN}
outputs:
  disk: {type: file, dir: /var/lib/reservoird/samples, keep: 24}
topics:
  - name: orders
    snapshot: {every: 15s}
    samplers:
      all: {type: uniform, size: 1000}
      large: {type: weighted, size: 200, weight: value.amount}
      country: {type: uniform, size: 20, per: value.country}
      errors: {type: uniform, size: 100, window: 5m, where: {value.status: {gte: 500}}}
      recent:
        type: uniform
        size: 500
        window: 1m
        grace: 10s
        measures: {error_share: share(value.status>=500), mean_amount: mean(value.amount)}
  - name: clicks
    read: seek
    snapshot: {every: 15s}
    samplers:
      all: {type: uniform, size: 200}
