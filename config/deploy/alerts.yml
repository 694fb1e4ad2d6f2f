# Alert rules for Prometheus. They expect the scrape job to be named `tierstream`.
groups:
  - name: tierstream
    rules:
      - alert: TierstreamDown
        expr: up{job="tierstream"} == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} does not answer."
          description: "Look at its log. Recorders and viewers are not being served."

      - alert: TierstreamBrokenDown
        expr: tierstream_broken_down == 1
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} can store nothing until it is restarted."
          description: "`tierstream status` says why. Look at the disk that has `state_dir`."

      - alert: TierstreamUnderrun
        expr: increase(tierstream_underruns_total[5m]) > 0
        labels: { severity: critical }
        annotations:
          summary: "An admitted stream on {{ $labels.instance }} was kept waiting."
          description: "Look at each device's drift. The log names the object."

      - alert: TierstreamDeviceOutOfService
        expr: tierstream_device_in_service == 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.device }} is slow, failed or absent."
          description: "If it is dead, run `tierstream disk replace`."

      - alert: TierstreamDeviceErrors
        expr: increase(tierstream_device_errors_total[1h]) > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.device }} is failing, or holds damaged data."
          description: "Check its SMART data, and run `tierstream scrub`."

      - alert: TierstreamUnprotected
        expr: tierstream_degraded_objects > 0 and tierstream_rebuild_running == 0
        for: 15m
        labels: { severity: critical }
        annotations:
          summary: "{{ $value }} objects are degraded, and no rebuild is running."
          description: "`tierstream status` says what holds it up."

      - alert: TierstreamDamagedObjects
        expr: tierstream_scrub_damaged_objects > 0
        labels: { severity: critical }
        annotations:
          summary: "{{ $value }} objects are damaged beyond repair."
          description: "/api/status names them. Store them again, or remove them."

      - alert: TierstreamDiskNearlyFull
        expr: tierstream_device_used_bytes{tier="disk"} / tierstream_device_capacity_bytes > 0.95
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.device }} is more than 95% full."
          description: "Add a disk, remove objects, or lower `keep_size`."

      - alert: TierstreamWearBudget
        expr: tierstream_device_wear_bytes / tierstream_device_wear_budget_bytes > 0.9
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.device }} has nearly spent its wear budget."
          description: "Streams will soon be buffered no more. Add DRAM or flash."

      - alert: TierstreamRefusals
        expr: rate(tierstream_refusals_total[5m]) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "Viewers are being turned away for lack of {{ $labels.resource }}."
          description: "`tierstream plan` shows what to add."

      - alert: TierstreamRecordingLag
        expr: tierstream_recordings_lag_seconds > 60
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "A recording has not been made durable for {{ $value }} s."
          description: "Look at the disks, and at the one that has `state_dir`."

      - alert: TierstreamRecordingCutShort
        expr: increase(tierstream_recordings_cut_short_total[15m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "A recording on {{ $labels.instance }} was cut short."
          description: "Check the camera, its network and the free space."
