"""A base for models whose forecasts allow for faster wear than their history has shown."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Self

from wearwatch.distributions import LifeDistribution
from wearwatch.distributions.surprises import SurpriseChance, allow_for_surprises, surprise_chance
from wearwatch.models.base import Model, State
from wearwatch.models.fitting import FitHints, Fitted, History

# A part that has not failed counts as one observed life once past this fraction of a typical life.
_MOST_OF_A_LIFE = 0.7


class ModelWithSurprises(Model[State]):
    surprise_chance: SurpriseChance = 0.0
    """The chance that a part wears faster than any in the history. `fit` estimates it."""

    @abstractmethod
    def modelled_life(self, state: State, age: float) -> LifeDistribution:
        """The remaining life, without the extra risk of failing sooner than history suggests."""

    def life(self, state: State, age: float) -> LifeDistribution:
        life = self.modelled_life(state, age)
        if not self.surprise_chance:
            return life
        return allow_for_surprises(life, self.surprise_chance, self.typical_life, self.early_by())

    def early_by(self) -> Sequence[float]:
        """How much earlier than forecast a part may fail; see `allow_for_surprises`.

        Only a model with narrow forecasts needs this margin.
        """
        return ()

    @cached_property
    def typical_life(self) -> float:
        return self.modelled_life(self.initial_state(), 0.0).quantile(0.5)

    @classmethod
    def fit(cls, histories: Sequence[History], hints: FitHints) -> Fitted[Self]:
        fitted = super().fit(histories, hints)
        if not 0 < (typical := fitted.model.typical_life) < math.inf:
            return fitted
        lives = sum(
            len(each.breakdown_ages) + each.failed or each.end_age > _MOST_OF_A_LIFE * typical
            for each in histories
        )
        chance = round(surprise_chance(lives), 4)
        return replace(fitted, model=fitted.model.model_copy(update={"surprise_chance": chance}))
