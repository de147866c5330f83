"""Carrying a part over to a refitted degradation model."""

import pytest

from tests.support.shared import ROOT
from wearwatch import Monitor, Reading, parse_plant


@pytest.mark.parametrize("readings", range(1, 6))
@pytest.mark.parametrize("initial_level", [0.39, 0.4, 0.41])
def test_a_refit_to_another_growth_form_leaves_a_young_part_its_life(readings, initial_level):
    handbook = (ROOT / "examples/handbook.toml").read_text()
    refit = handbook.replace('"linear"', '"power"\nexponent = 1.5').replace("12000", "7600")
    old = Monitor(parse_plant(handbook))
    new = Monitor(parse_plant(refit.replace("level = 0.4", f"level = {initial_level}")))
    inputs = [
        Reading(asset_id="P-109", age=300.0 * number, values={"clearance_mm": value})
        for number, value in enumerate([0.452, 0.379, 0.442, 0.405, 0.433][:readings], 1)
    ]
    converted = new.refresh(old.step({}, inputs).states).states["P-109"].advice
    direct = new.step({}, inputs).states["P-109"].advice
    assert converted.action == direct.action == "inspect"
    assert converted.remaining_life.p50 == pytest.approx(direct.remaining_life.p50, rel=0.5)
