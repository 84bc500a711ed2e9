kafka:
  bootstrap.servers: kafka:9092
  group.id: reservoird
state:
  topic: reservoird-state
http:
  listen: 0.0.0.0:9464
# The keys come from the pod's role, or from AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY in the Secret "reservoird".
outputs:
  lake:
    type: object_store
    url: s3://my-bucket/samples
    format: parquet
    typed: true
    keep: 720  # 30 days of hourly windows
    options: {region: us-east-1}
topics:
  - name: orders
    samplers:
      hourly: {type: uniform, size: 1000, window: 1h}
