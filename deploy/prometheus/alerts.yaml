# docs/monitoring.md says what to do about each alert.
# Replicas are the targets whose labels differ only in `instance` and `pod`. The job's name must contain "reservoird".
groups:
  - name: reservoird-process
    rules:
      - alert: ReservoirdDown
        expr: up{job=~".*reservoird.*"} == 0 or absent(up{job=~".*reservoird.*"})
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: '{{ or $labels.instance "reservoird" }} cannot be scraped.'

      - alert: ReservoirdRestarting
        expr: changes(process_start_time_seconds{job=~".*reservoird.*"}[30m]) > 3
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps restarting."

      - alert: ReservoirdNotReady
        expr: reservoird_ready == 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is not ready; its /-/ready says why."

      - alert: ReservoirdReloadFailed
        expr: reservoird_config_last_reload_successful == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} refused its new config, and runs the old one."

      # A rebalance can fail a checkpoint, so failures count only while none succeeds.
      - alert: ReservoirdCheckpointsFailing
        expr: |
          increase(reservoird_checkpoint_failures_total[5m]) > 0
          and time() - reservoird_last_checkpoint_timestamp_seconds > 300
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot store its state, so it publishes nothing new."

  - name: reservoird-reading
    rules:
      # In a rebalance, two replicas may briefly report one partition.
      - record: topic:reservoird_consumer_lag_messages:sum
        expr: sum without (partition) (max without (instance, pod) (reservoird_consumer_lag_messages))

      # Seek may cover offsets without reading a record, and a long pass reads records before it covers any offset.
      - alert: ReservoirdStalled
        expr: |
          sum without (partition) (reservoird_consumer_lag_messages) > 0
          and rate(reservoird_offsets_covered_total[5m]) == 0
          and rate(reservoird_messages_consumed_total[5m]) == 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has stopped reading {{ $labels.topic }}, though records wait."

      # The process has already waited for as long as this kind of work may rest.
      - alert: ReservoirdStandstill
        expr: reservoird_standstill == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.topic }} stands still ({{ $labels.kind }}); the log of {{ $labels.instance }} says why."

      # `for` is longer than the offset, so one jump, as when a new sampler begins its backlog, does not fire.
      - alert: ReservoirdLagGrowing
        expr: |
          topic:reservoird_consumer_lag_messages:sum > 1000
          and topic:reservoird_consumer_lag_messages:sum > topic:reservoird_consumer_lag_messages:sum offset 10m
          and topic:reservoird_consumer_lag_messages:sum
            > 60 * sum without (instance, pod) (rate(reservoird_offsets_covered_total[10m]))
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Sampling of {{ $labels.topic }} is over a minute's work behind, and losing ground."

      # Most losses are found at start-up, before the first scrape, where increase() cannot see them.
      # So any count fires in a series that is new, or in a process that is.
      - alert: ReservoirdRecordsLost
        expr: |
          increase(reservoird_offsets_lost_total[1h]) > 0
          or (reservoird_offsets_lost_total > 0 unless last_over_time(reservoird_offsets_lost_total[1d] offset 1h))
          or (reservoird_offsets_lost_total > 0 and ignoring (topic, reason) time() - process_start_time_seconds < 3600)
        labels: {severity: warning}
        annotations:
          summary: "Records of {{ $labels.topic }} were lost to {{ $labels.reason }} before they were read."

      - record: sampler:reservoird_messages_skipped:rate10m
        expr: sum without (instance, pod, reason) (rate(reservoird_messages_skipped_total[10m]))

      # Of the records that were read and passed `where`. Not of offsets covered, most of which seek never fetches,
      # nor of sample_seen, which moves with partitions. The last clause is for a backlog skipped before any scrape.
      - alert: ReservoirdMostRecordsSkipped
        expr: |
          (
            sampler:reservoird_messages_skipped:rate10m * 600 >= 10
            and sampler:reservoird_messages_skipped:rate10m > 0.5 * sum without (instance, pod) (
              rate(reservoird_messages_consumed_total[10m])
              - ignoring (sampler) group_right () rate(reservoird_messages_filtered_total[10m])
            )
          ) or (
            sum without (instance, pod, reason) (reservoird_messages_skipped_total) >= 10
            and sum without (instance, pod) (reservoird_sample_seen) == 0
          )
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.topic }}/{{ $labels.sampler }} cannot use most of its records."

      - alert: ReservoirdWarning
        expr: max without (instance, pod) (reservoird_warnings) == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.topic }}/{{ $labels.sampler }} has the warning {{ $labels.kind }}."

  - name: reservoird-snapshots
    rules:
      - alert: ReservoirdSnapshotsFailing
        expr: increase(reservoird_snapshot_failures_total[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The output {{ $labels.output }} keeps failing for {{ $labels.topic }}/{{ $labels.sampler }}."

      # Not the age of the last snapshot: nothing is written while nothing changed.
      - alert: ReservoirdSnapshotStale
        expr: time() - (reservoird_snapshot_waiting_since_timestamp_seconds > 0) > 1800
        labels: {severity: critical}
        annotations:
          summary: "A snapshot of {{ $labels.topic }}/{{ $labels.sampler }} is overdue at {{ $labels.output }}."

      - alert: ReservoirdNoPublisher
        expr: max without (instance, pod) (reservoird_publisher) == 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "No process writes the snapshots of {{ $labels.topic }}."

      - alert: ReservoirdRecordsLeftOut
        expr: |
          increase(reservoird_snapshot_records_refused_total[1h]) > 0
          or reservoird_sample_unredactable_records > 0
        labels: {severity: warning}
        annotations:
          summary: "Snapshots of {{ $labels.topic }}/{{ $labels.sampler }} lack records that were chosen."

  # An example to copy. It is silent unless a sampler has `measures: {error_share: share(...)}`.
  - name: reservoird-measures
    rules:
      # On the low end of the margin, so that chance in the sample seldom raises it.
      - alert: ReservoirdErrorShareHigh
        expr: max without (instance, pod, bound) (reservoird_measure{measure="error_share", bound="low"}) > 0.02
        labels: {severity: warning}
        annotations:
          summary: "At least {{ $value | humanizePercentage }} of {{ $labels.topic }}/{{ $labels.sampler }} are errors."
