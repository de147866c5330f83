"""Sorts, searches and counts the fleet's assets, for the list of assets and for the metrics."""

import math
from array import array
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Literal, get_args

import numpy as np
from numpy.typing import NDArray

from wearwatch.web import wording
from wearwatch.web.asset import GROUPS, SECTIONS, Alarm, Asset, Assets, Group, Section

Sort = Literal["urgency", "due", "life", "name", "heard"]
SORTS: tuple[Sort, ...] = get_args(Sort)


class RankedAssets:
    """The assets in order of urgency, as they were at the time `now`.

    Those that need attention now come first, ordered by the kind of problem. Then come those due
    this week, those due later, and those with a shelved alarm. Each set is sorted by date.
    """

    def __init__(self, assets: Assets, now: float) -> None:
        self.now, self.plant = now, assets.plant
        self.totals = Counter[tuple[str, str, str]]()
        """The number of assets with each combination of type, status and action."""
        self.alarms = Counter[tuple[str, Alarm]]()
        self.forecasts, self.outside = Counter[str](), Counter[str]()
        """By asset type: how many readings had a forecast, and how many missed its 90% interval."""
        self.components = defaultdict[str, list[str]](list)
        """The part keys of each machine that has components."""
        self._assets = assets
        self._keys: list[str] = []
        # Assets with the same type and badges share one search string, which saves memory and time.
        self._labels: dict[tuple[object, ...], int] = {}
        self._texts: list[str] = []
        number_of = {name: number for number, name in enumerate(assets.plant.types)}
        # Store the sort keys as columns, because numpy can sort those without holding the GIL.
        codes, figures = array("l"), array("d")
        for key in assets.all_keys():
            if (asset := assets.get(key, now)) is None:
                continue
            self._count(key, asset)
            advice, group, section = asset.advice, asset.group, asset.section
            codes.extend((SECTIONS.index(section), GROUPS.index(group)))
            codes.extend((number_of[advice.asset_type], self._label(asset, group, section)))
            figures.extend(_figures(asset))
        columns = np.array(codes, np.intp).reshape(-1, 4).T
        self._sections, self._groups, self._types, self._label_of = columns
        self._due, self._next_steps, self._advised, self._life_shares, self._last_inputs = (
            np.array(figures).reshape(-1, 5).T
        )
        groups = np.where(self._sections == SECTIONS.index("now"), self._groups, 0)
        self._order = np.lexsort((self._life_shares, self._next_steps, groups, self._sections))

    def _count(self, key: str, asset: Asset) -> None:
        advice, overview, kind = asset.advice, asset.overview, asset.advice.asset_type
        self._keys.append(key)
        self.totals[kind, advice.status, advice.action] += 1
        for alarm in asset.alarms:
            self.alarms[kind, alarm] += 1
        self.forecasts[kind] += overview.forecasts
        self.outside[kind] += overview.forecasts - overview.forecasts_held
        if advice.component is not None:
            self.components[advice.asset_id].append(key)

    def _label(self, asset: Asset, group: Group, section: Section) -> int:
        """The index in `_texts` of the words that a search can find this asset by."""
        advice, badges = asset.advice, wording.badges(asset)
        state = asset.alarm_state
        key = (
            advice.asset_type,
            advice.status,
            advice.action,
            asset.alarms,
            section,
            state,
            *badges,
        )
        if key not in self._labels:
            self._labels[key] = len(self._texts)
            words = [advice.asset_type, advice.status, advice.action, *asset.alarms]
            words += [wording.GROUP_NAMES[group], wording.SECTION_NAMES[section]]
            words += [badge.text for badge in badges]
            if asset.alarms or (state and advice.status == "defective"):
                words.append(f"alarm {state or ''}")
            self._texts.append(" ".join(words).casefold())
        return self._labels[key]

    def __len__(self) -> int:
        return len(self._keys)

    def section_sizes(self) -> dict[Section, int]:
        sizes = np.bincount(self._sections, minlength=len(SECTIONS))
        return dict(zip(SECTIONS, sizes.tolist(), strict=True))

    def group_sizes(self) -> dict[Group, int]:
        sizes = np.bincount(self._groups, minlength=len(GROUPS))
        return dict(zip(GROUPS, sizes.tolist(), strict=True))

    def due_within(self, seconds: float) -> dict[str, int]:
        """How many assets of each type have advised work overdue or due within `seconds`."""
        names, due = self.plant.types, self._advised <= self.now + seconds
        counts = np.bincount(self._types[due], minlength=len(names))
        return dict(zip(names, counts.tolist(), strict=True))

    def select(
        self, show: Group | Section | None = None, search: str = "", sort: Sort = "urgency"
    ) -> list[int]:
        """The row numbers of the assets that match every search word, in sorted order.

        `show` limits them to one group or section. A word may match a name, a type or a badge.
        """
        order = self._order
        if sort == "name":
            order = self._by_name
        elif sort != "urgency":
            column = {"due": self._due, "life": self._life_shares, "heard": self._last_inputs}[sort]
            order = order[np.argsort(column[order], kind="stable")]
        if show in GROUPS:
            order = order[self._groups[order] == GROUPS.index(show)]
        elif show is not None:
            order = order[self._sections[order] == SECTIONS.index(show)]
        for word in set(search.casefold().split()):
            labelled = np.array([f" {word}" in f" {text}" for text in self._texts], bool)
            named = np.array([word in key.casefold() for key in self._keys], bool)
            order = order[(labelled[self._label_of] | named)[order]]
        found: list[int] = order.tolist()
        return found

    @cached_property
    def _by_name(self) -> NDArray[np.intp]:
        names = [key.casefold() for key in self._keys]
        return np.array(sorted(range(len(names)), key=names.__getitem__), np.intp)

    def assets(self, rows: Iterable[int]) -> Iterator[Asset]:
        """The assets of these rows in their present state, which may be newer than the ranking."""
        return filter(None, (self._assets.get(self._keys[row], self.now) for row in rows))


def _figures(asset: Asset) -> Iterator[float]:
    """Yield the numbers that an asset is sorted by. Unknown ones are infinite, and so sort last.

    They are the due date, the date of the next step (ordering or doing the work), the advised date,
    the share of the life that is left, and the time of the last input.
    """
    advice, due = asset.advice, asset.due_at
    watched = advice.status != "suspended"
    advised = asset.advised_at(advice.action) if watched and advice.action != "none" else None
    sure = advice.remaining_life.p05 if watched else None
    share = sure and sure / (sure + advice.age)
    for figure in (due, asset.order_by or due, advised, share, asset.last_input_at):
        yield math.inf if figure is None else figure
