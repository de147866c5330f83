"""The `signature` model."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import ClassVar, Literal, NamedTuple

import numpy as np

from wearwatch.distributions import Floats, LifeDistribution
from wearwatch.distributions.surprises import allow_for_surprises, surprise_chance
from wearwatch.models.base import ReadingFault, SignalTraits, SimulatedUnit, Values
from wearwatch.models.protocols import Futures
from wearwatch.models.signature import departure, migration, posterior, simulation
from wearwatch.models.signature.likelihood import ModePrior
from wearwatch.models.signature.parameters import SignatureParameters
from wearwatch.models.signature.prepared import Prepared, prepare
from wearwatch.models.signature.state import (
    DEPARTED_AT,
    FORECAST,
    LAST,
    NEVER,
    REGIME,
    SETBACK,
    StateView,
)
from wearwatch.models.signature.sufficient_statistics import Sums, summed, wear_share

# A gauge whose resolution exceeds this multiple of its noise may repeat a value without a fault.
_COARSE = 1.5
_REPAIR_READINGS = 64


class _Belief(NamedTuple):
    view: StateView
    priors: list[ModePrior]
    sums: Sums
    age: float
    """The age on the wear curve, which repairs set back."""
    tables: list[posterior.ModePosterior]


class Signature(SignatureParameters):
    """For several signals, none of which measures the damage, and some units run to failure.

    A random-effects path model, with exponential wear as in Saxena et al. (2008).
    Signal k of a unit that fails at age T reads

        start_k + rise_k · (exp(c·t) − 1) / (exp(c·T) − 1) + noise

    Each failure mode is a joint prior over T, c, start and rise. The posterior over T, with the
    rest integrated out, gives the remaining life.

    >>> from wearwatch.models.signature.parameters import Mode
    >>> mode = Mode(life=200, life_spread=0.25, growth=4, start=(600,), rise=(6,),
    ...             start_spread=(0.5,), rise_spread=(0.4,))
    >>> model = Signature(noise=(0.2,), modes=(mode,))
    >>> state = model.initial_state()
    >>> for age in range(5, 125, 5):  # a unit that will fail at 150
    ...     state = model.update(state, age, [600 + 6 * math.expm1(age / 37.5) / math.expm1(4)])
    >>> round(model.life(state, 120).quantile(0.5), -1)
    30.0
    """

    shows_wear: ClassVar[bool] = True

    kind: Literal["signature"] = "signature"

    def check_signals(self, signals: Sequence[str]) -> None:
        if len(signals) != len(self.noise):
            raise ValueError(
                f"the model describes {len(self.noise)} signal(s), "
                f"but `signals` lists {len(signals)}"
            )

    def initial_state(self) -> bytes:
        return self._prepared.tracker.new().array.tobytes()

    def update(self, state: bytes, age: float, values: Values) -> bytes:
        return self._prepared.tracker.update(state, age, values)

    def life(self, state: bytes, age: float) -> LifeDistribution:
        is_new = age == 0 and state == self.initial_state()
        return self._new_life if is_new else self._life(state, age)

    @cached_property
    def _new_life(self) -> LifeDistribution:
        return self._life(self.initial_state(), 0.0)

    def _life(self, state: bytes, age: float) -> LifeDistribution:
        prepared = self._prepared
        view, _, _, now, tables = self._belief(state, age)
        masses = posterior.masses(tables, self.confidence)
        life = posterior.remaining_life(tables, masses)
        unfamiliar = float(masses[-1].sum()) if self.unfamiliar else 0.0
        life = departure.with_age_alone(life, tables[-1], unfamiliar)
        if (departed_at := view.array.item(DEPARTED_AT)) > NEVER:
            elapsed = max(now - departed_at, 0.0)
            unfamiliar = max(unfamiliar, departure.uncertainty_since(elapsed, prepared.rate))
        chance = self.surprise_chance
        if chance is None:
            chance = surprise_chance(sum(mode.failures for mode in self.modes))
        life = departure.with_uncertain_speed(life, unfamiliar, chance)
        worn = max(prepared.tracker.worn_since_new(view))
        life = departure.with_level_alone(life, worn, prepared.rate, prepared.life, unfamiliar)
        if forecast := view.array.item(FORECAST):
            life = departure.with_earlier_forecast(life, forecast, elapsed)
        return allow_for_surprises(life, chance, prepared.life, prepared.early_by)

    def severity(self, state: bytes) -> float:
        # On an exponential wear curve, the remaining life is proportional to −ln(wear).
        tracker = self._prepared.tracker
        worn = max(tracker.worn(tracker.layout.read(state)))
        if worn > 0.8:
            return 15 + 10 * math.log(worn / 0.8) / 0.2
        return -10 * math.log(-math.log(0.1 + 0.875 * max(worn, 0.0)))

    def check_reading(self, state: bytes, age: float, values: Values) -> ReadingFault | None:
        prepared = self._prepared
        tracker, regimes = prepared.tracker, prepared.tracker.regimes
        for value, (low, high) in zip(values, prepared.ranges, strict=True):
            if value < low or value > high:
                return ReadingFault.FOREIGN
        view = tracker.layout.read(state)
        age -= view.array.item(SETBACK)
        if regimes is None:
            return ReadingFault.JUMP if tracker.has_jumped(view, age, values) else None
        regime, joined = tracker.find_regime(regimes, view, age, values)
        if regime is None and view.array.item(REGIME) == regimes.unknown:
            regime = regimes.unknown
        # Accept a reading that has only signals such as speed, so that the regime is known when the
        # wear signals come.
        if regime == regimes.unknown and not np.isnan(joined[regimes.worn]).all():
            return ReadingFault.FOREIGN
        return None

    def innovation(self, state: bytes, age: float, values: Values) -> float | None:
        prepared = self._prepared
        tracker, regimes = prepared.tracker, prepared.tracker.regimes
        view = tracker.layout.read(state)
        age -= view.array.item(SETBACK)
        if regimes is None:
            return prepared.one_step.innovation(view, age, values, tracker.variances)
        regime, joined = tracker.find_regime(regimes, view, age, values)
        if regime is None or regime == regimes.unknown:
            return None
        return prepared.one_step.innovation(view, age, *regimes.in_common_terms(regime, joined))

    def adapt(self, state: bytes, age: float, faster: bool) -> bytes:
        """The forecasts have proved wrong, so forget the past readings and widen the priors."""
        tracker = self._prepared.tracker
        view = tracker.layout.read(bytearray(state))
        forecast = 0.0 if faster else self.life(state, age).quantile(0.5)
        departure.restart(tracker, view, age - view.array.item(SETBACK), forecast)
        return view.array.tobytes()

    def repair(self, state: bytes, age: float, efficiency: float) -> bytes:
        """Remove a share of the wear, by moving the unit back along its curve."""
        tracker = self._prepared.tracker
        if efficiency == 0:
            return state
        old, priors, sums, before, tables = self._belief(state, age)
        if efficiency == 1 or before == 0:
            return tracker.new(age).array.tobytes()
        curve = simulation.likeliest_curve(priors, sums, tables, self.confidence)
        after = curve.age_after_repair(before, efficiency)
        # A state's sums cannot be rewound, so rebuild them from the wear curve up to age `after`.
        ages = np.linspace(0, after, _REPAIR_READINGS)
        values = curve.start + curve.rise * wear_share(ages, curve.life, curve.rate)[:, None]
        each = sums.weight[0, 0] * min(after / before, 1.0) / _REPAIR_READINGS
        view = tracker.new(age - after)
        view.array[LAST] = view.read_at[:] = after
        view.start[:] = old.start
        view.level[:] = tracker.centre + tracker.noise * values[-1]
        tracker.set_sums(view, *summed(tracker.rates, ages, np.tile(each, (len(ages), 1)), values))
        if old.array[DEPARTED_AT] > NEVER:
            view.array[DEPARTED_AT] = after
        return view.array.tobytes()

    def after_failure(self, state: bytes, age: float) -> bytes:
        return self._prepared.tracker.new(age).array.tobytes()

    def traits(self, signal: int) -> SignalTraits:
        noise = self.noise[signal]
        size = 5 * noise + max(abs(m.start[signal]) + abs(m.rise[signal]) for m in self.modes)
        steady, gain = False, 1.0
        if self.regimes:
            size = max(abs(r.level[signal]) + abs(r.gain[signal]) * size for r in self.regimes)
            steady = not all(regime.gain[signal] for regime in self.regimes)
            noise *= min(regime.noise[signal] for regime in self.regimes)
            gain = self.regimes[0].gain[signal]
        step = self.resolution[signal] if self.resolution else 0.0
        falls = all(gain * mode.rise[signal] < 0 for mode in self.modes)
        low, high = self._prepared.ranges[signal]
        return SignalTraits(
            size + step, steady or step > _COARSE * noise, falls=falls, low=low, high=high
        )

    def state_fingerprint(self) -> str:
        return repr([(regime.level, regime.gain) for regime in self.regimes])

    def state_basis(self) -> bytes:
        return migration.basis(self._prepared.tracker)

    def migrate(self, state: bytes, basis: bytes) -> bytes | None:
        return migration.migrate(self._prepared.tracker, state, basis)

    def sample_futures(
        self, state: bytes, age: float, ahead: Floats, draws: int, rng: np.random.Generator
    ) -> Futures:
        tracker, span = self._prepared.tracker, self._prepared.span
        view, priors, sums, now, tables = self._belief(state, age)
        curves = simulation.draw_from_belief(priors, sums, now, tables, self.confidence, draws, rng)
        sensors = simulation.Sensors(tracker, span, draws, int(view.array[REGIME]), rng)
        readings = np.empty((draws, len(ahead), len(span)))
        for index, passed in enumerate(np.diff(ahead, prepend=0.0)):
            readings[:, index] = sensors.read(curves.at(now + ahead[index]), passed)
        return Futures(np.maximum(curves.life - now, 0.0), readings)

    def simulate(self, rng: np.random.Generator) -> SimulatedUnit:
        prepared = self._prepared
        curve = simulation.draw_from_fleet(prepared.modes, rng)
        own = np.random.default_rng(rng.integers(2**63))
        sensors = simulation.Sensors(prepared.tracker, prepared.span, 1, -1, own)
        return simulation.SignatureUnit(curve, sensors)

    def _belief(self, state: bytes, age: float) -> _Belief:
        prepared = self._prepared
        view = prepared.tracker.layout.read(state)
        now = max(age - view.array.item(SETBACK), view.array.item(LAST))
        priors = prepared.priors
        if view.array.item(DEPARTED_AT) > NEVER:
            priors = prepared.slower if view.array.item(FORECAST) else prepared.faster
        sums = prepared.tracker.sums(view)
        tables = posterior.posterior(priors, sums, now, self.confidence)
        return _Belief(view, priors, sums, now, tables)

    def __eq__(self, other: object) -> bool:
        # pydantic would compare the cached arrays too.
        return isinstance(other, Signature) and self.model_dump() == other.model_dump()

    def __hash__(self) -> int:
        return hash((self.noise, self.modes))

    @cached_property
    def _prepared(self) -> Prepared:
        return prepare(self)
