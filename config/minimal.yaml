# 1,000 records of one topic, all equally likely, in samples/orders/all/latest beside this file.
kafka:
  bootstrap.servers: ${KAFKA_BOOTSTRAP:-localhost:9092}
topics:
  - name: orders
    samplers:
      all: {type: uniform, size: 1000}
