"""Connection settings for the two Kafka clients: librdkafka writes, and Faust reads."""

import logging
import ssl
from collections.abc import Callable
from typing import Any

from wearwatch.errors import InputError
from wearwatch.plant.kafka import KafkaSettings, Sasl, Tls
from wearwatch.stream.kafka.oauth import TokenSource
from wearwatch.stream.kafka.secrets import read_secret, required_password

MAX_RECORD_BYTES = 8 << 20
"""The largest record size that every kind of Confluent Cloud cluster allows."""


def librdkafka_config(kafka: KafkaSettings) -> dict[str, Any]:
    config: dict[str, Any] = {
        "bootstrap.servers": ",".join(kafka.addresses),
        "client.id": "wearwatch",
        "security.protocol": protocol(kafka),
        "reconnect.backoff.max.ms": 1000,
        "socket.keepalive.enable": True,
        "socket.nagle.disable": True,
        "logger": logging.getLogger("librdkafka"),
    }
    if kafka.tls:
        config |= tls_options(kafka.tls)
    if (sasl := kafka.sasl) and sasl.uses_tokens:
        config |= {"sasl.mechanism": "OAUTHBEARER", "oauth_cb": _token_callback(sasl)}
    elif sasl:
        config["sasl.mechanism"] = sasl.mechanism
        config["sasl.username"] = sasl.username
        config["sasl.password"] = sasl_password(sasl)
    return config


def producer_config(kafka: KafkaSettings) -> dict[str, Any]:
    return librdkafka_config(kafka) | {
        "enable.idempotence": True,
        "partitioner": "murmur2_random",  # as Java's clients do
        "compression.type": kafka.compression,
        "message.max.bytes": MAX_RECORD_BYTES,
        "batch.size": 900_000,  # under the brokers' default `message.max.bytes`
    }


def reader_config(kafka: KafkaSettings) -> dict[str, Any]:
    """Settings for a consumer that joins no group. librdkafka requires a `group.id` even so."""
    return librdkafka_config(kafka) | {
        "group.id": f"{kafka.group}.reader",
        "enable.auto.commit": False,
        "auto.offset.reset": "earliest",
        "isolation.level": "read_committed",
        "fetch.wait.max.ms": 50,
        "fetch.queue.backoff.ms": 10,
    }


def protocol(kafka: KafkaSettings) -> str:
    return ("SASL_" if kafka.sasl else "") + ("SSL" if kafka.tls else "PLAINTEXT")


def ssl_context(tls: Tls) -> ssl.SSLContext:
    """Build a TLS context that checks the broker's certificate and host name."""
    for path in (tls.ca_file, tls.certificate_file, tls.key_file):
        if path is not None and not path.is_file():
            raise InputError(f"{path}: no such file, but [kafka.tls] names it")
    try:
        context = ssl.create_default_context(cafile=tls.ca_file)
    except OSError as error:
        raise InputError(f"{tls.ca_file}: not certificates in PEM ({error.strerror})") from None
    if tls.certificate_file is not None:
        try:
            # Without a password, even an empty one, OpenSSL would prompt at the terminal.
            context.load_cert_chain(tls.certificate_file, tls.key_file, _key_password(tls) or "")
        except OSError:
            raise InputError(
                f"{tls.key_file}: cannot be used with {tls.certificate_file}; both must be PEM, "
                f"and an encrypted key needs its password in ${tls.key_password_env}"
            ) from None
    return context


def tls_options(tls: Tls) -> dict[str, str]:
    """The TLS options for librdkafka and the Schema Registry client, which use the same keys."""
    # Pass Python's default CA paths, as these clients would otherwise search elsewhere.
    system = ssl.get_default_verify_paths()
    options = {
        "ssl.ca.location": tls.ca_file or system.cafile or system.capath,
        "ssl.certificate.location": tls.certificate_file,
        "ssl.key.location": tls.key_file,
        "ssl.key.password": _key_password(tls),
    }
    return {key: str(value) for key, value in options.items() if value}


def sasl_password(sasl: Sasl) -> str:
    return required_password("kafka.sasl", sasl.password_file, sasl.password_env)


def _token_callback(sasl: Sasl) -> Callable[[str], tuple[str, float, str, dict[str, str]]]:
    source = TokenSource(sasl)
    source.token()  # report a failed login now; librdkafka would only time out

    def callback(_: str) -> tuple[str, float, str, dict[str, str]]:
        try:
            return (*source.token(), "wearwatch", dict(sasl.extensions))
        except InputError as error:
            logging.getLogger(__name__).warning("No token for Kafka: %s", error)
            raise

    return callback


def _key_password(tls: Tls) -> str | None:
    return read_secret(tls.key_password_file, tls.key_password_env) if tls.key_file else None
