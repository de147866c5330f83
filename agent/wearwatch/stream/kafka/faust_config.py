"""Faust's settings, from the plant file's `[kafka]` table."""

import asyncio
from typing import Any

import faust
from aiokafka.abc import AbstractTokenProvider

from wearwatch.errors import InputError
from wearwatch.plant.kafka import KafkaSettings, Sasl
from wearwatch.stream.kafka.client_config import sasl_password, ssl_context
from wearwatch.stream.kafka.oauth import TokenSource

REBALANCE_SECONDS = 30.0


class _TokenProvider(AbstractTokenProvider):  # type: ignore[misc]
    def __init__(self, sasl: Sasl) -> None:
        self._source, self._extensions = TokenSource(sasl), sasl.extensions

    async def token(self) -> str:
        try:
            return (await asyncio.to_thread(self._source.token)).value
        except InputError as error:
            raise ConnectionError(str(error)) from None  # aiokafka retries this type of error

    def extensions(self) -> dict[str, str]:
        return self._extensions


def faust_settings(kafka: KafkaSettings) -> dict[str, Any]:
    session = kafka.session_timeout_seconds
    context = ssl_context(kafka.tls) if kafka.tls else None
    credentials: Any = context
    if (sasl := kafka.sasl) and sasl.uses_tokens:
        credentials = faust.OAuthCredentials(oauth_cb=_TokenProvider(sasl), ssl_context=context)
    elif sasl:
        credentials = faust.SASLCredentials(
            username=sasl.username,
            password=sasl_password(sasl),
            mechanism=sasl.mechanism,
            ssl_context=context,
        )
    return {
        "broker": [f"kafka://{address}" for address in kafka.addresses],
        "broker_credentials": credentials,
        "broker_client_id": "wearwatch",
        "broker_session_timeout": session,
        "broker_heartbeat_interval": min(1.0, session / 5),
        "broker_rebalance_timeout": REBALANCE_SECONDS,
        "broker_request_timeout": max(session, REBALANCE_SECONDS) + 10,
        # A worker that cannot write to Kafka stops fetching. After this interval, Kafka removes it
        # from the consumer group.
        "broker_max_poll_interval": 2 * kafka.stall_timeout_seconds,
        # Large fetches are faster, because each asset's readings in a fetch are handled together.
        "consumer_max_fetch_size": 2 << 20,
        "consumer_metadata_max_age_ms": 5000,
        "consumer_auto_offset_reset": "earliest",
        "store": "rocksdb://",
        "recovery_consistency_check": False,  # a local checkpoint is valid even if Kafka lost it
        "table_standby_replicas": 0,
        "stream_buffer_maxsize": 64,
        "stream_wait_empty": False,
        "topic_allow_declare": False,
        "topic_disable_leader": True,
        "web_enabled": False,
        "web_host": "localhost",
        "env_prefix": "WEARWATCH_FAUST_",  # or Faust would obey a stray BROKER_URL or APP_DATADIR
    }
