import math

from tests.contract.case import Case


def cases(unit):
    fouling = {
        "share": 0.7,
        "life": 200 * unit,
        "life_spread": 0.25,
        "growth": 4,
        "start": [600, 30],
        "rise": [6, -2],
        "start_spread": [0.5, 0.2],
        "rise_spread": [0.4, 0.2],
        "start_factors": [[0, 0], [0, 0], [0.6, -0.2]],
        "rise_factors": [[0.1, 0], [0, 0], [-0.6, 0.2]],
    }
    erosion = fouling | {"share": 0.3, "life": 300 * unit, "rise": [5, 3]}
    one = {
        "signals": ["temperature", "pressure"],
        "costs": {"inspection": 1, "preventive": 100, "failure": 1000},
        "lead_time": 2 * unit,
        "model": {"kind": "signature", "noise": [0.8, 0.3], "modes": [fouling, erosion]},
        "policy": {"kind": "reliability", "target": 0.95},
    }

    # With a third signal, the speed, which only tells the regime.
    relative = {key: fouling[key] for key in ("life", "life_spread", "growth")} | {
        "start": [0, 0, 0],
        "rise": [6, -2, 0],
        "start_spread": [0.7, 0.3, 0],
        "rise_spread": [0.6, 0.2, 0],
    }
    full = {"share": 2, "level": [600, 30, 3000], "gain": [1, 1, 0], "noise": [1, 1, 1]}
    idle = {"share": 1, "level": [420, 2, 500], "gain": [0.5, 0.4, 0], "noise": [1, 0.5, 1]}
    two = one | {
        "signals": ["temperature", "pressure", "speed"],
        "model": {
            "kind": "signature",
            "noise": [0.8, 0.3, 10],
            "modes": [relative],
            "regimes": [full, idle],
        },
    }

    steady, switching = [], []
    for step in range(1, 48):
        age = 4.0 * step
        wear = math.expm1(age / 50) / math.expm1(4)
        moved = [6 * wear + 0.7 * math.sin(2.1 * step), -2 * wear + 0.3 * math.cos(1.3 * step), 0]
        steady.append((age, [600 + moved[0], math.nan if step % 7 == 0 else 30 + moved[1]]))
        regime = idle if step % 3 == 0 else full
        terms = zip(regime["level"], regime["gain"], moved, strict=True)
        switching.append((age, [level + gain * change for level, gain, change in terms]))
    return {"two-modes": Case(one, steady), "two-regimes": Case(two, switching)}
