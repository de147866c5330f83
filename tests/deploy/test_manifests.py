"""What can be checked of the deployment files with no container engine."""

import json
import re
import shutil
import subprocess
import sys

import kubernetes_validate
import pytest
import yaml

from tests.stream.servers import http_server
from tests.support.command import wearwatch
from tests.support.shared import ROOT
from tests.support.web import HandFedAgent, served

COMPOSE = ROOT / "deploy/compose.yaml"
DOCKERFILE = (ROOT / "Dockerfile").read_text()
MANIFESTS = [
    document
    for path in (ROOT / "deploy/kubernetes").iterdir()
    for document in yaml.safe_load_all(path.read_text())
]


def manifest(kind, name="wearwatch"):
    (document,) = [d for d in MANIFESTS if (d["kind"], d["metadata"]["name"]) == (kind, name)]
    return document


def test_compose_accepts_its_file():
    for command in (["docker", "compose"], ["docker-compose"]):
        if (
            shutil.which(command[0])
            and not subprocess.run([*command, "version"], capture_output=True).returncode
        ):
            subprocess.run([*command, "-f", COMPOSE, "config", "--quiet"], check=True)
            return
    pytest.skip("needs Docker Compose")


def test_compose_mounts_what_exists_and_publishes_on_loopback():
    for service in yaml.safe_load(COMPOSE.read_text())["services"].values():
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))
        for source in (volume.split(":")[0] for volume in service.get("volumes", [])):
            assert not source.startswith(".") or (COMPOSE.parent / source).exists(), source


def test_the_manifests_fit_kubernetes_schemas():
    assert {"StatefulSet", "Deployment", "CronJob"} <= {document["kind"] for document in MANIFESTS}
    for document in MANIFESTS:
        kubernetes_validate.validate(document, kubernetes_validate.latest_version(), strict=True)


def test_the_pod_monitor_gives_the_workers_the_job_name_that_the_dashboards_use():
    monitor = yaml.safe_load((ROOT / "deploy/prometheus/podmonitor.yaml").read_text())["spec"]
    pod = manifest("StatefulSet")["spec"]["template"]
    assert pod["metadata"]["labels"][monitor["jobLabel"]] == "wearwatch"
    (endpoint,), (container,) = monitor["podMetricsEndpoints"], pod["spec"]["containers"]
    assert endpoint["port"] in [port["name"] for port in container["ports"]]


def test_no_rollout_runs_two_plant_files_or_two_schedulers_at_once():
    assert manifest("StatefulSet")["spec"]["updateStrategy"] == {"type": "OnDelete"}
    serve = manifest("Deployment", "wearwatch-serve")["spec"]
    assert (serve["replicas"], serve["strategy"]) == (1, {"type": "Recreate"})


def test_no_pod_is_restarted_for_an_outage_elsewhere():
    pods = [d["spec"]["template"] for d in MANIFESTS if "template" in d["spec"]]
    (path,) = {
        pod["spec"]["containers"][0][probe]["httpGet"]["path"]
        for pod in pods
        for probe in ("startupProbe", "livenessProbe")
    }
    agent = HandFedAgent()
    agent.problems = lambda: ["the brokers do not answer"]
    with served(agent) as site:
        assert site.get(path) == "alive\n"


@pytest.mark.parametrize(("status", "exit_status"), [(200, 0), (503, 1)])
def test_the_health_check_ignores_a_proxy(status, exit_status):
    command = json.loads(re.search(r"HEALTHCHECK.*\n +CMD (.*)", DOCKERFILE)[1])
    with http_server(lambda _: (status, None)) as url, http_server(lambda _: (502, None)) as proxy:
        env = {"WEARWATCH_PORT": url.rpartition(":")[2], "http_proxy": proxy}
        assert subprocess.run([sys.executable, *command[1:]], env=env).returncode == exit_status


def test_the_agent_reads_every_variable_that_the_deployment_sets():
    texts = DOCKERFILE + COMPOSE.read_text()
    variables = set(re.findall(r"WEARWATCH_\w+", texts))
    assert len(variables) > 4
    helps = "".join(wearwatch(command, "--help").stdout for command in ("run", "serve"))
    assert variables <= set(re.findall(r"WEARWATCH_\w+", helps))
