kafka:
  bootstrap.servers: kafka:9092
state:
  dir: /var/lib/reservoird/state
http:
  listen: 0.0.0.0:9464
outputs:
  disk: {type: file, dir: /var/lib/reservoird/samples}
topics:
  - name: orders
    samplers:
      all: {type: uniform, size: 1000}
