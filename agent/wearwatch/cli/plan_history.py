"""`wearwatch plan history`."""

from wearwatch.cli.output import FilesArgument, JsonOption, print_json


def history(files: FilesArgument, json: JsonOption = False) -> None:
    """Analyse a failure history."""
    from wearwatch.ingest.lifetimes import read_lifetimes

    parts = read_lifetimes(files).histories
    print_json({"parts": len(parts), "failures": sum(part.failed for part in parts)})
