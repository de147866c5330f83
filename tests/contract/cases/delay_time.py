import math

from tests.contract.case import Case


def cases(unit):
    paper = {
        "signals": ["vibration"],
        "costs": {"inspection": 30, "preventive": 2000, "failure": 6000},
        "model": {
            "kind": "delay-time",
            "threshold": 5,
            "onset": {"scale": 250 * unit, "shape": 1.67},
            "delay": {"scale": unit / 0.011, "shape": 1.67},
            "signal_shape": 4.559,
            "signal_base": 7.069,
            "signal_rise": 27.09,
            "signal_decay": 0.052 / unit,
        },
        "policy": {"kind": "renewal-cost"},
    }
    baseline = {
        "rise": 1.6,
        "persistence": 5 * unit,
        "memory": 100 * unit,
        "learning_time": 20 * unit,
    }
    sensor = paper | {
        "costs": {"inspection": 0, "preventive": 2000, "failure": 6000},
        "lead_time": 4 * unit,
        "model": {key: value for key, value in paper["model"].items() if key != "threshold"}
        | {
            "baseline": baseline,
            "signal_base": 2.3,
            "signal_rise": 9.0,
            "signal_tail": 4,
            "correlation_time": 12 * unit,
        },
    }

    def level(age):
        return 3.0 if age < 92 else 7.069 + 27.09 * math.exp(-0.052 * (210 - age))

    readings = [
        (5.0 * step, [level(5 * step) * (1 + 0.1 * math.sin(step))]) for step in range(1, 41)
    ]
    return {"paper": Case(paper, readings), "sensor": Case(sensor, readings)}
