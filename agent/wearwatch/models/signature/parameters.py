"""The keys of a `signature` model. Each list has one entry a signal, in the type's order."""

from collections.abc import Sequence
from typing import Annotated, Self

from pydantic import Field, model_validator

from wearwatch.distributions.surprises import SurpriseChance
from wearwatch.models.base import Model
from wearwatch.settings import NonNegative, Positive, Settings

Numbers = tuple[float, ...]


class Mode(Settings):
    """One way of failing, and how the units that fail in this way differ."""

    share: Positive = 1.0
    """The share of units that fail in this way, relative to the other modes."""
    failures: Annotated[float, Field(ge=1)] = 30.0
    """The number of failures that this mode was learned from. With fewer, the life gets heavier
    tails."""
    life: Positive
    """The median age at failure."""
    life_spread: Annotated[float, Field(gt=0, le=5)]
    """The standard deviation of ln(life)."""
    growth: Annotated[float, Field(ge=0.01, le=1000)]
    """c·T for a median unit: below 1 wear is nearly linear, above 20 it comes suddenly."""
    growth_spread: Annotated[float, Field(gt=0, le=3)] = 0.2
    """The standard deviation of ln(c) among units of the same life."""
    growth_slope: Annotated[float, Field(ge=-5, le=5)] = -1.0
    """How ln(c) changes with ln(life). At −1, every life has the same shape. At 0, every life gives
    the same warning time."""
    start: Numbers
    """What a new unit reads."""
    rise: Numbers
    """The change from new to failed."""
    start_spread: tuple[NonNegative, ...]
    """The standard deviation of `start` between units, apart from the factors."""
    rise_spread: tuple[NonNegative, ...]
    """The standard deviation of `rise` between units, apart from the factors."""
    correlation: tuple[Annotated[float, Field(ge=-1, le=1)], ...] = ()
    """The correlation of `start` and `rise`. Near −1, all units fail at one level. Default: 0."""
    start_factors: tuple[Numbers, ...] = ()
    """How `start` moves with one standard deviation of ln(life), of ln(c), then of each hidden
    trait that the signals of a unit share."""
    rise_factors: tuple[Numbers, ...] = ()
    """How `rise` moves with the same factors as in `start_factors`."""

    def lists(self) -> dict[str, tuple[Numbers, ...]]:
        return {
            "start": (self.start,),
            "rise": (self.rise,),
            "start_spread": (self.start_spread,),
            "rise_spread": (self.rise_spread,),
            "correlation": (self.correlation,) if self.correlation else (),
            "start_factors": self.start_factors,
            "rise_factors": self.rise_factors,
        }


class Regime(Settings):
    """An operating condition, in which a signal reads `level + gain · (its value in the modes)`."""

    share: Positive = 1.0
    """The share of readings taken in this regime, relative to the other regimes."""
    level: Numbers
    """What each signal reads here when its value in the modes is 0."""
    gain: Numbers
    """The multiplier of each signal in this regime; 0 for one that only identifies the regime."""
    noise: tuple[Positive, ...]
    """The noise here, as a multiple of the model's `noise`."""

    def lists(self) -> dict[str, tuple[Numbers, ...]]:
        return {"level": (self.level,), "gain": (self.gain,), "noise": (self.noise,)}


class SignatureParameters(Model[bytes]):
    noise: Annotated[tuple[Positive, ...], Field(min_length=1)]
    """The standard deviation of each signal about its unit's curve."""
    noise_span: tuple[Positive, ...] = ()
    """Readings of a signal that are closer together than this count as one. Default: 0.5% of a
    life."""
    resolution: tuple[NonNegative, ...] = ()
    """Each signal's recording step. A coarsely recorded signal is never reported as stuck."""
    confidence: Annotated[float, Field(gt=0, le=1)] = 1.0
    """The power to which the readings' likelihood is raised. Lower gives wider intervals."""
    unfamiliar: Annotated[float, Field(ge=0, lt=1)] = 0.01
    """The chance that a unit is like none of the modes."""
    surprise_chance: SurpriseChance | None = None
    """The chance of wear at a speed not yet seen. Default: from the modes' `failures`."""
    regime_dwell: Positive | None = None
    """The mean time for which a unit stays in a regime. Default: the regime may change at every
    reading."""
    modes: Annotated[tuple[Mode, ...], Field(min_length=1)]
    """The ways of failing."""
    regimes: tuple[Regime, ...] = ()
    """The operating conditions, if they move the signals."""

    @model_validator(mode="after")
    def _lists_agree(self) -> Self:
        lists: dict[str, tuple[tuple[float, ...], ...]] = {
            key: (getattr(self, key),) for key in ("noise_span", "resolution") if getattr(self, key)
        }
        tables: dict[str, Sequence[Mode | Regime]] = {"modes": self.modes, "regimes": self.regimes}
        for name, group in tables.items():
            for index, table in enumerate(group):
                lists |= {f"{name}.{index}.{key}": rows for key, rows in table.lists().items()}
        for key, rows in lists.items():
            for row in rows:
                if len(row) != len(self.noise):
                    raise ValueError(
                        f"`{key}` has {len(row)} entries, but `noise` has {len(self.noise)}; "
                        "each needs one for every signal"
                    )
        if self.regimes and not any(any(regime.gain) for regime in self.regimes):
            raise ValueError("every `gain` of every regime is 0, so no signal could show wear")
        return self
