"""Combines the status of each signal into one action, and the reason for it."""

from collections.abc import Sequence

from wearwatch.baseline.results import Assessment, Level
from wearwatch.baseline.state import BaselineState
from wearwatch.baseline.status import Forecast, SignalStatus
from wearwatch.formatting import readable, span

_MOST_NAMED = 3
# Once a signal leaves its baseline, an inspection is due within this share of the learning period.
_INSPECTION_SHARE = 0.1
# Advise replacement once a signal is this likely to reach the plant's limit within the lead time.
_LIMIT_RISK = 0.05
# A signal is back to normal if its change is under this share of the change that raises a warning.
_NEAR_BASELINE = 0.25


def assess(
    part: BaselineState, signals: Sequence[SignalStatus], age: float, unit: str, lead_time: float
) -> Assessment:
    level = Level(max(signal.track.level for signal in signals))
    if level < Level.WARNING:
        return Assessment(level, "none", _calm_grounds(signals, level, unit, part.new_context))

    moved = [signal for signal in signals if signal.track.departure]
    moved.sort(key=lambda signal: (-signal.track.level, -abs(signal.view().score)))
    clauses = [_change(signal) for signal in moved[:_MOST_NAMED]]
    if others := len(moved[_MOST_NAMED:]):
        clauses.append(f"{others} more {'signal has' if others == 1 else 'signals have'} moved")
    grounds = "; ".join(clauses)
    if level == Level.ALARM:
        return Assessment(level, "replace", grounds, replace_in=0.0)

    forecasts = [(found, signal) for signal in moved if (found := signal.forecast(age))]
    raised_at = age if part.raised_at is None else part.raised_at
    left = raised_at + _INSPECTION_SHARE * signals[0].rules.learn_for - age
    within, overdue_by = max(left, 0.0), max(-left, 0.0)
    if not forecasts:
        return Assessment(level, "inspect", grounds, within, overdue_by=overdue_by)
    forecast, signal = min(forecasts, key=lambda pair: pair[0].life.quantile(0.5))
    life, grounds = forecast.life, f"{grounds}; {_trend(signal, forecast)}"
    if forecast.is_own_limit and life.quantile(_LIMIT_RISK) <= lead_time:
        return Assessment(level, "replace", grounds, replace_in=0.0, life=life)
    # Reaching a multiple of the baseline is not a failure, so only the plant's own limit gives a
    # remaining life.
    remaining = life if forecast.is_own_limit else None
    return Assessment(level, "inspect", grounds, within, life.quantile(0.5), remaining, overdue_by)


def _calm_grounds(
    signals: Sequence[SignalStatus], level: Level, unit: str, new_context: bool
) -> str:
    if level == Level.LEARNING:
        period = span(signals[0].rules.learn_for, unit)
        grounds = f"the baseline is still learning what is normal, from {period} of running"
        compared = [signal for signal in signals if signal.fleet and signal.rules.fleet]
        if any(signal.track.fleet_run and signal.learned for signal in compared):
            return f"{grounds}; so far the part reads like its fleet"
        return grounds
    if new_context:
        return "the operating conditions are new, so the baseline is learning them"
    learning = [signal.rules.name for signal in signals if not signal.track.learning_samples]
    if learning:
        return f"no signal has left its baseline; it is still learning {', '.join(learning)}"
    return "no signal has left its baseline"


def _change(signal: SignalStatus) -> str:
    track, view = signal.track, signal.view()
    departure = track.departure
    assert departure is not None
    verb, expected, name = "averages", view.expected, "its baseline"
    if not track.learning_samples:
        name = "the fleet's level" if signal.rules.fleet else "the last part's level"
        name = "the healthy level" if signal.rules.preset.healthy else name
        if signal.fleet is None:
            return f"{view.signal} has been outside the fleet's range since it was new"
    elif track.timers.recovery and abs(view.score) < _NEAR_BASELINE and not departure.sudden:
        return f"{view.signal} is back at {readable(view.current)}, which has yet to last"
    elif departure.sudden and track.low(signal.rules) <= track.recent() <= track.rise_limit:
        verb = "rose suddenly to" if departure.direction > 0 else "fell suddenly to"
        expected, name = signal.value(track.level_before_step), "its earlier level"
    side = "above" if view.current > expected else "below"
    if not (track.logarithmic and expected > 0):
        size = f"{readable(abs(view.current - expected))} {side}"
    elif (ratio := view.current / expected) >= 1.5:
        size = f"{readable(float(f'{ratio:.2g}'))} times"
    else:
        size = f"{abs(ratio - 1) * 100:.2g}% {side}"
    clause = f"{view.signal} {verb} {readable(view.current)}, {size} {name} of {readable(expected)}"
    if signal.rules.fault and departure.direction > 0:
        return f"{clause}, which points to {signal.rules.fault}"
    return clause


def _trend(signal: SignalStatus, forecast: Forecast) -> str:
    limit = "its alarm limit" if forecast.is_own_limit else "the replacement level"
    return f"{signal.rules.name} is heading for {limit} of {readable(forecast.limit)}"
