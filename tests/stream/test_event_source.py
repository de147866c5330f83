from tests.stream.sinks.support import event


def test_each_part_is_a_source_of_its_own_as_sequence_counts_within_one():
    parts = [("P-1", None), ("P-1", "seal"), ("P-1/seal", None), ("Pumpe Ü?", None)]
    assert [event(asset_id, component=component).source for asset_id, component in parts] == [
        "/wearwatch/P-1",
        "/wearwatch/P-1/seal",
        "/wearwatch/P-1%2Fseal",
        "/wearwatch/Pumpe%20%C3%9C%3F",
    ]
