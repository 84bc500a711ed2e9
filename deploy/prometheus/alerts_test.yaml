# promtool test rules deploy/prometheus/alerts_test.yaml
# A value is a minute. `5+2x3` is 5 7 9 11, and `_x3` is three minutes without a sample.
rule_files: [alerts.yaml]
evaluation_interval: 1m
tests:
  - name: one replica is down
    interval: 1m
    input_series:
      - {series: 'up{job="reservoird", instance="a"}', values: 1x20}
      - {series: 'up{job="reservoird", instance="b"}', values: 1x4 0x15}
      - {series: 'up{job="other", instance="c"}', values: 0x20}
    alert_rule_test:
      - {alertname: ReservoirdDown, eval_time: 9m}
      - alertname: ReservoirdDown
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: critical, job: reservoird, instance: b}
            exp_annotations: {summary: b cannot be scraped.}

  - name: there is no target at all
    interval: 1m
    input_series:
      - {series: 'up{job="other", instance="c"}', values: 1x10}
    alert_rule_test:
      - alertname: ReservoirdDown
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: reservoird cannot be scraped.}

  - name: one process restarts again and again, and another once
    interval: 1m
    input_series:
      - {series: 'process_start_time_seconds{job="reservoird", instance="a"}', values: 0x4 300x4 600x4 900x4 1200x4}
      - {series: 'process_start_time_seconds{job="reservoird", instance="b"}', values: 0x4 300x20}
    alert_rule_test:
      - alertname: ReservoirdRestarting
        eval_time: 22m
        exp_alerts:
          - exp_labels: {severity: warning, job: reservoird, instance: a}
            exp_annotations: {summary: a keeps restarting.}

  - name: one process stays unready, and another restores its state
    interval: 1m
    input_series:
      - {series: 'reservoird_ready{instance="a"}', values: 1 0x15}
      - {series: 'reservoird_ready{instance="b"}', values: 1x8 0x7}
    alert_rule_test:
      - alertname: ReservoirdNotReady
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations: {summary: a is not ready; its /-/ready says why.}

  - name: a reload is refused, and later mended
    interval: 1m
    input_series:
      - {series: 'reservoird_config_last_reload_successful{instance="a"}', values: 1 0x9 1}
    alert_rule_test:
      - alertname: ReservoirdReloadFailed
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: "a refused its new config, and runs the old one."}
      - {alertname: ReservoirdReloadFailed, eval_time: 11m}

  - name: every checkpoint of one process fails, and some of another's
    interval: 1m
    input_series:
      - {series: 'reservoird_checkpoint_failures_total{instance="a"}', values: 0+60x15}
      - {series: 'reservoird_last_checkpoint_timestamp_seconds{instance="a"}', values: 1x15}
      - {series: 'reservoird_checkpoint_failures_total{instance="b"}', values: 0+1x15}
      - {series: 'reservoird_last_checkpoint_timestamp_seconds{instance="b"}', values: 0+60x15}
    alert_rule_test:
      - alertname: ReservoirdCheckpointsFailing
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations: {summary: "a cannot store its state, so it publishes nothing new."}

  - name: one replica stalls while another reads on
    interval: 1m
    input_series:
      - {series: 'reservoird_consumer_lag_messages{instance="a", topic="t", partition="0"}', values: 0+10x20}
      - {series: 'reservoird_offsets_covered_total{instance="a", topic="t"}', values: 500x20}
      - {series: 'reservoird_messages_consumed_total{instance="a", topic="t"}', values: 500x20}
      - {series: 'reservoird_consumer_lag_messages{instance="b", topic="t", partition="1"}', values: 5x20}
      - {series: 'reservoird_offsets_covered_total{instance="b", topic="t"}', values: 0+10x20}
      - {series: 'reservoird_messages_consumed_total{instance="b", topic="t"}', values: 0+10x20}
    alert_rule_test:
      - alertname: ReservoirdStalled
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a, topic: t}
            exp_annotations: {summary: "a has stopped reading t, though records wait."}

  - name: lag grows on a partition that moves between replicas
    interval: 1m
    input_series:
      - {series: 'reservoird_consumer_lag_messages{pod="a", topic="t", partition="0"}', values: 0+5000x19 stale}
      - {series: 'reservoird_consumer_lag_messages{pod="b", topic="t", partition="0"}', values: _x19 95000+5000x11}
      - {series: 'reservoird_offsets_covered_total{pod="a", topic="t"}', values: 0+9000x19 171000x10}
      - {series: 'reservoird_offsets_covered_total{pod="b", topic="t"}', values: 0x19 9000+9000x10}
    alert_rule_test:
      - alertname: ReservoirdLagGrowing
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: warning, topic: t}
            exp_annotations: {summary: "Sampling of t is over a minute's work behind, and losing ground."}

  - name: records are lost while it runs
    interval: 1m
    input_series:
      - {series: 'reservoird_offsets_lost_total{instance="a", topic="t", reason="retention"}', values: 0x69 500x70}
      - {series: 'reservoird_offsets_lost_total{instance="a", topic="t", reason="truncation"}', values: 0x140}
    alert_rule_test:
      - {alertname: ReservoirdRecordsLost, eval_time: 69m}
      - alertname: ReservoirdRecordsLost
        eval_time: 71m
        exp_alerts: &lost
          - exp_labels: {severity: warning, instance: a, topic: t, reason: retention}
            exp_annotations: {summary: Records of t were lost to retention before they were read.}
      - {alertname: ReservoirdRecordsLost, eval_time: 135m}

  - name: records are lost before the first scrape
    interval: 1m
    input_series:
      - {series: 'reservoird_offsets_lost_total{instance="a", topic="t", reason="retention"}', values: _x5 500x70}
    alert_rule_test:
      - {alertname: ReservoirdRecordsLost, eval_time: 5m, exp_alerts: *lost}
      - {alertname: ReservoirdRecordsLost, eval_time: 70m}

  - name: a restart loses as many as the last process had counted
    interval: 1m
    input_series:
      - {series: 'reservoird_offsets_lost_total{instance="a", topic="t", reason="retention"}', values: 500x80}
      - {series: 'process_start_time_seconds{instance="a"}', values: 0x74 4500x5}
    alert_rule_test:
      - {alertname: ReservoirdRecordsLost, eval_time: 70m}
      - {alertname: ReservoirdRecordsLost, eval_time: 76m, exp_alerts: *lost}

  - name: an old loss does not fire again an hour after scrapes were missed
    interval: 1m
    input_series:
      - {series: 'reservoird_offsets_lost_total{topic="t", reason="retention"}', values: 500x69 stale _x9 500x60}
    alert_rule_test:
      - {alertname: ReservoirdRecordsLost, eval_time: 135m}

  - name: over two replicas, a sampler skips most of the few records that pass its filter
    interval: 1m
    input_series:
      - {series: 'reservoird_messages_consumed_total{pod="a", topic="t"}', values: 0+1000x30}
      - {series: 'reservoird_messages_consumed_total{pod="b", topic="t"}', values: 0+1000x30}
      - {series: 'reservoird_messages_filtered_total{pod="a", topic="t", sampler="s"}', values: 0+900x30}
      - {series: 'reservoird_messages_filtered_total{pod="b", topic="t", sampler="s"}', values: 0+900x30}
      - {series: 'reservoird_messages_skipped_total{pod="a", topic="t", sampler="s", reason="late"}', values: 0+60x30}
      - {series: 'reservoird_messages_skipped_total{pod="b", topic="t", sampler="s", reason="future"}', values: 0+60x30}
      - {series: 'reservoird_messages_filtered_total{pod="a", topic="t", sampler="ok"}', values: 0x30}
      - {series: 'reservoird_messages_filtered_total{pod="b", topic="t", sampler="ok"}', values: 0x30}
      - {series: 'reservoird_messages_skipped_total{pod="a", topic="t", sampler="ok", reason="late"}', values: 0+800x30}
    alert_rule_test:
      - alertname: ReservoirdMostRecordsSkipped
        eval_time: 30m
        exp_alerts: &skipped
          - exp_labels: {severity: warning, topic: t, sampler: s}
            exp_annotations: {summary: t/s cannot use most of its records.}

  - name: a warning alerts once for all replicas, and only while it stands
    interval: 1m
    input_series:
      - {series: 'reservoird_warnings{pod="a", topic="t", sampler="s", kind="skipped_records"}', values: 1x30 0x10}
      - {series: 'reservoird_warnings{pod="b", topic="t", sampler="s", kind="skipped_records"}', values: 0x41}
      - {series: 'reservoird_warnings{pod="a", topic="t", sampler="s", kind="null_group"}', values: 0x20 1x5 0x14}
    alert_rule_test:
      - alertname: ReservoirdWarning
        eval_time: 25m
        exp_alerts:
          - exp_labels: {severity: warning, topic: t, sampler: s, kind: skipped_records}
            exp_annotations: {summary: t/s has the warning skipped_records.}
      - {alertname: ReservoirdWarning, eval_time: 35m, exp_alerts: []}

  - name: seek skips most of what it fetches
    interval: 1m
    input_series:
      - {series: 'reservoird_offsets_covered_total{topic="t"}', values: 0+1000000x30}
      - {series: 'reservoird_messages_consumed_total{topic="t"}', values: 0+10x30}
      - {series: 'reservoird_messages_filtered_total{topic="t", sampler="s"}', values: 0x30}
      - {series: 'reservoird_messages_skipped_total{topic="t", sampler="s", reason="undecodable"}', values: 0+8x30}
      - {series: 'reservoird_sample_seen{topic="t", sampler="s"}', values: 0+200000x30}
    alert_rule_test:
      - {alertname: ReservoirdMostRecordsSkipped, eval_time: 30m, exp_alerts: *skipped}

  - name: a whole backlog is skipped before the first scrape
    interval: 1m
    input_series:
      - {series: 'reservoird_messages_skipped_total{topic="t", sampler="s", reason="missing_field"}', values: 900x20}
      - {series: 'reservoird_sample_seen{topic="t", sampler="s"}', values: 0x20}
    alert_rule_test:
      - {alertname: ReservoirdMostRecordsSkipped, eval_time: 20m, exp_alerts: *skipped}

  - name: one output keeps failing, and another fails once
    interval: 1m
    input_series:
      - {series: 'reservoird_snapshot_failures_total{topic="t", sampler="s", output="disk"}', values: 0+7x15}
      - {series: 'reservoird_snapshot_failures_total{topic="t", sampler="s", output="bus"}', values: 0x11 1x3}
    alert_rule_test:
      - alertname: ReservoirdSnapshotsFailing
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, topic: t, sampler: s, output: disk}
            exp_annotations: {summary: The output disk keeps failing for t/s.}

  - name: a snapshot waits for an output
    interval: 1m
    input_series:
      - series: reservoird_snapshot_waiting_since_timestamp_seconds{topic="t", sampler="s", output="disk"}
        values: 0x4 300x35
    alert_rule_test:
      - {alertname: ReservoirdSnapshotStale, eval_time: 34m}
      - alertname: ReservoirdSnapshotStale
        eval_time: 36m
        exp_alerts:
          - exp_labels: {severity: critical, topic: t, sampler: s, output: disk}
            exp_annotations: {summary: A snapshot of t/s is overdue at disk.}

  - name: no replica publishes
    interval: 1m
    input_series:
      - {series: 'reservoird_publisher{instance="a", topic="t"}', values: 1 0x15}
      - {series: 'reservoird_publisher{instance="b", topic="t"}', values: 0x16}
    alert_rule_test:
      - alertname: ReservoirdNoPublisher
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: critical, topic: t}
            exp_annotations: {summary: No process writes the snapshots of t.}

  - name: records are refused, or cannot be redacted
    interval: 1m
    input_series:
      - {series: 'reservoird_snapshot_records_refused_total{topic="t", sampler="s", output="bus"}', values: 0 0 2 2}
      - {series: 'reservoird_sample_unredactable_records{topic="u", sampler="s"}', values: 0 0 3 3}
    alert_rule_test:
      - alertname: ReservoirdRecordsLeftOut
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: warning, topic: t, sampler: s, output: bus}
            exp_annotations: {summary: Snapshots of t/s lack records that were chosen.}
          - exp_labels: {severity: warning, topic: u, sampler: s}
            exp_annotations: {summary: Snapshots of u/s lack records that were chosen.}

  - name: a quiet topic raises none, though its last snapshot is hours old
    interval: 1m
    input_series:
      - &up {series: 'up{job="reservoird"}', values: 1x180}
      - {series: 'process_start_time_seconds{job="reservoird"}', values: 0x180}
      - {series: reservoird_ready, values: 1x180}
      - {series: reservoird_config_last_reload_successful, values: 1x180}
      - {series: reservoird_checkpoint_failures_total, values: 0x180}
      - {series: reservoird_last_checkpoint_timestamp_seconds, values: 0+60x180}
      - {series: 'reservoird_publisher{topic="t"}', values: 1x180}
      - {series: 'reservoird_consumer_lag_messages{topic="t", partition="0"}', values: 0x180}
      - {series: 'reservoird_offsets_covered_total{topic="t"}', values: 900x180}
      - {series: 'reservoird_messages_consumed_total{topic="t"}', values: 900x180}
      - {series: 'reservoird_offsets_lost_total{topic="t", reason="retention"}', values: 0x180}
      - {series: 'reservoird_sample_seen{topic="t", sampler="s"}', values: 880x180}
      - {series: 'reservoird_sample_unredactable_records{topic="t", sampler="s"}', values: 0x180}
      - {series: 'reservoird_messages_filtered_total{topic="t", sampler="s"}', values: 0x180}
      - {series: 'reservoird_messages_skipped_total{topic="t", sampler="s", reason="late"}', values: 20x180}
      - {series: 'reservoird_snapshot_failures_total{topic="t", sampler="s", output="o"}', values: 1x180}
      - {series: 'reservoird_snapshot_records_refused_total{topic="t", sampler="s", output="o"}', values: 0x180}
      - {series: 'reservoird_last_snapshot_timestamp_seconds{topic="t", sampler="s", output="o"}', values: 1x180}
      - series: reservoird_snapshot_waiting_since_timestamp_seconds{topic="t", sampler="s", output="o"}
        values: 0x180
    promql_expr_test: &none_ever_fired
      - {expr: 'count_over_time(ALERTS{alertstate="firing"}[3h])', eval_time: 3h}

  - name: seek raises none, in a long first pass or when it then fetches nothing
    interval: 1m
    input_series:
      - *up
      - {series: 'reservoird_consumer_lag_messages{topic="t", partition="0"}', values: 900000000x19 20000+100x40}
      - {series: 'reservoird_offsets_covered_total{topic="t"}', values: 0x19 900000000+600000x40}
      - {series: 'reservoird_messages_consumed_total{topic="t"}', values: 0+5000x19 95000x40}
      - {series: 'reservoird_messages_filtered_total{topic="t", sampler="s"}', values: 0x19 60000x40}
      - {series: 'reservoird_messages_skipped_total{topic="t", sampler="s", reason="undecodable"}', values: 0x19 99x40}
      - {series: 'reservoird_sample_seen{topic="t", sampler="s"}', values: 0x19 300000000+200000x40}
    promql_expr_test: *none_ever_fired

  - name: replicas raise none when one takes over all from another
    interval: 1m
    input_series:
      - *up
      - {series: 'reservoird_publisher{pod="a", topic="t"}', values: 1x19 0x40}
      - {series: 'reservoird_publisher{pod="b", topic="t"}', values: 0x20 1x39}
      - {series: 'reservoird_consumer_lag_messages{pod="a", topic="t", partition="0"}', values: 30x19 stale}
      - {series: 'reservoird_consumer_lag_messages{pod="b", topic="t", partition="0"}', values: _x21 2000 30x38}
      - {series: 'reservoird_offsets_covered_total{pod="a", topic="t"}', values: 0+1000x19 19000x40}
      - {series: 'reservoird_offsets_covered_total{pod="b", topic="t"}', values: 0x20 0+1000x39}
      - {series: 'reservoird_messages_consumed_total{pod="a", topic="t"}', values: 0+1000x19 19000x40}
      - {series: 'reservoird_messages_consumed_total{pod="b", topic="t"}', values: 0x20 0+1000x39}
      - {series: 'reservoird_messages_filtered_total{pod="a", topic="t", sampler="s"}', values: 0x60}
      - {series: 'reservoird_messages_filtered_total{pod="b", topic="t", sampler="s"}', values: 0x60}
      - series: reservoird_messages_skipped_total{pod="a", topic="t", sampler="s", reason="late"}
        values: 0+10x19 190x40
      - {series: 'reservoird_sample_seen{pod="a", topic="t", sampler="s"}', values: 0+990x19 0x40}
      - {series: 'reservoird_sample_seen{pod="b", topic="t", sampler="s"}', values: 0x20 18810+1000x39}
    promql_expr_test: *none_ever_fired

  - name: a new sampler's backlog raises none while it shrinks
    interval: 1m
    input_series:
      - *up
      - {series: 'reservoird_consumer_lag_messages{topic="t", partition="0"}', values: 0x14 9000000-50000x180}
      - {series: 'reservoird_offsets_covered_total{topic="t"}', values: 0+60000x180}
      - {series: 'reservoird_messages_consumed_total{topic="t"}', values: 0+60000x180}
    promql_expr_test: *none_ever_fired

  - name: one standstill lasts, and another passes
    interval: 1m
    input_series:
      - {series: 'reservoird_standstill{instance="a", topic="t", kind="reading"}', values: 0x2 1x9}
      - {series: 'reservoird_standstill{instance="a", topic="t", kind="output"}', values: 0x3 1 1 0x6}
      - {series: 'reservoird_standstill{instance="a", topic="quiet", kind="reading"}', values: 0x12}
    alert_rule_test:
      - {alertname: ReservoirdStandstill, eval_time: 4m}
      - alertname: ReservoirdStandstill
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a, topic: t, kind: reading}
            exp_annotations: {summary: t stands still (reading); the log of a says why.}

  - name: the error share alerts on its low bound, goes on under another publisher, and ends with its gauge
    interval: 1m
    input_series:
      - series: reservoird_measure{instance="a", topic="t", sampler="s", measure="error_share", bound="estimate"}
        values: 0.025x4 0.04x4 stale
      - series: reservoird_measure{instance="a", topic="t", sampler="s", measure="error_share", bound="low"}
        values: 0.018x4 0.031x4 stale
      - series: reservoird_measure{instance="b", topic="t", sampler="s", measure="error_share", bound="low"}
        values: _x9 0.031x4 stale
      - series: reservoird_measure{instance="a", topic="t", sampler="s", measure="p99_millis", bound="low"}
        values: 300x20
    alert_rule_test:
      - {alertname: ReservoirdErrorShareHigh, eval_time: 4m}
      - alertname: ReservoirdErrorShareHigh
        eval_time: 5m
        exp_alerts: &error_share_high
          - exp_labels: {severity: warning, topic: t, sampler: s, measure: error_share}
            exp_annotations: {summary: At least 3.1% of t/s are errors.}
      - {alertname: ReservoirdErrorShareHigh, eval_time: 9m, exp_alerts: *error_share_high}
      - {alertname: ReservoirdErrorShareHigh, eval_time: 13m, exp_alerts: *error_share_high}
      - {alertname: ReservoirdErrorShareHigh, eval_time: 14m}
