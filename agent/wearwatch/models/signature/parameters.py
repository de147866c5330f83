"""The settings of a `signature` model. Each list has one entry for each signal, in order."""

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
    """The number of failures that the mode was fitted to. With few, forecasts have wider tails."""
    life: Positive
    """The median age at failure."""
    life_spread: Annotated[float, Field(gt=0, le=5)]
    """The standard deviation of ln(life)."""
    growth: Annotated[float, Field(ge=0.01, le=1000)]
    """How sharply wear accelerates: the exponential wear rate c times the median life. Below 1,
    wear is nearly linear. Above 20, it appears only just before failure."""
    growth_spread: Annotated[float, Field(gt=0, le=3)] = 0.2
    """The standard deviation of ln(wear rate) among units with the same life."""
    growth_slope: Annotated[float, Field(ge=-5, le=5)] = -1.0
    """The slope of ln(wear rate) against ln(life). At −1, a unit that lives twice as long wears
    half as fast. At 0, long and short lives wear equally fast, so they give the same warning
    time."""
    start: Numbers
    """What each signal reads on a new unit."""
    rise: Numbers
    """How much each signal changes from new to failed."""
    start_spread: tuple[NonNegative, ...]
    """The standard deviation of `start` between units, beyond what `start_factors` explain."""
    rise_spread: tuple[NonNegative, ...]
    """The standard deviation of `rise` between units, beyond what `rise_factors` explain."""
    correlation: tuple[Annotated[float, Field(ge=-1, le=1)], ...] = ()
    """The correlation of `start` and `rise`. Near −1, all units fail at one level. Default: 0."""
    start_factors: tuple[Numbers, ...] = ()
    """Factor loadings: how much `start` changes when a factor rises by one standard deviation. The
    first row is for ln(life), the second for ln(wear rate), and any others for latent factors."""
    rise_factors: tuple[Numbers, ...] = ()
    """The factor loadings of `rise`, with the same rows as `start_factors`."""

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
    """An operating condition. In it, a signal reads `level + gain · x`, where x is the value on the
    failure mode's wear curve."""

    share: Positive = 1.0
    """The share of readings taken in this regime, relative to the other regimes."""
    level: Numbers
    """Each signal's offset in this regime, added after its wear curve is multiplied by `gain`."""
    gain: Numbers
    """The multiplier of each signal in this regime; 0 for one that only identifies the regime."""
    noise: tuple[Positive, ...]
    """Each signal's noise in this regime, as a multiple of the model's `noise`."""

    def lists(self) -> dict[str, tuple[Numbers, ...]]:
        return {"level": (self.level,), "gain": (self.gain,), "noise": (self.noise,)}


class SignatureParameters(Model[bytes]):
    noise: Annotated[tuple[Positive, ...], Field(min_length=1)]
    """The standard deviation of each signal about its unit's curve."""
    noise_span: tuple[Positive, ...] = ()
    """Readings closer together than this count as one. Default: 0.5% of a typical life."""
    resolution: tuple[NonNegative, ...] = ()
    """Each signal's recording step. A coarsely recorded signal is never reported as stuck."""
    confidence: Annotated[float, Field(gt=0, le=1)] = 1.0
    """The power to which the readings' likelihood is raised. Lower gives wider intervals."""
    unfamiliar: Annotated[float, Field(ge=0, lt=1)] = 0.01
    """The prior probability that a unit fails in a way that none of the `modes` describes."""
    surprise_chance: SurpriseChance | None = None
    """The chance of wear at a speed not yet seen. Default: from the modes' `failures`."""
    regime_dwell: Positive | None = None
    """The mean time that a unit stays in one regime. Default: it may change at every reading."""
    modes: Annotated[tuple[Mode, ...], Field(min_length=1)]
    """The failure modes."""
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
