"""Checks that a model behaves as the monitor requires. The checks need no test framework."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

from wearwatch.models.base import Model, Values
from wearwatch.testing.checks import CHECKS
from wearwatch.testing.subject import Subject

__all__ = ["check_model"]


def check_model(
    model: Model[Any],
    readings: Sequence[tuple[float, Values]] | None = None,
    *,
    rescaled: Callable[[float], Model[Any]] | None = None,
    **asset_type: Any,
) -> None:
    """Run a model through the monitor, and raise `AssertionError` if it breaks the contract.

    Args:
        model: An instance of your model.
        readings: Between 20 and 100 `(age, values)` pairs that follow one part from healthy to near
            failure. By default they come from the model's `simulate`.
        rescaled: A function that takes a factor k, and returns the same model for a time unit in
            which all ages are k times as large. If given, the advice is also checked to be
            independent of the unit.
        **asset_type: Other keys of an asset type in a plant file, such as `signals`, `costs` and
            `policy`.

    >>> from wearwatch.models.two_phase import TwoPhase
    >>> model = TwoPhase(mean_time_to_defect=30, delay_mean=2, delay_sd=1)
    >>> check_model(model, [(age, [float(age > 22)]) for age in range(1, 25)])
    """
    if not isinstance(model, Model):
        raise TypeError(f"check_model needs an instance of a wearwatch.Model, not {model!r}")
    subject = Subject.of(model, readings, rescaled, asset_type)
    if not subject.wears:
        warnings.warn(
            f"{model.kind!r} cannot simulate a part, so it is checked on arbitrary values; "
            "pass `readings` to check that its life shortens with wear",
            stacklevel=2,
        )
    failures = {}
    for name, check in CHECKS.items():
        try:
            check(subject)
        except Exception as error:
            failures[name] = error
    if failures:
        lines = (f"- {name}: {type(error).__name__}: {error}" for name, error in failures.items())
        message = "\n".join([f"model {model.kind!r} fails {len(failures)} check(s):", *lines])
        raise AssertionError(message) from next(iter(failures.values()))
