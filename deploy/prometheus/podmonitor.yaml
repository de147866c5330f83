# For the Prometheus Operator. It gives the workers job="wearwatch", which the dashboards use.
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: wearwatch
spec:
  jobLabel: app.kubernetes.io/name
  selector:
    matchExpressions:
      - { key: app.kubernetes.io/name, operator: In, values: [wearwatch, wearwatch-serve, wearwatch-forward] }
  podMetricsEndpoints:
    - port: http
