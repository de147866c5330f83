"""Any mixture of pages restores to the same state."""

import json
import random
from pathlib import Path

import pytest

from tests.support.plants import LINER, plant_of
from tests.support.routing import DECODER, SOURCES, reading, run_of
from wearwatch.messages import part_key
from wearwatch.monitor import Monitor, encode_state
from wearwatch.stream.errors import StreamError
from wearwatch.stream.processing import checkpoint_pages
from wearwatch.stream.processing.checkpoint_pages import PageRecords
from wearwatch.stream.processing.partition_state import AssignedStates, PartitionState
from wearwatch.stream.repartition.batches import decode_batch, partition_of
from wearwatch.stream.repartition.router import route

MONITOR = Monitor(plant_of(LINER))
SAMPLES = json.loads(Path(__file__).with_name("stored_v1.json").read_text())


def routed_log(rng, length=30):
    """Ever more assets, and some batches sent twice."""
    log = []
    for step in range(length):
        assets = rng.sample(range(4 + step), 4)
        messages = [reading(1.0 + step, f"a{n}", values={"wear": step / 2}) for n in assets]
        log += route([run_of(0, *messages, start=4 * step)], SOURCES, DECODER, 1).batches[0]
        if rng.random() < 0.3:
            log.append(rng.choice(log))
    return log


def fold(state, log, stop):
    offsets = range(state.offset, stop)
    rows = [row for offset in offsets for row in state.admit(offset, decode_batch(log[offset]))]
    state.states.update(MONITOR.step(state.states, rows, plan=False).states)
    return {asset_id: encode_state(state) for asset_id, state in state.states.items()}


def restore(table, partitions=1, log="log", records=None):
    pages = (records or PageRecords()).read([table[key] for key in sorted(table) if table[key]])
    return PartitionState.restore(pages, partitions, log)


def new_owner(table):
    records = PageRecords()
    return restore(table, records=records), records


@pytest.mark.parametrize("seed", range(30))
def test_cut_short_and_late_checkpoints_lose_and_repeat_nothing(seed, monkeypatch):
    monkeypatch.setattr(checkpoint_pages, "MAX_PAGE_BYTES", 2500)
    monkeypatch.setattr(checkpoint_pages, "FRAGMENT_BYTES", [800, 2000, 5000][seed % 3])
    rng, table = random.Random(seed), {}
    log = routed_log(rng)
    expected = fold(PartitionState(1, "log"), log, len(log))
    owners = [new_owner(table), new_owner(table)]
    for _ in range(14):
        # Either may be a former owner, which writes late and knows nothing of the other's pages.
        which = rng.randrange(2)
        state, records = owners[which]
        fold(state, log, min(len(log), state.offset + rng.randint(0, 8)))
        if state.is_aligned:
            written = list(records.write(state.pages()))
            crashed = rng.random() < 0.4
            table |= written[: rng.randrange(len(written))] if crashed else written
            if crashed:
                owners[which] = new_owner(table)
        assert fold(restore(table), log, len(log)) == expected


def test_an_asset_of_any_size_fits_the_records_and_old_fragments_are_deleted(monkeypatch):
    monkeypatch.setattr(checkpoint_pages, "FRAGMENT_BYTES", 200)
    log, (state, records) = routed_log(random.Random(0)), new_owner({})
    fold(state, log, 10)
    table = dict(records.write(state.pages()))
    # An owner that crashes leaves part of a page behind.
    table |= list(records.write(state.pages()))[:1]

    state, records = new_owner(table)
    for stop in (20, len(log)):
        expected = fold(state, log, stop)
        written = dict(records.write(state.pages()))
        table = {key: value for key, value in (table | written).items() if value}
        assert table.keys() <= written.keys()
    assert max(map(len, table.values())) < 250 < min(map(len, expected.values()))
    assert fold(restore(table), [], 0) == expected


def test_pages_stay_small_and_a_whole_checkpoint_needs_no_log(monkeypatch):
    monkeypatch.setattr(checkpoint_pages, "MAX_PAGE_BYTES", 5000)
    log, state = routed_log(random.Random(0)), PartitionState(1, "log")
    expected = fold(state, log, len(log))
    table = {page.key: page.encode() for page in state.pages()}
    assert len(table) > 4
    assert max(map(len, table.values())) < 5200
    assert restore(table).offset == len(log)

    # A routed topic that was made again is read from its start, and its repeats are known.
    anew = restore(table, log="another")
    assert anew.offset == 0
    assert fold(anew, log[-5:], 5) == expected

    with pytest.raises(StreamError, match="cannot be moved"):
        restore(table, partitions=2)


def test_an_assets_components_share_a_page_and_are_found_by_their_keys(monkeypatch):
    monkeypatch.setattr(checkpoint_pages, "MAX_PAGE_BYTES", 1)
    (stored,) = restore({b"": bytes.fromhex(SAMPLES["page"])}).states.values()
    # A tab sorts before the separator, so "a\tb" lies among the keys of "a".
    keys = [part_key(a, c) for a in ("a", "a\tb", "d") for c in (None, "seal", "shaft")]
    state = PartitionState(1, "log")
    state.states.update(dict.fromkeys(keys, stored))
    pages = list(state.pages())
    assert [sorted(page.states) for page in pages] == [keys[6:], keys[3:6], keys[:3]]
    restored = restore({page.key: page.encode() for page in pages})
    assert sorted(restored.states) == sorted(keys)
    assert part_key("a", "seal") in AssignedStates({partition_of("a", 1000): restored}, 1000)


def test_what_the_first_release_stored_is_still_read():
    state = restore({b"": bytes.fromhex(SAMPLES["page"])})
    assert (state.offset, state.states["a"].condition.clock.age) == (1, 2)
    assert state.states["a"].advice.action == "inspect"

    batch = decode_batch(bytes.fromhex(SAMPLES["bundle"]))
    inputs = [row.to_input() for row in state.admit(1, batch)]
    assert ([item.age for item in inputs], len(batch.rows), batch.plant) == ([3, 4], 4, 0)
    outcome = MONITOR.step(state.states, inputs)
    assert (outcome.rebuilt, outcome.rejections) == (0, [])
    assert outcome.events[-2].type == "wearwatch.asset.renewed"


def test_newer_or_damaged_state_is_never_guessed_at():
    stored = bytes.fromhex(SAMPLES["page"])
    with pytest.raises(StreamError, match="upgrade"):
        restore({b"": b"\x03" + stored[1:]})
    with pytest.raises(StreamError, match="damaged"):
        restore({b"": stored[:-9]})
