# The same 1% of customers in two topics, so that the samples join.
kafka:
  bootstrap.servers: ${KAFKA_BOOTSTRAP:-localhost:9092}
state: {dir: state/joinable}
topics:
  - name: orders
    samplers:
      cohort: {type: fraction, rate: 0.01, field: value.customer_id}
  - name: payments
    samplers:
      cohort: {type: fraction, rate: 0.01, field: key}
