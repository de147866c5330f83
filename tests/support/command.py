"""Running `wearwatch` as a user does."""

import json
import subprocess
import sys


def wearwatch(*arguments, expect=0, **options):
    done = subprocess.run(
        [sys.executable, "-m", "wearwatch", *map(str, arguments)],
        capture_output=True,
        text=True,
        timeout=300,
        **options,
    )
    assert done.returncode == expect, done.stderr
    return done


def _refuse(constant):
    raise AssertionError(f"{constant} in JSON")


def json_lines(*arguments, **options):
    """The lines that a command prints with --json."""
    output = wearwatch(*arguments, "--json", **options).stdout
    return [json.loads(line, parse_constant=_refuse) for line in output.splitlines()]
