import pytest

import wearwatch
from tests.support.plants import ROOT
from wearwatch.fitting.toml_tables import rounded
from wearwatch.policies.lookahead import policy


@pytest.mark.parametrize(
    ("error", "expected"), [(float("nan"), 12345.6789), (500, 12345.7), (0.01, 12345.678912)]
)
def test_digits_follow_the_standard_error(error, expected):
    assert rounded(12345.67891234, error) == expected


def test_the_policy_that_fit_solved_is_not_solved_again_for_the_written_file(monkeypatch):
    data = [ROOT / "examples/history" / name for name in ("readings.csv", "work_orders.csv")]
    costs = {"inspection_cost": 140, "preventive_cost": 4000, "failure_cost": 30000}
    plant = wearwatch.fit(data, failure_level=1.6, model="degradation", folds=0, **costs).plant
    monkeypatch.setattr(policy, "solve", lambda *_: pytest.fail("solved again"))
    assert plant.types["part"].planner.cost_rate > 0
