"""From readings to a mail and an alert, with a worker between."""

import json
from datetime import UTC, datetime, timedelta

import pytest

from tests.stream.sinks.test_forward import forwarding
from tests.support.kafka import Site, shared_kafka, wait_for

PUMP = {"assets": ["*"], "time_unit": "hours", "limits": {"vibration": {"warning": 4, "alarm": 7}}}


@pytest.mark.kafka
def test_an_alarm_from_its_first_sign_to_the_replacement(tmp_path, mailbox, hook):
    bootstrap, start = shared_kafka().bootstrap, datetime.now(UTC) - timedelta(hours=20)

    def send(topic, *messages):
        producer = site.producer()
        for hour, fields in messages:
            message = {"asset_id": "P-1", "time": str(start + timedelta(hours=hour))} | fields
            producer.produce(site.topic(topic), json.dumps(message), "P-1")
        producer.flush()

    def read(first_hour, level):
        hours = range(first_hour, first_hour + 5)
        send("readings", *((hour, {"values": {"vibration": level + hour / 100}}) for hour in hours))

    def alerts():
        """The state of each alert, as it was last sent."""
        sent = [alert for body in hook.taken for alert in json.loads(body)]
        return {alert["labels"]["alertname"]: "endsAt" not in alert for alert in sent}

    plant = {"types": {"pump": PUMP | {"silent_after_seconds": 7200}}}
    with Site(bootstrap, tmp_path, plant, brokers=bootstrap) as site:
        site.start().ready()
        with (
            forwarding(site, "--notify", mailbox.url()) as notifier,
            forwarding(site, "--alertmanager", hook.url),
        ):
            assert any("Forwarding" in line for line in notifier.stderr)
            read(0, 2)
            wait_for(lambda: alerts().get("WearwatchSensorInDoubt"), "the silence")
            wait_for(lambda: len(mailbox.mails) == 1, "the warning")
            read(15, 8)
            wait_for(lambda: len(mailbox.mails) == 2, "the alarm")
            wait_for(lambda: alerts().get("WearwatchReplacementRecommended"), "the alert")
            send("maintenance", (19.5, {"event": "acknowledge", "entered_by": "day shift"}))
            wait_for(lambda: not any(alerts().values()), "the alerts to end")
            send("maintenance", (19.8, {"event": "replacement"}))
            wait_for(lambda: len(mailbox.mails) == 3, "the end")
    silence, alarm, end = mailbox.subjects()
    assert silence == "Warning: Check the sensors of P-1"
    assert alarm.endswith(": Replace P-1 now")
    assert end == "Ended: P-1 is no longer in alarm"
