kafka:
  bootstrap.servers: kafka:9092
  group.id: reservoird
state:
  topic: reservoird-state
http:
  listen: 0.0.0.0:9464
# A file output would need a volume that all replicas share.
outputs:
  bus: {type: kafka, topic: "{topic}.{sampler}"}
topics:
  - name: orders
    samplers:
      all: {type: uniform, size: 1000}
