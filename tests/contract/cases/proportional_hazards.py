from tests.contract.case import Case


def cases(unit):
    pump = {
        "signals": ["salinity", "iron"],
        "costs": {"inspection": 5, "preventive": 100, "failure": 900},
        "lead_time": 10 * unit,
        "model": {
            "kind": "proportional-hazards",
            "shape": 2.0,
            "scale": 2000 * unit,
            "coefficients": [0.4, 0.05],
            "reference": [3.0, 10.0],
            "behaviour": ["fixed", "measured"],
            "chain": {
                "states": [[10.0], [40.0], [80.0]],
                "rates": [[0, 2e-3 / unit, 0], [2e-4 / unit, 0, 4e-3 / unit], [0, 0, 0]],
            },
        },
        "policy": {"kind": "risk-limit"},
    }
    by_age = {
        "signals": [],
        "costs": {"inspection": 0, "preventive": 1, "failure": 5},
        "model": {"kind": "proportional-hazards", "shape": 2.5, "scale": 1000 * unit},
        "policy": {"kind": "risk-limit"},
    }
    oil = [(21.0 * step, [3.0, 9 + 0.05 * step**2]) for step in range(1, 41)]
    schedule = {"first_inspection": 300 * unit, "interval": 100 * unit, "replace_at": 800 * unit}
    scheduled = pump | {"policy": {"kind": "fixed-schedule"} | schedule}
    return {
        "oil": Case(pump, oil),
        "age": Case(by_age, [(age, []) for age, _ in oil]),
        "schedule": Case(scheduled, oil),
    }
