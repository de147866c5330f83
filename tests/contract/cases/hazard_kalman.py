import math

from tests.contract.case import Case


def cases(unit):
    gearbox = {
        "signals": ["kurtosis"],
        "costs": {"inspection": 15, "preventive": 100, "failure": 1000},
        "lead_time": 0.5 * unit,
        "model": {
            "kind": "hazard-kalman",
            "shape": 4.65,
            "signal_scale": 8.16e8 * unit ** (1 + 3.51),
            "signal_exponent": -3.51,
            "noise_variance": 0.5,
            "drift_scale": 4e-7 / unit ** (2 + 2.55),
            "drift_exponent": 2.55,
            "drift_interval": 0.5 * unit,
            "initial_hazard": 0.04 / unit,
            "initial_variance": 1.0 / unit**2,
        },
        "policy": {"kind": "reliability", "target": 0.95},
    }
    repaired = gearbox | {
        "repair": {"efficiency": 0.5, "cost": 40},
        "model": gearbox["model"] | {"initial_age": 120 * unit},
    }
    readings = [
        (110 + 0.37 * step, [1.5 + 0.2 * math.sin(step) + 6 * (step / 40) ** 8])
        for step in range(41)
    ]
    crack = {
        "healthy_level": 1.5,
        "noise": 0.1,
        "onset_scale": 200 * unit,
        "growth_rate": 0.5 / unit,
        "failure_level": 9,
    }
    cracked = gearbox | {"model": {"kind": "hazard-kalman", "crack": crack}}
    return {
        "paper": Case(gearbox, readings),
        "repaired": Case(repaired, readings),
        "crack": Case(cracked, readings),
    }
