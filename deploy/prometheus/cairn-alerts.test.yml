# For `promtool test rules`. Each case names every alert that fires, so it also shows that the others stay quiet.
rule_files: [cairn-alerts.yml]

tests:
  - name: a failover is quiet, but the loss of every nameserver is not
    interval: 1m
    input_series:
      - { series: 'up{job="cairn", instance="a"}', values: 1 1 1 0x9 }
      - { series: 'up{job="cairn", instance="b"}', values: 1x7 0x4 }
      - { series: 'cairn_leader{job="cairn", instance="a"}', values: 1 1 1 stale }
      - { series: 'cairn_leader{job="cairn", instance="b"}', values: 0 0 0 0 1 1 1 1 stale }
    promql_expr_test:
      - { expr: &firing 'count by (alertname) (ALERTS{alertstate="firing"})', eval_time: 4m, exp_samples: [] }
      - expr: *firing
        eval_time: 10m
        exp_samples:
          - { labels: '{alertname="CairnNoLeader"}', value: 1 }
          - { labels: '{alertname="CairnServerDown"}', value: 2 }

  - name: a leader that is not ready is worse than a standby or a store that is not
    interval: 1m
    input_series:
      - { series: 'cairn_leader{job="cairn", instance="leader"}', values: 1x20 }
      - { series: 'cairn_ready{job="cairn", instance="leader"}', values: 1x11 0x8 }
      - { series: 'cairn_leader{job="cairn", instance="standby"}', values: 0x20 }
      - { series: 'cairn_ready{job="cairn", instance="standby"}', values: 0x20 }
      - { series: 'cairn_ready{job="cairn", instance="store"}', values: 0x20 }
      - { series: 'cairn_standbys{job="cairn", instance="leader", state="warm"}', values: 0x20 }
    promql_expr_test:
      - { expr: *firing, eval_time: 11m, exp_samples: [{ labels: '{alertname="CairnServerNotReady"}', value: 2 }] }
      - expr: *firing
        eval_time: 16m
        exp_samples:
          - { labels: '{alertname="CairnNotServing"}', value: 1 }
          - { labels: '{alertname="CairnNoWarmStandby"}', value: 1 }
          - { labels: '{alertname="CairnServerNotReady"}', value: 2 }

  - name: unavailable files stay an alert through a failover
    interval: 1m
    input_series:
      - { series: 'cairn_unavailable_files{job="cairn", instance="a"}', values: 0 7 7 stale }
      - { series: 'cairn_unavailable_files{job="cairn", instance="b"}', values: _ _ _ 7 }
    alert_rule_test:
      - { alertname: CairnFilesUnavailable, eval_time: 1m, exp_alerts: [] }
      - alertname: CairnFilesUnavailable
        eval_time: 3m
        exp_alerts:
          - exp_labels: { job: cairn, severity: critical }
            exp_annotations: { summary: 7 files are on no store that is up. Bring the missing stores back. }

  - name: repair may take its time while it makes copies
    interval: 1m
    input_series:
      - { series: 'cairn_under_replicated_files{job="cairn"}', values: 5000-100x20 3000x25 }
      - { series: 'cairn_repair_copies_total{job="cairn"}', values: 0+100x20 2000x25 }
    promql_expr_test:
      - { expr: *firing, eval_time: 25m, exp_samples: [] }
      - expr: *firing
        eval_time: 45m
        exp_samples:
          - { labels: '{alertname="CairnRepairStalled"}', value: 1 }
          - { labels: '{alertname="CairnUnderReplicated"}', value: 1 }

  - name: an idle cluster need not collect
    interval: 1m
    input_series:
      - { series: 'cairn_collection_age_seconds{job="cairn"}', values: 0+60x125 }
      - { series: 'cairn_collection_due{job="cairn"}', values: 0x89 1x35 }
    promql_expr_test:
      - { expr: *firing, eval_time: 100m, exp_samples: [] }
      - { expr: *firing, eval_time: 121m, exp_samples: [{ labels: '{alertname="CairnCollectionStalled"}', value: 1 }] }

  - name: a store is roomy, filling or full
    interval: 1m
    input_series:
      - { series: 'cairn_store_used_bytes{instance="roomy"}', values: 80x20 }
      - { series: 'cairn_store_free_bytes{instance="roomy"}', values: 20x20 }
      - { series: 'cairn_store_used_bytes{instance="filling"}', values: 90x20 }
      - { series: 'cairn_store_free_bytes{instance="filling"}', values: 10x20 }
      - { series: 'cairn_store_used_bytes{instance="full"}', values: 100x20 }
      - { series: 'cairn_store_free_bytes{instance="full"}', values: 0x20 }
      - { series: 'cairn_store_damaged_files{instance="roomy"}', values: 2x20 }
    promql_expr_test:
      - expr: count by (alertname, instance) (ALERTS{alertstate="firing"})
        eval_time: 16m
        exp_samples:
          - { labels: '{alertname="CairnStoreFilling", instance="filling"}', value: 1 }
          - { labels: '{alertname="CairnStoreFull", instance="full"}', value: 1 }
          - { labels: '{alertname="CairnDamagedCopies", instance="roomy"}', value: 1 }

  - name: redirects and missing files are no failures
    interval: 1m
    input_series:
      - { series: 'cairn_calls_total{instance="a", code="not_leader"}', values: 0+50x20 }
      - { series: 'cairn_calls_total{instance="a", code="not_found"}', values: 0+50x20 }
      - { series: 'cairn_calls_total{instance="b", code="ok"}', values: 0+90x20 }
      - { series: 'cairn_calls_total{instance="b", code="unavailable"}', values: 0+10x20 }
    alert_rule_test:
      - alertname: CairnCallsFailing
        eval_time: 15m
        exp_alerts:
          - exp_labels: { instance: b, severity: warning }
            exp_annotations: { summary: 10% of the calls to b fail. }

  - name: leaders come and go, and a certificate runs out
    interval: 1m
    input_series:
      - { series: 'cairn_epoch{job="cairn"}', values: 1+1x10 }
      - { series: 'cairn_certificate_expiry_timestamp_seconds{instance="a"}', values: 2592300x10 }
    promql_expr_test:
      - { expr: *firing, eval_time: 3m, exp_samples: [] }
      - expr: *firing
        eval_time: 10m
        exp_samples:
          - { labels: '{alertname="CairnLeaderFlapping"}', value: 1 }
          - { labels: '{alertname="CairnCertificateExpiring"}', value: 1 }
