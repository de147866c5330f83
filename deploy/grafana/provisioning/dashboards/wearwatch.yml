apiVersion: 1
providers:
  - name: wearwatch
    folder: wearwatch
    type: file
    options:
      path: /var/lib/grafana/dashboards
