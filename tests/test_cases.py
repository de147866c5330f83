"""Small made-up inputs, each of a kind that is easily misread.

Each folder in `cases/` has the inputs and a command, `cmd.txt`. Where there is a `clean-cmd.txt`,
it gives the right result from a tidy twin.
"""

import json
import shlex
import shutil
from pathlib import Path
from types import SimpleNamespace

import pytest
from typer.testing import CliRunner

from wearwatch.cli.main import app
from wearwatch.errors import InputError


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs a case's command in this process, which is much quicker than starting one."""

    def run(case, *flags, command="cmd.txt"):
        shutil.copytree(Path(__file__).parent / "cases" / case, tmp_path, dirs_exist_ok=True)
        monkeypatch.chdir(tmp_path)
        arguments = shlex.split((tmp_path / command).read_text())[1:]
        done = CliRunner().invoke(app, [*arguments, *flags], catch_exceptions=False)
        assert done.exit_code == 0, done.stderr
        lines = done.stdout.splitlines() if "--json" in arguments else []
        return SimpleNamespace(lines=list(map(json.loads, lines)), out=done.stdout, err=done.stderr)

    return run


def picked(lines, *keys):
    return [tuple(line.get(key) for key in keys) for line in lines]


@pytest.mark.parametrize(
    ("case", "keys", "expected"),
    [
        ("attribute-name-headers", ("asset_id", "age"), [("P1", 1342.5)]),
        ("chinese-am-pm", ("age",), [(2500,)]),
        ("clock-reset-ten-years", ("age", "action"), [(3000, "inspect")]),
        ("open-request-in-stage-column", ("age", "replace_in"), [(6024, 0)]),
        ("good-column-ignored", ("status", "action"), [("normal", "inspect")]),
        ("merged-asset-cells", ("count", "last", "max"), [(3, 3000, 0.7)] * 2),
        ("open-order-zero-date", ("age",), [(1352.5,)]),
        ("orders-without-event-column", ("age", "status"), [(4000, "normal")]),
        ("panel-log-with-footer", ("count", "min", "max"), [(5, 0.41, 0.66)]),
        ("t-stamp-epoch-table", ("count", "rejected", "min", "max"), [(4, 1, 0.41, 0.58)]),
        ("units-in-cells", ("asset_id", "count", "min", "max"), [("P1", 5, 0.41, 0.66)]),
    ],
)
def test_an_export_gives_the_result_of_its_tidy_twin(run, case, keys, expected):
    lines = run(case).lines
    assert picked(lines, *keys) == expected
    assert lines == run(case, command="clean-cmd.txt").lines


@pytest.mark.parametrize(
    ("case", "keys", "expected"),
    [
        (
            "dates-as-columns",
            ("asset_id", "count", "min", "max"),
            [("01A", 4, 8.4, 9.4), ("01B", 4, 9.0, 9.5), ("02A", 4, 7.6, 9.3)],
        ),
        ("failure-and-replacement-tied", ("lives", "failures"), [(3, 3)]),
        ("hour-meter-exchanged", ("age",), [(5600,)]),
        ("index-column-as-asset", ("asset_id", "count"), [("1", 4), ("2", 4)]),
        ("kafka-connect-envelope", ("count", "min", "max"), [(3, 1.05, 1.15)]),
        (
            "machines-merged-in-sorted-export",
            ("asset_id", "count", "min", "max"),
            [("T1", 2500, 40, 49), ("T2", 2500, 60, 69)],
        ),
        ("opcua-good-with-info-bits", ("count", "min", "max"), [(3, 1.05, 1.15)]),
        ("opcua-status-as-value", ("status", "action"), [("normal", "inspect")]),
        ("over-range-reading", ("age", "action", "replace_in"), [(4000, "replace", 0)]),
        ("wear-speeds-up", ("model_mismatch", "action", "replace_in"), [(True, "replace", 0)]),
    ],
)
def test_results(run, case, keys, expected):
    assert picked(run(case).lines, *keys) == expected


@pytest.mark.parametrize(
    ("case", "cause"),
    [
        ("deep-plant-file-traceback", "^plant.toml: .*nested too deeply$"),
        ("failure-log-without-event", "--event failure"),
        ("gbk-refusal-garbled", "not Unicode.*--encoding"),
        ("time-unit-with-full-stop", r"'hours\.'; correct `time_unit` in the plant file"),
        ("long-cell-blames-header", ":3: .*131,072 characters"),
        ("no-break-space-in-plant", "line 3.*no-break space"),
        ("wide-table-slow-refusal", "more than 2,048 signals"),
    ],
)
def test_refusals_name_the_true_cause(run, case, cause):
    with pytest.raises(InputError, match=cause):
        run(case)


@pytest.mark.parametrize(
    ("case", "assets", "failures", "shape", "scale"),
    [("life-table-failed-column", 10, 5, 2.174, 1535), ("life-table-quantity", 66, 6, 1.638, 6275)],
)
def test_life_tables(run, case, assets, failures, shape, scale):
    process, *others = lines = run(case).lines
    assert (process["assets"], process["failures"]) == (assets, failures)
    weibull = next(line["parameters"] for line in others if line.get("model") == "weibull")
    assert weibull == pytest.approx({"shape": shape, "scale": scale}, rel=1e-3)
    assert lines == run(case, command="clean-cmd.txt").lines


def test_a_failure_log_is_read_with_its_components(run):
    rows = [
        line.split()
        for line in run("failure-log-without-event", "--event=failure").out.splitlines()
    ]
    failures = [row for row in rows if len(row) == 3 and row[1].startswith("comp")]
    assert failures == [["1", "comp1", "1"], ["1", "comp4", "1"], ["2", "comp2", "1"]]


def test_a_named_code_page_gives_the_headers(run):
    assert "振动速度(mm/s)" in run("gbk-refusal-garbled", command="clean-cmd.txt").out


def test_html_saved_as_xls(run):
    assert ["P1", "1"] in [line.split() for line in run("html-saved-as-xls").out.splitlines()]


def test_measuring_points_are_kept_apart(run):
    found, clean = (
        run("measuring-points-merged", command=c).lines for c in ("cmd.txt", "clean-cmd.txt")
    )
    assert picked(found, "component", "action") == [("DE", "replace"), ("NDE", "inspect")]
    keys = ("status", "remaining_life", "next_inspection_in", "replace_in")
    assert picked(found, *keys) == picked(clean, *keys)


def test_a_second_order_for_one_failure_is_not_counted(run):
    found, clean = (run("two-orders-one-failure", command=c) for c in ("cmd.txt", "clean-cmd.txt"))
    assert picked(found.lines, "failures") == [(22,)]
    assert found.lines[0]["parameters"]["shape"] == pytest.approx(
        clean.lines[0]["parameters"]["shape"], rel=0.01
    )
    assert "repeated orders" in found.err


def test_the_reason_agrees_with_the_advice(run):
    (advice,) = run("advice-contradicts-reason").lines
    assert advice["replace_in"] == 0
    assert advice["reason"].startswith("Replace now")
    assert "%" not in advice["reason"]
