from tests.contract.case import Case


def cases(unit):
    compressor = {
        "signals": ["load"],
        "repairable": True,
        "costs": {"inspection": 0, "preventive": 2000, "failure": 500},
        "lead_time": 5 * unit,
        "model": {
            "kind": "proportional-intensity",
            "shape": 2.2,
            "scale": 100 * unit,
            "coefficients": [1.5],
            "reference": [0.6],
            "behaviour": ["fixed"],
            "repair_efficiency": 0.1,
        },
        "policy": {"kind": "risk-limit"},
    }
    return {"repaired": Case(compressor, [(7.3 * step, [0.7]) for step in range(1, 41)])}
