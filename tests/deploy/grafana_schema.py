"""Grafana's own schema judges the dashboards. `make deploy-test` installs and runs it.

Grafana publishes the schema as TypeScript types, so each dashboard becomes a typed constant.
"""

import json
import subprocess
import tempfile
from pathlib import Path

import pytest

from tests.support.shared import ROOT

PACKAGES = ROOT / ".cache/grafana"
DASHBOARDS = {p.stem: p.read_text() for p in (ROOT / "deploy/grafana/dashboards").iterdir()}
PLUGINS = {"stat": "Stat", "gauge": "Gauge", "table": "Table", "timeseries": "TimeSeries"}
PLUGINS["state-timeline"] = "StateTimeline"
# In JSON an enum is its value. A panel's options may be left out, as Grafana has defaults for them.
PREAMBLE = """
import type { Dashboard } from "@grafana/schema";
type Json<T> = T extends string ? `${T}` : T extends object ? { [K in keyof T]: Json<T[K]> } : T;
type Some<T> = T extends string ? `${T}` : T extends object ? { [K in keyof T]?: Some<T[K]> } : T;
"""


def complaints(texts):
    lines = [PREAMBLE]
    for name, text in texts.items():
        dashboard = json.loads(text)
        lines.append(f"const {name}: Json<Dashboard> = {text};")
        for panel in dashboard["panels"]:
            plugin, own = PLUGINS[panel["type"]], f"{name}_{panel['id']}"
            module = f"raw/composable/{plugin.lower()}/panelcfg/x/{plugin}PanelCfg_types.gen"
            custom = panel.get("fieldConfig", {}).get("defaults", {}).get("custom")
            for kind, value in [("Options", panel.get("options")), ("FieldConfig", custom)]:
                if value is not None:
                    schema = f'import("@grafana/schema/dist/esm/{module}").{kind}'
                    lines.append(f"const {own}_{kind}: Some<{schema}> = {json.dumps(value)};")
    with tempfile.TemporaryDirectory(dir=PACKAGES) as directory:
        (source := Path(directory, "dashboards.ts")).write_text("\n".join(lines))
        flags = "--noEmit --strict --skipLibCheck --module preserve --lib es2020"
        command = [PACKAGES / "node_modules/.bin/tsc", *flags.split(), source]
        done = subprocess.run(command, capture_output=True, text=True)
    assert bool(done.returncode) == bool(done.stdout), done.stderr
    return done.stdout


def test_it_accepts_every_dashboard():
    assert len(DASHBOARDS) == 3
    assert complaints(DASHBOARDS) == ""


@pytest.mark.parametrize(
    ("right", "wrong"),
    [('"gridPos"', '"gridPosition"'), ('"absolute"', '"exact"'), ('"graphMode"', '"graphStyle"')],
)
def test_it_refuses_a_broken_one(right, wrong):
    assert wrong in complaints({"asset": DASHBOARDS["asset"].replace(right, wrong, 1)})
