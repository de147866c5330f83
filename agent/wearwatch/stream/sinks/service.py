"""The life cycle of `wearwatch forward`: signals, health, metrics and the exit status."""

import logging
import os
import signal
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from confluent_kafka import KafkaException

from wearwatch.plant import Plant
from wearwatch.stream.errors import StreamError
from wearwatch.stream.garbage import manage_garbage
from wearwatch.stream.sinks.forwarder import Forwarder
from wearwatch.stream.sinks.sink import Sink
from wearwatch.web import metrics

log = logging.getLogger(__name__)

# The forwarder counts as stalled after this long without polling. Kafka then gives its partitions
# to another member.
_HUNG_SECONDS = 300.0
_STOP_SECONDS = 8.0


def run_forwarder(
    plant: Plant, text: str, group: str, sink: Sink, host: str, port: int | None
) -> int:
    """Run until SIGTERM or Ctrl-C, and give the exit status."""
    forwarder = Forwarder(plant, text, group, sink)
    manage_garbage()

    def stop(*_: object) -> None:
        forwarder.stop()
        _exit_soon(0)

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, stop)
    if port is not None:
        _listen(forwarder, sink, group, host, port)
    try:
        forwarder.run()
    except (StreamError, KafkaException) as error:
        log.critical("Stopping: %s", error)
        _exit_soon(1)
        return 1
    finally:
        forwarder.close()
    return 0


def _exit_soon(status: int) -> None:
    """Exit after a few seconds even if shutting down hangs. Unsaved work is repeated on restart."""
    timer = threading.Timer(_STOP_SECONDS, os._exit, [status])
    timer.daemon = True
    timer.start()


def _listen(forwarder: Forwarder, sink: Sink, group: str, host: str, port: int) -> None:
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            status, body = _answer(self.path.partition("?")[0], forwarder, sink, group)
            self.send_response(status)
            self.send_header("Content-Type", metrics.CONTENT_TYPE)
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, format: str, *args: object) -> None:
            pass

    try:
        server = ThreadingHTTPServer((host, port), Handler)
    except OSError as error:
        # Carry on without metrics, because forwarding alarms matters more.
        log.error("No metrics: cannot listen on %s:%d (%s)", host, port, error.strerror)
        return
    threading.Thread(target=server.serve_forever, daemon=True).start()
    log.info("Metrics are at http://%s:%d/metrics", host, server.server_port)


def _answer(path: str, forwarder: Forwarder, sink: Sink, group: str) -> tuple[int, bytes]:
    if path == "/metrics":
        return 200, _exposition(forwarder, sink, group)
    if path not in ("/livez", "/healthz"):
        return 404, b"not found\n"
    problems = forwarder.problems() if path == "/healthz" else []
    if time.monotonic() > forwarder.last_turn_at + _HUNG_SECONDS:
        problems.append("forwarding has stalled")
    return 503 if problems else 200, "\n".join([*(problems or ["ok"]), ""]).encode()


def _exposition(forwarder: Forwarder, sink: Sink, group: str) -> bytes:
    ledger = sink.ledger
    gauges = [
        ("healthy", "0 while Kafka or a target fails.", not forwarder.problems()),
        (
            "waiting",
            "Events and notices yet to be sent.",
            len(ledger.waiting) + len(ledger.notices),
        ),
        ("set_aside", "Events that the webhook has refused.", len(ledger.set_aside)),
    ]
    counters = [
        ("delivered", "Requests and messages that were accepted.", sink.delivered),
        ("failures", "Those that were not.", sink.failures),
    ]
    families = [
        metrics.counter(f"forward_{name}", text, "target", {group: n}) for name, text, n in counters
    ]
    for name, text, value in gauges:
        families.append(metrics.gauge(f"forward_{name}", text, ["target"], [((group,), value)]))
    return metrics.encode(families)
