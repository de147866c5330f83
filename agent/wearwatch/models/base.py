"""What every model provides. Optional abilities are in `protocols`."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from enum import Enum
from functools import cached_property
from pkgutil import resolve_name
from types import SimpleNamespace
from typing import ClassVar, Generic, NamedTuple, Self, TypeVar, cast

import numpy as np

from wearwatch.distributions import LifeDistribution
from wearwatch.errors import InputError
from wearwatch.models.fitting import FitError, FitHints, Fitted, History
from wearwatch.settings import Settings

# A model's state is plain and immutable, so that the monitor can store, copy and rewind it. A named
# tuple may come back from storage as a bare tuple. Arrays are stored as bytes.
ModelState = tuple[float, ...] | bytes
State = TypeVar("State", bound=ModelState)

# One value for each of the type's signals, in their order; NaN where a signal is missing.
Values = Sequence[float]

# Fitting code imports its model and scipy's optimisers, so it is loaded only when it is used.
_FITTERS = {
    "degradation": "degradation.fit:fit",
    "delay-time": "delay_time.fit:fit",
    "hazard-kalman": "hazard_kalman.fit:fit",
    "power-wear": "power_wear.fit:fit",
    "proportional-hazards": "proportional.fit:fit_hazards",
    "proportional-intensity": "proportional.fit:fit_intensity",
    "signature": "signature.fit.estimate:fit",
    "two-phase": "two_phase.fit:fit",
}


class SignalTraits(NamedTuple):
    """What the sensor checks should know about a signal."""

    size: float = 0.0
    """The signal's typical size. It sets the default for `max_step`, the largest change between
    readings that is believed at once. Infinity means no limit."""
    steady: bool = False
    """Whether repeats of one value are normal, as for a setting or a pass/fail result."""
    repeats_are_news: bool = False
    """Whether a repeated value counts as a new inspection, however soon it follows the last."""
    falls: bool = False
    """Whether wear lowers the signal, as with wall thickness."""
    low: float = -math.inf
    """The least value that is possible for the part. A lower one is always rejected."""
    high: float = math.inf
    """The greatest value that is possible for the part. A higher one is always rejected."""


class ReadingFault(Enum):
    """Why a model rejects a reading."""

    JUMP = 1
    """The value changed too suddenly. It is accepted once the next reading agrees."""
    RENEWED = 2
    """The value looks like a new part's. It is accepted only if maintenance has been recorded."""
    FOREIGN = 3
    """The value is impossible for the part, as with a wrong unit. It is never accepted."""


class SimulatedUnit(ABC):
    """One part drawn from a model. Its failure age does not depend on when it is read."""

    failure_age: float
    """The age at which this part fails."""

    @abstractmethod
    def read(self, age: float) -> Values:
        """Simulate a reading, and return a value for each signal.

        Args:
            age: The part's age at the reading. Ages never decrease from call to call.
        """


class Model(Settings, ABC, Generic[State]):
    """The base class of models. A model turns a part's readings into a forecast of its life.

    The fields of a subclass are the model's keys in the plant file. Its methods must be pure
    functions, because the monitor stores states and repeats updates when a reading comes late.

    Method args:
        state: What the model remembers of one part: a tuple of floats, or bytes, of bounded size.
        age: The part's usage since its last renewal, in the type's time unit.
        values: One reading: a value for each of the type's signals, in their order. A missing value
            is NaN.
    """

    kind: str
    """The name that selects this model in a plant file."""

    signal_count: ClassVar[int | None] = 1
    """How many signals the model reads. None if any number, or if it overrides `check_signals`."""

    shows_wear: ClassVar[bool] = False
    """Whether the readings show how worn a part is. If so, an unknown age matters little."""

    @abstractmethod
    def initial_state(self) -> State:
        """The state of a new part."""

    @abstractmethod
    def update(self, state: State, age: float, values: Values) -> State:
        """Return the state after a reading.

        Ages never decrease, but may repeat. At least one of the values is not NaN.
        """

    @abstractmethod
    def life(self, state: State, age: float) -> LifeDistribution:
        """The remaining life, given survival to `age`, which is at or after the last reading."""

    @abstractmethod
    def severity(self, state: State) -> float:
        """A quick, unit-free wear score that rises by about 1 when the remaining life falls 10%.

        The monitor uses it to tell when the advice may have changed, without running the policy.
        """

    @abstractmethod
    def repair(self, state: State, age: float, efficiency: float) -> State:
        """Return the state after a repair.

        Args:
            efficiency: The share of the damage that was removed. 1 is as good as new, 0 is as bad
                as old, and a negative value is worse than before.
        """

    def simulate(self, rng: np.random.Generator) -> SimulatedUnit:
        """Draw a new part. Optional, but `simulate` and the `lookahead` policy need it.

        Args:
            rng: The generator to draw every random number from.
        """
        raise InputError(f"the model {self.kind!r} cannot simulate parts")

    @classmethod
    def fit(cls, histories: Sequence[History], hints: FitHints) -> Fitted[Self]:
        """Estimate the parameters and return a `Fitted`, or raise `FitError`. Optional.

        Args:
            histories: One `History` for each life to learn from.
            hints: What the user knows beyond the data.
        """
        kind = cls.model_fields["kind"].default
        if kind not in _FITTERS:
            raise FitError(f"the model {kind!r} cannot be fitted; set its parameters by hand")
        fitter = resolve_name(f"wearwatch.models.{_FITTERS[kind]}")
        # The optimiser tries parameters that overflow, which does not affect its result.
        with np.errstate(all="ignore"):
            fitted: Fitted[Self] = fitter(cls, histories, hints)
        return fitted

    def after_failure(self, state: State, age: float) -> State:
        """The state after a repairable asset has failed and been put back to work."""
        return state

    def after_no_fault_found(self, state: State, age: float) -> State:
        """The state after an inspection has found the part sound, whatever its readings said."""
        return state

    @property
    def reports_defects(self) -> bool:
        """Whether `defective` can ever be true."""
        return type(self).defective is not Model.defective

    def defective(self, state: State) -> bool:
        """Whether the readings have shown a defect."""
        return False

    def check_reading(self, state: State, age: float, values: Values) -> ReadingFault | None:
        """Say why a reading looks like a sensor fault, or return None. Called before `update`."""
        return None

    def innovation(self, state: State, age: float, values: Values) -> float | None:
        """The standardised error of the model's forecast of a reading. Called before `update`.

        If the model is right, these errors are independent and standard normal. A positive error
        means more wear than forecast. Return None if the reading cannot be judged.
        """
        return None

    def adapt(self, state: State, age: float, faster: bool) -> State:
        """Make the state less certain, because the readings have stopped agreeing with the model.

        Args:
            faster: True if the part is wearing faster than forecast, and false if slower.
        """
        return state

    def state_basis(self) -> bytes:
        """The parameters that `migrate` will need. Keep them small, as each part stores a copy."""
        return b""

    def migrate(self, state: State, basis: bytes) -> State | None:
        """Convert a state that was stored by this kind of model with other parameters.

        Return None if that is impossible. The state is then rebuilt from the recent readings.

        Args:
            basis: What `state_basis` returned for the model that stored the state.
        """
        return None

    def traits(self, signal: int) -> SignalTraits:
        """Tell the sensor checks what is normal for a signal.

        Args:
            signal: The position of the signal in the type's `signals`, counted from 0.
        """
        return SignalTraits()

    def check_signals(self, signals: Sequence[str]) -> None:
        """Raise `ValueError` if the model cannot work with the type's signals.

        Args:
            signals: The names that the plant file lists under `signals`.
        """
        if self.signal_count is not None and len(signals) != self.signal_count:
            raise ValueError(
                f"model {self.kind!r} reads {self.signal_count} signal(s), "
                f"but `signals` lists {len(signals)}"
            )

    def state_fingerprint(self) -> str:
        """The parameters that a stored state depends on. If they change, the state is rebuilt."""
        return self.model_dump_json(exclude_defaults=True)

    @cached_property
    def _parameters(self) -> Self:
        """A copy of the fields that is several times faster to read than a pydantic model."""
        return cast(Self, SimpleNamespace(**{n: getattr(self, n) for n in type(self).model_fields}))
