# The leader's metrics are taken by job, so that a failover does not start an alert's wait again.
groups:
  - name: cairn
    rules:
      - alert: CairnNoLeader
        expr: max by (job) (up{job="cairn"}) unless on (job) cairn_leader == 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: No nameserver leads. Check the nameservers and ZooKeeper.

      - alert: CairnNotServing
        expr: max by (job) (cairn_ready and cairn_leader == 1) == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: The leader cannot serve every call. Its /readyz and "cairn admin status" say why.

      - alert: CairnFilesUnavailable
        expr: max by (job) (cairn_unavailable_files) > 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $value }} files are on no store that is up. Bring the missing stores back."

      - alert: CairnStoreFull
        expr: cairn_store_free_bytes == 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: The store at {{ $labels.instance }} takes no more files. Add a store or delete files.

      - alert: CairnStoreFilling
        expr: cairn_store_free_bytes / (cairn_store_used_bytes + cairn_store_free_bytes) < 0.15 > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: The store at {{ $labels.instance }} has {{ $value | humanizePercentage }} of its space left.

      - alert: CairnServerDown
        expr: up{job="cairn"} == 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: The {{ $labels.role }} at {{ $labels.instance }} cannot be scraped.

      - alert: CairnServerNotReady
        expr: cairn_ready == 0 unless cairn_leader == 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: The {{ $labels.role }} at {{ $labels.instance }} runs but is not ready. Its log says why.

      - alert: CairnNoWarmStandby
        expr: max by (job) (cairn_standbys{state="warm"}) == 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: No standby could take over at once.

      - alert: CairnLeaderFlapping
        expr: changes(max by (job) (cairn_epoch)[30m:1m]) > 4
        labels: { severity: warning }
        annotations:
          summary: The leader has changed {{ $value }} times in 30 minutes. Check ZooKeeper and the nameservers' load.

      - alert: CairnUnderReplicated
        expr: max by (job) (cairn_under_replicated_files) > 0
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: '{{ $value }} files are short of copies. Run "cairn admin fsck".'

      - alert: CairnRepairStalled
        expr: >-
          max by (job) (cairn_under_replicated_files) > 0
          unless sum by (job) (rate(cairn_repair_copies_total[5m])) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: '{{ $value }} files are short of copies, and repair makes none. Run "cairn admin fsck".'

      - alert: CairnDamagedCopies
        expr: cairn_store_damaged_files > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: The store at {{ $labels.instance }} has {{ $value }} damaged copies that have not been replaced.

      - alert: CairnCollectionStalled
        expr: max by (job) (cairn_collection_age_seconds and cairn_collection_due == 1) > 1800
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: Collection is due and has not run for an hour. "cairn admin status" says what blocks it.

      - alert: CairnCallsFailing
        expr: >-
          sum by (job, instance) (rate(cairn_calls_total{code=~"unavailable|no_space|corrupt"}[5m]))
          / sum by (job, instance) (rate(cairn_calls_total[5m])) > 0.05
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $value | humanizePercentage }} of the calls to {{ $labels.instance }} fail."

      - alert: CairnCertificateExpiring
        expr: cairn_certificate_expiry_timestamp_seconds - time() < 30 * 86400
        labels: { severity: warning }
        annotations:
          summary: The certificate of {{ $labels.instance }} expires within 30 days. Renew it and send the server SIGHUP.
