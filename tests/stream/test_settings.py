"""The `[kafka]` table."""

import pytest
import tomlkit

from tests.support.plants import LINER
from wearwatch.errors import InputError
from wearwatch.plant import parse_plant
from wearwatch.plant.kafka import Topics
from wearwatch.stream.kafka.client_config import librdkafka_config, ssl_context

SASL = {"mechanism": "PLAIN", "username": "agent"}


def settings(**kafka):
    types = {"liner": LINER | {"assets": ["*"], "time_unit": "months"}}
    return parse_plant(tomlkit.dumps({"types": types, "kafka": kafka})).kafka


@pytest.mark.parametrize(
    "brokers",
    ["a:1, [::1]:2,c", ["a:1", "[::1]:2", "c:9092"], ["PLAINTEXT://a:1", "kafka://[::1]:2,c"]],
)
def test_brokers_are_taken_in_the_usual_spellings(brokers):
    assert settings(brokers=brokers).addresses == ["a:1", "[::1]:2", "c:9092"]


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"brokers": []}, "HOST:PORT"),
        ({"brokers": "a:70000"}, "HOST:PORT"),
        ({"brokers": "user:hunter2@a:1"}, "HOST:PORT"),
        ({"brokers": "SASL_SSL://a:1"}, r"\[kafka.tls\]"),
        ({"topics": {"events": "wearwatch.readings"}}, "two jobs"),
        ({"tls": {"certificate_file": "client.pem"}}, "go together"),
        ({"sasl": {"mechanism": "PLAIN"}}, "needs `username`"),
        ({"sasl": SASL | {"region": "eu-west-1"}}, "`region` does not go with"),
        ({"sasl": SASL | {"mechanism": "OAUTHBEARER"}}, "needs `token_url`"),
        ({"schema_registry": {"url": "https://key:hunter2@registry"}}, "no user or password"),
        ({"sasl": SASL | {"password": "hunter2"}}, "unknown key 'password'"),
    ],
)
def test_a_mistake_is_named_and_no_secret_is_repeated(table, words):
    with pytest.raises(InputError, match=words) as refusal:
        settings(**table)
    assert "hunter2" not in str(refusal.value)


def test_a_missing_secret_or_certificate_says_where_it_should_be(monkeypatch, tmp_path):
    monkeypatch.delenv("WEARWATCH_KAFKA_PASSWORD", raising=False)
    with pytest.raises(InputError, match=r"\$WEARWATCH_KAFKA_PASSWORD"):
        librdkafka_config(settings(sasl=SASL))
    with pytest.raises(InputError, match=r"ca\.pem: no such file"):
        ssl_context(settings(tls={"ca_file": str(tmp_path / "ca.pem")}).tls)


def test_plants_with_their_own_schedules_have_their_own_trends():
    tables = [
        {},
        {"schedules": "north.schedules"},
        {"schedules": "south"},
        {"schedules": "x", "trends": "y"},
    ]
    names = [Topics.model_validate(table).trends for table in tables]
    assert names == ["wearwatch.trends", "north.trends", "south.trends", "y"]
