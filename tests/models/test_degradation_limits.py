"""Where the Gaussian model would promise a life that no part has."""

import pytest

from tests.support.plants import Asset

CELL = {
    "signals": ["capacity"],
    "costs": {"inspection": 1, "preventive": 100, "failure": 1000},
    "model": {
        "kind": "degradation",
        "initial_level": 1.0,
        "failure_level": 0.8,
        "typical_life": 900,
        "rate_spread": 0.1,
        "rate_drift": 0.45,
        "drift_ratio": 2.8,
        "scatter": 0.01,
        "noise": 0.002,
    },
    "policy": {"kind": "reliability", "target": 0.99},
}


def test_a_part_about_to_fail_has_no_long_tail():
    asset = Asset(CELL)
    for age in range(30, 871, 30):
        asset.read(age, 1 - 0.2 * age / 900)
    life = asset.advice.remaining_life
    assert life.p50 == pytest.approx(30, rel=0.15)
    assert life.mean < 1.5 * life.p50


@pytest.mark.parametrize("before", [[], [0.998]])
def test_a_reading_in_the_wrong_unit_is_never_believed(before):
    asset = Asset(CELL)
    for step, value in enumerate([*before, 99.6, 99.4, 99.1], start=1):
        asset.read(10 * step, value)
    assert asset.published.status == "suspect"
    assert asset.advice.remaining_life.p50 < 1000
