"""The Kafka side of `wearwatch serve`. It reads advice, and publishes visits and users' entries."""
