"""Measure the figures of docs/evidence/accuracy.md, and fail if that page or the README is off.

    python -m benchmarks.results                  every study
    python -m benchmarks.results virkler skab     only these
    python -m benchmarks.results --write femto    put the new figures on the page

A study returns table rows as {label: cells}, and the page's row with that label must agree.
The data is read from $WEARWATCH_SHARED.
"""

import argparse
import json
import os
import re
import sys
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from pkgutil import resolve_name

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from benchmarks.backtests import BACKTESTS

ROOT = Path(__file__).parents[1]
PAGE = ROOT / "docs/evidence/accuracy.md"
STUDIES = {
    **BACKTESTS,
    "few-lives": "few_lives:few_lives",
    "bearings": "no_history:bearings",
    "skab": "no_history:skab",
    "edp": "no_history:edp",
    "kaeser": "no_history:kaeser",
    "plant": "plant.study:rows",
    "gear": "gear:rows",
    "mfpt": "no_history:mfpt",
    "false-alarms": "no_history:false_alarms",
    "cmapss": "cmapss:rows",
    "rings": "rings:rows",
    "wang": "wang_lookahead:rows",
    "grouping": "grouping:rows",
}

Rows = Mapping[str, Sequence[str]]

_NUMBER = re.compile(r"(?<![\w.])[−-]?\d+(?:,\d{3})*(?:\.\d+)?%?")


def table_rows(text: str) -> dict[str, list[str]]:
    """The rows of a page's tables, without their headers."""
    bodies = re.findall(r"^\|[-:| ]+\|\n((?:\|.*\n?)+)", text, re.MULTILINE)
    rows = [line.strip().strip("|").split("|") for body in bodies for line in body.splitlines()]
    return {label.strip(): [cell.strip() for cell in cells] for label, *cells in rows}


def page_faults(measured: Rows, page: Rows) -> Iterator[str]:
    for label, cells in measured.items():
        ours, theirs = " | ".join(cells), " | ".join(page.get(label, ["(no such row)"]))
        same_words = _NUMBER.sub("#", ours) == _NUMBER.sub("#", theirs)
        if not same_words or not all(map(_agrees, _NUMBER.findall(theirs), _NUMBER.findall(ours))):
            yield f"{label}\n  the page says {theirs}\n  measured      {ours}"


def readme_faults(readme: str, page: Rows, speed: str) -> Iterator[str]:
    """Each figure must stand in a row about the data set that it names, or on the speed page.

    A data set's name is the first word of its rows' labels.
    """
    section = re.search(r"^#+ Figures\n(.*?)(?=^#|\Z)", readme, re.MULTILINE | re.DOTALL)
    rows = table_rows(section[1]) if section else {}
    if not rows:
        yield "the README has no table under the heading Figures"
    for label, cells in rows.items():
        claim = " ".join([label, *cells])
        named = set(re.findall(r"\w+", label))
        sources = [" ".join([key, *page[key]]) for key in page if re.split(r"\W", key)[0] in named]
        known = _NUMBER.findall(" ".join(sources) or speed)
        for number in _NUMBER.findall(claim.replace("90% interval", "")):
            if not any(_rounds_to(number, each) for each in known):
                yield f"README, {label}: the evidence does not say {number}"


def _parsed(number: str) -> tuple[float, float]:
    """Its value, and the value of its last digit."""
    digits = number.rstrip("%").replace(",", "").replace("−", "-")
    return float(digits), 10.0 ** -len(digits.partition(".")[2])


def _agrees(written: str, measured: str) -> bool:
    """Counts must be equal. Other figures may differ in the last digit, as processors do."""
    (value, last_digit), (other, _) = _parsed(written), _parsed(measured)
    is_count = last_digit == 1 and not written.endswith("%")
    return abs(value - other) <= (0 if is_count else 1.001 * last_digit)


def _rounds_to(written: str, source: str) -> bool:
    """Without its sign, which a sentence gives in words."""
    (value, last_digit), (other, _) = _parsed(written), _parsed(source)
    same_kind = written.endswith("%") == source.endswith("%")
    return same_kind and abs(abs(value) - abs(other)) <= 0.5001 * last_digit


def with_rows(text: str, rows: Rows) -> str:
    lines = text.split("\n")
    for label, cells in rows.items():
        new = f"| {' | '.join([label, *cells])} |"
        lines = [new if line.startswith(f"| {label} |") else line for line in lines]
    return "\n".join(lines)


def _measure(name: str, folder: Path, reuse: bool) -> Rows:
    saved = folder / f"{name}.json"
    if not (reuse and saved.exists()):
        study = STUDIES[name]
        rows = (resolve_name(f"benchmarks.{study}") if isinstance(study, str) else study)()
        folder.mkdir(parents=True, exist_ok=True)
        saved.write_text(json.dumps(rows, indent=1))
    return json.loads(saved.read_text())


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("studies", nargs="*", metavar="STUDY", help=", ".join(STUDIES))
    parser.add_argument("--write", action="store_true", help="update the page's rows")
    parser.add_argument("--reuse", action="store_true", help="skip studies that are saved")
    parser.add_argument("--saved", type=Path, default=ROOT / ".cache/results", metavar="FOLDER")
    options = parser.parse_args()
    for name in set(options.studies) - set(STUDIES):
        parser.error(f"there is no study {name!r}")

    measured: dict[str, Sequence[str]] = {}
    for name in options.studies or STUDIES:
        for label, cells in _measure(name, options.saved, options.reuse).items():
            print(" | ".join([label, *cells]), flush=True)
            measured[label] = cells
    if options.write:
        PAGE.write_text(with_rows(PAGE.read_text(), measured))
    page = table_rows(PAGE.read_text())
    faults = list(page_faults(measured, page))
    if not options.studies:
        faults += [
            f"{label}: no study measures this row" for label in page.keys() - measured.keys()
        ]
    speed = PAGE.with_name("speed.md").read_text()
    faults += readme_faults((ROOT / "README.md").read_text(), page, speed)
    for fault in faults:
        print(f"OFF: {fault}", file=sys.stderr)
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
