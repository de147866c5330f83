import asyncio
import math
import re
import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pytest

from tests.contract.case import all_cases
from tests.support.plants import LINER
from tests.support.prometheus import promtool
from tests.support.shared import ROOT
from tests.support.web import AWKWARD_IDS, NOW, HandFedAgent, fetch, served
from wearwatch.messages import MaintenanceRecord, Reading
from wearwatch.web import ranking_cache, worker
from wearwatch.web.fleet import RankedAssets
from wearwatch.web.risk_cache import RiskCache
from wearwatch.web.worker import HeldAssets


def test_promtool_accepts_a_scrape_and_ids_come_back_whole(agent):
    for asset_id in AWKWARD_IDS:
        agent.wear(asset_id, 19)
    agent.wear("sound", 3)
    agent.stats.lag["readings", 0] = 5
    promtool("check", "metrics", text=agent.get("/metrics"))
    assert agent.samples("asset_status").keys() == {"sound", *AWKWARD_IDS}


def test_the_docs_list_exactly_the_metrics_that_there_are(agent):
    exposed = set(re.findall(r"# TYPE (wearwatch_\w+)", agent.get("/metrics")))
    docs = (ROOT / "docs" / "reference" / "metrics.md").read_text()
    assert set(re.findall(r"^\| `(wearwatch_\w+)`", docs, re.MULTILINE)) == exposed


def test_values_are_those_of_the_advice_in_base_units(agent):
    agent.wear("a", 6, steps=1)
    advice = agent.held["a"].advice
    life = advice.remaining_life
    hours = {"5": life.p05, "50": life.p50, "95": life.p95}
    assert agent.samples("asset_remaining_life_usage", by=["percentile"]) == pytest.approx(hours)
    seconds = agent.samples("asset_remaining_life_seconds", by=["percentile"])
    assert seconds == pytest.approx({key: 3600 * value for key, value in hours.items()})
    due = NOW.timestamp() + 3600 * advice.next_inspection_in
    assert agent.samples("asset_next_inspection_timestamp_seconds")["a"] == pytest.approx(
        due, abs=1
    )
    assert agent.samples("asset_last_input_timestamp_seconds") == {"a": NOW.timestamp()}
    assert agent.samples("asset_signal", by=["signal"]) == {"wear": 6}


def test_risk_is_the_weibull_closed_form_at_the_latest_age_in_any_unit():
    for unit in (1, 1000):
        table = all_cases(unit)["proportional_hazards.age"].table
        with served(HandFedAgent(table, time_unit="cycles")) as agent:
            scale, shape = table["model"]["scale"], table["model"]["shape"]
            for age in (0.3 * scale, 0.31 * scale):
                agent.take(Reading(asset_id="a", age=age, values={}))
                ((within, risk),) = agent.samples("asset_failure_risk_ratio", by=["within"]).items()
                span = float(within.removesuffix(" cycles").replace(",", ""))
                assert span == pytest.approx(0.1 * scale * math.log(2) ** (1 / shape), rel=0.34)
                expected = -math.expm1((age / scale) ** shape - ((age + span) / scale) ** shape)
                assert risk == pytest.approx(expected)
            assert not agent.samples("asset_remaining_life_seconds"), "cycles have no pace yet"


def test_series_vanish_when_an_asset_retires_or_moves(agent):
    for asset_id in ("retires", "moves", "stays"):
        agent.wear(asset_id, 19)
    assert 'asset="retires"' in agent.get("/metrics")
    agent.record("retires", "retire")
    del agent.held["moves"]
    assert set(re.findall(r'asset="(\w+)"', agent.get("/metrics"))) == {"stays"}
    assert agent.samples("assets", by=["type"]) == {"part": 1}


def test_the_cap_keeps_the_most_urgent_and_the_totals_stay_whole(agent):
    agent.wear("sound", 3)
    agent.clone("sound", [f"sound-{n}" for n in range(1100)])
    agent.wear("late", 3, ago=1000)
    agent.wear("worn", 19)
    agent.tick()
    assert len(agent.samples("asset_status")) == 1000
    assert list(agent.samples("asset_status", "/metrics?assets=2")) == ["worn", "late"]
    none = "/metrics?assets=0"
    assert agent.samples("assets", none, ["action"]) == {"inspect": 1102, "replace": 1}
    assert agent.samples("assets_omitted", none, []) == {None: 1103}
    alarms = agent.samples("alarms", none, ["alarm"])
    assert {alarm: n for alarm, n in alarms.items() if n} == {"replace": 1, "overdue": 1}
    assert agent.samples("assets_due", none, ["within"])["30d"] == 1103


def test_alarms_follow_the_asset():
    with served(HandFedAgent(silent_after_seconds=3600)) as agent:
        agent.wear("quiet", 3, ago=1.5)
        agent.wear("paused", 19)
        agent.record("paused", "suspension")
        agent.wear("worn", 19)
        agent.wear("faulty", 3)
        agent.take(Reading(asset_id="faulty", time=NOW, age=5.1, values={}, bad=("wear",)))
        agent.tick()
        raised = agent.samples("asset_alarm", by=["asset", "alarm"]).keys()
        assert raised == {("quiet", "silent"), ("worn", "replace"), ("faulty", "suspect")}
        assert agent.samples("asset_signal")["faulty"] == 3
        agent.record("worn", "replacement")
        assert "worn" not in agent.samples("asset_alarm")


def test_what_has_been_said_of_an_alarm_is_a_metric(agent):
    agent.wear("sound", 3)
    agent.wear("worn", 19, ago=2)
    said = [(None, "unacknowledged"), ("acknowledge", "acknowledged"), ("shelve", "shelved")]
    for minutes, (event, state) in enumerate(said):
        if event:
            time, until = NOW + timedelta(minutes=minutes - 5), NOW + timedelta(1)
            agent.take(MaintenanceRecord(asset_id="worn", time=time, event=event, until=until))
        assert agent.samples("asset_alarm_state", by=["asset", "state"]) == {("worn", state): 1}
        assert agent.samples("asset_alarm", by=["alarm"]) == {"replace": 1}
    later = HeldAssets(agent).get("worn", (NOW + timedelta(2)).timestamp())
    assert (later.alarm_state, later.section) == ("unacknowledged", "now")


def test_a_planned_replacement_alarms_when_its_lead_time_begins_with_no_further_input():
    table = all_cases(1)["proportional_hazards.age"].table
    agent = HandFedAgent(table, lead_time=10)
    agent.take(Reading(asset_id="a", time=NOW, age=1.0, values={}))
    due = agent.held["a"].advice.replace_at.timestamp()
    for hours_before, alarms in [(10.1, 0), (9.9, 1)]:
        fleet = RankedAssets(HeldAssets(agent), due - 3600 * hours_before)
        assert fleet.alarms["part", "replace"] == alarms


def test_with_no_time_to_spare_every_outlook_is_still_reached_in_turn():
    agent = HandFedAgent(LINER)
    for asset_id in "abc":
        agent.wear(asset_id, 3)
    risks = RiskCache(budget_seconds=0)
    for known in (1, 2, 3):
        agent.held = {asset_id: state.copy() for asset_id, state in agent.held.items()}
        fleet = RankedAssets(HeldAssets(agent), NOW.timestamp())
        found = risks.of(list(fleet.assets(fleet.select())), agent.held)
        assert sum(summary.risk is not None for summary in found) == known
        assert all(summary.band[1] > 0 for summary in found)


@pytest.mark.parametrize("path", ["/metrics", "/", "/schedule.csv"])
def test_the_event_loop_runs_on_while_the_fleet_is_ranked(agent, monkeypatch, path):
    begun, release = threading.Event(), threading.Event()

    def slow_fleet(*arguments):
        with pytest.raises(RuntimeError):
            asyncio.get_running_loop()
        begun.set()
        assert release.wait(60)
        return RankedAssets(*arguments)

    monkeypatch.setattr(ranking_cache, "RankedAssets", slow_fleet)
    with ThreadPoolExecutor(1) as client:
        answer = client.submit(agent.get, path)
        assert begun.wait(60)
        assert agent.get("/healthz") == "ok\n"
        release.set()
        assert answer.result()


def test_until_the_first_ranking_is_ready_a_scrape_has_the_workers_own_metrics(agent, monkeypatch):
    release = threading.Event()
    monkeypatch.setattr(worker, "_RANKING_WAIT_SECONDS", 0.01)
    monkeypatch.setattr(ranking_cache, "RankedAssets", lambda *_: release.wait(60))
    text = agent.get("/metrics")
    release.set()
    assert "wearwatch_ready 1" in text and "wearwatch_assets" not in text


def test_health_and_readiness_give_their_causes(agent):
    agent.troubles, agent.ready = ["the brokers do not answer"], False
    assert fetch(agent.url + "/healthz")[::2] == (503, "the brokers do not answer\n")
    assert fetch(agent.url + "/readyz")[0] == fetch(agent.url + "/schedule.ics")[0] == 503
    assert agent.samples("healthy", by=[]) == agent.samples("ready", by=[]) == {None: 0}
    assert "The brokers do not answer" in agent.get("/")


@pytest.mark.parametrize(
    "path", ["/metrics?assets=all", "/metrics?assets=-1", "/?page=0", "/?show=x"]
)
def test_a_bad_parameter_is_named(agent, path):
    status, _, text = fetch(agent.url + path)
    assert status == 400
    assert re.search(r"\?(\w+)", path)[1] in text


def test_an_asset_whose_model_fails_spoils_neither_the_scrape_nor_its_page(agent):
    agent.wear("sound", 3)
    agent.wear("broken", 3)
    agent.held["broken"].condition.model.belief = ()
    assert agent.samples("asset_failure_risk_ratio").keys() == {"sound"}
    assert "broken" in agent.get("/asset?id=broken")
    reading = Reading(asset_id="broken", age=6.0, values={"wear": 4.0})
    agent.held |= agent.monitor.step(agent.held, [reading]).states
    assert agent.samples("asset_alarm", by=["alarm"]) == {"quarantined": 1}
    assert "Not monitored" in agent.get("/")
    assert "Not monitored" in agent.get("/asset?id=broken")


def test_a_very_slow_ranking_is_renewed_without_holding_up_a_scrape(agent, monkeypatch):
    for name in ("_SLOW_SECONDS", "_LONGEST_WAIT", "_REUSE_FACTOR"):
        monkeypatch.setattr(ranking_cache, name, -1)
    assert "wearwatch_assets_omitted" in agent.get("/metrics")
    begun, release = threading.Event(), threading.Event()

    def slow_fleet(*arguments):
        begun.set()
        release.wait(20)
        begun.clear()
        return RankedAssets(*arguments)

    monkeypatch.setattr(ranking_cache, "RankedAssets", slow_fleet)
    assert "wearwatch_assets_omitted" in agent.get("/metrics")
    assert begun.wait(5)
    release.set()
