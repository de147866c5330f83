from tests.contract.case import Case


def cases(unit):
    bearing = {
        "signals": ["play"],
        "costs": {"inspection": 20, "preventive": 120, "failure": 2000},
        "model": {
            "kind": "two-phase",
            "mean_time_to_defect": 30 * unit,
            "delay_mean": 2 * unit,
            "delay_sd": 1 * unit,
            "mean_time_to_other_failure": 60 * unit,
        },
        "policy": {"kind": "periodic"},
    }
    seal = bearing | {
        "lead_time": 0.2 * unit,
        "model": bearing["model"] | {"delay_distribution": "lognormal", "defect_side": "below"},
        "policy": {"kind": "inspection-cost"},
    }
    results = [(1.4 * step, float(step >= 23)) for step in range(1, 25)]
    return {
        "paper": Case(bearing, [(age, [defect]) for age, defect in results]),
        "one_is_a_pass": Case(seal, [(age, [1 - defect]) for age, defect in results]),
    }
