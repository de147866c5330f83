"""The Prometheus rules, through `promtool test rules`."""

import re
from pathlib import Path

import yaml

from tests.support.prometheus import SHIPPED, promtool
from tests.support.web import HandFedAgent, served

CASES = Path(__file__).with_name("alert_cases.yml")
RULES = [
    rule
    for group in yaml.safe_load((SHIPPED / "alerts.yml").read_text())["groups"]
    for rule in group["rules"]
]


def test_the_configuration_is_valid():
    promtool("check", "config", SHIPPED / "prometheus.yml")


def test_the_rules_fire_when_they_should_and_not_otherwise():
    promtool("test", "rules", CASES)


def test_every_rule_has_a_case_in_which_it_fires():
    cases = yaml.safe_load(CASES.read_text())["tests"]
    checks = [check for case in cases for check in case.get("promql_expr_test", [])]
    fired = {
        name for check in checks for name in re.findall(r"Wearwatch\w+", str(check["exp_samples"]))
    }
    assert fired == {rule["alert"] for rule in RULES}


def test_the_rules_read_metrics_that_the_agent_has():
    with served(HandFedAgent()) as agent:
        exposed = set(re.findall(r"# TYPE (\w+)", agent.get("/metrics")))
    exposed.add("wearwatch_visits")  # from `serve`, where tests/faults/test_managed.py finds it
    exposed |= {f"wearwatch_{name}" for name in ("visits_late", "serve_healthy", "advice_stale")}
    # From `forward`, where tests/stream/sinks/test_forward.py finds them.
    exposed |= {"wearwatch_forward_healthy", "wearwatch_forward_set_aside"}
    assert {
        name for rule in RULES for name in re.findall(r"wearwatch_\w+", rule["expr"])
    } <= exposed
