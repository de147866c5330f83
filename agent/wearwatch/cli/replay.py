"""`wearwatch replay`"""

from wearwatch.cli.files import FileFlags, load, reads_files
from wearwatch.cli.output import FilesArgument, JsonOption, PlantArgument


@reads_files
def replay(
    plant_file: PlantArgument,
    files: FilesArgument,
    as_json: JsonOption = False,
    *,
    flags: FileFlags,
) -> None:
    """Print the events that the agent would have raised on these files."""
    from wearwatch.monitor import Monitor
    from wearwatch.plant import load_plant

    plant = load_plant(plant_file)
    for event in Monitor(plant).step({}, load(files, plant, flags)).events:
        print(event.to_json().decode())
