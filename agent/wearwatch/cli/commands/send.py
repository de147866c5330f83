"""`wearwatch send`"""

from collections.abc import Iterator
from typing import Annotated

import typer

from wearwatch.cli.file_options import CONSOLE, FileFlags, progress_bar, reads_files
from wearwatch.cli.kafka_options import BrokerOption, load_plant_at
from wearwatch.cli.output import FilesArgument, JsonOption, PlantArgument, print_json


@reads_files
def send(
    plant_file: PlantArgument,
    files: FilesArgument,
    broker: BrokerOption = None,
    shift_to_now: Annotated[
        bool,
        typer.Option(
            "--shift-to-now",
            help="Move each asset's times so that its latest is now, to try old history "
            "on a test cluster.",
        ),
    ] = False,
    as_json: JsonOption = False,
    *,
    flags: FileFlags,
) -> None:
    """Publish files of readings and maintenance records to Kafka."""
    from wearwatch.api.data import load
    from wearwatch.messages import Input, Reading
    from wearwatch.stream.kafka.input_producer import InputPublisher, shifted_to_now

    plant = load_plant_at(plant_file, broker)
    inputs = load(files, plant, CONSOLE, **flags.keywords()).as_sent()
    publisher = InputPublisher(plant.kafka)
    readings = 0

    def counted() -> Iterator[Input]:
        nonlocal readings
        with progress_bar("Sending") as show:
            for number, item in enumerate(shifted_to_now(inputs) if shift_to_now else inputs):
                if number % 10_000 == 0:
                    show(number / len(inputs))
                readings += isinstance(item, Reading)
                yield item

    publisher.publish(counted())
    records, topics = publisher.stored - readings, plant.kafka.topics
    if as_json:
        print_json({"readings": readings, "maintenance_records": records})
    else:
        print(
            f"Sent {readings:,} readings to {topics.readings}, "
            f"and {records:,} maintenance records to {topics.maintenance}."
        )
