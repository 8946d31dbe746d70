"""What counts as taken, from made-up plans and logs: three exposures on each of two nights."""

import math
import os

import numpy as np
import pytest
from alert_support import EVENT_S

from mushroom_plan.listener.jobs.taken import Records
from mushroom_plan.listener.jobs.task import History, Stretch
from mushroom_plan.planner.request import load_telescopes
from mushroom_plan.plans.io.ecsv import format_plan
from mushroom_plan.plans.plan import predicted_plan
from mushroom_plan.settings import read_settings
from mushroom_plan.util.times import DAY_S, iso

MIDNIGHT_S = EVENT_S + 6 * 3600
STARTS_S = np.array([MIDNIGHT_S + night * DAY_S + 1800 * visit for night in (0, 1) for visit in range(3)])
WHOLE_PLAN = [Stretch("01", -math.inf, math.inf)]


@pytest.fixture
def taken(tmp_path):
    """Gives the rows that count, each night's share of time that is charged, and the nights that are lost."""

    def taken(logs=(), assume="sent", carries_on=False, history=None, **options):
        for name, rows, written_s, *depth in logs:
            lines = [f"{iso(STARTS_S[row])},670,r,300,{depth[0] if depth else 21.5}" for row in rows]
            path = tmp_path / "observed" / name
            path.write_text("\n".join(["start,field,filter,exptime,limmag", *lines]) if rows else "")
            os.utime(path, (written_s, written_s))
        history = {"sent": WHOLE_PLAN, "gets_queues": True} if history is None else history
        settings = read_settings(options)
        found = Records(settings, telescopes, assume).taken(
            History(tmp_path, in_force=WHOLE_PLAN, **history), EVENT_S, carries_on
        )
        nights = sorted(found.used_share)
        rows = np.searchsorted(STARTS_S, found.exposures.start_s - 1).tolist()
        return rows, [round(found.used_share[night], 1) for night in nights], [night in found.lost for night in nights]

    telescopes = load_telescopes(read_settings({}))
    fields = telescopes["ztf"].fields
    plan = predicted_plan(
        telescopes["ztf"], fields[fields.rows_of(np.full(6, 670))], np.full(6, "r"), STARTS_S, np.full(6, 300.0)
    )
    for folder in ("01", "observed"):
        (tmp_path / folder).mkdir()
    (tmp_path / "01/plan.ecsv").write_text(format_plan(plan, {}))
    return taken


FIRST_MORNING_S = MIDNIGHT_S + DAY_S / 3
SECOND_MORNING_S = FIRST_MORNING_S + DAY_S


def test_a_log_speaks_until_it_was_written_and_what_was_sent_stands_after_that(taken):
    assert taken([("a.csv", [0, 1], FIRST_MORNING_S)]) == ([0, 1, 3, 4, 5], [0.7, 1], [False, False])
    assert taken([("a.csv", [0, 1], SECOND_MORNING_S)]) == ([0, 1], [0.7, 0], [False, True])


def test_an_empty_file_marks_only_the_last_night_that_had_begun(taken):
    assert taken([("cloud", [], SECOND_MORNING_S)]) == ([0, 1, 2], [1, 0], [False, True])
    assert taken([("cloud", [], MIDNIGHT_S + 60)]) == ([3, 4, 5], [0, 1], [True, False])


def test_exposures_through_cloud_spend_their_time_but_the_night_is_lost(taken):
    assert taken([("a.csv", [0, 1, 2], FIRST_MORNING_S, 18.0)]) == ([0, 1, 2, 3, 4, 5], [1, 1], [True, False])


def test_nothing_is_presumed_while_the_telescope_was_closed(taken):
    assert taken(closed=f"{iso(MIDNIGHT_S + 600)}/{iso(FIRST_MORNING_S)}") == ([0, 3, 4, 5], [0.3, 1], [True, False])


def test_queues_spend_time_even_when_they_are_not_presumed_taken(taken):
    assert taken(assume="nothing") == ([], [1, 1], [False, False])
    assert taken(history={"in_doubt": WHOLE_PLAN, "gets_queues": True}) == ([], [1, 1], [False, False])


def test_without_kowalski_a_replan_presumes_the_plan_and_an_alert_does_not(taken):
    assert taken(history={}, carries_on=True)[:2] == ([0, 1, 2, 3, 4, 5], [1, 1])
    assert taken(history={})[:2] == ([], [0, 0])
