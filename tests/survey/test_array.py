import json

import numpy as np
import pytest

from mushroom_plan.survey.array import scheduler as array
from mushroom_plan.survey.history import History, format_history
from mushroom_plan.survey.report.summary import measure, summarise


@pytest.fixture(scope="module")
def clear(small, run):
    return run(small("array"), nights=3)


def with_weather(small, run, tmp_path, row, **options):
    (tmp_path / "weather.csv").write_text(f"start,end,kind,where\n{row}\n")
    return run(small("array"), weather=str(tmp_path / "weather.csv"), **options)


def test_the_four_metrics_follow_from_the_rows(clear):
    plans = [record.taken.plan for record in clear.records]
    field, start_s, exposure_s = (
        np.concatenate([getattr(each, key) for each in plans]) for key in ("field_id", "start_s", "exposure_s")
    )
    own = [field == each for each in range(1, 121)]
    cadence_s = [np.mean(start_s[rows][1:] - (start_s + exposure_s)[rows][:-1]) for rows in own if rows.sum() > 1]
    metrics = summarise(measure(clear))["array"]
    assert metrics["visit_spread"] == pytest.approx(np.std([rows.sum() for rows in own]))
    assert metrics["time_spread_s"] == pytest.approx(np.std([exposure_s[rows].sum() for rows in own]))
    assert metrics["cadence_spread_s"] == pytest.approx(np.std(cadence_s))
    assert metrics["allocated_share"] == pytest.approx(900 * len(field) / sum(r.available_s for r in clear.records))
    assert metrics["allocated_share"] > 0.93


def test_telescopes_work_at_once_but_never_on_one_field(clear):
    plan = clear.records[0].taken.plan
    hour = plan.start_s // 3600
    assert len(np.unique([hour, plan.field_id], axis=1).T) == len(plan)
    assert set(plan.telescope[hour == np.median(hour) // 1]) == {"chile-1", "chile-2", "texas-1"}


def test_the_history_evens_out_the_visits(small, run, clear):
    """Against the same days, each planned as if it were the first."""
    forgetful = [run(small("array"), start=f"2025-05-0{day}").records[0] for day in (1, 2, 3)]
    spreads = []
    for records in (clear.records, forgetful):
        visits = np.bincount(np.concatenate([record.taken.plan.field_id for record in records]))
        spreads.append(visits[visits > 0].std())
    assert spreads[0] < 0.9 * spreads[1]


def test_a_field_scores_more_the_longer_it_has_waited_and_the_less_it_was_seen(clear):
    design = clear.survey.design
    past = History("", 0).visits("", design.fields.id)
    past.count[:3], past.exposure_s[:3], past.last_s[:3] = [2, 2, 5], [1200, 1200, 3000], [1e5, 9e5, 9e5]
    score = array.scores(design, past, 1e6, 4)
    assert score[3, 0] > score[0, 0] > score[1, 0] > score[2, 0]
    assert (np.diff(score, axis=1) < 0).all()


def test_priority_brings_more_visits(small, run, clear):
    favoured = run(small("array", more="priority = [{ value = 20, dec_deg = [-10, 10] }]"))
    plain, raised = (np.sum(np.abs(each.records[0].taken.plan.dec_deg) <= 10) for each in (clear, favoured))
    assert raised > 1.5 * plain


def test_a_failed_telescopes_work_goes_to_its_neighbour(small, run, clear, tmp_path):
    simulation = with_weather(small, run, tmp_path, "2025-05-01T02:20,2025-05-01T07:00,downtime,chile-2")
    before, after = (each.records[0].taken.plan for each in (clear, simulation))
    before, after = (plan[np.abs(plan.start_s % 86400 / 3600 - 4.625) < 2.375] for plan in (before, after))

    assert "chile-2" not in after.telescope
    assert np.sum(after.telescope == "chile-1") == np.sum(before.telescope == "chile-1")
    theirs = before[before.telescope == "chile-2"]
    ours = after[after.telescope == "chile-1"]
    moved = set(zip(theirs.start_s // 3600, theirs.field_id, strict=True)) & set(
        zip(ours.start_s // 3600, ours.field_id, strict=False)
    )
    assert len(moved) == simulation.records[0].taken.counts["reassigned"] > 0


def test_poor_exposures_are_scheduled_again(small, run, clear, tmp_path):
    simulation = with_weather(small, run, tmp_path, "2025-05-01T02:00,2025-05-01T05:00,haze,chile", nights=2)
    first, second = simulation.records
    spoiled = first.taken.plan[~first.good]
    assert len(spoiled) == 24 and set(spoiled.telescope) == {"chile-1", "chile-2"}
    assert spoiled.depth_mag == pytest.approx(clear.records[0].taken.plan.depth_mag[~first.good] - 1.5)
    again, otherwise = (
        np.isin(each.taken.plan.field_id, spoiled.field_id).sum() for each in (second, clear.records[1])
    )
    assert set(spoiled.field_id) <= set(second.taken.plan.field_id) and again > otherwise


def test_a_spoiled_visit_is_made_up_however_long_the_history(small, run, clear, tmp_path):
    stored, seen = json.loads(format_history(clear.history)), clear.records[-1].taken.plan.field_id
    visits = stored["programmes"]["array"]["visits"]
    visits["count"], visits["exposure_s"] = ([each * 100 for each in visits[key]] for key in ("count", "exposure_s"))
    spoiled, taken = np.unique(seen)[::8], []
    for owed in (0, 1):
        visits["owed"] = (owed * np.isin(visits["field_id"], spoiled)).tolist()
        (tmp_path / "history.json").write_text(json.dumps(stored))
        simulation = run(small("array"), start=None, history=tmp_path)
        taken.append(np.isin(simulation.records[0].taken.plan.field_id, spoiled).sum())
    assert taken[1] - taken[0] > 0.7 * len(spoiled)
    assert not simulation.history.accounts["array"].visits.owed.any()


def test_the_relaxation_is_whole(small, run, monkeypatch):
    amounts, solve = [], array.LinearProgram.solve

    def recorded(programme):
        amounts.append((solution := solve(programme))[1])
        return solution

    monkeypatch.setattr(array.LinearProgram, "solve", recorded)
    run(small("array"), nights=2)
    assert len(amounts) == 2 and all(np.abs(each - each.round()).max() < 1e-9 for each in amounts)
