"""Checks for planned replacements that were recorded as failures."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import bdtrc

from wearwatch.distributions import Floats
from wearwatch.formatting import readable
from wearwatch.history.lifetimes import direction_to
from wearwatch.models.fitting import History
from wearwatch.models.signal_selection import readings_of

_RELABEL = "If they were planned replacements, record them as `replacement` and fit again"
# The share of a life that counts as its end.
_LAST_STRETCH = 0.1
# Failures form a cluster if their log ages lie within about `_CLUSTER` of each other. The cluster's
# density is compared with the density of failures within `_SURROUNDINGS` on each side.
_CLUSTER, _SURROUNDINGS = 0.03, 0.2
_MIN_IN_CLUSTER = 4
_BY_CHANCE = 1e-3
_MIN_SUSPECT_SHARE = 0.15
_QUIET, _CLEAR = 1.5, 3.0
_MIN_MARKED_SHARE = 0.3


def separation(lives: Sequence[History], column: int) -> float:
    """How well a signal tells the last tenth of a life from its first half, from −1 to 1.

    This is the rank-biserial correlation. 0 means that the two look alike.
    """
    early, late = [np.empty(0)], [np.empty(0)]
    for life in lives:
        if life.failed:
            ages, values = readings_of(life, column)
            early.append(values[ages <= life.end_age / 2])
            late.append(values[ages >= (1 - _LAST_STRETCH) * life.end_age])
    before, after = np.concatenate(early), np.concatenate(late)
    if not len(before) or not len(after):
        return 0.0
    before.sort()
    lower, not_higher = before.searchsorted(after), before.searchsorted(after, "right")
    return float(np.mean(lower + not_higher) / len(before) - 1)


def mislabelled(
    lives: Sequence[History], signals: Sequence[str], gauge: int | None, level: float | None
) -> Iterator[str]:
    """Warnings about failures that look like planned replacements."""
    failed = [life for life in lives if life.failed]
    if gauge is not None and level is not None:
        # A part that reached the failure level did fail, so suspect only those that fell short.
        short, reached = _short_of_level(lives, gauge, level)
        if len(short) >= max(1, _MIN_SUSPECT_SHARE * len(failed)):
            yield (
                f"{len(short)} of {len(failed)} failures came with {signals[gauge]} far short of "
                f"the failure level {level:g} ({_names(short)}). {_RELABEL}; or check the level"
            )
        if 2 * reached > len(failed):
            return
    elif quiet := _looking_healthy(failed, len(signals)):
        yield (
            f"{len(quiet)} of {len(failed)} failures came with the readings still at a healthy "
            f"level, unlike the other failures ({_names(quiet)}). {_RELABEL}; if not, "
            "they are a failure mode that the signals do not show"
        )
    if cluster := _at_one_age(failed):
        age = float(np.median([life.end_age for life in cluster]))
        yield (
            f"{len(cluster)} of {len(failed)} failures came at nearly one age, {readable(age)}, "
            f"which looks like a replacement schedule ({_names(cluster)}). {_RELABEL}; as they "
            "stand, the model assumes that no part lasts longer"
        )


def _at_one_age(failed: Sequence[History]) -> list[History]:
    """Find failures that cluster at nearly one age, as scheduled replacements would."""
    if len(failed) < _MIN_IN_CLUSTER:
        return []
    logs = np.sort(np.log([life.end_age for life in failed]))

    def between(low: Floats, high: Floats) -> Floats:
        return np.searchsorted(logs, high, side="right") - np.searchsorted(logs, low) + 0.0

    for width in (_CLUSTER / 10, _CLUSTER, 3 * _CLUSTER):
        counts = between(logs, logs + width)
        best = int(np.argmax(counts))
        low, count = logs[best : best + 1], counts[best]
        reach = min(_SURROUNDINGS, 15 * width)
        around = between(low - reach, low + width + reach)[0]
        # Apply Bonferroni's correction, because one window was tried for each failure.
        chance = len(logs) * bdtrc(count - 2, int(around) - 1, width / (width + 2 * reach))
        # Planned replacements give a sharp spike of ages, whereas a narrow life distribution tapers
        # on both sides.
        beside = between(low - width, low + 2 * width)[0] - count
        later = between(low + 2 * width, low + np.inf)[0]
        if (
            count >= max(_MIN_IN_CLUSTER, _MIN_SUSPECT_SHARE * len(logs))
            and chance < _BY_CHANCE
            and beside <= count / 3
            and later <= count
        ):
            return [life for life in failed if 0 <= np.log(life.end_age) - low[0] <= width]
    return []


def _final_values(life: History, column: int) -> Floats:
    ages, values = readings_of(life, column)
    return values[ages >= (1 - _LAST_STRETCH) * life.end_age]


def _short_of_level(
    lives: Sequence[History], column: int, level: float
) -> tuple[list[History], int]:
    """Return the failed lives that ended far short of `level`, and the number that reached it."""
    direction = direction_to(level, lives, column)
    short, reached = [], 0
    for life in lives:
        if not life.failed or not len(_final_values(life, column)):
            continue
        ages, values = readings_of(life, column)
        span = direction * (level - values[0])
        # Wear speeds up near the end, so assume that it went three times as fast after the last
        # reading.
        pace = direction * (values[-1] - values[-2]) if len(values) > 1 else 0.0
        unread = (life.end_age - ages[-1]) / (ages[-1] - ages[-2]) if len(set(ages[-2:])) > 1 else 0
        gap = direction * (level - values[-1]) - 3 * max(pace, 0.0) * unread
        if span > 0 and gap > 0.25 * span:
            short.append(life)
        else:
            reached += 1
    return short, reached


def _looking_healthy(failed: Sequence[History], signal_count: int) -> list[History]:
    """Find the failures where most symptom signals looked healthy, and none was clearly high."""
    if len(failed) < _MIN_IN_CLUSTER:
        return []
    rises = np.array([_final_rises(failed, column) for column in range(signal_count)])
    rises = rises.reshape(signal_count, len(failed))
    informative = rises[(rises > _CLEAR).mean(axis=1) >= _MIN_MARKED_SHARE]
    quiet = (2 * (informative < _QUIET).sum(axis=0) > len(informative)) & ~(
        informative > _CLEAR
    ).any(axis=0)
    if quiet.sum() < max(2, _MIN_SUSPECT_SHARE * len(failed)):
        return []
    return [life for life, flag in zip(failed, quiet, strict=True) if flag]


def _final_rises(failed: Sequence[History], column: int) -> Floats:
    """For each life, the worst of its last three readings; NaN if it was not read near its end.

    The results are scaled so that healthy readings have a median of 0 and a 90th percentile of 1.
    """
    direction = np.sign(separation(failed, column))
    healthy, finals = [np.empty(0)], []
    for life in failed:
        ages, values = readings_of(life, column)
        healthy.append(direction * values[ages <= life.end_age / 2])
        final = direction * _final_values(life, column)[-3:]
        finals.append(final.max() if len(final) else np.nan)
    usual = np.concatenate(healthy)
    middle, high = np.quantile(usual, [0.5, 0.9]) if len(usual) >= 10 else (0.0, 0.0)
    return np.asarray((np.array(finals) - middle) / (high - middle or np.nan))


def _names(lives: Sequence[History]) -> str:
    names = list(dict.fromkeys(life.asset_id for life in lives))
    return ", ".join(names[:3]) + (" and others" if len(names) > 3 else "")
