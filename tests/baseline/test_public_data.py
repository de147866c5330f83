"""The defaults on measured data, through `backtest` and `replay`."""

import pytest

from benchmarks import no_history
from tests.support.shared import shared


@pytest.mark.parametrize(
    ("name", "preset", "most"), [("FEMTO", "vibration", 1.8), ("Paderborn", None, 2.4)]
)
def test_bearings_with_no_failure_history(name, preset, most):
    shared(f"data/{no_history.BEARINGS[name][0]}")
    lines = no_history.backtest(name, preset)
    assert lines["wearwatch"]["cost_rate"] <= most * lines["foresight"]["cost_rate"]


def test_skab_faults_are_found_and_its_drift_is_not():
    shared("data/skab_pump")
    found, healthy = no_history.skab_counts()
    assert found.caught >= 17
    assert found.false <= 3
    assert healthy <= 2


def test_edp_turbines_raise_few_false_alarms():
    shared("data/edp_wind")
    found = no_history.edp_counts(None)
    assert found.false <= 0.3
    assert found.caught


def test_healthy_compressors_are_never_replaced():
    shared("data/kaeser_compressors")
    counts = no_history.kaeser_counts(slice(0, None, 4))
    assert counts["starts"] == 4
    assert not counts["wearwatch.replacement.recommended"]
