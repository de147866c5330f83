"""Every dashboard query, against real Prometheus scraping a running agent. Nothing is rendered."""

import json
import re
import time
from datetime import timedelta
from itertools import combinations

import pytest
import yaml

from tests.support.kafka import Site, wait_for
from tests.support.plants import LINER
from tests.support.prometheus import prometheus_scraping
from tests.support.shared import ROOT
from tests.support.web import AWKWARD_IDS, NOW, PUMP, RING, ring_wear, vibration
from wearwatch.demo.mock_broker import EmbeddedBroker

GRAFANA = ROOT / "deploy" / "grafana"
DASHBOARDS = {path.stem: json.loads(path.read_text()) for path in GRAFANA.glob("dashboards/*.json")}
PANELS = {
    f"{name}/{panel['id']} {panel['title']}": panel
    for name, dashboard in sorted(DASHBOARDS.items())
    for panel in dashboard["panels"]
}
VARIABLE = re.compile(r"\$\{([\w.]+)(?::\w+)?\}|\$(\w+)")
CHOSEN = 'hall 2/"east" \\ <script>'
UNPADDED_IDS = [each.rstrip("\0") for each in AWKWARD_IDS]
VALUES = {"asset": CHOSEN, "component": "", "type": ".*", "instance": ".*", "__rate_interval": "1m"}
BUILT_IN = {"__rate_interval", "__value.raw", "__data.fields.Component", "__all"}


def filled(expression, **values):
    return VARIABLE.sub(lambda found: (VALUES | values)[found[1] or found[2]], expression)


def send(site, topic, *messages):
    producer = site.producer()
    for message in messages:
        producer.produce(site.topic(topic), json.dumps(message), message["asset_id"])
    assert producer.flush(60) == 0


def readings(asset_id, level):
    """A part that has worn to this level in 500 hours."""
    for step in range(1, 6):
        when = (NOW - timedelta(hours=100 * (5 - step))).isoformat()
        values = {"wear": level * step / 5}
        yield {"asset_id": asset_id, "time": when, "age": 100.0 * step, "values": values}


def hourly(asset_id, signal, values):
    for age, value in enumerate(values, 1):
        when = (NOW - timedelta(hours=len(values) - age)).isoformat()
        yield {"asset_id": asset_id, "time": when, "age": age, "values": {signal: value}}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    broker = EmbeddedBroker()
    liner = LINER | {
        "assets": [CHOSEN, "worn", "passing", *UNPADDED_IDS],
        "time_unit": "hours",
        "costs": {"inspection": 1, "preventive": 100, "failure": 1000},
        "model": LINER["model"] | {"prior_scale": 0.01},
        "policy": {"kind": "lookahead"},
    }
    pump = PUMP | {"assets": ["pump"], "component": "bearing"}
    ring = RING | {"assets": ["ring"]}
    types = {"liner": liner, "pump": pump, "ring": ring}
    with Site(broker.address, tmp_path_factory.mktemp("site"), {"types": types}) as site:
        yield site


@pytest.fixture(scope="module")
def prometheus(site):
    agent = site.start()
    with prometheus_scraping(f"127.0.0.1:{agent.port}", site.directory) as prometheus:
        agent.ready()
        for asset_id, level in {CHOSEN: 8, "worn": 20.5, **dict.fromkeys(AWKWARD_IDS, 6)}.items():
            send(site, "readings", *readings(asset_id, level))
        series = [("pump", "vibration", vibration(60)), ("ring", "wear", ring_wear(120))]
        for asset_id, signal, values in series:
            send(site, "readings", *hourly(asset_id, signal, values))
        total = 5 * (2 + len(AWKWARD_IDS)) + 180
        # In three scrapes, so that rates and ranges have points.
        done = f"count_over_time((timestamp(wearwatch_inputs_total == {total}))[1m:2s]) >= 3"
        wait_for(lambda: prometheus.query(done), "the scrapes")
        yield prometheus


@pytest.mark.parametrize("name", PANELS)
def test_every_query_of_a_panel_gives_data(prometheus, name):
    assert PANELS[name]["targets"]
    for target in PANELS[name]["targets"]:
        chosen = {"asset": "pump", "component": "bearing"} if "baseline" in name else {}
        query, now = filled(target["expr"], **chosen), time.time()
        if target.get("instant"):
            found = prometheus.query(query)
        else:
            found = prometheus.ask("query_range", query=query, start=now - 60, end=now, step=1)
            found = found["result"]
        assert found, query
        for series in found:
            assert (series.get("value") or series["values"][-1])[1] not in ("NaN", "+Inf"), query
            legend = re.findall(r"\{\{(\w+)\}\}", target.get("legendFormat", ""))
            assert set(legend) <= series["metric"].keys(), query


def test_tables_name_only_columns_that_they_get(prometheus):
    (table,) = [panel for panel in PANELS.values() if panel["type"] == "table"]
    columns = {"Time"}
    for target in table["targets"]:
        labels = [
            name for row in prometheus.query(filled(target["expr"])) for name in row["metric"]
        ]
        columns |= {f"Value #{target['refId']}", *labels}
    organised = table["transformations"][-1]["options"]
    assert columns == organised["renameByName"].keys() | organised["excludeByName"].keys()
    styled = {override["matcher"]["options"] for override in table["fieldConfig"]["overrides"]}
    sorted_by = table["options"]["sortBy"][0]["displayName"]
    assert {*styled, sorted_by} <= set(organised["renameByName"].values())


def test_every_variable_offers_values(prometheus, site):
    offered = {}
    for dashboard in DASHBOARDS.values():
        for variable in dashboard["templating"]["list"]:
            if variable["type"] == "query":
                metric, label = re.fullmatch(
                    r"label_values\((.+), (\w+)\)", variable["query"]
                ).groups()
                values = prometheus.ask(
                    f"label/{label}/values", **{"match[]": filled(metric, asset="pump")}
                )
                offered[variable["name"]] = set(values)
    assert offered == {
        "asset": {CHOSEN, "worn", "pump", "ring", *UNPADDED_IDS},
        "component": {"bearing"},
        "type": {"liner", "pump", "ring"},
        "instance": {f"127.0.0.1:{site.agents[0].port}"},
    }


@pytest.mark.parametrize("asset_id", AWKWARD_IDS[:-1])
def test_any_asset_can_be_chosen(prometheus, asset_id):
    (panel,) = [panel for panel in PANELS.values() if panel["title"] == "Signals"]
    (series,) = prometheus.query(filled(panel["targets"][0]["expr"], asset=asset_id))
    assert float(series["value"][1]) == 6


def test_the_shipped_rules_alert_on_the_worn_asset_alone(prometheus):
    alerts = wait_for(lambda: prometheus.query('ALERTS{alertstate="firing"}'), "an alert")
    assert [(a["metric"]["alertname"], a["metric"]["asset"]) for a in alerts] == [
        ("WearwatchReplaceNow", "worn")
    ]


def test_a_retired_asset_leaves_prometheus(prometheus, site):
    series = '{__name__=~"wearwatch_asset_.*", asset="passing"}'
    send(site, "readings", *readings("passing", 5))
    wait_for(lambda: prometheus.query(series), "the asset's series")
    send(site, "maintenance", {"asset_id": "passing", "age": 501.0, "event": "retire"})
    wait_for(lambda: not prometheus.query(series), "the series to vanish")


@pytest.mark.parametrize("name", ["fleet", "asset", "agent"])
def test_variables_are_declared_and_used_and_panels_do_not_overlap(name):
    dashboard = DASHBOARDS[name]
    declared = {variable["name"] for variable in dashboard["templating"]["list"]}
    used = {braced or bare for braced, bare in VARIABLE.findall(json.dumps(dashboard))}
    assert used - BUILT_IN == declared
    for one, other in combinations(dashboard["panels"], 2):
        a, b = one["gridPos"], other["gridPos"]
        apart = [
            max(a[at], b[at]) >= min(a[at] + a[size], b[at] + b[size]) for at, size in ("xw", "yh")
        ]
        assert any(apart) and one["id"] != other["id"], (one["title"], other["title"])


def test_links_lead_to_dashboards_that_exist():
    linked = set(re.findall(r"/d/([\w-]+)", json.dumps(DASHBOARDS)))
    assert linked and linked <= {dashboard["uid"] for dashboard in DASHBOARDS.values()}


def test_a_link_to_an_asset_sets_every_variable_of_its_dashboard():
    (query,) = re.findall(r'/d/wearwatch-asset\?([^"]*)', json.dumps(DASHBOARDS))
    for variable in DASHBOARDS["asset"]["templating"]["list"]:
        assert f"var-{variable['name']}=" in query or f"${{{variable['name']}:queryparam}}" in query


def test_compose_puts_the_dashboards_where_the_provider_looks():
    def load(path):
        return yaml.safe_load(path.read_text())

    (provider,) = load(GRAFANA / "provisioning/dashboards/wearwatch.yml")["providers"]
    (source,) = load(GRAFANA / "provisioning/datasources/prometheus.yml")["datasources"]
    services = load(GRAFANA.parent / "compose.yaml")["services"]
    mounts = dict(volume.split(":")[:2] for volume in services["grafana"]["volumes"])
    assert mounts["./grafana/dashboards"] == provider["options"]["path"]
    assert re.fullmatch(r"http://(\w+):9090", source["url"])[1] in services
