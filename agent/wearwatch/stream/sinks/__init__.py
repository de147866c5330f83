"""`wearwatch forward`: passing advice on to people, webhooks and Alertmanager."""
