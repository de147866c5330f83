"""`python -m tools.kafka`: run Apache Kafka on loopback until Ctrl-C."""

import argparse
import contextlib
import signal
import sys
import tempfile
import time
from pathlib import Path

from tools.kafka import Kafka, missing_tools


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m tools.kafka", description=__doc__)
    parser.add_argument("--port", type=int, default=9092, help="of the first broker")
    parser.add_argument("--brokers", type=int, default=1)
    parser.add_argument("--secure", action="store_true", help="add TLS and SASL listeners")
    options = parser.parse_args()
    if missing := missing_tools():
        sys.exit(f"Apache Kafka {missing}.")

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    print("Starting Apache Kafka; the first time, Maven fetches it.", flush=True)
    with contextlib.suppress(KeyboardInterrupt), tempfile.TemporaryDirectory() as directory:
        try:
            _serve(Path(directory), options)
        except RuntimeError as error:
            sys.exit(str(error))


def _serve(directory: Path, options: argparse.Namespace) -> None:
    with Kafka(
        directory, brokers=options.brokers, port=options.port, secure=options.secure, fast=True
    ) as kafka:
        if security := kafka.security:
            for listener in ("SSL", "SASL_SSL", "SASL_PLAINTEXT"):
                print(f"{listener} at {kafka.address(listener)}")
            print(f"Certificates are in {security.ca_file.parent}.")
            print(f"The client key's password is {security.key_password}.")
            print(f"SASL user {security.username}, password {security.password}.")
        print(f"Kafka is at {kafka.bootstrap}. Ctrl-C stops it and deletes its data.", flush=True)
        while kafka.running:
            time.sleep(1)
        raise RuntimeError("A broker has stopped.")


if __name__ == "__main__":
    main()
