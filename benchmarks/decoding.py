"""The CPU time to turn a Kafka record into a routed row, for the same readings in each format.

python -m benchmarks.decoding
"""

import json
import time
from datetime import UTC, datetime
from itertools import islice
from types import SimpleNamespace

from benchmarks.stream.plants import REALISTIC
from wearwatch.ingest import Decoder
from wearwatch.plant import Plant
from wearwatch.stream.repartition.router import route
from wearwatch.stream.repartition.timestamp_merge import Run

RECORDS, ROUNDS = 4000, 9


def own_format(metric: dict) -> str:
    values = {name: float(value) for name, value in metric["fields"].items()}
    stamp = datetime.fromtimestamp(metric["timestamp"], UTC).isoformat()
    reading = {"asset_id": metric["tags"]["asset"], "time": stamp, "age": values.pop("age")}
    return json.dumps(reading | {"values": values}, separators=(",", ":"))


def line_protocol(metric: dict) -> str:
    tags, fields = (
        ",".join(f"{name}={value}" for name, value in metric[key].items())
        for key in ("tags", "fields")
    )
    return f"{metric['name']},{tags} {fields} {metric['timestamp']}"


def opc_ua(metric: dict) -> str:
    stamp = datetime.fromtimestamp(metric["timestamp"], UTC).isoformat()
    payload = {
        f"{metric['tags']['asset']}.{name}": {"Value": value, "SourceTimestamp": stamp}
        for name, value in metric["fields"].items()
    }
    messages = [{"DataSetWriterId": 1, "Payload": payload}]
    return json.dumps({"MessageType": "ua-data", "PublisherId": "gateway-1", "Messages": messages})


def telegraf_opcua(metric: dict) -> str:
    """Only one of the reading's fields, as Telegraf's opcua input sends each by itself."""
    fields = {"Quality": "The operation succeeded. StatusGood (0x0)"}
    fields["clearance_mm"] = metric["fields"]["clearance_mm"]
    tags = metric["tags"] | {"id": f"ns=2;s={metric['tags']['asset']}.Clearance"}
    return json.dumps(metric | {"fields": fields, "tags": tags}, separators=(",", ":"))


FORMATS = {
    "wearwatch's JSON": own_format,
    "Telegraf's JSON": lambda metric: json.dumps(metric, separators=(",", ":")),
    "line protocol": line_protocol,
    "OPC UA": opc_ua,
    "one field of Telegraf's opcua": telegraf_opcua,
}


def main() -> None:
    decoder, source = Decoder(Plant.model_validate(REALISTIC.plant)), ("readings", 0)
    metrics = [json.loads(value) for _, value in islice(REALISTIC.records(1000), RECORDS)]
    metrics = [metric for metric in metrics if "age" in metric["fields"]]
    times: dict[str, list[float]] = {name: [] for name in FORMATS}
    for name, write in [*FORMATS.items()] * ROUNDS:
        records = [
            SimpleNamespace(value=write(metric).encode(), offset=offset, timestamp=0)
            for offset, metric in enumerate(metrics)
        ]
        start = time.process_time()
        routed = route(
            [Run(source, records, [0] * len(records))], {source: (*source, "")}, decoder, 4
        )
        times[name].append((time.process_time() - start) / len(records) * 1e6)
        assert routed.batches and not routed.rejected
    own = min(times["wearwatch's JSON"])
    for name, taken in times.items():
        print(f"{name}: {min(taken):.1f} µs, {min(taken) / own:.1f} × our own")


if __name__ == "__main__":
    main()
