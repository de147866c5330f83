# For `promtool test rules`. Each check lists ALL that is firing at its time.
rule_files: [../../deploy/prometheus/alerts.yml]
evaluation_interval: 1m
tests:
  - name: work that is due alerts at once, and stops when it is done
    interval: 1m
    input_series:
      - {series: 'up{job="wearwatch", instance="a"}', values: 1x60}
      - {series: 'wearwatch_asset_alarm{job="wearwatch", instance="a", asset="p1", type="pump", alarm="replace"}', values: _ 1x9 stale}
      - {series: 'wearwatch_asset_alarm{job="wearwatch", instance="a", asset="p2", type="pump", alarm="repair"}', values: _ 1x9 stale}
    promql_expr_test:
      - expr: &firing count by (alertname, asset, instance) (ALERTS{alertstate="firing"})
        eval_time: 0m
        exp_samples: []
      - expr: *firing
        eval_time: 1m
        exp_samples:
          - {labels: '{alertname="WearwatchReplaceNow", asset="p1"}', value: 1}
          - {labels: '{alertname="WearwatchRepairNow", asset="p2"}', value: 1}
      - {expr: *firing, eval_time: 13m, exp_samples: []}

  - name: an alert lasts while its asset moves to another worker
    interval: 1m
    input_series:
      - {series: 'up{job="wearwatch", instance="a"}', values: 1x60}
      - {series: 'wearwatch_asset_alarm{job="wearwatch", instance="a", asset="p1", type="pump", alarm="replace"}', values: 1x4 stale}
      - {series: 'wearwatch_asset_alarm{job="wearwatch", instance="b", asset="p1", type="pump", alarm="replace"}', values: _x6 1x10}
    promql_expr_test:
      - expr: *firing
        eval_time: 5m
        exp_samples:
          - {labels: '{alertname="WearwatchReplaceNow", asset="p1"}', value: 1}
      - expr: *firing
        eval_time: 6m
        exp_samples:
          - {labels: '{alertname="WearwatchReplaceNow", asset="p1"}', value: 1}

  - name: overdue, silent and doubtful assets alert if it lasts
    interval: 1m
    input_series:
      - {series: 'up{job="wearwatch", instance="a"}', values: 1x60}
      - {series: 'wearwatch_asset_alarm{job="wearwatch", instance="a", asset="p1", type="pump", alarm="overdue"}', values: 1x30}
      - {series: 'wearwatch_asset_alarm{job="wearwatch", instance="a", asset="p2", type="pump", alarm="silent"}', values: 1x30}
      - {series: 'wearwatch_asset_alarm{job="wearwatch", instance="a", asset="p3", type="pump", alarm="suspect"}', values: 1x30}
      - {series: 'wearwatch_asset_alarm{job="wearwatch", instance="a", asset="p4", type="pump", alarm="quarantined"}', values: 1x30}
      - {series: 'wearwatch_asset_alarm{job="wearwatch", instance="a", asset="blip", type="pump", alarm="silent"}', values: 1 stale}
    promql_expr_test:
      - {expr: *firing, eval_time: 4m, exp_samples: []}
      - expr: *firing
        eval_time: 6m
        exp_samples:
          - {labels: '{alertname="WearwatchInspectionOverdue", asset="p1"}', value: 1}
          - {labels: '{alertname="WearwatchSensorSilent", asset="p2"}', value: 1}
      - expr: *firing
        eval_time: 16m
        exp_samples:
          - {labels: '{alertname="WearwatchInspectionOverdue", asset="p1"}', value: 1}
          - {labels: '{alertname="WearwatchSensorSilent", asset="p2"}', value: 1}
          - {labels: '{alertname="WearwatchAssetInDoubt", asset="p3"}', value: 1}
          - {labels: '{alertname="WearwatchAssetInDoubt", asset="p4"}', value: 1}

  - name: alarms beyond the cap are not lost
    interval: 1m
    input_series:
      - {series: 'up{job="wearwatch", instance="a"}', values: 1x60}
      - {series: 'wearwatch_alarms{job="wearwatch", instance="a", type="pump", alarm="replace"}', values: 1x9 3x10}
      - {series: 'wearwatch_asset_alarm{job="wearwatch", instance="a", asset="p1", type="pump", alarm="replace"}', values: 1x20}
      - {series: 'wearwatch_alarms{job="wearwatch", instance="b", type="pump", alarm="replace"}', values: 0x9 2x10}
    promql_expr_test:
      - expr: *firing
        eval_time: 9m
        exp_samples:
          - {labels: '{alertname="WearwatchReplaceNow", asset="p1"}', value: 1}
      - expr: *firing
        eval_time: 16m
        exp_samples:
          - {labels: '{alertname="WearwatchReplaceNow", asset="p1"}', value: 1}
          - {labels: '{alertname="WearwatchAlarmsBeyondCap", instance="a"}', value: 1}
          - {labels: '{alertname="WearwatchAlarmsBeyondCap", instance="b"}', value: 1}

  - name: a worker is down, and a restart is not
    interval: 1m
    input_series:
      - {series: 'up{job="wearwatch", instance="a"}', values: 1 0 1 1 0x5}
      - {series: 'up{job="other", instance="c"}', values: 0x10}
    promql_expr_test:
      - {expr: *firing, eval_time: 2m, exp_samples: []}
      - expr: *firing
        eval_time: 7m
        exp_samples:
          - {labels: '{alertname="WearwatchAgentDown", instance="a"}', value: 1}

  - name: no worker is known at all
    interval: 1m
    input_series:
      - {series: 'up{job="other", instance="c"}', values: 1x10}
    promql_expr_test:
      - expr: *firing
        eval_time: 3m
        exp_samples:
          - {labels: '{alertname="WearwatchAgentDown"}', value: 1}
    alert_rule_test:
      - eval_time: 3m
        alertname: WearwatchAgentDown
        exp_alerts:
          - exp_labels: {job: wearwatch, severity: critical}
            exp_annotations:
              summary: Every worker is down
              description: Unless another worker has taken over, its assets get no advice and raise no alerts.

  - name: a worker is stalled, or never ready
    interval: 1m
    input_series:
      - {series: 'up{job="wearwatch", instance="a"}', values: 1x60}
      - {series: 'wearwatch_healthy{job="wearwatch", instance="a"}', values: 1 1 0x10}
      - {series: 'wearwatch_ready{job="wearwatch", instance="a"}', values: 1x12}
      - {series: 'wearwatch_healthy{job="wearwatch", instance="b"}', values: 1x12}
      - {series: 'wearwatch_ready{job="wearwatch", instance="b"}', values: 0x12}
    promql_expr_test:
      - {expr: *firing, eval_time: 4m, exp_samples: []}
      - expr: *firing
        eval_time: 8m
        exp_samples:
          - {labels: '{alertname="WearwatchAgentStalled", instance="a"}', value: 1}
          - {labels: '{alertname="WearwatchAgentStalled", instance="b"}', value: 1}

  - name: the same lag is a second for one worker, and an hour for another
    interval: 1m
    input_series:
      - {series: 'up{job="wearwatch", instance="a"}', values: 1x60}
      - {series: 'wearwatch_lag_records{job="wearwatch", instance="a", topic="r", partition="0"}', values: 3600x30}
      - {series: 'wearwatch_records_total{job="wearwatch", instance="a", topic="r"}', values: 0+60x30}
      - {series: 'wearwatch_lag_records{job="wearwatch", instance="b", topic="r", partition="0"}', values: 3600x30}
      - {series: 'wearwatch_records_total{job="wearwatch", instance="b", topic="r"}', values: 0+216000x30}
    promql_expr_test:
      - {expr: *firing, eval_time: 9m, exp_samples: []}
      - expr: *firing
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="WearwatchAgentLagging", instance="a"}', value: 1}

  - name: a backlog that is cleared is no lag
    interval: 1m
    input_series:
      - {series: 'up{job="wearwatch", instance="a"}', values: 1x60}
      - {series: 'wearwatch_lag_records{job="wearwatch", instance="a", topic="r", partition="0"}', values: 9000-1000x9 0x20}
      - {series: 'wearwatch_records_total{job="wearwatch", instance="a", topic="r"}', values: 0+1000x9 9000x20}
    promql_expr_test:
      - {expr: *firing, eval_time: 12m, exp_samples: []}
      - {expr: *firing, eval_time: 20m, exp_samples: []}

  - name: a tenth is rejected
    interval: 1m
    input_series:
      - {series: 'up{job="wearwatch", instance="a"}', values: 1x60}
      - {series: 'wearwatch_rejected_total{job="wearwatch", instance="a", cause="late"}', values: 0+10x40}
      - {series: 'wearwatch_inputs_total{job="wearwatch", instance="a"}', values: 0+100x40}
    promql_expr_test:
      - {expr: *firing, eval_time: 15m, exp_samples: []}
      - expr: *firing
        eval_time: 25m
        exp_samples:
          - {labels: '{alertname="WearwatchInputRejected"}', value: 1}

  - name: a hundredth is rejected
    interval: 1m
    input_series:
      - {series: 'up{job="wearwatch", instance="a"}', values: 1x60}
      - {series: 'wearwatch_rejected_total{job="wearwatch", instance="a", cause="late"}', values: 0+1x40}
      - {series: 'wearwatch_inputs_total{job="wearwatch", instance="a"}', values: 0+100x40}
    promql_expr_test:
      - {expr: *firing, eval_time: 35m, exp_samples: []}

  - name: records expired unread
    interval: 1m
    input_series:
      - {series: 'up{job="wearwatch", instance="a"}', values: 1x60}
      - {series: 'wearwatch_expired_offsets_total{job="wearwatch", instance="a", topic="r"}', values: 0x5 700x5}
    promql_expr_test:
      - {expr: *firing, eval_time: 5m, exp_samples: []}
      - expr: *firing
        eval_time: 7m
        exp_samples:
          - {labels: '{alertname="WearwatchInputLost"}', value: 1}

  - name: records expired before the first scrape
    interval: 1m
    input_series:
      - {series: 'up{job="wearwatch", instance="a"}', values: 1x90}
      - {series: 'wearwatch_expired_offsets_total{job="wearwatch", instance="a", topic="r"}', values: _x5 700x85}
    promql_expr_test:
      - expr: *firing
        eval_time: 7m
        exp_samples:
          - {labels: '{alertname="WearwatchInputLost"}', value: 1}
      - {expr: *firing, eval_time: 70m, exp_samples: []}

  - name: workers that are found by their pod annotations have another job name
    interval: 1m
    input_series:
      - {series: 'up{job="kubernetes-pods", instance="a"}', values: 1x20}
      - {series: 'up{job="kubernetes-pods", instance="b"}', values: 1x9 0x10}
      - {series: 'up{job="kubernetes-pods", instance="not ours"}', values: 0x20}
      - {series: 'wearwatch_ready{job="kubernetes-pods", instance="a"}', values: 1x20}
      - {series: 'wearwatch_ready{job="kubernetes-pods", instance="b"}', values: 1x9 stale}
    promql_expr_test:
      - {expr: *firing, eval_time: 8m, exp_samples: []}
      - expr: *firing
        eval_time: 15m
        exp_samples:
          - {labels: '{alertname="WearwatchAgentDown", instance="b"}', value: 1}

  - name: each component that departs from its model has its own alert
    interval: 1m
    input_series:
      - {series: 'up{job="wearwatch", instance="a"}', values: 1x10}
      - {series: 'wearwatch_asset_alarm{job="wearwatch", instance="a", asset="p1", component="DE", type="pump", alarm="mismatch"}', values: 1x10}
      - {series: 'wearwatch_asset_alarm{job="wearwatch", instance="a", asset="p1", component="NDE", type="pump", alarm="mismatch"}', values: 1x10}
    promql_expr_test:
      - expr: *firing
        eval_time: 1m
        exp_samples:
          - {labels: '{alertname="WearwatchDepartedFromModel", asset="p1"}', value: 2}

  - name: a refit is needed once enough forecasts, over all workers, have missed too often
    interval: 1m
    input_series:
      - {series: 'up{job="wearwatch", instance="a"}', values: 1x70}
      - {series: 'wearwatch_calibration_forecasts{job="wearwatch", instance="a", type="drifted"}', values: 60x70}
      - {series: 'wearwatch_calibration_forecasts{job="wearwatch", instance="b", type="drifted"}', values: 60x70}
      - {series: 'wearwatch_calibration_outside{job="wearwatch", instance="a", type="drifted"}', values: 30x70}
      - {series: 'wearwatch_calibration_forecasts{job="wearwatch", instance="a", type="calibrated"}', values: 1000x70}
      - {series: 'wearwatch_calibration_outside{job="wearwatch", instance="a", type="calibrated"}', values: 120x70}
      - {series: 'wearwatch_calibration_forecasts{job="wearwatch", instance="a", type="new"}', values: 10x70}
      - {series: 'wearwatch_calibration_outside{job="wearwatch", instance="a", type="new"}', values: 5x70}
    promql_expr_test:
      - {expr: *firing, eval_time: 30m, exp_samples: []}
      - expr: count by (alertname, type) (ALERTS{alertstate="firing"})
        eval_time: 65m
        exp_samples:
          - {labels: '{alertname="WearwatchRefitNeeded", type="drifted"}', value: 1}

  - name: work that does not fit
    interval: 1m
    input_series:
      - {series: 'up{job="wearwatch", instance="a"}', values: 1x40}
      - {series: 'wearwatch_visits{job="wearwatch-serve", instance="s", status="planned"}', values: 9x40}
      - {series: 'wearwatch_visits{job="wearwatch-serve", instance="s", status="unplaced"}', values: 0x19 1x20}
    promql_expr_test:
      - {expr: *firing, eval_time: 19m, exp_samples: []}
      - expr: *firing
        eval_time: 38m
        exp_samples:
          - {labels: '{alertname="WearwatchWorkUnplaced"}', value: 1}

  - name: a forwarder alerts when it sets an event aside, fails or vanishes
    interval: 1m
    input_series:
      - {series: 'up{job="wearwatch", instance="a"}', values: 1x60}
      - {series: 'wearwatch_forward_set_aside{target="cmms"}', values: 0 1x3 0x30}
      - {series: 'wearwatch_forward_healthy{target="cmms"}', values: 1 0x3 1x30}
      - {series: 'wearwatch_forward_healthy{target="failing"}', values: 1 0x30}
      - {series: 'wearwatch_forward_healthy{target="gone"}', values: 1 stale}
    promql_expr_test:
      - expr: &targets count by (alertname, target) (ALERTS{alertstate="firing"})
        eval_time: 2m
        exp_samples:
          - {labels: '{alertname="WearwatchEventsSetAside", target="cmms"}', value: 1}
      - expr: *targets
        eval_time: 15m
        exp_samples:
          - {labels: '{alertname="WearwatchForwardFailing", target="failing"}', value: 1}
          - {labels: '{alertname="WearwatchForwardFailing", target="gone"}', value: 1}

  - name: an acknowledged or shelved alarm is quiet until that runs out
    interval: 1m
    input_series:
      - {series: 'up{job="wearwatch", instance="a"}', values: 1x60}
      - {series: 'wearwatch_asset_alarm{asset="open", type="pump", alarm="defect"}', values: 1x30}
      - {series: 'wearwatch_asset_alarm_state{asset="open", type="pump", state="unacknowledged"}', values: 1x30}
      - {series: 'wearwatch_asset_alarm{asset="seen", type="pump", alarm="replace"}', values: 1x30}
      - {series: 'wearwatch_asset_alarm_state{asset="seen", type="pump", state="acknowledged"}', values: 1x30}
      - {series: 'wearwatch_asset_alarm{asset="shelved", type="pump", alarm="repair"}', values: 1x30}
      - {series: 'wearwatch_asset_alarm{asset="shelved", type="pump", alarm="overdue"}', values: 1x10 stale}
      - {series: 'wearwatch_asset_alarm_state{asset="shelved", type="pump", state="shelved"}', values: 1x10 stale}
    promql_expr_test:
      - expr: *firing
        eval_time: 10m
        exp_samples:
          - {labels: '{alertname="WearwatchDefectFound", asset="open"}', value: 1}
      - expr: *firing
        eval_time: 14m
        exp_samples:
          - {labels: '{alertname="WearwatchDefectFound", asset="open"}', value: 1}
          - {labels: '{alertname="WearwatchRepairNow", asset="shelved"}', value: 1}

  - name: a stale page and late work alert if they last
    interval: 1m
    input_series:
      - {series: 'up{job="wearwatch", instance="a"}', values: 1x60}
      - {series: 'wearwatch_serve_healthy{job="serve", instance="s"}', values: 0x30}
      - {series: 'wearwatch_advice_stale{job="serve", instance="t"}', values: 1x30}
      - {series: 'wearwatch_visits_late{job="serve", instance="t"}', values: 2x30}
    promql_expr_test:
      - {expr: *firing, eval_time: 9m, exp_samples: []}
      - expr: *firing
        eval_time: 16m
        exp_samples:
          - {labels: '{alertname="WearwatchPageStale", instance="s"}', value: 1}
          - {labels: '{alertname="WearwatchPageStale", instance="t"}', value: 1}
          - {labels: '{alertname="WearwatchWorkUnplaced"}', value: 1}
