"""`wearwatch serve`"""

from wearwatch.cli import kafka_options as options
from wearwatch.cli.commands.schedule import ShutdownsOption, shutdown_file


def serve(
    plant_file: options.PlantArgument,
    broker: options.BrokerOption = None,
    group: options.GroupOption = None,
    host: options.HostOption = "127.0.0.1",
    port: options.PortOption = 8080,
    shutdowns: ShutdownsOption = None,
    log_format: options.LogFormatOption = "text",
    log_level: options.LogLevelOption = "info",
) -> None:
    """Serve the whole fleet's page and API, and publish its visits.

    Set WEARWATCH_PAGE_TOKEN to let people enter readings and records on the page.
    """
    plant = options.load_plant_at(plant_file, broker, group)

    from wearwatch.plant.plant import read_plant_text
    from wearwatch.stream.logs import set_up_logs
    from wearwatch.stream.serve.service import run_service
    from wearwatch.stream.service import leave

    set_up_logs(log_level, log_format == "json")
    text = read_plant_text(plant_file)
    leave(run_service(plant, text, host, port, shutdown_file(plant, plant_file, shutdowns)))
