# Example Prometheus alert rules for streamid. List this file under `rule_files`, and suit the times to your tests.
groups:
  - name: streamid
    rules:
      - alert: StreamidDown
        expr: streamid_service_up == 0 or up{job="streamid"} == 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: The service or its dashboard at {{ $labels.instance }} is silent.

      # The gain may be held for only seconds after a change, which a scrape can miss; the count of events stays.
      - alert: StreamidStructureChanged
        expr: increase(streamid_events_total{kind="change"}[10m]) > 0
        labels: {severity: critical}
        annotations:
          summary: The structure or a sensor of {{ $labels.rig }} has changed.

      # Slow damage raises no change. This needs `streamid ctl baseline`.
      - alert: StreamidModeShifted
        expr: streamid_mode_shifted == 1
        labels: {severity: critical}
        annotations:
          summary: The mode of {{ $labels.rig }} at {{ $labels.hertz }} Hz has left its baseline.

      # A freeze is deliberate, and a silent service has its own alert.
      - alert: StreamidGainNotValid
        expr: streamid_gain_valid == 0 and ignoring (reason) streamid_reason{reason="frozen"} == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.rig }} has had no valid gain for two minutes."

      - alert: StreamidSamplesStopped
        expr: streamid_reason{reason="stale"} == 1
        for: 30s
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.rig }} has stopped sending samples."

      - alert: StreamidChannelFailed
        expr: streamid_channel_failed == 1
        for: 30s
        labels: {severity: warning}
        annotations:
          summary: Channel {{ $labels.channel }} of {{ $labels.rig }} cannot be trusted.

      # The gain stays valid without that sensor, so nothing else may tell of it.
      - alert: StreamidOutputUnused
        expr: streamid_output_unused == 1
        for: 30s
        labels: {severity: warning}
        annotations:
          summary: The model of {{ $labels.rig }} goes on without output {{ $labels.channel }}.

      - alert: StreamidLosingSamples
        expr: delta(streamid_lost_samples[5m]) > 0.01 * increase(streamid_samples_total[5m])
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.rig }} is losing more than 1 % of its samples."

      - alert: StreamidRefusingMessages
        expr: increase(streamid_rejected_messages_total[5m]) > 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: Messages from {{ $labels.rig }} are being refused; its events give the cause.

      - alert: StreamidFallingBehind
        expr: streamid_lag_seconds > 10
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: The models of {{ $labels.rig }} are more than 10 s behind its samples.
