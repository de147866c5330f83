import math

from tests.contract.case import Case


def cases(unit):
    crack = {
        "signals": ["length"],
        "costs": {"inspection": 1, "preventive": 50, "failure": 500},
        "model": {
            "kind": "degradation",
            "initial_level": 9,
            "failure_level": 50,
            "typical_life": 2500 * unit,
            "growth": "paris",
            "exponent": 2,
            "rate_spread": 0.1,
            "rate_drift": 0.1,
            "scatter": 0.04,
            "scatter_ratio": 0.5,
            "noise": 0.2,
        },
        "policy": {"kind": "lookahead"},
    }
    wall = {
        "signals": ["thickness"],
        "costs": {"inspection": 0, "preventive": 100, "failure": 400},
        "lead_time": 3 * unit,
        "repair": {"efficiency": 0.5, "cost": 45},
        "model": {
            "kind": "degradation",
            "initial_level": 12,
            "initial_spread": 0.2,
            "failure_level": 6,
            "failure_spread": 0.3,
            "typical_life": 100 * unit,
            "rate_spread": 0.3,
            "scatter": 0.05,
            "noise": 0.1,
        },
        "policy": {"kind": "lookahead", "min_reliability": 0.9},
    }
    steps = range(1, 41)
    return {
        "crack": Case(crack, [(55 * n, [9 / (1 - n / 50) + 0.1 * math.sin(2 * n)]) for n in steps]),
        "wall": Case(wall, [(2 * n, [12 - 0.14 * n + 0.1 * math.sin(2 * n)]) for n in steps]),
    }
