"""A real Kubernetes API server judges the manifests. `make deploy-test` installs and runs it.

There is no node, so no pod starts.
"""

import json
import os
import secrets
import subprocess
from contextlib import ExitStack

import pytest

from tests.support.kafka import wait_for
from tests.support.shared import ROOT
from tools.kafka import free_port

MANIFESTS = ROOT / "deploy/kubernetes"
# The namespace warns of any pod template that the strictest Pod Security Standard would refuse.
NAMESPACE = {
    "apiVersion": "v1",
    "kind": "Namespace",
    "metadata": {"name": "plant", "labels": {"pod-security.kubernetes.io/warn": "restricted"}},
}
APPLY = ("apply", "--server-side", "--validate=strict", "--warnings-as-errors", "-n", "plant")


@pytest.fixture(scope="module")
def kubectl(tmp_path_factory):
    directory, token, port = tmp_path_factory.mktemp("cluster"), secrets.token_hex(), free_port()
    clients, peers = (f"http://127.0.0.1:{free_port()}" for _ in range(2))
    # Neither a proxy nor the user's own cluster may be reached.
    env = {"PATH": os.environ["PATH"], "HOME": str(directory)}
    (directory / "tokens.csv").write_text(f"{token},tester,1,system:masters\n")
    subprocess.run(["openssl", "genrsa", "-out", directory / "accounts.key"], check=True)
    etcd = f"""etcd --data-dir=etcd --listen-client-urls={clients} --advertise-client-urls={clients}
        --listen-peer-urls={peers} --initial-advertise-peer-urls={peers}
        --initial-cluster=default={peers}"""
    server = f"""kube-apiserver --etcd-servers={clients} --cert-dir=. --token-auth-file=tokens.csv
        --bind-address=127.0.0.1 --advertise-address=127.0.0.1 --secure-port={port}
        --endpoint-reconciler-type=none --service-cluster-ip-range=10.0.0.0/24
        --service-account-key-file=accounts.key --service-account-signing-key-file=accounts.key
        --service-account-issuer=https://127.0.0.1:{port}"""
    login = (
        f"--server=https://127.0.0.1:{port} --token={token} --certificate-authority=apiserver.crt"
    )

    def run(*arguments, text=None):
        command = ["kubectl", *login.split(), *arguments]
        options = {"cwd": directory, "env": env, "capture_output": True, "text": True}
        return subprocess.run(command, input=text, **options)

    with ExitStack() as stack:
        log, processes = stack.enter_context((directory / "log").open("wb")), []
        for command in (etcd, server):
            options = {"cwd": directory, "env": env, "stdout": log, "stderr": log}
            processes.append(stack.enter_context(subprocess.Popen(command.split(), **options)))
            stack.callback(processes[-1].kill)

        def is_ready():
            assert all(p.poll() is None for p in processes), (directory / "log").read_text()[-3000:]
            return run("get", "--raw=/readyz").stdout == "ok"

        wait_for(is_ready, "the API server")
        run("create", "-f", "-", text=json.dumps(NAMESPACE)).check_returncode()
        yield run


def test_it_accepts_every_manifest(kubectl):
    done = kubectl(*APPLY, "--dry-run=server", "-f", MANIFESTS)
    assert done.returncode == 0, done.stderr
    kinds = sum(path.read_text().count("\nkind: ") for path in MANIFESTS.iterdir())
    assert done.stdout.count("serverside-applied") == kinds


@pytest.mark.parametrize(
    ("right", "wrong", "cause"),
    [
        ("livenessProbe:", "livenesProbe:", "field not declared in schema"),
        ("{ name: scratch, emptyDir", "{ name: other, emptyDir", 'Not found: "scratch"'),
        ("memory: 512Mi", "memory: 5Gi", "must be less than or equal to memory limit"),
        ("allowPrivilegeEscalation: false", "allowPrivilegeEscalation: true", "PodSecurity"),
    ],
)
def test_it_refuses_a_broken_one(kubectl, right, wrong, cause):
    broken = (MANIFESTS / "wearwatch.yaml").read_text().replace(right, wrong)
    done = kubectl(*APPLY, "--dry-run=server", "-f", "-", text=broken)
    assert done.returncode != 0 and cause in done.stderr, done.stderr
