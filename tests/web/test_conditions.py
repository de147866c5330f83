"""What the page and the metrics say of due work, mismatches, baselines, limits and components."""

import csv
import io
import re
from datetime import timedelta
from html import unescape

import pytest

from tests.contract.case import all_cases
from tests.support.plants import LINER
from tests.support.prometheus import promtool
from tests.support.web import NOW, PUMP, RING, HandFedAgent, ring_wear, served, vibration
from wearwatch.messages import Reading
from wearwatch.plant import Plant


def feed(agent, signal, values, start=1, asset_id="a", component=None):
    for age, value in enumerate(values, start):
        agent.take(Reading(asset_id=asset_id, component=component, age=age, values={signal: value}))


def badges(html):
    return re.findall(r'class="badge \w+">([^<]*)', html)


@pytest.mark.parametrize(
    ("hours_left", "badge"),
    [(11, "Plan replacement"), (9, "Order now"), (-1, "Replacement overdue")],
)
def test_a_dated_replacement_is_never_headed_replace_now(hours_left, badge):
    with served(
        HandFedAgent(all_cases(1)["proportional_hazards.age"].table, lead_time=10)
    ) as agent:
        due = agent.monitor.advise("a").replace_in
        agent.take(
            Reading(asset_id="a", time=NOW - timedelta(hours=due - hours_left), age=0.0, values={})
        )
        for path in ("/", "/asset?id=a"):
            page = agent.get(path)
            assert badges(page)[0] == badge
            date = re.search(r"(?:Replace by|It was due) (.*?)\.", page)[1]
            assert f"<b>{date}</b>" in page


def test_calibration_is_near_a_tenth_until_a_part_leaves_its_model():
    with served(HandFedAgent(RING)) as agent:
        wear = ring_wear(200)
        feed(agent, "wear", wear)
        forecasts, outside = (
            agent.samples(f"calibration_{name}", by=["type"])["part"]
            for name in ("forecasts", "outside")
        )
        assert forecasts > 100 and 0.03 < outside / forecasts < 0.17
        assert badges(agent.get("/asset?id=a")) == ["Normal"]
        feed(agent, "wear", [wear[-1] + 0.04 * step for step in range(1, 13)], 201)
        assert agent.samples("mismatched_assets", by=["type"]) == {"part": 1}
        assert agent.samples("asset_alarm", by=["alarm"]) == {"mismatch": 1}
        assert "Model mismatch" in badges(agent.get("/?q=mismatch&show=planned"))


def test_a_type_with_no_model_shows_its_baseline_and_limits_and_claims_no_risk():
    with served(HandFedAgent(PUMP, lead_time=24)) as agent:
        feed(agent, "vibration", vibration(10))
        assert "Learning" in badges(agent.get("/"))
        feed(agent, "vibration", vibration(70), 11)
        page = agent.get("/asset?id=a")
        assert badges(page) == ["Normal"] and 'class="area good"' in page
        assert "warning limit 7.1" in page and "alarm limit 11" in page
        assert "Life left" not in page and not agent.samples("asset_failure_risk_ratio")
        assert agent.samples("asset_baseline", by=["level"])["expected"] == pytest.approx(2, 0.05)
        assert agent.samples("limit", by=["level"]) == {"warning": 7.1, "alarm": 11}
        assert not agent.samples("calibration_forecasts", by=["type"])

        feed(agent, "vibration", vibration(30, 8.0), 81)
        assert agent.samples("asset_baseline_departure_ratio")["a"] > 1
        pages = agent.get("/") + agent.get("/asset?id=a") + agent.get("/schedule.csv")
        assert "Warning limit" in badges(pages)
        assert not re.search(r"\b(nan|inf|None)\b", pages)
        promtool("check", "metrics", text=agent.get("/metrics"))


def test_components_and_measuring_points_have_their_own_rows_series_and_pages():
    liner = LINER | {"time_unit": "hours"}
    types = {name: liner | {"assets": ["mill"], "component": name} for name in ("<feed>", "shell")}
    types["plain"] = liner | {"assets": ["*-1"]}
    with served(HandFedAgent(plant=Plant.model_validate({"types": types}))) as agent:
        agent.wear("chute-1", 3)
        assert "component" not in agent.get("/metrics") + agent.get("/schedule.csv")
        agent.wear("mill", 3)
        feed(agent, "wear", [19.0], 15, "mill", "shell")
        for point in ("north", "south"):
            feed(agent, "wear", [3.0], 5, "pipe-1", point)

        series = re.findall(r"^wearwatch_asset_status\{(.*)\}", agent.get("/metrics"), re.M)
        assert len(set(series)) == 5
        assert agent.samples("asset_alarm", by=["asset", "component"]) == {("mill", "shell"): 1}
        rows = list(csv.DictReader(io.StringIO(agent.get("/schedule.csv")[1:])))
        assert {row["component"] for row in rows} == {"", "<feed>", "shell", "north", "south"}
        uids = re.findall(r"UID:.*", agent.get("/schedule.ics"))
        assert len(uids) == len(set(uids)) >= 3
        for machine, names in [("mill", ["shell", "<feed>"]), ("pipe-1", ["north", "south"])]:
            links = re.findall(r'href="(asset\?[^"]*)"', agent.get(f"/asset?id={machine}"))
            titles = [re.search("<title>(.*) ·", agent.get("/" + unescape(x)))[1] for x in links]
            assert list(map(unescape, titles)) == [f"{machine} {name}" for name in names]
