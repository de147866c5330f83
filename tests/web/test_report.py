"""`backtest --report`, on simulated lives."""

import csv
import re
from dataclasses import replace

import pytest
import tomlkit

from tests.contract.case import all_cases
from tests.support.browser import complaints, texts
from tests.support.command import json_lines, wearwatch
from tests.support.histories import simulated_histories
from tests.support.plants import LINER, plant_of
from tests.support.web import SCRIPT
from wearwatch.errors import InputError
from wearwatch.evaluation import backtest
from wearwatch.history.build import Histories
from wearwatch.models.fitting import History, Repair
from wearwatch.web.report import report_html, write_report

KIND = plant_of(LINER).types["part"]


def backtest_lives(kind, lives):
    return backtest.backtest_lives(kind, Histories(tuple(lives), kind.wanted_signals))


@pytest.fixture(scope="module")
def comparison():
    return backtest_lives(KIND, simulated_histories(KIND.model, 12, 0.5))


def test_the_command_writes_one_file_that_agrees_with_its_figures(tmp_path, browser):
    plant, readings, events, report = (tmp_path / n for n in ("p.toml", "r.csv", "e.csv", "r.html"))
    plant.write_text(
        tomlkit.dumps({"types": {SCRIPT: LINER | {"assets": ["*"], "time_unit": "hours"}}})
    )
    with readings.open("w", newline="") as first, events.open("w", newline="") as second:
        csv.writer(first).writerow(["asset_id", "age", "wear"])
        csv.writer(second).writerow(["asset_id", "age", "event"])
        for life in simulated_histories(KIND.model, 12, 0.5):
            name = SCRIPT + life.asset_id
            csv.writer(first).writerows(
                (name, a, v) for a, (v,) in zip(life.ages, life.values, strict=True)
            )
            csv.writer(second).writerow([name, life.end_age, "failure"])
    lines = json_lines("backtest", plant, readings, events, "--report", report)

    browser.get(report.as_uri())
    lines.sort(key=lambda line: line["cost_rate"])
    per = float(re.search(r"over ([\d,]+) hour", texts(browser, "thead")[0])[1].replace(",", ""))
    costs = [float(text.replace(",", "")) for text in texts(browser, ".strategies td b")]
    assert costs == pytest.approx([per * line["cost_rate"] for line in lines], rel=0.005)
    assert texts(browser, ".strategies td:nth-of-type(3)") == [
        str(line["failures"]) for line in lines
    ]
    rival = next(line for line in lines if line["strategy"] not in ("wearwatch", "foresight"))
    side = "less" if rival["saving"] > 0 else "more"
    assert texts(browser, ".verdict b") == [f"{abs(rival['saving']):.1%} {side}"]
    assert texts(browser, ".example h3")[:3] == [
        "Wear",
        "Forecasts as it aged",
        "Remaining life, at the last advice",
    ]
    assert all(name.startswith(SCRIPT) for name in texts(browser, "h1 bdi, h2 bdi"))
    assert texts(browser, "script, link, img, [src], [href]") == []
    assert browser.execute_script("return getComputedStyle(document.body).maxWidth") == "1040px"
    assert complaints(browser) == []
    assert str(tmp_path) not in report.read_text()


@pytest.mark.parametrize(
    ("saving", "interval", "words"),
    [
        (0.2, (0.1, 0.3), ["verdict good", "20.0% less"]),
        (-0.2, (-0.3, -0.1), ["verdict bad", "20.0% more"]),
        (0.2, (-0.1, 0.3), ["verdict quiet", "chance alone could explain it"]),
        (0.2, None, ["verdict quiet", "too few assets"]),
    ],
)
def test_the_verdict_owns_up_to_losses_and_doubts(comparison, saving, interval, words):
    strategies = [
        replace(s, saving=saving, saving_interval=interval) for s in comparison.strategies
    ]
    html = report_html([replace(comparison, strategies=strategies, warnings=("mind the gap",))])
    assert all(phrase in html for phrase in [*words, "Mind the gap."])


def test_every_failure_that_got_through_is_named_and_fits_a_phone(tmp_path, browser):
    lives, names = simulated_histories(KIND.model, 6, 0.5), [f"sudden-{n}" for n in range(7)]
    ages, values = lives[0].ages[:1], lives[0].values[:1]
    lives += [History(name, ages, values, 0.6 + n / 100, True) for n, name in enumerate(names)]
    comparison = backtest_lives(KIND, lives)
    write_report(tmp_path / "report.html", [comparison], currency="EUR")
    browser.set_window_size(500, 800)
    browser.get((tmp_path / "report.html").as_uri())
    assert texts(browser, ".missed tbody th") == names
    edge = "return document.querySelector('.strategies td.right').getBoundingClientRect().right"
    assert browser.execute_script(edge) < 500
    extra = comparison.best_rule.cost_rate - comparison.strategies[0].cost_rate
    total, currency = texts(browser, "#total b")[0].replace(",", "").split()
    expected = abs(extra) * sum(life.end_age for life in lives)
    assert (float(total), currency) == (pytest.approx(expected, rel=0.01), "EUR")


@pytest.mark.parametrize("name", ["proportional_hazards.age", "proportional_intensity.repaired"])
def test_histories_with_no_readings_or_no_failures_have_reports(name):
    kind = plant_of(all_cases(1)[name].table).types["part"]
    end = kind.model.life(kind.model.initial_state(), 0.0).quantile(0.5)
    empty = simulated_histories(KIND.model, 1, 1e9)[0]
    values = empty.values.reshape(0, len(kind.signals))
    repairs = (Repair(end / 2, None, True),) * kind.repairable
    life = History("only", empty.ages, values, end, False, repairs=repairs)
    html = report_html([backtest_lives(kind, [life])])
    assert "How each life would have ended" in html
    assert not re.search(r"\b(nan|inf|None)\b", html)


def test_an_unwritable_path_is_named(comparison, tmp_path):
    with pytest.raises(InputError, match=r"report\.html: cannot write"):
        write_report(tmp_path / "absent" / "report.html", [comparison])


def test_the_flag_never_overwrites_data_and_complains_before_the_replay(tmp_path):
    data = tmp_path / "readings.csv"
    data.write_text("asset_id,age,wear\n")
    for report, cause in [(data, "left alone"), (tmp_path / "absent" / "r.html", "no folder")]:
        assert cause in wearwatch("backtest", "p.toml", data, "--report", report, expect=2).stderr
    assert data.read_text() == "asset_id,age,wear\n"
