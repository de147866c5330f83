"""Assigning one asset's rows to lives, where ages repeat because the meter resets."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wearwatch.ingest.files.column_store import Floats, Integers

# Ages that form several rising runs may be separate lives, or just unsorted rows. They count as
# lives only if the chance that random order gives so few runs is below this.
_SIGNIFICANCE = 1e-3

_RESETS_OR_NOT = (
    "its ages could be those of a meter that resets at a replacement or of one that runs on; "
    "taken as one that {}. Give times, or set `meter` in the plant file"
)
_NO_RECORD = (
    "its ages start again with no replacement or failure on record at that point, so its "
    "readings were kept in file order"
)
_MIXED = (
    "its ages repeat, but the order of its rows does not show which life each belongs to, so "
    "they were taken as one life. Give times, or keep each life's rows together and in order"
)


@dataclass(frozen=True)
class AgeListing:
    """One asset's readings or records, in file order or in time order."""

    age: Floats
    file: Integers
    series: Integers
    """Each reading's component and first signal, encoded as one integer."""
    value: Floats
    is_by_time: bool


class LifeNumbers(NamedTuple):
    """The index of the life that each reading and each record belongs to."""

    of_readings: Integers
    of_records: Integers
    warning: str | None = None


def split_lives(
    readings: AgeListing,
    records: AgeListing,
    renews: NDArray[np.bool_],
    meter: str,
    in_one_block: bool,
) -> LifeNumbers:
    """Assign each reading and record to a life.

    `in_one_block` says that the records are adjacent in their file, as in a list of lifetimes.
    """
    one_life = LifeNumbers(np.zeros(len(readings.age), int), np.zeros(len(records.age), int))
    if meter == "continues":
        return one_life
    runs = _best_runs(readings)
    if runs.max(initial=0) == 0 and not renews.any():
        return one_life
    fits = list(_fits(readings, records, renews, meter))
    if fits:
        _, segments, lives, direction = min(fits, key=lambda fit: fit[0])
        is_sure = meter == "resets" or _repeats(readings) or _is_significant(readings, segments)
        warning = None if is_sure else _RESETS_OR_NOT.format("resets")
        return LifeNumbers(lives, _record_lives(renews, direction), warning)
    if _shows_reset(readings, runs) and _is_significant(readings, runs):
        return LifeNumbers(runs, _beside_runs(readings.age, runs, records.age), _NO_RECORD)
    return _without_evidence(readings, records, renews, meter, in_one_block) or one_life


def lives_ending_at(readings: AgeListing, age: float) -> int:
    """Count the lives whose readings stop just before `age`: within the usual gap between them."""
    gaps = np.diff(np.unique(readings.age))
    if not len(gaps):
        return 0
    highs = _ranges(readings.age, _best_runs(readings))[1]
    return int(np.sum((highs <= age) & (highs > age - np.median(gaps))))


def _without_evidence(
    readings: AgeListing,
    records: AgeListing,
    renews: NDArray[np.bool_],
    meter: str,
    in_one_block: bool,
) -> LifeNumbers | None:
    """Assign lives from the records alone, when the readings show no meter reset."""
    first = np.zeros(len(readings.age), int)
    ends = records.age[renews]
    if not len(ends):
        return None
    by_record = _record_lives(renews, 1)
    fits_first_life = readings.age.max(initial=0) <= ends[0]
    if _repeats(readings):
        return LifeNumbers(first, by_record * 0, _MIXED)
    steps = np.diff(records.age)
    if meter == "resets" or (records.is_by_time and np.any(steps < 0)):
        if fits_first_life:
            return LifeNumbers(first, by_record)
        return LifeNumbers(first, by_record * 0, _MIXED)
    if np.all(steps >= 0) or not fits_first_life or np.all(steps[renews[:-1]] >= 0):
        return None
    is_read_in_later_lives = readings.age.max(initial=0) > ends[-1]
    if np.all(steps <= 0) and (is_read_in_later_lives or not renews[0]):
        return None
    if in_one_block and np.any(steps > 0):
        return LifeNumbers(first, by_record, _RESETS_OR_NOT.format("resets"))
    return LifeNumbers(first, by_record * 0, _RESETS_OR_NOT.format("runs on"))


def _fits(
    readings: AgeListing, records: AgeListing, renews: NDArray[np.bool_], meter: str
) -> Iterator[tuple[float, Integers, Integers, int]]:
    """Yield each way to split the readings into lives that agrees with the records.

    A segment is a group of readings taken to be from one life. Each result holds the mismatch (see
    `_fit`), each reading's segment and life, and -1 if records are newest first, else 1.
    """
    if not renews.any() or not len(readings.age):
        return
    for segments, usual in _segmentations(readings):
        if segments.max() > renews.sum():
            continue
        if meter == "auto" and not _shows_reset(readings, segments):
            continue
        if not segments.any() and _repeats(readings):
            continue
        for direction in (1,) if records.is_by_time else (usual, -usual):
            ends = records.age[::direction][renews[::direction]]
            if fit := _fit(readings.age, segments, ends):
                yield round(fit[0], 9), segments, fit[1], direction


def _segmentations(readings: AgeListing) -> Iterator[tuple[Integers, int]]:
    """Yield ways to group readings into lives: each reading's group, and -1 if newest first."""
    yield _runs(readings, 1), 1
    yield _runs(readings, 1, fall_to=0.5), 1
    if not readings.is_by_time:
        falling = _runs(readings, -1)
        yield falling, -1
        yield falling.max() - falling, 1
        yield np.unique(readings.file, return_inverse=True)[1], 1
        if _repeats(readings):
            yield _until_an_age_repeats(readings), 1


def _best_runs(readings: AgeListing) -> Integers:
    if readings.is_by_time:
        return _runs(readings, 1, fall_to=0.5)
    return min(_runs(readings, 1), _runs(readings, -1), key=lambda runs: int(runs.max(initial=0)))


def _runs(readings: AgeListing, direction: int, fall_to: float = 1.0) -> Integers:
    """Number the runs of rising ages, giving each row its run. `direction` -1 reads backwards."""

    def count(ages: Floats) -> Integers:
        ages = ages[::direction]
        return np.cumsum(ages < fall_to * np.r_[ages[:1], ages[:-1]])[::direction]

    together = count(readings.age)
    if readings.is_by_time or not together.any():
        return together
    apart = np.zeros_like(together)
    for series in np.unique(readings.series):
        members = readings.series == series
        apart[members] = count(readings.age[members])
    return apart if apart.max() < together.max() else together


def _until_an_age_repeats(readings: AgeListing) -> Integers:
    segments, count = np.zeros(len(readings.age), int), 0
    seen: set[tuple[int, float]] = set()
    for index, key in enumerate(zip(readings.series.tolist(), readings.age.tolist(), strict=True)):
        if key in seen:
            seen, count = set(), count + 1
        seen.add(key)
        segments[index] = count
    return segments


def _ranges(ages: Floats, segments: Integers) -> tuple[Floats, Floats]:
    count = int(segments.max()) + 1
    lows, highs = np.full(count, np.inf), np.full(count, -np.inf)
    np.minimum.at(lows, segments, ages)
    np.maximum.at(highs, segments, ages)
    return lows, highs


def _fit(ages: Floats, segments: Integers, ends: Floats) -> tuple[float, Integers] | None:
    """Assign each segment of readings to the next life that lasted long enough for it.

    Returns the mismatch and each reading's life, or None if there are too few lives. The mismatch
    is the share of each ended life that comes after its last reading, summed over those lives.
    """
    lives, life, unseen = [], 0, float(len(ends))
    for high in _ranges(ages, segments)[1]:
        while life < len(ends) and high > ends[life]:
            life += 1
        if life < len(ends):
            unseen -= max(high, 0.0) / ends[life] if ends[life] else 1.0
        lives.append(life)
        life += 1
    return (unseen, np.array(lives)[segments]) if lives[-1] <= len(ends) else None


def _shows_reset(readings: AgeListing, segments: Integers) -> bool:
    """Whether these groups of readings are separate lives, not one life reordered or repeated."""
    if not segments.any():
        return False
    if readings.is_by_time:
        return True
    if _best_runs(readings).max() == 0:
        return False
    lows, highs = _ranges(readings.age, segments)
    if len(np.unique(np.column_stack([segments, readings.file]), axis=0)) == len(
        np.unique(readings.file)
    ):
        # No file shows a meter reset. So if the segments' ages never overlap, they are one life.
        by_low = np.argsort(lows)
        if np.all(lows[by_low][1:] > highs[by_low][:-1]):
            return False
        return _repeats(readings) or not _has_copies(readings)
    return bool(np.any(lows[1:] <= highs[:-1]))


def _is_significant(readings: AgeListing, segments: Integers) -> bool:
    if readings.is_by_time:
        return True
    if len(np.unique(readings.file)) > segments.max():
        return _repeats(readings)
    rows, runs = len(readings.age), int(segments.max()) + 1
    return rows * math.log(runs) - math.lgamma(rows + 1) < math.log(_SIGNIFICANCE)


def _repeats(readings: AgeListing) -> bool:
    """Whether many of the ages come twice, with different values."""
    same_age, same_value = _neighbours(readings)
    return bool(np.sum(same_age & ~same_value) > len(readings.age) / 10)


def _has_copies(readings: AgeListing) -> bool:
    same_age, same_value = _neighbours(readings)
    return bool(np.any(same_age & same_value))


def _neighbours(readings: AgeListing) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Compare each reading with the previous one, sorted by series and age.

    Returns two masks: whether it repeats the age, and whether it repeats the value.
    """
    order = np.lexsort((readings.age, readings.series))
    rank = np.empty_like(order)
    rank[np.argsort(readings.series, kind="stable")] = np.arange(len(order))
    age, series, value = (
        column[order] for column in (readings.age, readings.series, readings.value)
    )
    same_age = (age[1:] == age[:-1]) & (series[1:] == series[:-1]) & (np.diff(rank[order]) > 1)
    return same_age, value[1:] == value[:-1]


def _record_lives(renews: NDArray[np.bool_], direction: int) -> Integers:
    renewing = renews[::direction]
    return (np.cumsum(renewing) - renewing)[::direction]


def _beside_runs(ages: Floats, runs: Integers, record_ages: Floats) -> Integers:
    """For each record, the run of readings whose last age is nearest to the record's age."""
    highs = _ranges(ages, runs)[1]
    return np.array([np.abs(highs - age).argmin() for age in record_ages], dtype=int)
