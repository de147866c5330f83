"""Write the tutorial's simulated history: python -m tools.example_history"""

import csv
import random
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path

FOLDER = Path(__file__).parents[1] / "examples/history"
NEW, FAILED = 0.4, 1.6
READ_EVERY, OVERHAUL_AT, WATCHED_FOR = 300, 9000, 26_000


def _row(pump: str, duty: float, meter: int, last: str) -> list[str]:
    when = datetime(2021, 1, 4, 8) + timedelta(hours=round(meter / duty))
    return [pump, f"{when:%Y-%m-%d %H:%M}", str(meter), last]


def main() -> None:
    """Pump wear rings, each wearing at its own pace, replaced by age unless they fail first."""
    rng = random.Random(7)
    readings = [["Equipment", "Timestamp", "Age", "clearance_mm"]]
    orders = [["Equipment", "Timestamp", "Age", "Event"]]
    for number in range(101, 113):
        row = partial(_row, f"P-{number}", rng.uniform(0.7, 0.9))
        fitted = 0
        while fitted < WATCHED_FOR:
            life = round(rng.lognormvariate(9.1, 0.35))
            served = min(life, OVERHAUL_AT)
            for age in range(READ_EVERY, min(served, WATCHED_FOR - fitted), READ_EVERY):
                clearance = NEW + (FAILED - NEW) * (age / life) ** 1.5 + rng.gauss(0, 0.02)
                readings.append(row(fitted + age, f"{clearance:.3f}"))
            fitted += served
            if fitted < WATCHED_FOR:
                orders.append(row(fitted, "failure" if life <= OVERHAUL_AT else "replacement"))
    for name, rows in {"readings.csv": readings, "work_orders.csv": orders}.items():
        with (FOLDER / name).open("w", newline="") as file:
            csv.writer(file, lineterminator="\n").writerows(rows)


if __name__ == "__main__":
    main()
