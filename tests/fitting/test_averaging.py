"""A type that is fitted to interval means, and then runs on the raw readings. All simulated."""

import numpy as np
import pandas
import pytest

import wearwatch

START = np.datetime64("2026-03-01T00:00:00")


def noisy_gauges():
    """Six parts that wear from 0 to 10 in some 120 hours, read each minute with a noise of 1."""
    rng, readings, orders = np.random.default_rng(0), [], []
    for number, hours in enumerate(rng.uniform(110, 130, 6)):
        minutes = np.arange(1, round(60 * hours))
        wear = 10 * minutes / minutes[-1] + rng.normal(0, 1, len(minutes))
        times = START + 60 * minutes
        readings.append(pandas.DataFrame({"asset_id": f"R{number}", "time": times, "wear": wear}))
        orders += [(f"R{number}", START, "replacement"), (f"R{number}", times[-1] + 30, "failure")]
    return pandas.concat(readings), pandas.DataFrame(orders, columns=["asset_id", "time", "event"])


@pytest.mark.filterwarnings("ignore::wearwatch.DataWarning")
def test_a_limit_fitted_to_means_is_not_tripped_early_by_the_noise_of_single_values():
    readings, orders = noisy_gauges()
    costs = {"inspection_cost": 0, "preventive_cost": 1, "failure_cost": 10}
    result = wearwatch.fit(
        [readings, orders], model="degradation", failure_level=10, folds=0, **costs
    )
    assert result.proposals["part"].counts["readings"] < len(readings) / 29
    assert "averaged over 1,800 s" in result.text

    events = wearwatch.replay(result.plant, [readings, orders]).events
    advised = {}
    for event in events:
        if event.data.action == "replace" and event.data.replace_in == 0:
            advised.setdefault(event.subject, event.data.age)
    lives = readings.groupby("asset_id").size() / 60
    shares = [advised[asset] / life for asset, life in lives.items()]
    assert 0.9 < min(shares) <= max(shares) < 1
    # The first values of a stream come singly, with five times the noise of a mean.
    doubts = ("wearwatch.model.mismatch", "wearwatch.sensor.suspect")
    assert not [event for event in events if event.type in doubts and event.data.age < 1]
