"""Retractions and remarks, from Kafka and from files."""

import json
from datetime import UTC, datetime

import pytest

from wearwatch.ingest import Decoder, read_inputs
from wearwatch.ingest.parsing.aliases import Events
from wearwatch.messages import MaintenanceRecord
from wearwatch.plant import Plant

TYPES = {"pump": {"assets": ["P*"], "time_unit": "days", "limits": {"heat": {"alarm": 90}}}}
WHEN, UNTIL = datetime(2026, 3, 1, 10, tzinfo=UTC), datetime(2026, 3, 9, tzinfo=UTC)
HEAD = {"asset_id": "P1", "time": "2026-03-01T10:00:00Z"}


def decoded(message, **plant):
    decoder = Decoder(Plant.model_validate({"types": TYPES, **plant}))
    return decoder.decode("in", json.dumps(message).encode())


def record(**fields):
    return MaintenanceRecord(asset_id="P1", time=WHEN, **fields)


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        (
            {"event": "retract", "retracts": "Replaced"},
            record(event="retract", retracts="replacement"),
        ),
        ({"event": "retract", "retracts": "reading"}, record(event="retract", retracts="reading")),
        (
            {"event": "Acknowledge", "note": "on Tuesday"},
            record(event="acknowledge", note="on Tuesday"),
        ),
        ({"event": "shelve", "until": "2026-03-09"}, record(event="shelve", until=UNTIL)),
        ({"event": "note", "Comment": "x" * 1001}, record(event="note", note="x" * 999 + "…")),
        ({"event": "repair", "WONUM": 4711}, record(event="repair", work_order="4711")),
        # Fields that a work order has for reasons of its own do not cost the record.
        ({"event": "repair", "until": "noon", "notes": [1]}, record(event="repair")),
    ],
)
def test_a_record_is_the_same_from_kafka_and_from_a_file(given, expected, tmp_path):
    path = tmp_path / "log.jsonl"
    path.write_text(json.dumps(HEAD | given))
    assert decoded(HEAD | given)[:2] == ([expected], [])
    assert list(read_inputs([path])) == [expected]


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"event": "retract"}, "a `retract` needs `retracts`"),
        ({"event": "retract", "retracts": "retract"}, "`retracts` is 'retract', which is none of"),
        (
            {"event": "replacement", "retracts": "reading"},
            '`retracts` goes with the event "retract"',
        ),
        ({"event": "shelve"}, "a `shelve` needs `until`"),
        ({"event": "shelve", "until": "2026-02-01"}, "`until` must be after `time`"),
        ({"event": "Acknowledged"}, "the event 'Acknowledged' is none of"),
    ],
)
def test_an_incomplete_record_is_refused_with_the_cause(given, cause):
    inputs, (problem,), _ = decoded(HEAD | given)
    assert not inputs
    assert problem.startswith(cause)


def test_a_field_mapping_reads_the_details_and_the_plants_own_words():
    source = {"asset": "eq", "time": "at", "event": "do", "until": "to", "work_order": "wo.id"}
    message = {"eq": "P1", "at": HEAD["time"], "do": "MUTE", "to": "2026-03-09", "wo": {"id": "W7"}}
    found = decoded(message, sources={"in": source}, event_names={"MUTE": "shelve"})
    assert found.inputs == [record(event="shelve", until=UNTIL, work_order="W7")]


@pytest.mark.parametrize("word", ["note", "acknowledge", "Acknowledged", "Shelved", "retract"])
def test_these_words_do_not_make_a_column_one_of_events(word):
    assert word not in Events({})
