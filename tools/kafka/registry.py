"""Apicurio Registry, in memory and on loopback, from its Maven artifact."""

import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from tools.kafka.cluster import SMALL_JVM, free_port
from tools.kafka.java import fetch_artifact

_VERSION = "2.3.1.Final"
_START_SECONDS = 240


@contextmanager
def apicurio(directory: Path) -> Iterator[tuple[str, subprocess.Popen[bytes]]]:
    """The URL of its Confluent-compatible API, and its process."""
    archive = fetch_artifact(f"io.apicurio:apicurio-registry-app:{_VERSION}:tar.gz:all", directory)
    # Python's safe extraction needs 3.11.4, and Debian 12 has 3.11.2.
    subprocess.run(["tar", "-xf", archive, "-C", directory], check=True)
    port, log = free_port(), directory / "apicurio.log"
    address = ["-Dquarkus.http.host=127.0.0.1", f"-Dquarkus.http.port={port}"]
    jar = directory / f"apicurio-registry-app-{_VERSION}-runner.jar"
    command = ["java", *SMALL_JVM, *address, "-jar", str(jar)]
    with log.open("wb") as output, subprocess.Popen(command, stdout=output, stderr=output) as java:
        try:
            deadline = time.monotonic() + _START_SECONDS
            while "Listening on" not in (said := log.read_text(errors="replace")):
                if java.poll() is not None or time.monotonic() > deadline:
                    raise RuntimeError(f"Apicurio did not start:\n{said[-3000:]}")
                time.sleep(0.1)
            yield f"http://127.0.0.1:{port}/apis/ccompat/v6", java
        finally:
            java.kill()
