"""What the monitor says of simulated machines, with the file that `init` writes for them."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

import wearwatch as api
from tests.support.command import json_lines, wearwatch
from tests.support.manual import blocks
from tests.support.shared import ROOT
from wearwatch.plant import load_plant

START = datetime(2026, 3, 2, tzinfo=UTC)
ALARMS = ("wearwatch.defect.detected", "wearwatch.replacement.recommended")
pytestmark = pytest.mark.filterwarnings("ignore:.*(does not ask for|were converted)")


def export(path, minutes, machines, units=None):
    """Write a CSV file. `machines` holds each asset's columns, which are `minutes` apart."""
    names = list(dict.fromkeys(name for columns in machines.values() for name in columns))
    lines = [",".join(["asset_id", "time", *names])]
    if units:
        lines.append(",".join(["", "", *(units.get(name, "") for name in names)]))
    for asset, columns in machines.items():
        for row in range(len(next(iter(columns.values())))):
            cells = [f"{columns[name][row]:.5g}" if name in columns else "" for name in names]
            lines.append(
                ",".join([asset, (START + row * timedelta(minutes=minutes)).isoformat(), *cells])
            )
    path.write_text("\n".join(lines), "utf-8")
    return path


def init(*files):
    """The plant file, and what `init` says of each type."""
    out = files[0].with_name("plant.toml")
    return out, json_lines("init", *files, "--out", out)


def noisy(levels, share=0.03):
    return np.asarray(levels) * np.random.default_rng(0).normal(1, share, len(levels))


def alarms(plant, data):
    return [event for event in api.replay(plant, data).events if event.type in ALARMS]


def pump(runs, minutes):
    """A healthy pump whose load and room follow the day, and whose bearing lags behind them."""
    rng, hours = np.random.default_rng(1), np.arange(len(runs)) * minutes / 60
    ambient = 8 + 5 * np.sin(2 * np.pi * hours / 24) + rng.normal(0, 0.1, len(runs))
    load = 0.85 + 0.1 * np.sin(2 * np.pi * hours / 31)
    heat = [runs[0] * 28.0]
    for target in (runs * (12 + 18 * load))[1:]:
        heat.append(heat[-1] + (target - heat[-1]) * (1 - np.exp(-minutes / 25)))
    return {
        "speed_rpm": runs * rng.normal(1475, 2, len(runs)),
        "motor_current": np.where(runs, 75 * load, 0.3) * rng.normal(1, 0.02, len(runs)),
        "vib_velocity": np.where(runs, 1.6, 0.05) * rng.lognormal(0, 0.05, len(runs)),
        "bearing_temp": ambient + heat + rng.normal(0, 0.2, len(runs)),
        "ambient_temp": ambient,
    }


def test_a_standby_pump_that_swaps_duty_weekly_raises_nothing(tmp_path):
    runs = np.arange(42 * 48) // (7 * 48) % 2 == 1
    data = export(tmp_path / "pump.csv", 30, {"P1": pump(runs, 30)})
    plant, (said,) = init(data)
    assert said["signals"] == ["bearing_temp", "vib_velocity"]
    assert said["baseline"]["context"] == ["speed_rpm", "motor_current", "ambient_temp"]
    assert said["would_raise"] == alarms(plant, data) == []


def test_a_sample_of_twelve_minutes_gives_a_file_that_is_quiet_and_then_catches_a_fault(tmp_path):
    sample = {f"C{n}": pump(np.ones(72, bool), 1 / 6) for n in range(4)}
    plant, (said,) = init(export(tmp_path / "sample.csv", 1 / 6, sample))
    assert said["baseline"]["learn_for"] == 168 and not said["baseline"]["fleet"]
    columns = pump(np.arange(20 * 96) % 96 < 64, 15)
    columns["vib_velocity"][18 * 96 :] *= 3
    first, *_ = alarms(plant, export(tmp_path / "later.csv", 15, {"C1": columns}))
    assert timedelta(days=18) <= first.time - START < timedelta(days=19)


def test_a_stop_does_not_withdraw_a_replacement(tmp_path):
    runs = np.arange(31 * 24) % 24 // 6 % 3 > 0
    level = np.where(np.arange(len(runs)) < 25 * 24, 2.2, 8.8)
    columns = {
        "velocity_rms": noisy(np.where(runs, level, 0.06)),
        "rpm": noisy(runs * 1480.0, 0.002),
    }
    data = export(tmp_path / "shifts.csv", 60, {"P1": columns})
    plant, (said,) = init(data)
    assert api.predict(plant, data).advice[0].action == "replace"
    assert ALARMS[1] in {event["type"] for event in said["would_raise"]}
    assert "event(s) on 1 asset(s)" in wearwatch("init", data, "--out", plant).stdout


def test_a_sensors_battery_radio_and_counters_are_not_the_machine(tmp_path):
    columns = {
        "counter": np.arange(250),
        "n": np.arange(250) % 128,
        "battery_percent": np.linspace(99, 49, 250),
        "rssi": np.repeat([75, 40], 125),
        "x_velocity_mm_sec": noisy([2.0] * 250),
        "temperature": noisy([48.0] * 250, 0.01),
    }
    data = export(tmp_path / "wireless.csv", 120, {"fan-1": columns})
    plant, (said,) = init(data)
    assert said["signals"] == ["temperature", "x_velocity_mm_sec"]
    assert api.predict(plant, data).advice[0].status == "normal"


def test_iron_is_judged_against_the_hours_on_the_oil(tmp_path):
    hours = np.tile([250, 500, 750, 1000], 6)
    iron = noisy(3 + hours * np.repeat([0.04, 0.2], [20, 4]))
    columns = {"Unit Hours": 8000 + 250 * np.arange(1, 25), "Oil Hours": hours, "Iron (ppm)": iron}
    data = export(tmp_path / "lab.csv", 17 * 1440, {"TR-7": columns})
    (advice,) = api.predict(init(data)[0], data).advice
    assert advice.action == "replace" and "Iron" in advice.reason


@pytest.mark.parametrize(("rise", "action"), [(13, "inspect"), (25, "replace")])
@pytest.mark.parametrize("stated", ["in the header", "in a row", "by the weather"])
def test_a_rise_in_fahrenheit_is_judged_as_in_celsius(tmp_path, stated, rise, action):
    fahrenheit = noisy(np.repeat([49, 49 + rise], [105, 15]), 0.005) * 1.8 + 32
    columns = {"Temperature (°F)" if stated == "in the header" else "Temperature": fahrenheit}
    if stated == "by the weather":
        columns["ambient"] = np.random.default_rng(5).normal(70, 0.5, 120)
    units = {"Temperature": "°F"} if stated == "in a row" else None
    data = export(tmp_path / "us.csv", 240, {"P1": columns}, units)
    assert api.predict(init(data)[0], data).advice[0].action == action


def test_a_later_file_in_other_units_is_converted_to_the_samples(tmp_path):
    inches = {"P1": {"velocity": noisy([0.08] * 30)}}
    plant, _ = init(export(tmp_path / "a.csv", 60, inches, {"velocity": "in/s"}))
    assert load_plant(plant).types["part"].units == {"velocity": "in/s"}
    for level, action in [(2.0, "none"), (12.0, "replace")]:
        later = export(tmp_path / "b.csv", 60, {"P1": {"velocity (mm/s)": noisy([level] * 30)}})
        assert api.predict(plant, later).advice[0].action == action


@pytest.mark.parametrize("minutes", [1 / 6, 5, 60])
def test_zone_d_alarms_on_the_first_day_but_a_start_or_a_spike_does_not(tmp_path, minutes):
    count = round(8 * 60 / minutes)
    runs = np.arange(count) >= count // 4
    healthy = np.where(runs, 2.0, 0.05)
    healthy[count // 4 :][: max(round(10 / minutes), 1)] = 16.0
    healthy[-2] = 40.0
    machines = {
        asset: {"velocity": noisy(levels), "rpm": runs * 1480.0}
        for asset, levels in {"healthy": healthy, "rough": np.where(runs, 13.0, 0.05)}.items()
    }
    _, (said,) = init(export(tmp_path / "day.csv", minutes, machines))
    raised = {(e["asset_id"], e["type"]) for e in said["would_raise"] if e["type"] in ALARMS}
    assert raised == {("rough", kind) for kind in ALARMS}


def test_a_register_that_is_plainly_not_in_millimetres_gets_no_zone_limit(tmp_path):
    _, (said,) = init(export(tmp_path / "raw.csv", 60, {"P1": {"velocity": noisy([2230] * 30)}}))
    assert "machine_class" not in said["baseline"] and not said["would_raise"]


def test_machines_with_one_signal_fewer_get_another_type_and_a_weather_station_none(tmp_path):
    full = pump(np.ones(30, bool), 60)
    fewer = {name: values for name, values in full.items() if name != "speed_rpm"}
    machines = {"P1": full, "F1": fewer, "roof": {"ambient_temp": full["ambient_temp"]}}
    done = wearwatch("init", export(tmp_path / "all.csv", 60, machines), cwd=tmp_path)
    types = load_plant(tmp_path / "plant.toml").types
    assert {name: kind.running.signal for name, kind in types.items()} == {
        "P": "speed_rpm",
        "F": "motor_current",
    }
    assert "got no type" in done.stderr and "roof" in done.stderr


def test_whole_short_lives_are_learned_from_in_less_than_a_week(tmp_path):
    rms = noisy(np.repeat([1.0, 4.0], [110, 10]))
    data = export(tmp_path / "rig.csv", 2, {f"B{n}": {"rms": rms} for n in range(3)})
    assert init(data)[1][0]["baseline"]["learn_for"] == 168
    ends = [f"B{n},{(START + timedelta(hours=4)).isoformat()},failure" for n in range(3)]
    (orders := tmp_path / "orders.csv").write_text("\n".join(["asset_id,time,event", *ends]))
    assert init(data, orders)[1][0]["baseline"]["learn_for"] < 1


def test_a_refit_keeps_the_roles_the_units_and_the_zone_limit(tmp_path):
    columns = pump(np.arange(240) % 24 < 16, 60) | {"battery": np.linspace(99, 49, 240)}
    data = export(tmp_path / "pump.csv", 60, {"P1": columns})
    (plant, _), new = init(data), tmp_path / "new.toml"
    wearwatch("fit", data, "--against", plant, "--out", new)
    before, after = (load_plant(path).types["part"] for path in (plant, new))
    assert set(after.watched_signals) == set(before.watched_signals)
    assert set(after.context_signals) == set(before.context_signals)
    assert (after.units, after.running) == (before.units, before.running)
    assert (after.effective_limits, after.baseline.learn_for) == (before.effective_limits, 168)


def test_fit_too_keeps_units_and_leaves_the_battery_alone(tmp_path):
    columns = {"temp": noisy([120.0] * 200, 0.01), "battery": noisy(np.linspace(99, 49, 200))}
    data = export(tmp_path / "us.csv", 60, {"P1": columns}, {"temp": "°F"})
    kind = api.fit(data).plant.types["part"]
    assert (kind.watched_signals, kind.units) == (("temp",), {"temp": "°F"})


def test_a_gears_kurtosis_may_order_a_replacement_but_a_bearings_only_warns(tmp_path):
    columns = {name: noisy([3.0] * 30) for name in ("rms", "gear_fm4", "bearing_kurtosis")}
    _, (said,) = init(export(tmp_path / "gearbox.csv", 60, {"G1": columns}))
    assert said["baseline"]["preset"]["gear_fm4"] == "impulsiveness"
    assert said["baseline"]["alarm_signals"] == ["gear_fm4", "rms"]


def test_a_delivery_pressure_is_watched_only_beside_a_flow(tmp_path):
    columns = {"rms": noisy([1.0] * 15), "discharge_pressure": noisy([7.0] * 15)}
    machines = {"A": columns, "B": columns | {"flow": noisy([90.0] * 15)}}
    _, (alone, beside) = init(export(tmp_path / "pumps.csv", 60, machines))
    assert (alone["signals"], alone["baseline"]["context"]) == (["rms"], [])
    assert beside["signals"] == ["discharge_pressure", "rms"]


def test_the_guide_shows_what_init_prints(tmp_path):
    (shown,) = blocks(ROOT / "docs/guides/no-history.md", "text")
    printed = wearwatch("init", ROOT / "examples/new_pumps.csv", cwd=tmp_path).stdout
    assert shown.partition("Wrote")[0].split() == printed.partition("Wrote")[0].split()
    assert "P-1B" in printed and "P-1A" not in printed


@pytest.mark.parametrize("minutes", [1, 30])
def test_a_steady_zone_d_velocity_that_is_sent_on_change_alarms_but_a_spike_does_not(
    tmp_path, minutes
):
    changes = {0: 2.0, 30: 2.3, 120: 2.0, 150: 2.4, 300: 2.1}
    sent = {"rough": changes | {360: 13.0}, "healthy": changes | {360: 40.0, 360 + minutes: 2.0}}
    lines = ["asset_id,time,velocity,rpm"]
    for minute in range(0, 12 * 60, minutes):
        time = (START + timedelta(minutes=minute)).isoformat()
        lines += [f"{name},{time},{each.get(minute, '')},1480" for name, each in sent.items()]
    (tmp_path / "day.csv").write_text("\n".join(lines), "utf-8")
    _, (said,) = init(tmp_path / "day.csv")
    raised = {(e["asset_id"], e["type"]) for e in said["would_raise"] if e["type"] in ALARMS}
    assert raised == {("rough", kind) for kind in ALARMS}


def test_a_sensor_that_is_bad_throughout_the_sample_is_watched_once_it_is_mended(tmp_path):
    rng, path = np.random.default_rng(0), tmp_path / "readings.csv"

    def write(hours, velocity_of_p3):
        rows = [
            f"{asset},{(START + timedelta(hours=hour)).isoformat()},{rng.normal(50, 0.5):.1f},"
            + (velocity_of_p3(hour) if asset == "P3" else f"{rng.normal(2, 0.05):.2f}")
            for hour in range(hours)
            for asset in ("P1", "P2", "P3")
        ]
        path.write_text("\n".join(["asset_id,time,bearing_temp,velocity", *rows, ""]))
        return path

    with pytest.warns(api.DataWarning, match="flagged"):
        plant, (only_type,) = init(write(48, lambda _: "Bad"))
        found = alarms(plant, write(80, lambda hour: "Bad" if hour < 60 else f"12.{hour}"))
    assert "velocity on P3 is flagged" in str(only_type)
    assert {event.subject for event in found} == {"P3"}
