"""The `hazard-kalman` model, which uses either the filter in `proportional` or that in `crack`."""

import math
from dataclasses import fields
from functools import cached_property
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from wearwatch.distributions import Floats, LifeDistribution
from wearwatch.models.base import ReadingFault, SignalTraits, SimulatedUnit, Values
from wearwatch.models.hazard_kalman import crack_simulation, simulation
from wearwatch.models.hazard_kalman.crack import Crack
from wearwatch.models.hazard_kalman.proportional import HazardFilter, HazardState
from wearwatch.models.protocols import Futures
from wearwatch.models.surprises import ModelWithSurprises
from wearwatch.settings import NonNegative, Positive

_PAPER_KEYS = tuple(field.name for field in fields(HazardFilter))
_OPTIONAL_KEYS = ("drift_interval", "initial_age")


class HazardKalman(ModelWithSurprises[HazardState]):
    """For a signal that rises with the risk of failure, such as gearbox kurtosis.

    The proportional covariate model of Rabbani, Manavizadeh and Balali (2008). A Kalman filter
    tracks a hazard h that grows like a Weibull hazard and drifts. With C, Q and R powers of age:

        h(t) = (t/s)^(β−1)·h(s) + N(0, Q(t)),    reading = C(t)·h(t) + N(0, R(t))

    For a signal that is level until a crack starts, give a `crack` table in place of these keys.

    >>> model = HazardKalman(shape=1, signal_scale=100, noise_variance=1e-4, drift_scale=0,
    ...                      initial_hazard=0.01, initial_variance=1)
    >>> state = model.update(model.initial_state(), 50, [2.0])  # a hazard of 2/100
    >>> round(model.life(state, 50).mean())
    50
    """

    kind: Literal["hazard-kalman"] = "hazard-kalman"
    shape: Positive | None = None
    """The Weibull shape β. The hazard is expected to grow as age^(β − 1)."""
    signal_scale: Positive | None = None
    """The expected reading is the hazard times `signal_scale · age^signal_exponent`."""
    signal_exponent: float = 0.0
    """See `signal_scale`. At 0, the reading is the same multiple of the hazard at every age."""
    noise_variance: Positive | None = None
    """The variance of a reading is `noise_variance · age^noise_exponent`."""
    noise_exponent: float = 0.0
    """See `noise_variance`. At 0, readings are equally noisy at every age."""
    drift_scale: NonNegative | None = None
    """How much the hazard drifts at random. In each `drift_interval`, its variance grows by
    `drift_scale · age^drift_exponent`."""
    drift_exponent: float = 0.0
    """See `drift_scale`. At 0, the hazard drifts equally at every age."""
    drift_interval: Positive | None = None
    """The period that `drift_scale` refers to. Default: from one reading to the next, which suits
    only regular readings."""
    initial_hazard: Positive | None = None
    """The estimate of the hazard before any reading."""
    initial_variance: Positive | None = None
    """The variance of `initial_hazard`. A larger value gives the first readings more weight."""
    initial_age: Positive | None = None
    """The age at which `initial_hazard` holds. Default: the age at the first reading."""
    crack: Crack | None = None
    """For a signal that is flat until a crack starts, and then climbs ever faster. Give this table
    in place of all the keys from `shape` to `initial_age`."""

    @model_validator(mode="after")
    def _has_one_form(self) -> Self:
        if self.crack is not None:
            if given := [key for key in _PAPER_KEYS if getattr(self, key)]:
                raise ValueError(f"`{given[0]}` has no effect with a `crack` table; remove one")
        elif missing := [
            key for key in _PAPER_KEYS if getattr(self, key) is None and key not in _OPTIONAL_KEYS
        ]:
            raise ValueError(f"give `{'`, `'.join(missing)}`, or else a `crack` table")
        return self

    @cached_property
    def filter(self) -> HazardFilter | Crack:
        return self.crack or HazardFilter(*(getattr(self, key) for key in _PAPER_KEYS))

    def initial_state(self) -> HazardState:
        return self.filter.initial_state()

    def update(self, state: HazardState, age: float, values: Values) -> HazardState:
        return self.filter.update(state, age, values[0])

    def modelled_life(self, state: HazardState, age: float) -> LifeDistribution:
        return self.filter.life(state, age)

    def severity(self, state: HazardState) -> float:
        return self.filter.severity(state)

    def repair(self, state: HazardState, age: float, efficiency: float) -> HazardState:
        return self.filter.repair(state, age, efficiency)

    def check_reading(self, state: HazardState, age: float, values: Values) -> ReadingFault | None:
        return self.filter.check_reading(state, age, values[0])

    @property
    def reports_defects(self) -> bool:
        return self.crack is not None

    def defective(self, state: HazardState) -> bool:
        return self.crack is not None and self.crack.defective(state)

    def after_no_fault_found(self, state: HazardState, age: float) -> HazardState:
        return self.crack.after_no_fault_found(state, age) if self.crack else state

    def innovation(self, state: HazardState, age: float, values: Values) -> float | None:
        """Return None for a crack, whose filter already allows for steps and changes of rate."""
        if isinstance(self.filter, Crack):
            return None
        return self.filter.innovation(state, age, values[0])

    def adapt(self, state: HazardState, age: float, faster: bool) -> HazardState:
        return state if isinstance(self.filter, Crack) else self.filter.adapt(state)

    def traits(self, signal: int) -> SignalTraits:
        if isinstance(self.filter, Crack):
            return SignalTraits(self.filter.failure_level)
        return SignalTraits(0.0 if self.noise_exponent else math.sqrt(self.filter.noise_variance))

    def state_fingerprint(self) -> str:
        """A stored state depends only on the parameters that scale the signal."""
        if self.crack is not None:
            return repr(self.crack.healthy_level)
        return repr((self.signal_scale, self.signal_exponent))

    def chance_limit_falls_within(
        self, state: HazardState, age: float, ahead: Floats, target: float, lead_time: float
    ) -> Floats:
        if isinstance(self.filter, Crack):
            # The crack filter cannot compute this chance. Zero leaves it out of the policy's costs.
            return np.zeros_like(ahead)
        return self.filter.chance_limit_falls_within(state, age, ahead, target, lead_time)

    def sample_futures(
        self, state: HazardState, age: float, ahead: Floats, draws: int, rng: np.random.Generator
    ) -> Futures:
        if isinstance(self.filter, Crack):
            return crack_simulation.sample_futures(self.filter, state, age, ahead, draws, rng)
        return simulation.sample_futures(self.filter, state, age, ahead, draws, rng)

    def simulate(self, rng: np.random.Generator) -> SimulatedUnit:
        if isinstance(self.filter, Crack):
            return crack_simulation.CrackUnit(self.filter, rng)
        return simulation.HazardUnit(self.filter, rng)
