"""The records of the plant topic, and the versions of the plant file that they describe.

A change takes three records:

    1. A `Proposal` holds the new file.
    2. A `Cut` holds the input topics' end offsets, which are read after the proposal is stored.
       The new file applies to the input after those offsets. No worker can have routed past the
       cut, because each checks this topic after it reads the end offsets that it will route up to.
    3. A `Verdict` follows once the group has committed all input before the cut. Until then,
       workers hold later input back, so no input is decoded with one file and judged with another.

Any process may write the cut and the verdict. If several do, the first in the topic counts.
"""

from collections.abc import Iterable
from datetime import datetime
from typing import Literal, NamedTuple

from msgspec import Raw, Struct, json
from msgspec.structs import replace

from wearwatch.stream.kafka.admin import Partition


class Proposal(Struct, frozen=True, tag="proposal", tag_field="record"):
    time: datetime
    by: str
    how: Literal["apply", "start"]
    topics: dict[str, str]
    """The names of the readings, maintenance, events and schedules topics."""
    plant: Raw
    """The tables of the plant file that all workers share, as JSON from `shared_tables`."""

    def has_file_of(self, other: "Proposal") -> bool:
        return (self.plant, self.topics) == (other.plant, other.topics)


class InputEnd(NamedTuple):
    topic: str
    topic_id: str
    number: int
    offset: int

    @property
    def partition(self) -> Partition:
        return self.topic, self.number


class Cut(Struct, frozen=True, tag="cut", tag_field="record"):
    version: int
    ends: tuple[InputEnd, ...]


class Verdict(Struct, frozen=True, tag="verdict", tag_field="record", omit_defaults=True):
    version: int
    time: datetime
    refusal: str | None = None
    """Why a worker could not use the proposed plant file, or None if it has taken effect."""


Entry = Proposal | Cut | Verdict
decode_entry = json.Decoder(Entry).decode


class Version(Struct, frozen=True):
    number: int
    stamp: int
    """Identifies the version in routed batches and checkpoints.

    Unlike `number`, it is based on the time, so it keeps rising even if the topic is recreated.
    """
    proposal: Proposal
    cut: Cut | None = None
    verdict: Verdict | None = None

    @property
    def took_effect(self) -> bool:
        return self.verdict is not None and self.verdict.refusal is None

    @property
    def refusal(self) -> str | None:
        return self.verdict.refusal if self.verdict else None


class History(Struct, frozen=True):
    versions: tuple[Version, ...] = ()
    end: int = 0
    """The offset up to which the plant topic has been read."""

    def extended(self, entries: Iterable[Entry], end: int) -> "History":
        """Return this history with more records applied. `end` is the offset after the last."""
        versions = list(self.versions)
        for entry in entries:
            if isinstance(entry, Proposal):
                newest = History(tuple(versions)).newest
                # Workers that start together all propose the same plant file, so ignore a proposal
                # that repeats the newest version.
                if newest is None or not entry.has_file_of(newest.proposal):
                    least = versions[-1].stamp + 1 if versions else 1
                    stamp = max(least, int(entry.time.timestamp() * 1000))
                    versions.append(Version(len(versions) + 1, stamp, entry))
            elif 0 < entry.version <= len(versions):
                version, *later = versions[entry.version - 1 :]
                if version.verdict or any(each.took_effect for each in later):
                    continue
                if isinstance(entry, Verdict):
                    versions[entry.version - 1] = replace(version, verdict=entry)
                elif version.cut is None:
                    versions[entry.version - 1] = replace(version, cut=entry)
        return History(tuple(versions), end)

    @property
    def used(self) -> list[Version]:
        """The versions that have taken effect. There is always one by the time a worker joins."""
        return [version for version in self.versions if version.took_effect]

    @property
    def current(self) -> Version:
        return self.used[-1]

    @property
    def waiting(self) -> list[Version]:
        """The versions that have yet to take effect, in order."""
        start = self.current.number if self.used else 0
        return [version for version in self.versions[start:] if version.verdict is None]

    @property
    def newest(self) -> Version | None:
        return next((each for each in reversed(self.versions) if each.refusal is None), None)

    def at(self, stamp: int) -> Version:
        """The version in force at this `Version.stamp`, or the first one for an earlier stamp."""
        used = self.used
        return next((each for each in reversed(used) if each.stamp <= stamp), used[0])

    def after(self, version: Version) -> Version | None:
        return next((each for each in self.used if each.number > version.number), None)
