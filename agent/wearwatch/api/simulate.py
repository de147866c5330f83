"""`wearwatch.simulate`: comparing strategies on simulated lives."""

from collections.abc import Iterator
from contextlib import contextmanager

from wearwatch.api.comparisons import Comparisons
from wearwatch.api.data import PlantLike, as_plant
from wearwatch.api.reporter import WARNINGS, Reporter
from wearwatch.errors import InputError
from wearwatch.evaluation.results import Comparison
from wearwatch.evaluation.simulation import Simulation
from wearwatch.fitting.assemble import policy_table, with_keys
from wearwatch.plant import AssetType, Plant
from wearwatch.settings import nearest


def simulate(
    plant: PlantLike,
    *,
    type: str | None = None,
    policy: str | None = None,
    lives: int | None = None,
    seed: int = 0,
    reading_interval: float | None = None,
    surprises: bool = False,
    reporter: Reporter = WARNINGS,
) -> Comparisons:
    """Compare the advice with simple rules, on lives drawn from each type's own model.

    Args:
        plant: The path of a plant file, or a plant from `load_plant` or `fit`.
        type: The name of the one asset type to simulate. The default is every type with a model.
        policy: The kind of another policy to try, such as `"reliability"`, with its default
            settings. By default each type uses its own policy.
        lives: How many parts to follow from new to replacement. The default is up to 1,000.
        seed: The seed of the random numbers. The same seed gives the same parts.
        reading_interval: The time between the readings of a permanent sensor. The default is the
            policy's `min_interval`, or else 1% of a typical life.
        surprises: If true, the same parts are also run with wear that speeds up, bends or steps
            late in life. Neither the model nor the rules expect that, so it shows how robust they
            are.
        reporter: Receives the warnings and the progress. By default, each warning is raised as a
            `DataWarning` and no progress is shown.

    Returns:
        `Comparisons`, with a row for each asset type and strategy.
    """
    types = _chosen_types(as_plant(plant), type, reporter)
    for name, kind in types.items():
        if policy is not None and policy != kind.policy.kind:
            with _naming(name):
                types[name] = with_keys(kind, policy=policy_table(policy))
    comparisons: list[Comparison] = []
    for name, kind in types.items():
        with _naming(name), reporter.progress("Simulating") as show:
            simulation = Simulation(kind, name, lives, seed, reading_interval)
            found = simulation.with_surprises(show) if surprises else [simulation.run(show)]
        for warning in dict.fromkeys(warning for each in found for warning in each.warnings):
            reporter.warn(f"{name}: {warning}")
        comparisons += found
    return Comparisons(tuple(comparisons))


def _chosen_types(plant: Plant, only: str | None, reporter: Reporter) -> dict[str, AssetType]:
    if only is not None and only not in plant.types:
        hint = nearest(only, list(plant.types))
        raise InputError(f"the plant file has no type {only!r}; the nearest is {hint!r}")
    types = {name: kind for name, kind in plant.types.items() if only in (None, name)}
    modelled = {name: kind for name, kind in types.items() if kind.has_model}
    if others := ", ".join(repr(name) for name in types if name not in modelled):
        cause = f"there is no model to draw lives from for {others}; try `backtest` on a history"
        if not modelled:
            raise InputError(cause)
        reporter.warn(cause)
    return modelled


@contextmanager
def _naming(type_name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"type {type_name!r}: {error}") from None
