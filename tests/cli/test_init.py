import json
import time

import numpy as np
import pytest
import tomlkit

from tests.support.command import json_lines, wearwatch
from tests.support.kafka import Site, shared_kafka, wait_for


def test_a_historians_export_gives_a_file_that_runs(tmp_path):
    rng, export = np.random.default_rng(0), tmp_path / "export.csv"
    rows = [f"2026-01-{1 + n // 24:02} {n % 24:02}:00,{rng.normal(2, 0.1):.3f}" for n in range(200)]
    rows = [f"{row},{rng.normal(9 if n > 190 else 3, 0.1):.3f}" for n, row in enumerate(rows)]
    export.write_text("\n".join(["time,P1.rms,P2.rms", *rows]))
    assert "wearwatch predict plant.toml" in wearwatch("init", export, cwd=tmp_path).stdout
    advice = json_lines("predict", tmp_path / "plant.toml", export)
    assert {line["asset_id"]: line["action"] == "replace" for line in advice} == {
        "P1": False,
        "P2": True,
    }


@pytest.mark.kafka
def test_from_a_telegraf_topic_to_a_detected_fault_and_a_refit(tmp_path):
    rng, start = np.random.default_rng(0), int(time.time()) - 400 * 3600
    unused = {"assets": ["*"], "time_unit": "hours", "limits": {"x": {"alarm": 1}}}
    with Site(shared_kafka().bootstrap, tmp_path, {"types": {"unused": unused}}) as site:
        site.create("telegraf", 2)
        producer, topic = site.producer(), site.topic("telegraf")

        def send(hours, faulty=None):
            for hour in hours:
                for pump in ("P1", "P2", "P3"):
                    rpm = rng.uniform(900, 1500)
                    rms = (rpm / 1000) ** 2 * rng.lognormal(0, 0.05) * (4 if pump == faulty else 1)
                    metric = {"name": "vibration", "timestamp": start + 3600 * hour}
                    metric |= {
                        "tags": {"host": "gw", "rig": pump},
                        "fields": {"rms": rms, "rpm": rpm},
                    }
                    producer.produce(topic, json.dumps(metric), pump)
            producer.flush()

        send(range(300))
        settings = tmp_path / "settings.toml"
        settings.write_text(
            tomlkit.dumps({"kafka": tomlkit.loads(site.plant_file.read_text())["kafka"]})
        )
        flags = ["--broker", site.bootstrap, "--topic", topic, "--settings", settings]
        wearwatch("init", *flags, "--out", site.plant_file)
        agent = site.start().ready()
        send(range(300, 320), faulty="P2")
        wait_for(lambda: agent.metric("wearwatch_inputs_total") == 960, "all the readings")

        def detected():
            events = site.read_json("events")
            return {e["subject"] for e in events if e["type"] == "wearwatch.defect.detected"}

        wait_for(detected, "the fault")
        assert detected() == {"P2"} and "P3" in agent.get("/")[1]

        new = tmp_path / "new.toml"
        (line,) = json_lines("fit", "--against", site.plant_file, "--out", new)
        assert (line["assets"], line["readings"], line["adopt"]) == (3, 960, False)
        assert "tags.rig" in new.read_text()


@pytest.fixture
def tagged(tmp_path):
    """A historian's export whose tags name two pumps, and a work order for each."""
    rng, export, orders = np.random.default_rng(0), tmp_path / "export.csv", tmp_path / "wo.csv"
    rows = [
        f"{pump}.VIB_DE,2026-01-{1 + n // 24:02} {n % 24:02}:00,{rng.normal(2, 0.1):.3f}"
        for n in range(100)
        for pump in ("P1", "P2")
    ]
    export.write_text("\n".join(["TagName,DateTime,Value", *rows]))
    orders.write_text("asset,time,event\nP1,2026-01-02,repair\nP2,2026-01-03,repair\n")
    return export, orders


def test_check_points_to_init_for_tags_that_name_assets(tagged, tmp_path):
    assert "`wearwatch init`" in wearwatch("check", *tagged).stdout
    assert wearwatch("init", *tagged, cwd=tmp_path).stderr == ""
    advice = json_lines("predict", tmp_path / "plant.toml", *tagged)
    assert [line["asset_id"] for line in advice] == ["P1", "P2"]


def test_init_applies_the_patterns_of_its_settings(tagged, tmp_path):
    (export, orders), settings = tagged, tmp_path / "tags.toml"
    orders.write_text("asset,time,event\nPump 1,2026-01-03,replacement\n")
    settings.write_text('[[tags]]\npattern = "P{n}.{s}"\nasset = "Pump {n}"\nsignal = "{s}"\n')
    done = wearwatch("init", export, orders, "--settings", settings, cwd=tmp_path)
    assert "200 reading(s) of 2 asset(s)" in done.stdout and "no readings" not in done.stderr


def test_a_misspelt_limit_and_a_misplaced_plant_file_are_named(tagged, tmp_path):
    plant = tmp_path / "plant.toml"
    limits = {"VIB_DE": {"alarm": 9}, "VIB_ED": {"alarm": 1}}
    kind = {"assets": ["P*"], "time_unit": "hours", "limits": limits}
    plant.write_text(tomlkit.dumps({"types": {"pump": kind}}))
    warning = "reads 'VIB_ED', which no file has; the nearest name with values is 'VIB_DE'"
    assert warning in wearwatch("predict", plant, *tagged).stderr
    assert "name the plant file first" in wearwatch("predict", *tagged, plant, expect=2).stderr
