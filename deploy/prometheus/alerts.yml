groups:
  # These drop the worker's labels, and outlast a short gap, so that an alert is not resolved and
  # raised again when its asset moves to another worker.
  - name: wearwatch-assets
    rules:
      - alert: WearwatchReplaceNow
        expr: max by (asset, type) (max_over_time(wearwatch_asset_alarm{alarm="replace"}[2m]))
        labels:
          severity: critical
        annotations:
          summary: "Replace {{ $labels.asset }} now"
          description: The replacement is due, or its lead time has begun. A replacement record clears this.

      - alert: WearwatchRepairNow
        expr: max by (asset, type) (max_over_time(wearwatch_asset_alarm{alarm="repair"}[2m]))
        labels:
          severity: critical
        annotations:
          summary: "Repair {{ $labels.asset }} now"
          description: A repair is the cheapest way on. A repair record clears this.

      - alert: WearwatchInspectionOverdue
        expr: max by (asset, type) (max_over_time(wearwatch_asset_alarm{alarm="overdue"}[2m]))
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "The inspection of {{ $labels.asset }} is overdue"
          description: The risk that the advice allowed for has been used up. A reading clears this.

      - alert: WearwatchSensorSilent
        expr: max by (asset, type) (max_over_time(wearwatch_asset_alarm{alarm="silent"}[2m]))
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "Nothing is heard from {{ $labels.asset }}"
          description: Check the sensor and its path to Kafka.

      - alert: WearwatchAssetInDoubt
        expr: max by (asset, type) (max_over_time(wearwatch_asset_alarm{alarm=~"suspect|quarantined"}[2m]))
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "The readings of {{ $labels.asset }} cannot be used"
          description: A sensor is at fault, or the model failed. The asset's page gives the cause.

      - alert: WearwatchAlarmsBeyondCap
        expr: |
          sum by (job, instance) (wearwatch_alarms)
            - (count by (job, instance) (wearwatch_asset_alarm) or 0 * sum by (job, instance) (wearwatch_alarms))
          > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $value }} alarms on {{ $labels.instance }} raise no alert of their own"
          description: More assets call for a person than have series. See the worker's page, or raise `assets` in the scrape.

  - name: wearwatch-agent
    rules:
      - alert: WearwatchAgentDown
        expr: up{job="wearwatch"} == 0 or absent(up{job="wearwatch"})
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: '{{ or $labels.instance "Every worker" }} is down'
          description: Unless another worker has taken over, its assets get no advice and raise no alerts.

      - alert: WearwatchAgentStalled
        expr: wearwatch_healthy == 0 or wearwatch_ready == 0
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} is running, but gets nowhere"
          description: Its /healthz, its /readyz or its log gives the cause.

      # In time and not in records, so that one rule suits ten readings a day and ten thousand a second.
      - alert: WearwatchAgentLagging
        expr: |
          sum by (job, instance) (min_over_time(wearwatch_lag_records[5m]) and wearwatch_lag_records)
            > 300 * sum by (job, instance) (rate(wearwatch_records_total[5m]))
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} is more than five minutes behind"
          description: Its advice is late. If the lag does not fall, add a worker.

      - alert: WearwatchInputRejected
        expr: |
          sum by (job) (rate(wearwatch_rejected_total[15m]))
            > 0.05 * sum by (job) (rate(wearwatch_inputs_total[15m]))
        for: 20m
        labels:
          severity: warning
        annotations:
          summary: More than one input in twenty is rejected
          description: The rejected topic gives the reason for each.

      - alert: WearwatchInputLost
        expr: sum by (job, topic) (increase(wearwatch_expired_offsets_total[1h])) > 0
        labels:
          severity: warning
        annotations:
          summary: "Kafka deleted records of {{ $labels.topic }} before they were read"
          description: Raise the topic's retention, or add a worker.
