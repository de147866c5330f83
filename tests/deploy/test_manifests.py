"""What can be checked of the deployment files with no container engine."""

import re
import shutil
import subprocess

import kubernetes_validate
import pytest
import yaml

from tests.support.command import wearwatch
from tests.support.shared import ROOT

COMPOSE = ROOT / "deploy/compose.yaml"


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
    documents = list(yaml.safe_load_all((ROOT / "deploy/kubernetes/wearwatch.yaml").read_text()))
    assert "StatefulSet" in [document["kind"] for document in documents]
    for document in documents:
        kubernetes_validate.validate(document, kubernetes_validate.latest_version(), strict=True)


def test_the_agent_reads_every_variable_that_the_deployment_sets():
    texts = (ROOT / "Dockerfile").read_text() + COMPOSE.read_text()
    variables = set(re.findall(r"WEARWATCH_\w+", texts))
    assert len(variables) > 4
    assert variables <= set(re.findall(r"WEARWATCH_\w+", wearwatch("run", "--help").stdout))
