# Paths are relative to this file. docs/monitoring.md says what goes in each.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - cairn-alerts.yml

# To be told of alerts, and not only see them, add an `alerting` section that names your Alertmanager.

scrape_configs:
  - job_name: cairn
    # For a cluster without TLS, leave out these three lines.
    scheme: https
    tls_config:
      ca_file: cairn/ca.pem
    # For a cluster without a secret, leave out these two.
    authorization:
      credentials_file: cairn/token
    file_sd_configs:
      - files: [cairn-targets.yml]
