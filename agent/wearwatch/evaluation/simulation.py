"""Running a type's model and policy through the monitor, on lives drawn from that model."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from wearwatch.distributions import Floats
from wearwatch.errors import InputError
from wearwatch.evaluation.control_variates import ControlVariates, RateEstimate
from wearwatch.evaluation.results import Comparison, Strategy, run_warnings, settings_of
from wearwatch.evaluation.surprises import SURPRISES, surprising_unit
from wearwatch.fitting import rule_search, simple_rules
from wearwatch.fitting.simple_rules import AlarmRule, Rule
from wearwatch.history.closed_loop.costs import Cycles, coverage
from wearwatch.history.closed_loop.parts import MOST_FAILURES, SimulatedPart
from wearwatch.history.closed_loop.runner import ClosedLoopRunner
from wearwatch.models.fitting import History
from wearwatch.plant import AssetType
from wearwatch.progress import Progress, step_of, unshown

_TRIAL, _TUNING, _CONTROL, _PILOT = range(4)
_FEWEST_LIVES, _USUAL_LIVES, _USUAL_READINGS = 20, 1000, 200_000
_LEAST_TUNING_LIVES, _MOST_TUNING_LIVES = 200, 2000
_MOST_TUNING_READINGS = 300_000
_CONTROLS_A_LIFE = 30
_MOST_CONTROLS = 500_000
_LEAST_LIVES_TO_CONTROL = 100
_HORIZON_IN_LIVES = 50
_READINGS_A_LIFE, _MOST_READINGS_A_LIFE = 100, 500
_PAID_READINGS_A_LIFE = 20
_CHUNK = 200
_Z_90 = 1.6448536269514722


class Simulation:
    """Runs every strategy on the same simulated parts. Simple rules are tuned on other parts."""

    def __init__(
        self,
        asset_type: AssetType,
        name: str = "part",
        lives: int | None = None,
        seed: int = 0,
        reading_interval: float | None = None,
    ) -> None:
        if (lives is not None and lives < 2) or seed < 0:
            raise InputError("a simulation needs at least 2 lives, and a seed that is not negative")
        if reading_interval is not None and not 0 < reading_interval < math.inf:
            raise InputError(f"the reading interval must be positive, not {reading_interval:g}")
        self._type, self._name = asset_type, name
        self._factory = _PartFactory.of(asset_type, seed, reading_interval)
        self._runner = ClosedLoopRunner(asset_type, self._factory.typical_life)
        self._lives = lives

    def run(self, progress: Progress = unshown) -> Comparison:
        lives = self._life_count(1)
        return self._compare(self._factory, lives, self._factory.tuned_rules(lives), progress)

    def with_surprises(self, progress: Progress = unshown) -> list[Comparison]:
        """Compare the strategies on normal parts, then on each kind of unexpected wear."""
        if self._type.repairable or self._type.repair:
            raise InputError(
                "surprises cannot be combined with repairs; take `repair` and `repairable` out of "
                "the type, or choose another with --type"
            )
        factories = [replace(self._factory, surprise=name) for name in ("none", *SURPRISES)]
        lives = self._life_count(len(factories))
        rules = self._factory.tuned_rules(lives)
        return [
            self._compare(factory, lives, rules, step_of(progress, number, len(factories)))
            for number, factory in enumerate(factories)
        ]

    def _compare(
        self, factory: "_PartFactory", lives: int, rules: dict[str, Rule], progress: Progress
    ) -> Comparison:
        terms = self._type.terms
        runs, failure_ages = [], []
        pieces: dict[str, list[Cycles]] = {key: [] for key in (*rules, "foresight")}
        for start in range(0, lives, _CHUNK):
            numbers = range(start, min(start + _CHUNK, lives))
            for number in numbers:
                part = factory.part(_TRIAL, number)
                failure_ages.append(min(part.next_failure(), factory.horizon))
                runs.append(replace(self._runner.drive(part), state=None))
                progress(number / lives)
            unread = factory.histories(_TRIAL, numbers)
            pieces["foresight"].append(simple_rules.foresight(unread, terms))
            for key, rule in rules.items():
                read = unread
                if isinstance(rule, AlarmRule):
                    read = factory.histories(_TRIAL, numbers, rule)
                pieces[key].append(rule.apply(read, terms))

        cycles = {"wearwatch": Cycles.of_runs(runs, [0.0] * lives)}
        cycles |= {key: Cycles.joined(parts) for key, parts in pieces.items()}
        settings = settings_of([self._type], rules, terms)
        control = ControlVariates(np.array(failure_ages), factory.control_ages(lives))
        estimates = {key: control.estimate(found, terms) for key, found in cycles.items()}
        strategies = [
            _strategy(key, settings[key], found, estimates, control)
            for key, found in cycles.items()
        ]
        strategies[0] = replace(
            strategies[0],
            coverage_90=coverage([forecast for run in runs for forecast in run.forecasts]),
            mismatches=sum(run.mismatched for run in runs),
        )

        method = f"{lives:,} lives simulated from the type's own model, seed {factory.seed}"
        if self._runner.free and self._type.signals:
            method += f", with a free reading every {terms.span(factory.gap)}"
        warnings = run_warnings(runs)
        if count := sum(run.ending == "running" for run in runs):
            limit = f" or {MOST_FAILURES} failures" if self._type.repairable else ""
            warnings.append(
                f"{count} of {lives} lives were still running after {terms.span(factory.horizon)}"
                f"{limit}, and were replaced there"
            )
        return Comparison(
            self._name,
            self._type,
            lives,
            tuple(strategies),
            method + ".",
            tuple(warnings),
            surprise=factory.surprise,
        )

    def _life_count(self, rounds: int) -> int:
        """The number of lives to simulate. It is reduced if each life takes many readings."""
        if self._lives is not None:
            return self._lives
        pilots = [self._runner.drive(self._factory.part(_PILOT, number)) for number in range(3)]
        readings = max(sum(run.readings for run in pilots) / len(pilots), 1)
        count = min(_USUAL_READINGS / readings, _USUAL_LIVES) / rounds
        return max(int(round(count, -1)), _FEWEST_LIVES)


@dataclass(frozen=True)
class _PartFactory:
    """Makes simulated parts. The same random stream and part number always give the same part."""

    type: AssetType
    seed: int
    typical_life: float
    span: float
    """The span of age over which a part is typically observed."""
    horizon: float
    gap: float
    routine: float | None
    """The `threshold` rule's inspection interval. None means that it sees every reading."""
    surprise: str | None = None

    @classmethod
    def of(cls, asset_type: AssetType, seed: int, gap: float | None) -> "_PartFactory":
        # Use a fixed seed, so that the spacing of readings does not depend on the user's seed.
        rng = np.random.default_rng(_PILOT)
        units = [asset_type.model.simulate(rng) for _ in range(201)]
        span = typical = float(np.median([unit.failure_age for unit in units]))
        if not 0 < typical < math.inf:
            when = "at once" if typical == 0 else "never"
            raise InputError(f"most parts drawn from this model fail {when}: nothing to simulate")
        horizon = _HORIZON_IN_LIVES * typical
        if asset_type.repairable:
            parts = [SimulatedPart(unit, True, horizon, math.inf) for unit in units[:21]]
            span = (
                float(np.median([part.unmaintained_history("", ()).end_age for part in parts])) / 3
            )
        if gap is not None and gap < span / 1e4:
            raise InputError(f"a reading every {gap:g} means over 10,000 of them in a life")
        paid = asset_type.terms.costs.inspection > 0
        routine = gap or (span / _PAID_READINGS_A_LIFE if paid else None)
        if gap is None and not paid and (own := getattr(asset_type.policy, "min_interval", None)):
            gap = max(own, span / _MOST_READINGS_A_LIFE)
        if gap is None or paid:
            gap = span / _READINGS_A_LIFE
        return cls(asset_type, seed, typical, span, horizon, gap, routine)

    def part(self, stream: int, number: int) -> SimulatedPart:
        seed = [self.seed, stream, number]
        if self.surprise in SURPRISES:
            unit = surprising_unit(self.type.model, self.surprise, seed)
        else:
            unit = self.type.model.simulate(np.random.default_rng(seed))
        return SimulatedPart(unit, self.type.repairable, self.horizon, self.gap)

    def histories(
        self, stream: int, numbers: range, rule: AlarmRule | None = None
    ) -> list[History]:
        """Simulate the parts with these `numbers`, read at the ages when `rule` would inspect."""

        def ages() -> Iterable[float]:
            return rule.reading_ages(self.gap) if rule else ()

        return [self.part(stream, n).unmaintained_history(str(n), ages()) for n in numbers]

    def tuned_rules(self, trials: int) -> dict[str, Rule]:
        count = min(trials, _MOST_TUNING_LIVES, round(_MOST_TUNING_READINGS * self.gap / self.span))
        count = _LEAST_TUNING_LIVES if self.type.repairable else max(count, _LEAST_TUNING_LIVES)
        every_reading = AlarmRule(self.type.signals[0], 0, 1.0) if self.type.signals else None
        lives = self.histories(_TUNING, range(count), every_reading)
        return rule_search.tune(lives, self.type.signals, self.type.terms, self.routine)

    def control_ages(self, trials: int) -> Floats:
        """Failure ages of extra parts for the control variates; empty if they would not help."""
        if trials < _LEAST_LIVES_TO_CONTROL or self.surprise is not None:
            return np.zeros(0)
        rng = np.random.default_rng([self.seed, _CONTROL])
        count = min(_CONTROLS_A_LIFE * trials, _MOST_CONTROLS)
        ages = [self.type.model.simulate(rng).failure_age for _ in range(count)]
        return np.minimum(ages, self.horizon)


def _strategy(
    name: str,
    setting: str,
    cycles: Cycles,
    estimates: dict[str, RateEstimate],
    control: ControlVariates,
) -> Strategy:
    own, ours = estimates[name], estimates["wearwatch"]
    error = control.error(own.influence)
    ratio = ours.rate / own.rate
    margin = _Z_90 * control.error((ours.influence - ratio * own.influence) / own.rate)
    return Strategy(
        name=name,
        setting=setting,
        cost_rate=own.rate,
        interval=(own.rate - _Z_90 * error, own.rate + _Z_90 * error),
        standard_error=error,
        saving=1 - ratio,
        saving_interval=(1 - ratio - margin, 1 - ratio + margin),
        failures=cycles.failure_count,
        replacements=int(cycles.replaced.sum()),
        inspections=round(cycles.inspections.sum()),
        repairs=round(cycles.repairs.sum()),
        life_used=own.length / estimates["run-to-failure"].length,
    )
