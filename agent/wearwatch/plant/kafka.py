"""The `[kafka]` table."""

import re
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from wearwatch.settings import Positive, Settings

TopicName = Annotated[str, Field(pattern=r"^[A-Za-z0-9._-]{1,240}$")]


def _check_url(url: str) -> str:
    if not re.fullmatch(r"https?://[^/@\s,]+(/\S*)?", url):
        raise ValueError("give a URL such as https://HOST/PATH, with no user or password in it")
    return url


HttpUrl = Annotated[str, AfterValidator(_check_url)]

_ADDRESS = re.compile(r"(?i:(?:kafka|plaintext)://)?(\[[0-9A-Fa-f:.]+\]|[\w.-]+)(?::(\d{1,5}))?")


class Topics(Settings):
    """The `[kafka.topics]` table."""

    readings: TopicName = "wearwatch.readings"
    """Readings come in here."""
    maintenance: TopicName = "wearwatch.maintenance"
    """Maintenance records come in here. This may be the same topic as `readings`."""
    events: TopicName = "wearwatch.events"
    """Events go out here."""
    schedules: TopicName = "wearwatch.schedules"
    """A compacted topic of each asset's current advice."""
    trends: TopicName = "wearwatch.trends"
    """A compacted topic of each part's trend and log. If you rename `schedules`, the default name
    of this topic changes to match."""
    rejected: TopicName = "wearwatch.rejected"
    """Input that could not be used, with its origin and the reason."""
    visits: TopicName = "wearwatch.visits"
    """A compacted topic of the visits that `wearwatch serve` has planned."""

    @model_validator(mode="before")
    @classmethod
    def _name_trends_after_schedules(cls, table: object) -> object:
        """Derive the trends topic from the schedules topic, so that two plants do not share it."""
        if not isinstance(table, dict) or table.get("schedules") in (None, "wearwatch.schedules"):
            return table
        return {"trends": f"{str(table['schedules']).removesuffix('.schedules')}.trends"} | table


class Tls(Settings):
    """The `[kafka.tls]` table. Turns TLS on. If it is empty, the system's CAs are trusted."""

    ca_file: Path | None = None
    """The certificates of the certificate authorities (CAs) to trust, in PEM format."""
    certificate_file: Path | None = None
    """This client's certificate, in PEM, for brokers that ask for one."""
    key_file: Path | None = None
    """The client certificate's private key, in PEM."""
    key_password_env: str = "WEARWATCH_KAFKA_KEY_PASSWORD"
    """The environment variable that holds the key's password, if it has one."""
    key_password_file: Path | None = None
    """A file that holds the key's password, in place of `key_password_env`."""

    @model_validator(mode="after")
    def _certificate_has_its_key(self) -> Self:
        if (self.certificate_file is None) != (self.key_file is None):
            raise ValueError("`certificate_file` and `key_file` go together")
        return self


class Sasl(Settings):
    """The `[kafka.sasl]` table. The password itself is never written in the plant file."""

    mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER", "AWS_MSK_IAM"]
    """How to log in."""
    username: str | None = None
    """The user, or the OAuth client's id."""
    password_env: str = "WEARWATCH_KAFKA_PASSWORD"
    """The environment variable that holds the password, or the OAuth client's secret."""
    password_file: Path | None = None
    """A file that holds the password or secret, in place of `password_env`."""
    token_url: HttpUrl | None = None
    """For OAUTHBEARER: the server that issues tokens for client credentials."""
    scope: str | None = None
    """The OAuth scope to request from `token_url`."""
    audience: str | None = None
    """The `audience` to request from `token_url`, which servers such as Auth0 need."""
    token_file: Path | None = None
    """For OAUTHBEARER, in place of `token_url`: a file in which another program keeps a token."""
    extensions: dict[Annotated[str, Field(pattern="^[A-Za-z]+$")], str] = Field(
        default_factory=dict
    )
    """SASL extensions, such as Confluent Cloud's `logicalCluster` and `identityPoolId`."""
    region: str | None = None
    """For AWS_MSK_IAM: the cluster's region."""

    @model_validator(mode="after")
    def _has_the_keys_of_its_mechanism(self) -> Self:
        needed, optional = {"username"}, set[str]()
        if self.mechanism == "AWS_MSK_IAM":
            needed = {"region"}
        elif self.mechanism == "OAUTHBEARER" and self.token_file:
            needed, optional = {"token_file"}, {"extensions"}
        elif self.mechanism == "OAUTHBEARER":
            needed, optional = {"token_url", "username"}, {"scope", "audience", "extensions"}
        keys = ("username", "token_url", "scope", "audience", "token_file", "extensions", "region")
        given = {key for key in keys if getattr(self, key)}
        if missing := needed - given:
            raise ValueError(f"{self.mechanism} needs `{min(missing)}`")
        if unused := given - needed - optional:
            raise ValueError(f"`{min(unused)}` does not go with the other keys of {self.mechanism}")
        return self

    @property
    def uses_tokens(self) -> bool:
        return self.mechanism in ("OAUTHBEARER", "AWS_MSK_IAM")


class SchemaRegistrySettings(Settings):
    """The `[kafka.schema_registry]` table, for input in Avro."""

    url: HttpUrl
    """The URL of a schema registry with Confluent's API."""
    username: str | None = None
    """For HTTP basic authentication: the user or API key."""
    password_env: str = "WEARWATCH_REGISTRY_PASSWORD"
    """The environment variable that holds the password."""
    password_file: Path | None = None
    """A file that holds the password, in place of `password_env`."""
    tls: Tls = Tls()
    """The CAs and the client certificate, for an `https` URL."""


class KafkaSettings(Settings):
    """Where Kafka is, and how the agent uses it."""

    brokers: str | tuple[str, ...] = "127.0.0.1:9092"
    """`HOST:PORT`, or several, as a list or with commas."""
    group: TopicName = "wearwatch"
    """The consumer group, whose workers share the assets. It also names the internal topics."""
    topics: Topics = Topics()
    """The names of the topics."""
    partitions: Annotated[int, Field(ge=1, le=1024)] = 8
    """The number of partitions of each topic that is created. It limits the number of workers, and
    cannot change once the agent has run."""
    replication: Annotated[int, Field(ge=1)] | None = None
    """The replication factor of new topics. Default: 3, or the number of brokers if fewer."""
    compression: Literal["lz4", "zstd", "snappy", "gzip", "none"] = "lz4"
    """The codec for all output. Azure Event Hubs needs `none`, or `gzip` on higher tiers."""
    checkpoint_seconds: Positive = 5.0
    """The shortest time between two checkpoints of a partition's state."""
    session_timeout_seconds: Annotated[float, Field(ge=1, le=300)] = 10.0
    """A worker that is silent for this long loses its assets to the others."""
    stall_timeout_seconds: Annotated[float, Field(ge=1)] = 30.0
    """A worker that makes no progress for this long reports itself unhealthy."""
    tls: Tls | None = None
    """Encrypts the connections."""
    sasl: Sasl | None = None
    """Logs in with a password or a token."""
    schema_registry: SchemaRegistrySettings | None = None
    """The registry that holds the schemas of Avro input."""

    @field_validator("brokers")
    @classmethod
    def _brokers_are_addresses(cls, brokers: str | tuple[str, ...]) -> str | tuple[str, ...]:
        parse_brokers(brokers)
        return brokers

    @model_validator(mode="after")
    def _no_topic_has_two_jobs(self) -> Self:
        topics = self.topics
        names = [*{topics.readings, topics.maintenance}, *self.written_topics]
        for name in names:
            if names.count(name) > 1:
                raise ValueError(f"the topic {name!r} is given two jobs")
        return self

    @property
    def addresses(self) -> list[str]:
        return parse_brokers(self.brokers)

    @property
    def routed_topic(self) -> str:
        return f"{self.group}.routed"

    @property
    def state_topic(self) -> str:
        return f"{self.group}.state"

    @property
    def plant_topic(self) -> str:
        return f"{self.group}.plant"

    @property
    def entries_topic(self) -> str:
        return f"{self.group}.entries"

    @property
    def forward_topic(self) -> str:
        return f"{self.group}.forward"

    @property
    def written_topics(self) -> tuple[str, ...]:
        topics = self.topics
        outputs = (topics.events, topics.schedules, topics.trends, topics.rejected, topics.visits)
        return (
            *outputs,
            self.routed_topic,
            self.state_topic,
            self.plant_topic,
            self.entries_topic,
            self.forward_topic,
        )


def parse_brokers(brokers: str | tuple[str, ...]) -> list[str]:
    """Each broker as `HOST:PORT`."""
    addresses = []
    for given in (brokers if isinstance(brokers, str) else ",".join(brokers)).split(","):
        found = _ADDRESS.fullmatch(given.strip())
        if not found or not 0 < int(found[2] or 9092) < 65_536:
            raise ValueError(
                "a broker is given as HOST:PORT, such as 127.0.0.1:9092; "
                "security goes in [kafka.tls] and [kafka.sasl]"
            )
        addresses.append(f"{found[1]}:{found[2] or 9092}")
    return addresses
