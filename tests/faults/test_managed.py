"""What managed clusters require: tokens, the least ACLs, and topics that someone else created."""

import json
import os
import re
import sys
import time
from base64 import urlsafe_b64decode
from concurrent.futures import Future
from contextlib import closing
from http.client import HTTPConnection
from types import SimpleNamespace
from urllib.request import urlopen

import pytest
from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import AclBinding, ResourcePatternType

from tests.faults.load import PLANT
from tests.stream.servers import TokenServer, http_server, unsigned_token
from tests.support.command import wearwatch
from tests.support.kafka import PATIENCE, Site, codecs_on_disk, running, secure_kafka, wait_for
from tests.support.shared import ROOT
from tools.kafka import free_port
from wearwatch.errors import InputError
from wearwatch.plant.kafka import Sasl
from wearwatch.stream.kafka.admin import Cluster
from wearwatch.stream.kafka.oauth import TokenSource
from wearwatch.stream.kafka.reader import read_history, topic_names
from wearwatch.stream.kafka.topics import prepare_topics

TOKEN_SECONDS = 8
PAGE_TOKEN = "sixteen-characters"


def manual_table(heading):
    """The rows of the first table under this heading of the operating guide."""
    section = (ROOT / "docs/guides/operate.md").read_text().partition(f"# {heading}\n")[2]
    rows = re.search(r"^\|---.*\n((?:\|.*\n)+)", section, re.MULTILINE)[1].splitlines()
    return [[re.findall(r"`(.+?)`", cell) for cell in row.split("|")[1:-1]] for row in rows]


def full_name(site, name):
    return name.replace("GROUP", site.group) if "GROUP" in name else site.topic(name)


def grant(site, command):
    """Create a user with exactly the ACLs that the manual lists for the command."""
    user = f"{site.group}-{command}"
    (row,) = [row[1:] for row in manual_table("ACLs") if command in row[0]]
    operations = [("TOPIC", "READ"), ("TOPIC", "WRITE"), ("TOPIC", "DESCRIBE_CONFIGS")]
    operations.append(("TOPIC", "DELETE"))
    acls = [
        AclBinding(kind, name, ResourcePatternType.LITERAL, f"User:{user}", "*", operation, "ALLOW")
        for (kind, operation), names in zip([*operations, ("GROUP", "READ")], row, strict=True)
        for name in (full_name(site, short) for short in names)
    ]
    for done in site.admin.create_acls(acls).values():
        done.result()
    return user


def enter_reading(port, asset_id):
    body = json.dumps(
        {"asset_id": asset_id, "age": 1, "values": {"wear": 1}, "entered_by": "tester"}
    )
    headers = {"Authorization": f"Bearer {PAGE_TOKEN}", "Content-Type": "application/json"}
    with closing(HTTPConnection("127.0.0.1", port, timeout=60)) as connection:
        connection.request("POST", "/api/readings", body, headers | {"Idempotency-Key": asset_id})
        response = connection.getresponse()
        assert response.status in (200, 201, 503), response.read()
        return response.status != 503


@pytest.mark.kafka
def test_every_command_runs_on_short_tokens_and_the_least_acls(tmp_path, monkeypatch):
    kafka, tokens, posted = secure_kafka(), TokenServer(TOKEN_SECONDS), []
    monkeypatch.setenv("WEARWATCH_KAFKA_PASSWORD", tokens.secret)
    monkeypatch.setenv("WEARWATCH_PAGE_TOKEN", PAGE_TOKEN)
    settings = {"brokers": kafka.address("SASL_SSL"), "compression": "gzip"}
    settings["tls"] = {"ca_file": str(kafka.security.ca_file)}
    with (
        http_server(tokens) as token_url,
        http_server(lambda request: (posted.append(request.body) or 204, None)) as webhook,
        Site(kafka.bootstrap, tmp_path, PLANT, **settings) as site,
    ):
        for names, _, config in manual_table("Topics"):
            for name in names:
                short = name.partition(".")[2]
                site.create(short, 2, **dict(pair.split("=") for pair in config if "=" in pair))

        def plant_for(command):
            sasl = {"mechanism": "OAUTHBEARER", "token_url": token_url}
            site.plant_file = tmp_path / f"{command}.toml"
            site.write_plant(PLANT, sasl=sasl | {"username": grant(site, command)})
            return site.plant_file

        sender, forwarder, server, changed = map(plant_for, ("send", "forward", "serve", "apply"))
        changed.write_text('currency = "EUR"\n' + changed.read_text())
        plant_for("run")
        env = {"WEARWATCH_LOG_LEVEL": "debug", "SABOTAGE_KEEP": "0"}
        purging = ("-m", "tests.faults.sabotage")
        agent = site.start(broker=settings["brokers"], env=env, program=purging)
        program, port = [sys.executable, "-m", "wearwatch"], free_port()
        forward = [*program, "forward", forwarder, "--webhook", webhook]
        with running(*forward), running(*program, "serve", server, f"--port={port}"):
            agent.ready()
            first_tokens_expire = time.monotonic() + TOKEN_SECONDS
            lines = ["asset_id,age,wear", *(f"liner-{n},1,1" for n in range(40))]
            (tmp_path / "wear.csv").write_text("\n".join(lines))
            wearwatch("send", sender, tmp_path / "wear.csv")
            wait_for(lambda: len(posted) == 40, "the events")
            wait_for(lambda: site.read("visits"), "the visits")
            assert "Version 2 is in force" in wearwatch("apply", changed).stdout
            # By then the broker has closed every connection that kept its first token.
            time.sleep(max(0, first_tokens_expire + 1 - time.monotonic()))
            wait_for(lambda: enter_reading(port, "liner-40"), "the entry")
            wait_for(lambda: len(posted) == 41, "its event")
            with urlopen(f"http://127.0.0.1:{port}/metrics") as metrics:
                assert b'wearwatch_visits{status="unplaced"} 0' in metrics.read()
        assert agent.stop() == 0
        assert "DescribeConfigs" not in agent.log and "were not deleted" not in agent.log
        assert not [secret for secret in (tokens.secret, *tokens.issued) if secret in agent.log]
        assert {message.partition() for message in site.read("state")} == {0, 1}
        assert codecs_on_disk(kafka, site.topic("events")) == {"gzip"}

        plant_for("fit")
        assert len(read_history(site.plant).inputs) == 41

        with running(*forward, "--consumer-group", "another") as denied:
            assert "denied access" in denied.communicate(timeout=PATIENCE)[1]
        with pytest.raises(InputError, match="no ACL lets this user describe"):
            prepare_topics(Cluster(site.plant.kafka), site.plant.kafka, ())


@pytest.mark.kafka
def test_a_token_file_and_a_stand_in_for_the_msk_signer_log_in(tmp_path, monkeypatch):
    kafka = secure_kafka()
    token = unsigned_token(kafka.security.username, 600)
    (tmp_path / "token").write_text(token + "\n")
    signed = {"eu-west-1": (token, 1000 * (time.time() + 600))}
    signer = SimpleNamespace(MSKAuthTokenProvider=SimpleNamespace(generate_auth_token=signed.get))
    monkeypatch.setitem(sys.modules, "aws_msk_iam_sasl_signer", signer)
    site = Site(kafka.bootstrap, tmp_path, PLANT, brokers=kafka.address("SASL_PLAINTEXT"))
    site.create("readings", 1)
    for sasl in (
        {"mechanism": "AWS_MSK_IAM", "region": "eu-west-1"},
        {
            "mechanism": "OAUTHBEARER",
            "token_file": str(tmp_path / "token"),
            "extensions": {"a": "b"},
        },
    ):
        site.write_plant(PLANT, sasl=sasl)
        assert site.topic("readings") in topic_names(site.plant.kafka)


def test_aws_own_signer_signs_with_made_up_keys(monkeypatch):
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    made_up = {"ACCESS_KEY_ID": "MADEUP", "SECRET_ACCESS_KEY": "made-up"}
    nothing_else = dict.fromkeys(["CONFIG_FILE", "SHARED_CREDENTIALS_FILE"], os.devnull)
    for name, value in (made_up | nothing_else | {"EC2_METADATA_DISABLED": "true"}).items():
        monkeypatch.setenv(f"AWS_{name}", value)
    token = TokenSource(Sasl(mechanism="AWS_MSK_IAM", region="eu-west-1")).token()
    assert "Credential=MADEUP" in urlsafe_b64decode(token.value + "==").decode()
    assert token.expires == pytest.approx(time.time() + 900, abs=120)


def test_a_token_outlives_an_outage_of_its_server_and_a_refusal_is_named(monkeypatch):
    server, start = TokenServer(lifetime=100), time.time()
    monkeypatch.setenv("WEARWATCH_KAFKA_PASSWORD", server.secret)
    with http_server(server) as url:
        source = TokenSource(Sasl(mechanism="OAUTHBEARER", token_url=url, username="agent"))

        def token_after(seconds):
            monkeypatch.setattr(time, "time", lambda: start + seconds)
            return server.issued.index(source.token().value)

        assert [token_after(seconds) for seconds in (0, 49, 51)] == [0, 0, 1]
        server.is_down = True
        assert token_after(150) == 1
        with pytest.raises(InputError, match="HTTP 503"):
            token_after(152)
        server.is_down, server.secret = False, "another"
        with pytest.raises(InputError, match="refused the login with HTTP 401"):
            token_after(153)


class PolicedAdmin:
    """An admin client whose topics must pass a policy, as those of a managed cluster must."""

    def __init__(self, admin, allows):
        self._admin, self._allows, self.refused = admin, allows, 0

    def __getattr__(self, name):
        return getattr(self._admin, name)

    def create_topics(self, topics, **options):
        if all(self._allows(*pair) for topic in topics for pair in topic.config.items()):
            return self._admin.create_topics(topics, **options)
        self.refused += 1
        refusal = Future()
        refusal.set_exception(KafkaException(KafkaError(KafkaError.POLICY_VIOLATION)))
        return {topic.topic: refusal for topic in topics}


def confluent_cloud_allows(key, value):
    limits = {"segment.bytes": (52_428_800, 2**30), "max.message.bytes": (0, 8_388_608)}
    if key in limits:
        return limits[key][0] <= int(value) <= limits[key][1]
    return key in ("cleanup.policy", "retention.ms", "retention.bytes", "min.insync.replicas")


@pytest.mark.kafka
@pytest.mark.parametrize(
    ("allows", "refusals"),
    [(confluent_cloud_allows, 0), (lambda key, _: key == "cleanup.policy", 3)],
    ids=["Confluent Cloud's limits", "a stricter policy"],
)
def test_topics_are_created_under_a_policy(tmp_path, allows, refusals):
    bootstrap = secure_kafka().bootstrap
    kafka = Site(bootstrap, tmp_path, PLANT, brokers=bootstrap, partitions=1).plant.kafka
    cluster = Cluster(kafka)
    cluster._admin = admin = PolicedAdmin(cluster._admin, allows)
    prepare_topics(cluster, kafka, ())
    assert (admin.refused, cluster.cleanup_policy(kafka.state_topic)) == (refusals, "compact")


def test_the_scope_and_the_audience_reach_the_token_server(monkeypatch):
    monkeypatch.setenv("WEARWATCH_KAFKA_PASSWORD", TokenServer.secret)
    tokens, forms = TokenServer(60), []
    with http_server(lambda request: forms.append(request.body) or tokens(request)) as url:
        asked = {"scope": "write", "audience": "urn:kafka"}
        TokenSource(Sasl(mechanism="OAUTHBEARER", token_url=url, username="u", **asked)).token()
    assert forms == [b"grant_type=client_credentials&scope=write&audience=urn%3Akafka"]
