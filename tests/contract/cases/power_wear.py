from tests.contract.case import Case


def cases(unit):
    liner = {
        "signals": ["wear"],
        "costs": {"inspection": 20, "preventive": 100, "failure": 200},
        "model": {
            "kind": "power-wear",
            "defect_level": 18,
            "failure_level": 20,
            "increment_rate": 0.55,
            "increment_shape": 1.2,
            "prior_scale": 1.0 / unit**1.1,
            "prior_exponent": 1.1,
        },
        "policy": {"kind": "inspection-cost"},
    }
    wall = liner | {
        "lead_time": 0.5 * unit,
        "model": liner["model"] | {"initial_level": 25, "defect_level": 7, "failure_level": 5},
        "policy": {"kind": "reliability", "target": 0.9},
    }
    wear = [(0.4 * step, 0.3 * step**1.15 + 0.05 * (-1) ** step) for step in range(1, 37)]
    return {
        "rising": Case(liner, [(age, [level]) for age, level in wear]),
        "falling": Case(wall, [(age, [25 - level]) for age, level in wear]),
    }
