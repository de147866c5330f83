"""`wearwatch predict`"""

from wearwatch.cli.files import FileFlags, load, reads_files
from wearwatch.cli.output import FilesArgument, JsonOption, PlantArgument


@reads_files
def predict(
    plant_file: PlantArgument,
    files: FilesArgument,
    as_json: JsonOption = False,
    horizon: float | None = None,
    *,
    flags: FileFlags,
) -> None:
    """Print the latest advice for each asset in these files."""
    from wearwatch.monitor import Monitor
    from wearwatch.plant import load_plant

    plant = load_plant(plant_file)
    monitor = Monitor(plant)
    for asset_id, state in monitor.step({}, load(files, plant, flags), plan=False).states.items():
        if not state.retired:
            print(monitor.advise(asset_id, state, horizon).to_json().decode())
