groups:
  - name: spinestream
    rules:
      - alert: SpinestreamDown
        expr: up{job="spinestream"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer. Stacks wait in the incoming folder."

      - alert: SpinestreamNotReady
        expr: spinestream_ready == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} runs but takes no stacks. Is its disk full or hung?"

      - alert: SpinestreamBacklogGrowing
        expr: spinestream_backlog_stacks > 5 and deriv(spinestream_backlog_stacks[15m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Stacks reach {{ $labels.instance }} faster than it analyses them."

      - alert: SpinestreamStuck
        expr: >
          min_over_time(spinestream_backlog_stacks[15m]) > 0
          and changes(spinestream_newest_seq[15m]) == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Stacks wait at {{ $labels.instance }} and none is done. Are its workers up?"

      - alert: SpinestreamStacksRefused
        expr: increase(spinestream_stacks_total{outcome=~"refused|incomplete"}[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "A stack was {{ $labels.outcome }}. `spinestream status` says why."

      - alert: SpinestreamDiskLow
        expr: spinestream_disk_free_bytes < 20e9
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The experiment's disk has {{ $value | humanize }}B left."

      - alert: SpinestreamDrift
        expr: >
          abs(spinestream_drift_um{axis="z"}) > 5
          or abs(spinestream_drift_um{axis!="z"}) > 10
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.position }} has drifted in {{ $labels.axis }}. Re-centre it."
