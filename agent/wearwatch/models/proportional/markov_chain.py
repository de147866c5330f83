"""The Markov chain that forecasts the covariates."""

import math
from typing import Annotated, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from wearwatch.distributions import Floats
from wearwatch.settings import NonNegative, Settings

Indices = NDArray[np.intp]

# A "log risk" is the covariates' term in ln(hazard). It is clipped to ± this, to avoid overflow.
LARGEST_RISK = 60.0


class Chain(Settings):
    """A continuous-time Markov chain for the covariates that are not `fixed`."""

    states: Annotated[tuple[tuple[float, ...], ...], Field(min_length=2, max_length=32)]
    """The states of the chain. Each lists a value for every signal that is not `fixed`."""
    rates: tuple[tuple[NonNegative, ...], ...]
    """Transition rates per unit of age, from the row's state to the column's. The diagonal is 0."""

    @model_validator(mode="after")
    def _rates_are_square(self) -> Self:
        size = len(self.states)
        if len(self.rates) != size or any(len(row) != size for row in self.rates):
            raise ValueError(f"`rates` must have {size} rows of {size}, one for each state")
        if any(row[state] for state, row in enumerate(self.rates)):
            raise ValueError(
                "`rates` must have 0 on its diagonal: they are rates of moving, not probabilities"
            )
        return self


class Levels:
    """A chain's states, called levels, sorted by log risk. Without a chain there is one level."""

    def __init__(self, chain: Chain | None, coefficients: Floats, reference: Floats) -> None:
        states = np.array(chain.states) if chain else reference[None, :]
        rates = np.array(chain.rates) if chain else np.zeros((1, 1))
        risks = np.clip((states - reference) @ coefficients, -LARGEST_RISK, LARGEST_RISK)
        order = np.argsort(risks, kind="stable")
        self.risks: Floats = risks[order]
        self.states: Floats = states[order]
        self.rates: Floats = rates[np.ix_(order, order)]
        self.generator: Floats = self.rates - np.diag(self.rates.sum(axis=1))

    def place(self, risk: float) -> tuple[Floats, Floats]:
        """Place a reading on the chain. Return each level's log risk and its probability.

        A risk between two levels is split between them, keeping its mean hazard. For a risk beyond
        all levels, the nearest level is moved to it. The forecast thus changes smoothly with risk.
        """
        risks, chances = self.risks.copy(), np.zeros(len(self.risks))
        above = int(np.searchsorted(risks, risk))
        if above in (0, len(risks)):
            end = min(above, len(risks) - 1)
            risks[end], chances[end] = risk, 1.0
        else:
            low, high = risks[above - 1 : above + 1]
            chances[above] = math.expm1(risk - low) / math.expm1(high - low)
            chances[above - 1] = 1 - chances[above]
        return risks, chances

    def after_repair(self, kept: float) -> Floats:
        """The transition matrix of a repair that scales the covariates' effect by `kept`."""
        return np.array([self.place(kept * risk)[1] for risk in self.risks])


def draw(weights: Floats, rng: np.random.Generator) -> Indices:
    """Draw a column index for each row, with probabilities proportional to the row's weights."""
    total = np.cumsum(weights, axis=1)
    return np.asarray((total[:, :-1] <= rng.random((len(total), 1)) * total[:, -1:]).sum(axis=1))
