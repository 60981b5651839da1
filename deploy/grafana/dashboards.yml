# For the compose file.
apiVersion: 1
providers:
  - name: Cairn
    type: file
    options:
      path: /etc/grafana/dashboards
