groups:
  # These drop the worker's labels, and outlast a short gap, so that an alert is not resolved and
  # raised again when its asset moves to another worker. An alarm that someone has acknowledged
  # or shelved raises no alert, until that runs out or the alarm escalates.
  - name: wearwatch-assets
    rules:
      - alert: WearwatchReplaceNow
        expr: |
          max by (asset, component, type) (max_over_time(wearwatch_asset_alarm{alarm="replace"}[2m]))
            unless on (asset, component) last_over_time(wearwatch_asset_alarm_state{state=~"acknowledged|shelved"}[2m])
        labels:
          severity: critical
        annotations:
          summary: "Replace {{ $labels.asset }}{{ with $labels.component }} ({{ . }}){{ end }} now"
          description: The replacement is due, or its lead time has begun. A replacement record clears this.

      - alert: WearwatchRepairNow
        expr: |
          max by (asset, component, type) (max_over_time(wearwatch_asset_alarm{alarm="repair"}[2m]))
            unless on (asset, component) last_over_time(wearwatch_asset_alarm_state{state=~"acknowledged|shelved"}[2m])
        labels:
          severity: critical
        annotations:
          summary: "Repair {{ $labels.asset }}{{ with $labels.component }} ({{ . }}){{ end }} now"
          description: A repair is the cheapest way on. A repair record clears this.

      - alert: WearwatchDefectFound
        expr: |
          max by (asset, component, type) (max_over_time(wearwatch_asset_alarm{alarm="defect"}[2m]))
            unless on (asset, component) last_over_time(wearwatch_asset_alarm_state{state=~"acknowledged|shelved"}[2m])
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.asset }}{{ with $labels.component }} ({{ . }}){{ end }} shows a defect"
          description: Inspect it. The asset's page gives the grounds, and takes an acknowledgement.

      - alert: WearwatchInspectionOverdue
        expr: |
          max by (asset, component, type) (max_over_time(wearwatch_asset_alarm{alarm="overdue"}[2m]))
            unless on (asset, component) last_over_time(wearwatch_asset_alarm_state{state="shelved"}[2m])
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "The inspection of {{ $labels.asset }}{{ with $labels.component }} ({{ . }}){{ end }} is overdue"
          description: The risk that the advice allowed for has been used up. A reading clears this.

      - alert: WearwatchSensorSilent
        expr: max by (asset, component, type) (max_over_time(wearwatch_asset_alarm{alarm="silent"}[2m]))
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "Nothing is heard from {{ $labels.asset }}{{ with $labels.component }} ({{ . }}){{ end }}"
          description: Check the sensor and its path to Kafka.

      - alert: WearwatchAssetInDoubt
        expr: max by (asset, component, type) (max_over_time(wearwatch_asset_alarm{alarm=~"suspect|quarantined"}[2m]))
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "The readings of {{ $labels.asset }}{{ with $labels.component }} ({{ . }}){{ end }} cannot be used"
          description: A sensor is at fault, or the model failed. The asset's page gives the cause.

      - alert: WearwatchDepartedFromModel
        expr: max by (asset, component, type) (max_over_time(wearwatch_asset_alarm{alarm="mismatch"}[2m]))
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.asset }}{{ with $labels.component }} ({{ . }}){{ end }} has departed from its model"
          description: Its forecast has been widened and its advice planned again. Find out what has changed.

      # A calibrated model misses one reading in ten.
      - alert: WearwatchRefitNeeded
        expr: |
          sum by (job, type) (wearwatch_calibration_outside) / sum by (job, type) (wearwatch_calibration_forecasts) > 0.2
            and sum by (job, type) (wearwatch_calibration_forecasts) >= 100
        for: 1h
        labels:
          severity: warning
        annotations:
          summary: "{{ $value | humanizePercentage }} of the readings of type {{ $labels.type }} fall outside their 90% forecast interval"
          description: The model no longer describes these assets. Refit with `wearwatch fit --broker BROKER --against PLANT`.

      - alert: WearwatchWorkUnplaced
        expr: max by (job) (wearwatch_visits{status="unplaced"}) > 0 or max by (job) (wearwatch_visits_late) > 0
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: Some work does not fit into the schedule
          description: The calendar or the crew's capacity leaves no time before its risk limit. The fleet's page lists it.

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
      # Under another job name, such as kubernetes-pods, a worker is recognised by its metrics.
      - alert: WearwatchAgentDown
        expr: |
          up{job="wearwatch"} == 0
            or (up == 0 and on (job, instance) last_over_time(wearwatch_ready[1d]))
            or (absent(up{job="wearwatch"}) unless on () wearwatch_ready)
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

      - alert: WearwatchPageStale
        expr: wearwatch_serve_healthy == 0 or wearwatch_advice_stale == 1
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "The fleet's page on {{ $labels.instance }} is out of date"
          description: Kafka does not answer, or the workers are down or behind. The page says which.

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

      # A worker counts the loss as it starts, often before the first scrape, so a new series counts too.
      - alert: WearwatchInputLost
        expr: |
          sum by (job, topic) (
            increase(wearwatch_expired_offsets_total[1h]) > 0
              or (wearwatch_expired_offsets_total > 0 unless last_over_time(wearwatch_expired_offsets_total[1d] offset 1h))
          )
        labels:
          severity: warning
        annotations:
          summary: "Kafka deleted records of {{ $labels.topic }} before they were read"
          description: Raise the topic's retention, or add a worker.

  - name: wearwatch-forward
    rules:
      - alert: WearwatchEventsSetAside
        expr: max by (target) (wearwatch_forward_set_aside) > 0
        labels:
          severity: critical
        annotations:
          summary: "The webhook of {{ $labels.target }} has refused {{ $value }} event(s)"
          description: List them with `wearwatch forward --set-aside list`, mend the cause, and resend them.

      # A forwarder that has vanished is known by its last sample.
      - alert: WearwatchForwardFailing
        expr: |
          min by (target) (wearwatch_forward_healthy) == 0
            or (max by (target) (last_over_time(wearwatch_forward_healthy[1d])) unless on (target) wearwatch_forward_healthy)
        for: 10m
        labels:
          severity: critical
        annotations:
          summary: "Alarms are not getting through {{ $labels.target }}"
          description: The forwarder is down, or its /healthz gives the cause. Nothing is lost meanwhile.
