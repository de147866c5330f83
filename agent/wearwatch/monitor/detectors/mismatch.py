"""A sequential test of whether a part still follows its model.

A two-sided CUSUM (Page, 1954) runs on the model's innovations. It takes one step for each block of
readings, and a block lasts at least 1% of a typical life. So the chance of a false alarm in a life,
about 2%, does not depend on how often the sensor reports.
"""

import math

from wearwatch.models.base import Values
from wearwatch.monitor.compiled_type import CompiledType
from wearwatch.monitor.condition.schema import Condition, Fault, MismatchTest, ModelTrack
from wearwatch.tolerance import RELATIVE_TOLERANCE

FASTER, SLOWER = 1, 2

# The CUSUM's allowance (k), in standard deviations.
_ALLOWANCE = 0.75
# Steps are clipped to this many standard deviations, so one outlier cannot raise the alarm.
_CLIP = 4.0
_THRESHOLD, _THRESHOLD_GROWTH = 3.7, 0.5
_NINETY_PERCENT = 1.6449
# A block counts as at most this many independent readings. Otherwise, with a fast sensor, a trivial
# bias would be statistically significant.
_MOST_INDEPENDENT = 20
# The variance of the blocks' forecast errors is estimated only once there are this many blocks.
_LEAST_BLOCKS = 6


def observe(condition: Condition, track: ModelTrack, rules: CompiledType, values: Values) -> None:
    """Test a reading before the model is updated, and adapt the model's state on a mismatch."""
    test, age = track.mismatch, condition.clock.age
    innovation = rules.innovation(track.belief, age, values)
    if innovation is None or not math.isfinite(innovation):
        return
    confirms_jump = False
    if abs(innovation) > _CLIP:
        sensors = [condition.sensors[n] for n, value in enumerate(values) if not math.isnan(value)]
        if condition.readings and all(math.isnan(sensor.previous_value) for sensor in sensors):
            # Skip the first reading after a repair, since the repair explains a large innovation.
            return
        confirms_jump = any(sensor.previous_fault == Fault.JUMPED for sensor in sensors)
    test.forecasts += 1
    test.covered += -_NINETY_PERCENT < innovation < _NINETY_PERCENT
    if confirms_jump:
        _adapt(track, rules, age, faster=innovation > 0)
        return

    test.block_total += innovation
    test.block_count += 1
    if age - test.block_start < rules.spacing * (1 - RELATIVE_TOLERANCE):
        return
    independent = min(test.block_count, _MOST_INDEPENDENT)
    score = test.block_total / test.block_count * math.sqrt(independent)
    step = score / math.sqrt(_score_variance(independent, test.blocks, test.score_changes))
    if test.blocks:
        test.score_changes += (score - test.last_score) ** 2 / 2
    test.block_start, test.block_total, test.block_count = age, 0.0, 0.0
    test.blocks, test.last_score = test.blocks + 1, score

    step = max(-_CLIP, min(step, _CLIP))
    test.cusum_high = high = max(0.0, test.cusum_high + step - _ALLOWANCE)
    test.cusum_low = low = max(0.0, test.cusum_low - step - _ALLOWANCE)
    if max(high, low) > _THRESHOLD + _THRESHOLD_GROWTH * math.log(test.blocks):
        _adapt(track, rules, age, faster=high > low)


def _score_variance(count: float, blocks: float, squares: float) -> float:
    """The variance of the score of a block of `count` readings. It is 1 if their errors are
    independent, and `count` if they are identical.

    It is estimated from differences between successive scores, which a lasting bias hardly affects.
    """
    if blocks < _LEAST_BLOCKS:
        return count
    estimate = squares / (blocks - 1) * (1 + 2 * _LEAST_BLOCKS / blocks)
    # Errors that are correlated within a block are also correlated between blocks. To allow for
    # that, double the amount by which the estimate exceeds 1.
    return min(max(2 * estimate - 1, 1.0), count)


def _adapt(track: ModelTrack, rules: CompiledType, age: float, faster: bool) -> None:
    track.belief = rules.model.adapt(track.belief, age, faster)
    test = track.mismatch
    test.departed |= FASTER if faster else SLOWER
    test.adaptations += 1
    test.cusum_high = test.cusum_low = 0.0


def describe(test: MismatchTest) -> str:
    """A clause for the advice, saying how the part deviates from its model."""
    if test.departed == FASTER | SLOWER:
        how = "its readings do not follow its model"
    else:
        how = f"it wears {'faster' if test.departed == FASTER else 'slower'} than its model allows"
    return f"{how}, so the forecast is less certain"
