kafka:
  bootstrap.servers: ${KAFKA_BOOTSTRAP:-localhost:9092}
# The service can write only under /var/lib/reservoird.
state:
  dir: /var/lib/reservoird/state
outputs:
  disk: {type: file, dir: /var/lib/reservoird/samples}
topics:
  - name: orders
    samplers:
      all: {type: uniform, size: 1000}
