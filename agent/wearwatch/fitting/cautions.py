"""A fit's warnings, and its advice on what further data would help."""

import math
from collections.abc import Iterator, Sequence

from wearwatch.fitting.model_fit import FEW_FAILURES
from wearwatch.fitting.model_selection import LEAST_COVERAGE, Choice
from wearwatch.fitting.options import FitOptions
from wearwatch.fitting.training import MIN_FAILURES_TO_TUNE, TrainingSet
from wearwatch.formatting import span
from wearwatch.history.lifetimes import typical_life
from wearwatch.plant import AssetType


def model_warnings(choice: Choice, data: TrainingSet) -> Iterator[str]:
    winner, failures, has_level = choice.winner, data.failures, data.gauge is not None
    if 0 < failures < FEW_FAILURES:
        what = "the test of its forecasts is" if has_level else "its parameters and forecasts are"
        yield f"the model has seen only {failures} failure(s), so {what} rough"
    elif not failures and has_level:
        yield (
            "no part has been seen to reach the failure level, so the last stretch of wear is "
            "extrapolated and the forecasts are untested"
        )
    if len(choice.candidates) > 1 and not choice.fitted.signals:
        yield "no signal improved on forecasting by age alone, so the model reads none"
    elif data.signals and winner.skill is not None and winner.skill < 0:
        yield "on assets that it had not seen, this model forecast worse than age alone"
    elif winner.signals and winner.skill is not None and winner.skill < winner.skill_error:
        yield (
            "on assets that it had not seen, this model's gain over age alone is within chance; "
            "backtest it before relying on it"
        )
    held = winner.coverage_90
    if held is not None and held < LEAST_COVERAGE:
        yield (
            f"on assets that the model had not seen, its 90% intervals held only {held:.0%} of the "
            "time, so the advice is overconfident"
        )
    errors = choice.fitted.standard_errors
    if vague := [name for name, error in errors.items() if not math.isfinite(error)]:
        yield f"the data do not determine {', '.join(vague[:6])}: no standard error can be given"
    if data.gauge is not None and len(data.signals) > 1:
        yield (
            f"the failure level is taken to be that of {data.signals[data.gauge]}, and no other "
            "signal is watched for it; name the gauge with --signal"
        )
    yield from choice.fitted.warnings


def economic_warnings(
    asset_type: AssetType, placeholders: Sequence[str], data: TrainingSet
) -> Iterator[str]:
    costs, typical = asset_type.terms.costs, typical_life(data.judged)
    if placeholders:
        made_up = ", ".join(f"{name} {getattr(costs, name):g}" for name in placeholders)
        flags = ", ".join(f"--{name}-cost" for name in placeholders)
        yield (
            f"placeholder costs were written ({made_up}). The remaining life does not depend on "
            f"them, but the advice does: give {flags}, and fit again"
        )
    if costs.failure <= costs.preventive and not asset_type.repairable:
        yield "a failure costs no more than a planned replacement, so running to failure is best"
    if data.failures and asset_type.lead_time > typical / 2:
        yield (
            f"the lead time is long beside a typical life of {asset_type.terms.span(typical)}; "
            "check that both are in the same unit"
        )


def more_data(asset_type: AssetType, options: FitOptions, data: TrainingSet) -> Iterator[str]:
    """Suggest what further data would improve the advice, starting with the cheapest to get."""
    failures, baseline = data.failures, asset_type.baseline
    if data.gauge is None and data.steady_signal:
        yield (
            f"{data.steady_signal} moves steadily with age. If it measures the damage itself, "
            "--failure-level gives a forecast of remaining life that needs no failures."
        )
    if data.gauge is None and options.typical_life is None and failures < MIN_FAILURES_TO_TUNE:
        gain = "narrows the" if asset_type.has_model else "adds a rough"
        yield f"--typical-life, from the maker or from experience, {gain} forecast of life."
    if not data.signals:
        yield "Readings that show condition would let each part be judged on its own, not by age."
    if data.gauge is None and baseline is not None and failures < MIN_FAILURES_TO_TUNE:
        exposure = sum(life.end_age - life.entry_age for life in data.judged)
        wait = exposure * (MIN_FAILURES_TO_TUNE - failures) / max(failures, 1)
        estimate = (
            f" At the rate so far that takes about {span(wait, asset_type.time_unit)} more of "
            "running, summed over the assets."
        )
        yield (
            f"With {MIN_FAILURES_TO_TUNE} recorded failures, `fit` tunes the alarm to the costs "
            f"and tries models that forecast life from the readings.{estimate if failures else ''}"
        )
    elif 0 < failures < 10 * FEW_FAILURES:
        yield (
            f"After {failures} failure(s), the next has a chance of about 1 in {failures + 1} of "
            f"coming with less warning than any so far. Another {failures + 1} would halve that."
        )
