"""The policy with models that have their own policies elsewhere."""

from tests.contract.cases import hazard_kalman, power_wear


def cases(unit):
    liner = power_wear.cases(unit)["falling"]
    gearbox = hazard_kalman.cases(unit)["paper"]
    floor = {"kind": "lookahead", "min_reliability": 0.98}
    sensor = gearbox.table["costs"] | {"inspection": 0}
    return {
        "floor": liner._replace(table=liner.table | {"policy": floor}),
        "sensor": gearbox._replace(
            table=gearbox.table | {"costs": sensor, "policy": {"kind": "lookahead"}}
        ),
    }
