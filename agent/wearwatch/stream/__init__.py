"""The agent on Kafka. `worker.py` states the commit order; `driver.py` holds what is Faust's."""
