"""`wearwatch run`"""

from pathlib import Path
from typing import Annotated

import typer

from wearwatch.cli import kafka_options as options
from wearwatch.cli.commands.schedule import ShutdownsOption, shutdown_file


def run(
    plant_file: options.PlantArgument,
    broker: options.BrokerOption = None,
    group: options.GroupOption = None,
    host: options.HostOption = "127.0.0.1",
    port: options.PortOption = 8000,
    data_dir: Annotated[
        Path, options.env_option("DATA_DIR", "A local copy of the state. It is safe to lose.")
    ] = Path("wearwatch-data"),
    serve: Annotated[
        bool,
        typer.Option(
            "--serve",
            envvar="WEARWATCH_SERVE",
            help="Also do what `serve` does, on the same port: visits, entries and the API.",
        ),
    ] = False,
    shutdowns: ShutdownsOption = None,
    log_format: options.LogFormatOption = "text",
    log_level: options.LogLevelOption = "info",
) -> None:
    """Run the agent: readings in from Kafka, maintenance events out."""
    plant = options.load_plant_at(plant_file, broker, group)

    from wearwatch.plant.plant import read_plant_text
    from wearwatch.stream.logs import set_up_logs
    from wearwatch.stream.service import Serve, leave, run_agent

    set_up_logs(log_level, log_format == "json")
    wanted = Serve(shutdown_file(plant, plant_file, shutdowns)) if serve else None
    leave(run_agent(plant, read_plant_text(plant_file), host, port, data_dir, wanted))
