global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  # The agent dashboard knows the workers by this job name.
  - job_name: wearwatch
    params:
      # How many of each worker's assets get series of their own, most urgent first.
      assets: ["1000"]
    static_configs:
      - targets: ["agent:8000"]
  - job_name: wearwatch-serve
    static_configs:
      - targets: ["serve:8000"]
  # - job_name: wearwatch-forward
  #   static_configs:
  #     - targets: ["forward:8000"]

# Alerts show at /alerts in any case. To have them sent:
# alerting:
#   alertmanagers:
#     - static_configs:
#         - targets: ["alertmanager:9093"]
