"""What `wearwatch demo` starts and prints."""

import asyncio
import secrets
import signal
import socket
import tempfile
from contextlib import suppress
from pathlib import Path

from rich.console import Console
from rich.text import Text

from wearwatch.cli.kafka_options import plant_at
from wearwatch.demo.feed import KafkaFeed
from wearwatch.demo.mock_broker import EmbeddedBroker
from wearwatch.demo.plant import PLANT_TOML, SimulatedPlant
from wearwatch.demo.story import INTRODUCTION, Story
from wearwatch.formatting import visible
from wearwatch.messages import Event
from wearwatch.plant import Plant, parse_plant
from wearwatch.stream.logs import set_up_logs
from wearwatch.stream.service import RunningWorker, Serve, leave, run_agent

_HOST, _AGENT_PORT = "127.0.0.1", 8000
_STYLES = {
    "inspection.scheduled": "cyan",
    "asset.renewed": "green",
    "replacement.recommended": "bold red",
}


class Demo:
    def __init__(self, seconds: float, speed: float, seed: int, broker: str | None) -> None:
        self._seconds, self._speed, self._broker = seconds, speed, broker
        self._plant = parse_plant(PLANT_TOML)
        # With the user's own broker, run in real time. If the demo left inputs dated in the future
        # there, real inputs sent afterwards would count as late.
        self._simulated = SimulatedPlant(self._plant, seed, real_time=broker is not None)
        self._story = Story(self._simulated)
        self._console = Console(highlight=False, soft_wrap=True)

    def run(self, port: int | None) -> None:
        set_up_logs("warning")
        status, broker = 0, self._broker
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        with suppress(KeyboardInterrupt):
            if broker is not None:
                self._console.print(
                    f"Publishing a simulated plant to {visible(broker)}.", markup=False
                )
                asyncio.run(self._play(plant_at(self._plant, broker)))
            else:
                status = self._run_with_agent(_free(_AGENT_PORT) if port is None else port)
        if status == 0:
            self._console.print(
                f"\n{self._story.ending()}\nFor your own data, start with `wearwatch init`."
            )
        leave(status)

    def _run_with_agent(self, port: int) -> int:
        self._console.print("Starting an embedded Kafka broker, the agent and a simulated plant.")
        # Keep the broker until the process exits, since the agent's consumer may still be closing.
        self._embedded = EmbeddedBroker()
        plant = plant_at(self._plant, self._embedded.address)
        serve = Serve(clock=lambda: self._simulated.now.timestamp(), token=secrets.token_hex(8))

        async def play(running: RunningWorker) -> None:
            while not running.worker.ready:
                await asyncio.sleep(0.05)
            self._console.print(
                f"The page is at {running.url}/ (the form's token is {serve.token})\n"
                f"Metrics are at {running.url}/metrics",
                markup=False,
            )
            await self._play(plant)

        with tempfile.TemporaryDirectory(
            prefix="wearwatch-demo-", ignore_cleanup_errors=True
        ) as data:
            return run_agent(plant, PLANT_TOML, _HOST, port, Path(data), serve, play)

    async def _play(self, plant: Plant) -> None:
        feed = await asyncio.to_thread(KafkaFeed, plant.kafka, self._simulated)
        self._console.print(
            f"\n{INTRODUCTION}\nA second is {self._speed:g} simulated hours, and the crew follows "
            "the advice. Each kind of event is shown once. Ctrl-C stops it.\n"
        )
        await feed.run(self._seconds, self._speed, self._print_event)

    def _print_event(self, event: Event) -> None:
        day, hour = divmod(self._simulated.hours, 24)
        for subject, kind, text in self._story.lines(event):
            self._console.print(
                Text.assemble(
                    (f"day {day + 1:>2} {hour:02}h  ", "dim"),
                    (f"{visible(subject):<15}", "bold"),
                    (f"{kind:<24}", _STYLES.get(kind, "yellow")),
                    visible(text),
                )
            )


def _free(port: int) -> int:
    """Return `port` if it is free; otherwise 0, which lets the system choose one."""
    try:
        socket.create_server((_HOST, port)).close()
    except OSError:
        return 0
    return port
