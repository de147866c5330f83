"""wearwatch against other stream processors, on real Apache Kafka."""
