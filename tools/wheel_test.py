"""Install the wheel outside the checkout and run the demo, the tutorial and the Python examples.

This is done twice: with each dependency at its lowest declared version on the oldest supported
Python, and with the newest versions on the newest. Run it with `make wheel-test`.
"""

import os
import re
import shutil
import subprocess
import sys
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

ROOT = Path(__file__).parents[1]

_OLDEST, _NEWEST = "3.11", "3.13"
_EXTRAS = ("schema-registry", "msk")
_TEST_TOOLS = ("pytest", "hypothesis", "hatchling", "pandas", "polars")
_TESTS = ("tests/test_tutorial.py", "tests/contract/test_plugins.py")
_UV = (sys.executable, "-m", "uv", "--quiet")


def lowest_versions() -> list[str]:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = (each for extra in _EXTRAS for each in project["optional-dependencies"][extra])
    bounded = [each for each in (*project["dependencies"], *extras) if ">=" in each]
    return [re.sub(r">=([^,]+).*", r"==\1", each) for each in bounded]


def find_python(version: str) -> str:
    if sys.version.startswith(f"{version}."):
        return sys.executable
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv")) / "versions"
    candidates = [shutil.which(f"python{version}"), *pyenv.glob(f"{version}.*/bin/python")]
    for python in map(str, filter(None, candidates)):
        # pyenv puts a stub on the path for each version, which fails unless that one is selected.
        if subprocess.run([python, "-V"], capture_output=True).returncode == 0:
            return python
    raise SystemExit(f"this needs Python {version}, on the path or under pyenv")


def check(version: str, pins: list[str], wheel: Path) -> bool:
    environment = wheel.parent / version
    python = str(environment / "bin" / "python")
    variables = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    packages = [f"{wheel}[{','.join(_EXTRAS)}]", *pins, *_TEST_TOOLS]
    for command in (
        [*_UV, "venv", "--seed", "--python", find_python(version), str(environment)],
        [*_UV, "pip", "install", "--python", python, *packages],
        [python, "-m", "pytest", "-q", "-p", "no:cacheprovider", *_TESTS],
    ):
        done = subprocess.run(command, cwd=ROOT, env=variables, capture_output=True, text=True)
        if done.returncode:
            break
    print(f"Python {version}, {'lowest' if pins else 'newest'} versions:")
    print(done.stdout + done.stderr)
    return done.returncode == 0


def main() -> None:
    with TemporaryDirectory() as folder:
        subprocess.run([*_UV, "build", "--wheel", "--out-dir", folder, ROOT], check=True)
        (wheel,) = Path(folder).glob("*.whl")
        with ThreadPoolExecutor() as pool:
            passed = [*pool.map(check, (_OLDEST, _NEWEST), (lowest_versions(), []), (wheel, wheel))]
    sys.exit(0 if all(passed) else 1)


if __name__ == "__main__":
    main()
