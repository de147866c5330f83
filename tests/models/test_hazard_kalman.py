import math

import numpy as np
import pytest

from tests.support.histories import simulated_histories
from tests.support.plants import GEARBOX, Asset
from tests.support.shared import reference
from wearwatch.models.fitting import FitError, FitHints, History
from wearwatch.models.hazard_kalman import HazardKalman


def paper_model(**keys):
    return HazardKalman(**GEARBOX["model"] | keys)


def test_the_filter_matches_the_joint_normal_reference():
    case = reference("rabbani.filter")
    given, expected = case["inputs"], case["recomputed"]
    model = paper_model(drift_interval=None, initial_age=given["t0"], initial_variance=given["P0"])
    state, log_likelihood = model.initial_state(), 0
    for age, value, hazard, variance in zip(
        given["t"], given["z"], expected["h"], expected["P"], strict=True
    ):
        coupling = model.signal_scale * age**model.signal_exponent
        mean, spread = model.filter.predict(state, age)
        spread = coupling**2 * spread + model.noise_variance
        log_likelihood -= (
            math.log(2 * math.pi * spread) + (value - coupling * mean) ** 2 / spread
        ) / 2
        state = model.update(state, age, [value])
        assert state[1:] == pytest.approx((hazard, variance), rel=1e-9)
    assert log_likelihood == pytest.approx(expected["loglik"], abs=1e-8)


def test_drift_grows_with_the_time_between_readings():
    model = paper_model(shape=1, drift_exponent=0, drift_scale=1e-4)
    assert model.filter.predict((10, 0.04, 1e-3), 12) == pytest.approx((0.04, 1e-3 + 4 * 1e-4))


def test_a_reading_at_age_zero_leaves_the_advice_of_a_new_part():
    asset = Asset(GEARBOX)
    asset.read(0, 1.7)
    assert asset.advice.next_inspection_in == pytest.approx(-math.log(0.95) / 0.04)


def test_a_negative_estimate_still_means_a_finite_interval():
    asset = Asset(GEARBOX)
    asset.read(122.5, -1.0)
    deviation = math.sqrt(0.5) / (8.16e8 * 122.5**-3.51)
    assert asset.states["a"].condition.model.belief[1] < 0
    rough_limit = -math.log(0.95) / (math.sqrt(2 / math.pi) * deviation)
    assert asset.advice.remaining_life.p05 == pytest.approx(rough_limit, rel=0.06)


def test_a_repair_removes_its_share_of_the_hazard():
    model = paper_model()
    before = model.update(model.initial_state(), 122.5, [4.0])
    ahead = np.array([0.5, 2.0])
    after = model.life(model.repair(before, 122.5, 0.75), 122.5).survival(ahead)
    assert after == pytest.approx(model.life(before, 122.5).survival(ahead) ** 0.25)


TRUE = HazardKalman(
    shape=3,
    signal_scale=2e3,
    signal_exponent=-1,
    noise_variance=2e-5,
    drift_scale=2e-12,
    drift_exponent=2,
    drift_interval=1,
    initial_hazard=7.5e-5,
    initial_variance=1e-10,
    initial_age=5,
)


def test_fit_finds_the_hazards_level_and_shape_in_simulated_parts():
    histories = simulated_histories(TRUE, 150, 5, censor_at=120)
    fitted = HazardKalman.fit(histories, FitHints(("kurtosis",)))
    model = fitted.model
    assert abs(model.shape - 3) < 3 * fitted.standard_errors["shape"] < 1.2
    assert model.signal_scale * 90**model.signal_exponent == pytest.approx(2e3 / 90, rel=0.2)
    assert model.noise_variance == pytest.approx(2e-5, rel=0.25)
    assert fitted.notes[0].startswith("Noise option: drift grows")


def test_fit_gives_the_same_lives_in_any_time_unit():
    hours = simulated_histories(TRUE, 20, 5)
    seconds = [
        History(h.asset_id, h.ages * 3600, h.values, h.end_age * 3600, h.failed) for h in hours
    ]
    medians = []
    for histories, unit in ((hours, 1), (seconds, 3600)):
        model = HazardKalman.fit(histories, FitHints(("kurtosis",))).model
        state = model.update(model.initial_state(), 50 * unit, [0.3])
        medians.append(model.life(state, 50 * unit).quantile(0.5) / unit)
    assert medians[0] == pytest.approx(medians[1], rel=1e-3)


def test_fit_needs_a_failure_and_warns_of_few():
    running = simulated_histories(TRUE, 6, 2, censor_at=25)
    with pytest.raises(FitError, match="needs a failure"):
        HazardKalman.fit(running, FitHints(("kurtosis",)))
    fitted = HazardKalman.fit(running + simulated_histories(TRUE, 1, 5), FitHints(("kurtosis",)))
    assert fitted.model.signal_exponent == pytest.approx(0)
    assert "cannot tell" in fitted.warnings[0]
