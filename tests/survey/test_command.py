"""The command, and its links to follow-up."""

import json
import shutil
import subprocess
import sys
from collections import Counter

import numpy as np
import pytest
from support import EVENT, ROOT, blob, write_fits

from mushroom_plan.cli import run as tooplan
from mushroom_plan.plans import serendipity as chance
from mushroom_plan.plans.io.ecsv import format_plan
from mushroom_plan.plans.plan import combined, predicted_plan
from mushroom_plan.plans.rules import Allocation, Rules, broken_rules
from mushroom_plan.report.text import check_text
from mushroom_plan.survey.report.summary import measure, summarise
from mushroom_plan.util.times import iso, parse_time

NIGHT = "2024-03-09"  # its evening is the time of EVENT


@pytest.fixture
def command(capsys):
    def call(*args):
        status = tooplan([str(each) for each in args])
        return status, *capsys.readouterr()

    return call


def follow_up(telescope, fields, begin, path):
    """A plan of ten long exposures in i, or the last filter, for a merger ten minutes before."""
    start_s, band = parse_time(begin, "") + 400.0 * np.arange(10), list(telescope.filters)[-1]
    plan = predicted_plan(telescope, fields[np.zeros(10, int)], np.full(10, band), start_s, np.full(10, 180.0))
    path.write_text(format_plan(plan, {"event_time": iso(start_s[0] - 600)}))
    return plan


@pytest.mark.parametrize(("kind", "begin"), [("programmes", "05-02T07"), ("rubin", "05-02T04"), ("array", "05-01T04")])
def test_a_survey_makes_room_for_a_follow_up_and_counts_the_cost(small, run, tmp_path, kind, begin):
    from mushroom_plan.survey.definition import load_survey
    from mushroom_plan.telescope.tiling import numbered

    survey = load_survey(kind) if kind == "rubin" else small(kind)
    telescope = survey.telescope
    fields = numbered(np.array([215.0]), np.array([-10.0])) if telescope.fields is None else telescope.fields[[720]]
    theirs = follow_up(telescope, fields, f"2025-{begin}:00", tmp_path / "plan.ecsv")
    plain, simulation = run(survey, nights=2), run(survey, nights=2, interrupt=[tmp_path / "plan.ecsv"])

    allocations = {name: Allocation(each, (), (0, np.inf)) for name, each in survey.telescopes.items()}
    together = combined([theirs, *(record.taken.plan for record in simulation.records)])
    assert broken_rules(together, Rules(0, np.inf, 0, allocations)) == []
    if kind != "array":  # nothing changes before the merger
        had, has = (each.records[0].taken.plan.start_s for each in (plain, simulation))
        assert np.array_equal(had[had < theirs.start_s[0] - 600], has[has < theirs.start_s[0] - 600])

    interrupt = summarise(measure(simulation))["interrupt"]
    assert interrupt["nights"] == ["2025-05-01"]
    assert interrupt["open_time_taken_s"] == pytest.approx(3780 + 2 * telescope.mount.longest_overhead_s, abs=1)
    for key, nights in (("lost_on_those_nights", 1), ("lost_by_the_end", 2)):
        had, has = (
            Counter(np.concatenate([r.taken.programme for r in each.records[:nights]])) for each in (plain, simulation)
        )
        assert {name: own["exposures"] for name, own in interrupt[key].items()} == {
            name: had[name] - has[name] for name in interrupt[key]
        }
        assert had.total() > has.total()


@pytest.mark.parametrize("kind", ["programmes", "rubin", "array"])
def test_the_files_the_report_and_check(command, survey_file, tmp_path, monkeypatch, kind):
    from astropy.table import Table

    name, out = kind if kind == "rubin" else survey_file(kind), tmp_path / "out"
    status, text, errors = command("survey", name, "--start", NIGHT, "--nights", 2, "--weather", "none", "-o", out)
    assert status == 0 and "Airmass" in text and "warning" not in errors
    table, summary = Table.read(out / "plan.ecsv"), json.loads((out / "summary.json").read_text())
    assert Counter(table["programme"]) == +Counter(
        {key: own["exposures"] for key, own in summary["programmes"].items()}
    )
    assert list(table["start"]) == sorted(table["start"]) and (out / "history.json").exists()
    page = (out / "report.html").read_text()
    assert page.count("<img") >= 8 and "Not drawn" not in page

    def checked(event):
        (tmp_path / "map.fits").unlink(missing_ok=True)
        skymap = write_fits(
            tmp_path / "map.fits",
            blob(dec=35 if kind == "programmes" else -20, sigma_deg=12, event=event, order=5),
        )
        status, text, _ = command("check", out / "plan.ecsv", "--skymap", skymap, "--json")
        assert (status, json.loads(text)["violations"]) == (0, [])
        return json.loads(text)

    whole, late = checked(EVENT), checked("2024-03-12T00:00:00")
    in_window = sum(EVENT <= start < "2024-03-11T02" for start in table["start"])
    assert whole["imaged"] > 0.005 and whole["by_chance"]["exposures"] == in_window < whole["exposures"]
    assert "By chance" in check_text(whole)
    assert late["imaged"] == 0 and "try --start 2024-03-11" in late["warnings"][0]  # the survey ended before it
    if kind == "rubin":  # years of a survey are too many rows to read
        monkeypatch.setattr(chance, "MAX_EXPOSURES", 100)
        part = checked(EVENT)
        assert (part["exposures"], part["detection"]) == (in_window, whole["detection"])


def test_a_clouded_out_night_says_so(command, survey_file, tmp_path):
    (tmp_path / "w.csv").write_text("start,end\n2024-03-01,2024-03-20\n")
    status, text, _ = command(
        "survey", survey_file("programmes"), "--start", NIGHT, "--weather", tmp_path / "w.csv", "-o", tmp_path
    )
    assert status == 3 and "cloud or downtime took all" in text
    assert all((tmp_path / name).exists() for name in ("plan.ecsv", "summary.json", "history.json", "report.html"))


def test_closed_time_is_left_alone(command, tmp_path):
    closed = "2024-03-09T12:00/2024-03-10T06:00"
    _, text, _ = command(
        "survey",
        "rubin",
        "--start",
        NIGHT,
        "--weather",
        "none",
        "--closed",
        closed,
        "-o",
        tmp_path,
        "--no-report",
        "--json",
    )
    rows = [line for line in (tmp_path / "plan.ecsv").read_text().splitlines() if line[0].isdigit()]
    assert len(rows) == json.loads(text)["exposures"] and rows[0].startswith("2024-03-10T06:00")


@pytest.mark.parametrize(
    ("args", "message"),
    [
        ("rubbin", "did you mean 'rubin'"),
        ("ztf --strategy meridian", "use ilp or greedy"),
        ("ztf --strategy gredy", "did you mean 'greedy'"),
        ("ztf --start 05/01/2025", "is not a time"),
        ("ztf --start 2099-12-01 --nights 90", "must lie between"),
        ("ztf --nights 0", "--nights"),
        ("array --nights 5000", "go on from there with --history"),
        ("ztf --weather nowhere.csv", "cannot read nowhere.csv"),
        ("ztf --closed rubin=2025-01-01/2025-01-02", "rubin"),
        ("ztf --start 2025-01-01 --interrupt PLAN", "try --start 2025-05-01"),
        ("rubin --start 2025-05-01 --interrupt PLAN", "give a plan for this survey's telescopes"),
    ],
)
def test_bad_options_exit_with_2_and_write_nothing(command, small, tmp_path, args, message):
    ztf = small("programmes").telescope
    follow_up(ztf, ztf.fields[[720]], "2025-05-02T07:00", tmp_path / "follow-up.ecsv")
    words = [tmp_path / "follow-up.ecsv" if word == "PLAN" else word for word in args.split()]
    status, _, errors = command("survey", *words, "-o", tmp_path / "out")
    assert status == 2 and message in errors and errors.count("\n") == 1
    assert not list((tmp_path / "out").glob("*"))


def test_the_follow_ups_own_plan_is_never_replaced(command, tmp_path):
    (plan := tmp_path / "plan.ecsv").write_text("the follow-up")
    status, _, errors = command("survey", "rubin", "--interrupt", plan, "-o", tmp_path)
    assert (status, plan.read_text()) == (2, "the follow-up") and "choose another folder" in errors
    shutil.copytree(ROOT / "tests/stored/1/plan", tmp_path / "other")
    status, _, errors = command("survey", "rubin", "-o", tmp_path / "other")
    assert status == 2 and "choose another folder" in errors


def test_following_up_never_imports_the_surveys():
    script = (
        "import importlib, sys\n"
        "from mushroom_plan.cli import COMMANDS, run\n"
        "for name in ('api', 'report.text', *(f'cli.{each}' for each in COMMANDS)):\n"
        "    importlib.import_module(f'mushroom_plan.{name}')\n"
        "run(['--help'])\n"
        "sys.exit('mushroom_plan.survey' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=120).returncode == 0
