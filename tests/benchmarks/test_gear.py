"""The one real gear life. It was in view, so these guard against regressions and prove no more."""

import pytest

from benchmarks import gear
from tests.support.shared import shared


@pytest.fixture(autouse=True)
def _needs_the_data():
    shared("data/hums_gear")


@pytest.mark.parametrize("dated", [False, True])
def test_with_no_history_it_is_replaced_in_time_and_not_alarmed_early(dated):
    advice = gear.with_no_history(dated)
    assert gear.first_age(advice, "replace") <= gear.END - 1
    assert all(each.action == "none" for age, each in advice if age <= 34)


def test_fitted_it_promises_few_hours_in_the_last_one():
    advice = gear.fitted()
    assert max(gear.last_hours_medians(advice)) < 5
    assert 34 < gear.first_age(advice, "replace") < gear.END
