"""Histories drawn from a model, for checking that its `fit` finds it again."""

import numpy as np

from wearwatch.models.fitting import History


def simulated_histories(model, parts, interval, censor_at=np.inf, seed=0):
    rng = np.random.default_rng(seed)
    histories = []
    for part in range(parts):
        unit = model.simulate(rng)
        end = min(unit.failure_age, censor_at)
        ages = np.arange(interval, end, interval)
        values = np.array([unit.read(age) for age in ages]).reshape(
            len(ages), -1 if len(ages) else 1
        )
        histories.append(
            History(f"p{part}", ages, values, end, bool(unit.failure_age <= censor_at))
        )
    return histories
