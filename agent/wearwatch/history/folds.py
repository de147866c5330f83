"""Cross-validation folds that keep all the lives of an asset together."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from hashlib import blake2b

from wearwatch.messages import part_name, split_key
from wearwatch.models.fitting import History


def failure_count(life: History) -> int:
    return life.failed + len(life.breakdown_ages)


def asset_of(life: History) -> str:
    return split_key(life.asset_id)[0]


def as_own_assets(lives: Sequence[History]) -> list[History]:
    """Give each life its own asset id, so that a fleet of few assets can be split into folds."""
    seen: Counter[str] = Counter()
    renamed = []
    for life in lives:
        seen[life.asset_id] += 1
        name = part_name(life.asset_id)
        renamed.append(replace(life, asset_id=f"{name} (life {seen[life.asset_id]})"))
    return renamed


def split(lives: Sequence[History], folds: int) -> list[tuple[list[History], list[History]]]:
    """Training and test lives for each fold. Assets with failures are spread evenly."""
    failures: Counter[str] = Counter()
    for life in lives:
        failures[asset_of(life)] += failure_count(life)
    # Sort by a hash, so that neither patterns in the names nor the file order affect the folds.
    dealt = sorted(
        failures, key=lambda asset: (not failures[asset], blake2b(asset.encode()).digest())
    )
    fold_of = {asset: place % folds for place, asset in enumerate(dealt)}
    return [
        (
            [life for life in lives if fold_of[asset_of(life)] != fold],
            [life for life in lives if fold_of[asset_of(life)] == fold],
        )
        for fold in range(min(folds, len(dealt)))
    ]
