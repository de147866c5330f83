"""Models and simulated fleets for the tests of the proportional models."""

import numpy as np

from wearwatch.models.fitting import History, Repair

# A pump whose oil goes from clean to dirty to bad, and never back.
LEVELS = np.array([0.0, 1.5, 3.5])
RATES = np.array([[0, 2e-3, 0], [0, 0, 4e-3], [0, 0, 0]])
PUMP = {
    "kind": "proportional-hazards",
    "shape": 2.0,
    "scale": 2000.0,
    "coefficients": [1.0],
    "chain": {"states": LEVELS[:, None].tolist(), "rates": RATES.tolist()},
}


def repaired_fleet(assets, until, shape, scale, efficiency, coefficient=0.0, seed=0):
    """Kijima's second model, drawn without the code under test. Signals: load, then noise."""
    rng = np.random.default_rng(seed)
    fleet = []
    for asset in range(assets):
        values = rng.normal(size=(1, 2))
        factor, age, virtual, repairs = np.exp(coefficient * values[0, 0]), 0.0, 0.0, []
        while True:
            failed = scale * ((virtual / scale) ** shape + rng.exponential() / factor) ** (
                1 / shape
            )
            age += failed - virtual
            if age > until or len(repairs) == 30:
                break
            virtual = (1 - efficiency) * failed
            repairs.append(Repair(age, None, True))
        end = until if age > until else repairs[-1].age
        fleet.append(History(f"a{asset}", np.zeros(1), values, end, False, 0.0, tuple(repairs)))
    return fleet
