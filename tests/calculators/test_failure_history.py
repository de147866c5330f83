import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad

from tests.support.proportional import repaired_fleet
from tests.support.shared import reference
from wearwatch.calculators.failure_history.analysis import analyse_failures
from wearwatch.calculators.failure_history.forecast import NthFailure, PredictedFailure
from wearwatch.calculators.failure_history.hazard_models import LogLinearHazard, PowerLaw
from wearwatch.calculators.failure_history.sequences import sequences_in
from wearwatch.calculators.failure_history.trend_tests import laplace, serial_correlation
from wearwatch.messages import MaintenanceRecord
from wearwatch.models.fitting import History, Repair

NO_READINGS = np.empty(0), np.empty((0, 0))


def system(ages, end=None, entry=0.0):
    repairs = tuple(Repair(float(age), None, True) for age in ages)
    return History("a", *NO_READINGS, float(end or ages[-1]), False, entry, repairs)


def lives(times, failed, entries):
    rows = enumerate(zip(times, failed, entries, strict=True))
    return [History(str(n), *NO_READINGS, time, bool(f), entry) for n, (time, f, entry) in rows]


def fits(found):
    return {fit.hazard.name: fit for fit in found.fits}


def test_laplace_by_hand():
    assert laplace([system([50, 70, 90], 100)]).statistic == pytest.approx(20 / (100 / 6))
    assert laplace([system([50, 70, 90, 100])]).statistic == pytest.approx(20 / (100 / 6))
    assert laplace([system([50, 70, 90], 100, entry=40)]).statistic == 0
    assert laplace([system([50, 70])]) is None


def test_laplace_holds_its_level_on_a_fleet_with_no_trend():
    found = [laplace(repaired_fleet(4, 500, 1, 100, 0, seed=seed)).p_value for seed in range(300)]
    assert stats.kstest(found, "uniform").pvalue > 0.01


def test_serial_correlation_pairs_times_within_an_asset_only():
    gaps = np.array([[1, 9, 2, 8, 1], [7, 3, 9, 1, 6]])
    found = serial_correlation([system(np.cumsum(row)) for row in gaps])
    assert found.sample == 8
    assert found.statistic == pytest.approx(np.corrcoef(gaps[:, :-1].flat, gaps[:, 1:].flat)[0, 1])
    assert serial_correlation([system(np.arange(1, 20))]) is None


def test_dependent_times_get_a_warning():
    gaps = np.tile([1.0, 9.0], 15) * np.random.default_rng(0).uniform(0.8, 1.2, 30)
    found = analyse_failures([system(np.cumsum(gaps))])
    assert found.process == "renewal"
    assert "depends on the one before" in found.warnings[0]


@pytest.mark.parametrize(
    ("shape", "efficiency", "until", "process"),
    [(2, 0, 300, "nhpp"), (0.5, 0, 2000, "nhpp"), (2, 1, 1500, "renewal"), (4, 1, 200, "renewal")],
)
def test_it_chooses_the_process_that_made_the_data(shape, efficiency, until, process):
    assert analyse_failures(repaired_fleet(60, until, shape, 100, efficiency)).process == process


def test_young_sockets_that_wear_out_show_a_trend_and_are_still_renewed():
    found = analyse_failures(repaired_fleet(200, 130, 4, 100, 1))
    assert found.trend.p_value < 0.001
    assert found.process == "renewal"


@pytest.mark.parametrize("unit", [1e-4, 1, 3.6e6])
def test_censored_fits_agree_with_scipy(unit):
    drawn = np.random.default_rng(1).lognormal(0, 0.6, 150)
    times, failed = np.minimum(drawn, 1.5), drawn < 1.5
    found = analyse_failures(lives(times * unit, failed, np.zeros(150)))
    data, ours = stats.CensoredData.right_censored(times, ~failed), fits(found)
    shape, _, scale = stats.weibull_min.fit(data, floc=0)
    sigma, _, median = stats.lognorm.fit(data, floc=0)
    mean = times.sum() / failed.sum() * unit
    close = {"rel": 2e-4}
    assert ours["weibull"].parameters == pytest.approx(
        {"shape": shape, "scale": scale * unit}, **close
    )
    assert ours["lognormal"].parameters == pytest.approx(
        {"median": median * unit, "sigma": sigma}, **close
    )
    assert ours["exponential"].parameters["mean"] == pytest.approx(mean, **close)
    error = ours["exponential"].standard_errors["mean"]
    assert error == pytest.approx(mean / math.sqrt(failed.sum()), **close)
    assert found.fits[0].hazard.name == "lognormal"
    law = stats.lognorm(sigma, scale=median)
    residual = quad(law.sf, 2, np.inf)[0] / law.sf(2)
    assert found.residual_life(2 * unit).mean == pytest.approx(residual * unit, rel=1e-3)


def test_late_entry_is_allowed_for():
    rng = np.random.default_rng(2)
    times, entries = rng.lognormal(0, 0.6, 6000), rng.uniform(0, 2, 6000)
    seen = times > entries
    fit = analyse_failures(lives(times[seen], seen[seen], entries[seen])).fits[0]
    assert fit.parameters == pytest.approx({"median": 1, "sigma": 0.6}, rel=0.05)
    assert np.median(times[seen]) > 1.25


def test_the_log_linear_process_is_recovered():
    counts = np.cumsum(np.random.default_rng(3).exponential(size=400))
    ages = np.log1p(0.004 * counts / math.exp(-3)) / 0.004
    fit = analyse_failures([system(ages)]).fits[0]
    assert fit.hazard.name == "log-linear"
    for name, value in (("intercept", -3), ("slope", 0.004)):
        assert fit.parameters[name] == pytest.approx(value, abs=3 * fit.standard_errors[name])


def test_an_asset_that_improves_fast_enough_may_never_fail_again():
    life = NthFailure(LogLinearHazard(0.0, -1.0), age=0.0)
    assert life.survival(np.array([50.0])) == pytest.approx(math.exp(-1))
    assert life.quantile(0.5) == pytest.approx(-math.log(1 - math.log(2)))
    assert life.quantile(0.95) == life.mean() == math.inf


def test_vloks_future_failure():
    case = reference("vlok.future_failure.quantiles")
    n, m, age, shape = (case["inputs"][key] for key in ("n", "m", "tn", "beta_hat"))
    life = PredictedFailure(n, shape, age, m)
    for chance, expected in case["recomputed"].items():
        assert age + life.quantile(float(chance)) == pytest.approx(expected, abs=1e-4)
    known = NthFailure(PowerLaw(shape, age / n ** (1 / shape)), age, m)
    expected = reference("vlok.future_failure.plugin_mean")["recomputed"]
    assert age + known.mean() == pytest.approx(expected, abs=1e-4)


def test_the_mean_of_equation_1_14_grows_with_its_upper_limit():
    case = reference("vlok.eq1_14.cut_at")
    life = PredictedFailure(3, 1.7, 180, 1)
    for cut, expected in case["recomputed"].items():
        ahead = float(cut) - 180
        partial = 180 + life.restricted_mean(ahead) - float(cut) * (1 - life.failure_by(ahead))
        assert partial == pytest.approx(expected, abs=case["abs_tol"])
    assert life.mean() == math.inf


def test_predictive_bounds_hold_with_only_five_failures():
    ages = np.cumsum(np.random.default_rng(4).exponential(size=(500, 7)), axis=1) ** (1 / 1.7)
    chances = [
        PredictedFailure(5, 5 / np.log(row[4] / row[:5]).sum(), row[4], 2).failure_by(
            row[6] - row[4]
        )
        for row in ages
    ]
    assert stats.kstest(chances, "uniform").pvalue > 0.01


def test_the_next_failure_of_a_renewed_asset_counts_from_its_last():
    fleet = repaired_fleet(20, 900, 3, 100, 1)
    found = analyse_failures(fleet, process="renewal")
    asset = replace(fleet[0], end_age=fleet[0].repairs[-1].age + 40)
    assert found.next_failure(asset) == pytest.approx(found.residual_life(40))


def test_a_meter_that_failures_reset_tells_the_same_story():
    def story(ages):
        events = ["failure"] * 3 + ["suspension"]
        records = [
            MaintenanceRecord(asset_id="a", age=age, event=event)
            for age, event in zip(ages, events, strict=True)
        ]
        (sequence,) = sequences_in(records, "hours").histories
        return sequence.repairs, sequence.end_age

    assert story([30, 50, 20, 5]) == story([30, 80, 100, 105])
