import math
from dataclasses import replace

import numpy as np
import pytest

from tests.fitting.fleets import COSTS, bearings, followed
from wearwatch.fitting import FitOptions, propose
from wearwatch.fitting.context import corrected, fit_corrections


def test_a_power_law_is_found_though_wear_and_levels_differ():
    fleet = bearings(6, speeds=True)
    correction = fit_corrections(fleet.histories, fleet.signals, ["rpm"])["rms"]
    effect = correction.context["rpm"]
    assert correction.log and effect.log and effect.slope == pytest.approx(2, abs=0.05)
    early = corrected(fleet.histories[0], fleet.signals, {"rms": correction})[:40, 0]
    assert np.log(early).std() == pytest.approx(0.05, abs=0.02)
    speeds = [1e9, 0.0, math.nan, effect.reference * 1.1]
    assert correction.apply_to_all(np.full(4, 2.0), np.array([speeds]).T) == pytest.approx(
        [correction.apply(2.0, [speed]) for speed in speeds]
    )
    assert correction.apply(1.0, [1e9]) == correction.apply(1.0, [effect.max])


def test_an_added_effect_is_found_and_an_unrelated_context_is_not():
    rng, lives = np.random.default_rng(0), []
    for life in bearings(4).histories:
        ambient, other, noise = rng.normal(0, [[10], [1], [1]], (3, len(life.ages)))
        oil = 60 + 0.1 * life.ages + 0.8 * ambient + noise
        lives.append(replace(life, values=np.c_[oil, noise + 9, ambient, other]))
    found = fit_corrections(lives, ["oil", "hum", "ambient", "other"], ["ambient", "other"])
    assert list(found) == ["oil"] and list(found["oil"].context) == ["ambient"]
    assert not found["oil"].log
    assert found["oil"].context["ambient"].slope == pytest.approx(0.8, abs=0.02)


def test_a_fitted_model_reads_the_corrected_signal():
    options = FitOptions(**COSTS, model="delay-time", folds=0)
    part = propose(bearings(6, speeds=True), options).asset_type.changed(baseline=None)
    assert (part.signals, list(part.corrections)) == (("rms",), ["rms"])
    unseen = bearings(5, seed=1, speeds=True)
    assert followed(part, unseen)[0] < 0.8 * followed(part.changed(corrections={}), unseen)[0]
