"""A Weibull hazard that is multiplied by the covariates z, and whose age repairs reduce.

    h = (β/η)·(v/η)^(β−1)·exp(γ·(z − reference))

The virtual age v grows with the age. A repair of efficiency ρ multiplies it by 1 − ρ.
"""

import math
from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from wearwatch.distributions import Floats, LifeDistribution, Weibull
from wearwatch.models.base import SignalTraits, SimulatedUnit, Values
from wearwatch.models.proportional.markov_chain import LARGEST_RISK, Chain, Levels
from wearwatch.models.proportional.protocols import HazardPaths
from wearwatch.models.proportional.simulation import hazard_paths, wear_out_hazard
from wearwatch.models.proportional.survival import CovariateSurvival
from wearwatch.models.protocols import Futures
from wearwatch.models.surprises import ModelWithSurprises
from wearwatch.settings import Positive

Behaviour = Literal["fixed", "stepped", "measured"]
SHAPES = (0.1, 100.0)

# The state holds the age at the last reading, the age that repairs have removed, each covariate's
# value, and then a flag (1 or 0) per covariate for whether it has been read.
State = tuple[float, ...]
_READ_AT, _SET_BACK, _HEAD = range(3)
# A value that would add this much to ln(hazard) can only be a fault of the sensor.
_ABSURD_RISK = 1000.0


class ProportionalModel(ModelWithSurprises[State]):
    shape: Annotated[float, Field(ge=SHAPES[0], le=SHAPES[1])]
    """The Weibull shape β. Above 1, the hazard rises with age."""
    scale: Positive
    """The Weibull scale η when the signals are at their `reference` values."""
    coefficients: tuple[float, ...] = ()
    """A coefficient γ for each signal. A rise of 1 in it multiplies the hazard by exp(γ)."""
    reference: tuple[float, ...] = ()
    """Each signal's typical value on a new part, used until the signal is read. Default: 0."""
    behaviour: tuple[Behaviour, ...] = ()
    """How each signal behaves. A `fixed` one is a constant of the site, and stays the same after a
    replacement. A `stepped` one (the default) can change, but may hold a value for a long time. A
    `measured` one is noisy, so a repeated value means a stuck sensor."""
    chain: Chain | None = None
    """A Markov chain that forecasts how the signals change. Default: they stay as last read."""

    signal_count: ClassVar[int | None] = None

    @model_validator(mode="after")
    def _lengths_agree(self) -> Self:
        count = len(self.coefficients)
        for key, values in (("reference", self.reference), ("behaviour", self.behaviour)):
            if values and len(values) != count:
                raise ValueError(f"`{key}` has {len(values)} value(s) for {count} coefficient(s)")
        moving = count - self.behaviour.count("fixed")
        if self.chain and not moving:
            raise ValueError("`chain` needs a covariate that is not fixed")
        if self.chain and any(len(state) != moving for state in self.chain.states):
            raise ValueError(
                f"each of `chain.states` needs {moving} value(s), one for every covariate that "
                "is not fixed"
            )
        return self

    @property
    @abstractmethod
    def usual_efficiency(self) -> float:
        """The efficiency of the repair that follows a failure."""

    def check_signals(self, signals: Sequence[str]) -> None:
        if len(signals) != len(self.coefficients):
            raise ValueError(
                f"model {self.kind!r} has {len(self.coefficients)} coefficient(s), "
                f"but `signals` lists {len(signals)}"
            )

    def initial_state(self) -> State:
        return (0.0, 0.0, *self._reference, *[0.0] * len(self.coefficients))

    def update(self, state: State, age: float, values: Values) -> State:
        after = list(state)
        after[_READ_AT] = age
        for place, value in enumerate(values, _HEAD):
            if not math.isnan(value):
                after[place], after[place + len(values)] = value, 1.0
        return tuple(after)

    def modelled_life(self, state: State, age: float) -> LifeDistribution:
        return self.survival(state, age).life()

    def severity(self, state: State) -> float:
        return 10 * (self.site_risk(state) + self._risk(state, self._moving)) / self.shape

    def repair(self, state: State, age: float, efficiency: float) -> State:
        """Reduce the virtual age, and move the covariates towards `reference` in proportion."""
        kept = min(1 - efficiency, 1.0)
        after = list(state)
        after[_READ_AT] = age - kept * (age - state[_READ_AT])
        after[_SET_BACK] = age - (1 - efficiency) * self.virtual_age(state, age)
        for signal in self._moving:
            new = self._reference[signal]
            after[_HEAD + signal] = new + kept * (state[_HEAD + signal] - new)
        return tuple(after)

    def after_failure(self, state: State, age: float) -> State:
        return self.repair(state, age, self.usual_efficiency)

    def traits(self, signal: int) -> SignalTraits:
        coefficient, reference = self.coefficients[signal], self._reference[signal]
        telling = 1 / abs(coefficient) if coefficient else math.inf
        measured = bool(self.behaviour) and self.behaviour[signal] == "measured"
        return SignalTraits(
            max(abs(reference), telling) if measured else math.inf,
            steady=not measured,
            falls=coefficient < 0,
            low=reference - _ABSURD_RISK * telling,
            high=reference + _ABSURD_RISK * telling,
        )

    def state_fingerprint(self) -> str:
        """Empty: the state holds only readings and repairs, so it stays valid after a refit."""
        return ""

    def sample_futures(
        self, state: State, age: float, ahead: Floats, draws: int, rng: np.random.Generator
    ) -> Futures:
        walks = self.survival(state, age).walk(draws, rng)
        readings = np.tile(state[_HEAD : _HEAD + len(self.coefficients)], (draws, len(ahead), 1))
        if self.chain:
            readings[:, :, list(self._moving)] = self._levels.states[walks.levels_at(ahead)]
        return Futures(walks.remaining, readings)

    def simulate(self, rng: np.random.Generator) -> SimulatedUnit:
        return _Unit(self, rng)

    def virtual_age(self, state: State, age: float) -> float:
        oldest = self.scale * math.exp(200 / max(self.shape, 1))
        return min(max(age - state[_SET_BACK], 0.0), oldest)

    def survival(self, state: State, age: float) -> CovariateSurvival:
        baseline = self._baseline(self.site_risk(state), self.virtual_age(state, age))
        placed = self._levels.place(self._risk(state, self._moving))
        return CovariateSurvival(baseline, self._levels, *placed).after_gap(age - state[_READ_AT])

    def hazard(self, state: State, age: float) -> float:
        baseline = self._baseline(self.site_risk(state))
        ageing = float(wear_out_hazard(baseline, self.virtual_age(state, age)))
        return math.exp(ageing + self._risk(state, self._moving))

    def time_to_hazard(self, state: State, age: float, limit: float) -> float:
        if self.hazard(state, age) >= limit:
            return 0.0
        if self.shape <= 1:
            return math.inf
        risk = self.site_risk(state) + self._risk(state, self._moving)
        log_age = (math.log(limit * self.scale / self.shape) - risk) / (self.shape - 1)
        if log_age > 200:
            return math.inf
        return max(self.scale * math.exp(log_age) - self.virtual_age(state, age), 0.0)

    def wants_readings(self, state: State) -> bool:
        return bool(self._moving) or not all(state[_HEAD + len(self.coefficients) :])

    def site_risk(self, state: State) -> float:
        return self._risk(state, self._fixed)

    def new_life(self, site_risk: float) -> LifeDistribution:
        return CovariateSurvival(
            self._baseline(site_risk), self._levels, *self._levels.place(0.0)
        ).life()

    def hazard_paths(
        self,
        site_risk: float,
        horizon: float,
        lead_time: float,
        repairable: bool,
        rng: np.random.Generator,
    ) -> HazardPaths:
        efficiency = self.usual_efficiency if repairable else 0.0
        baseline = self._baseline(site_risk)
        return hazard_paths(baseline, self._levels, horizon, lead_time, efficiency, rng)

    def _baseline(self, site_risk: float, virtual_age: float = 0.0) -> Weibull:
        return Weibull(self.scale * math.exp(-site_risk / self.shape), self.shape, virtual_age)

    def _risk(self, state: State, signals: tuple[int, ...]) -> float:
        risk, coefficients, reference = 0.0, self.coefficients, self._reference
        for signal in signals:
            risk += coefficients[signal] * (state[_HEAD + signal] - reference[signal])
        largest = LARGEST_RISK * min(self.shape, 1)
        return min(max(risk, -largest), largest)

    @cached_property
    def _reference(self) -> tuple[float, ...]:
        return self.reference or (0.0,) * len(self.coefficients)

    @cached_property
    def _fixed(self) -> tuple[int, ...]:
        return tuple(signal for signal, kind in enumerate(self.behaviour) if kind == "fixed")

    @cached_property
    def _moving(self) -> tuple[int, ...]:
        return tuple(s for s in range(len(self.coefficients)) if s not in self._fixed)

    @cached_property
    def _levels(self) -> Levels:
        moving = list(self._moving)
        coefficients, reference = np.array(self.coefficients), np.array(self._reference)
        return Levels(self.chain, coefficients[moving], reference[moving])


class _Unit(SimulatedUnit):
    """A simulated part. Its fixed covariates are at `reference`, and the rest follow the chain."""

    def __init__(self, model: ProportionalModel, rng: np.random.Generator) -> None:
        self._model = model
        self._rng = np.random.default_rng(rng.integers(2**63))
        self._start(model.initial_state(), 0.0)

    def read(self, age: float) -> Values:
        model = self._model
        values = self._covariates(age)
        # Add a tiny variation, so that the stuck-sensor check does not fire on repeated values.
        for signal, behaviour in enumerate(model.behaviour):
            if behaviour == "measured" and model.coefficients[signal]:
                values[signal] += 1e-6 * math.sin(age / model.scale) / model.coefficients[signal]
        return values

    def repair(self, age: float, efficiency: float | None) -> None:
        model = self._model
        state = model.update(self._state, age, self._covariates(age))
        efficiency = model.usual_efficiency if efficiency is None else efficiency
        self._start(model.repair(state, age, efficiency), age)

    def _start(self, state: State, age: float) -> None:
        self._state, self._since = state, age
        self._walk = self._model.survival(state, age).walk(1, self._rng)
        self.failure_age = age + float(self._walk.remaining[0])

    def _covariates(self, age: float) -> list[float]:
        model = self._model
        values = list(model._reference)
        level = self._walk.levels_at(np.array([age - self._since]))[0, 0]
        for signal, value in zip(model._moving, model._levels.states[level], strict=True):
            values[signal] = float(value)
        return values
