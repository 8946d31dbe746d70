"""Replanning and the options that restrict a plan, from the settings to the finished plan."""

from dataclasses import replace

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from mocpy import MOC
from planner_support import profile_with_fields
from support import blob

import mushroom_plan as mp
from mushroom_plan.plans.io.ecsv import format_plan
from mushroom_plan.plans.plan import combined
from mushroom_plan.util.times import iso

SIDEREAL_DAY_S = 86164.1
SKY = blob(sigma_deg=3)
COVERAGE = {"objective": "coverage", "exposure": "300s", "grid": "primary"}


def plan(sky=SKY, strategy="greedy", **options):
    return mp.plan(sky, strategy=strategy, **options)


def visits(rows):
    return set(zip(rows.field_id.tolist(), rows.filter.tolist(), strict=True))


@pytest.fixture(scope="module")
def first():
    return plan(**COVERAGE)


@pytest.fixture
def log(tmp_path):
    def log(rows):
        (tmp_path / "log.ecsv").write_text(format_plan(rows, {}))
        return tmp_path / "log.ecsv"

    return log


@pytest.mark.parametrize("strategy", ["greedy", "best"])
def test_a_field_seen_once_gets_only_its_missing_visit(first, log, strategy):
    done = first.plan[first.plan.filter == first.plan.filter[0]][:3]
    again = plan(strategy=strategy, observed=log(done), **COVERAGE)
    other = {"g": "r", "r": "g"}
    assert {(field, other[name]) for field, name in visits(done)} <= visits(again.plan)
    assert not visits(done) & visits(again.plan)
    assert again.plan.start_s[0] > done.end_s[-1]
    scores = again.summary["replan"]
    assert scores["before"]["coverage"] == 0
    assert scores["total"]["coverage"] == scores["added"]["coverage"] == pytest.approx(first.scores.coverage, abs=0.01)


def test_finished_work_is_not_repeated(first, log):
    again = plan(observed=log(first.plan), **COVERAGE)
    assert not visits(first.plan) & visits(again.plan)
    assert again.summary["replan"]["before"]["coverage"] == first.scores.coverage


def test_nor_on_another_map_at_another_resolution(first, log):
    moved = blob(ra=176, sigma_deg=4, order=6)
    again, scratch = plan(moved, observed=log(first.plan), **COVERAGE), plan(moved, **COVERAGE)
    assert visits(first.plan) & visits(scratch.plan)
    assert len(again.plan)
    assert not visits(first.plan) & visits(again.plan)
    assert again.summary["replan"]["before"]["coverage"] == mp.check(first, moved).scores.coverage
    assert again.scores.coverage == pytest.approx(scratch.scores.coverage, abs=0.01)


@pytest.mark.parametrize("objective", ["coverage", "detection"])
def test_a_field_spoiled_by_cloud_is_taken_again(log, objective):
    options, sky = COVERAGE | {"objective": objective}, blob(sigma_deg=3, mpc=30)
    done = plan(sky, **options).plan
    fields = SkyCoord(done.ra_deg, done.dec_deg, unit="deg")
    central = done.field_id[fields.separation(SkyCoord(170, 35, unit="deg")).argmin()]
    clouded = replace(done, depth_mag=done.depth_mag - 6 * (done.field_id == central))
    again = plan(sky, observed=log(clouded), window="2d", **options)
    assert {(central, "g"), (central, "r")} <= visits(again.plan)
    assert again.summary["replan"]["added"]["coverage" if objective == "coverage" else "twice"] > 0.2


def test_a_plan_may_be_replanned_into_its_own_folder(first, log, tmp_path):
    path = log(first.plan[:3]).rename(tmp_path / "plan.ecsv")
    before, again = path.read_text(), plan(observed=path, **COVERAGE)
    mp.save(again, tmp_path, report=False)
    assert [each.read_text() for each in tmp_path.glob("observed-*")] == [before]
    verdict = mp.check(path, SKY)
    assert (verdict.violations, verdict.scores.coverage) == ([], pytest.approx(again.scores.coverage))


def test_closed_time_is_not_used(first):
    begin_s, end_s = first.plan.start_s[1], first.plan.start_s[1] + 7200
    again = plan(closed=f"ztf={iso(begin_s)}/{iso(end_s)}", **COVERAGE).plan
    assert len(again) == len(first.plan)
    assert ((again.end_s <= begin_s) | (again.start_s >= end_s)).all()
    shut = plan(closed="2024-03-10T00:00/2024-03-12T00:00")
    assert (len(shut.plan), "closed" in shut.summary["reason"]) == (0, True)


def test_masked_sky_is_neither_observed_nor_counted(first, tmp_path):
    north = MOC.from_zone(SkyCoord([(140, 35), (200, 70)], unit="deg"), max_depth=9)
    north.save(tmp_path / "north.fits")
    masked = plan(mask=tmp_path / "north.fits", **COVERAGE)
    assert masked.plan.dec_deg.max() < 35 < first.plan.dec_deg.max()
    assert 0.35 < masked.scores.imaged < 0.52
    assert masked.summary["rest"]["excluded"] >= 0.5  # with the sky whose only field is centred in the mask


def test_the_galactic_plane_is_left_out():
    sky = blob(ra=105, dec=12, sigma_deg=5)
    whole, kept = (plan(sky, min_galactic_latitude=least, **COVERAGE).plan for least in (0, 10))
    least = [abs(SkyCoord(rows.ra_deg * u.deg, rows.dec_deg * u.deg).galactic.b.deg).min() for rows in (whole, kept)]
    assert least[0] < 10 <= least[1]


def test_fields_and_grids_can_be_chosen(first):
    some = sorted(set(first.plan.field_id.tolist()))[:2]
    assert set(plan(include_fields=some, **COVERAGE).plan.field_id) == set(some)
    assert set(first.plan.field_id) - set(plan(exclude_fields=some, **COVERAGE).plan.field_id) == set(some)
    assert first.plan.field_id.max() <= 881 < plan(grid="secondary").plan.field_id.min()
    for options, message in (({"grid": "secundary"}, "'secondary'"), ({"exclude_fields": 999}, "no field 999")):
        with pytest.raises(mp.InputError, match=message):
            plan(**options)


@pytest.mark.parametrize("options", [{"seeing": 4}, {"transparency": "50%"}])
def test_half_the_signal_costs_three_quarters_of_a_magnitude(first, options):
    poor = plan(**COVERAGE, **options)
    assert np.median(first.plan.depth_mag) - np.median(poor.plan.depth_mag) == pytest.approx(0.753, abs=0.01)
    assert poor.scores.detection.twice < first.scores.detection.twice


def test_tonights_weather_does_not_change_last_nights_depths(first, tmp_path):
    lines = (
        f"{iso(time_s)},{field},{name},300"
        for time_s, field, name in zip(first.plan.start_s, first.plan.field_id, first.plan.filter, strict=True)
    )
    (tmp_path / "log.csv").write_text("\n".join(["start,field,filter,exposure", *lines]))
    before = plan(observed=tmp_path / "log.csv", transparency=0.2, **COVERAGE).summary["replan"]["before"]
    assert before["twice"] == pytest.approx(first.scores.detection.twice, abs=1e-4)


def test_a_telescope_without_a_grid_finishes_its_own_pointings(log):
    options, sky = {"telescope": "decam", "objective": "coverage"}, blob(ra=170, dec=-30, sigma_deg=0.8, order=8)
    whole = plan(sky, **options)
    done = whole.plan[whole.plan.filter == whole.plan.filter[0]]
    again = plan(sky, observed=log(done), **options)
    assert len(set(again.plan.ra_deg) & set(done.ra_deg)) > 0.8 * len(done)
    moved = plan(blob(ra=170.2, dec=-30.1, sigma_deg=0.8, order=8), observed=log(done), **options)
    assert not set(zip(moved.plan.ra_deg, moved.plan.filter, strict=True)) & {
        (ra, done.filter[0]) for ra in done.ra_deg
    }
    for each in (again, moved):
        assert len(each.plan) < len(whole.plan)
        assert each.scores.coverage == pytest.approx(whole.scores.coverage, abs=0.01)


def test_a_surveys_plan_is_held_only_to_the_telescopes_rules_and_scored_in_the_window(first, tmp_path):
    once = first.plan[first.plan.filter == "g"]
    rows = combined([replace(once, start_s=once.start_s + SIDEREAL_DAY_S), once[:2]])
    for meta, rules, imaged in (({}, {"filters"}, once), ({"survey": "any"}, set(), once[:2])):
        (tmp_path / "plan.ecsv").write_text(format_plan(rows, meta | {"settings": {}}))
        verdict = mp.check(tmp_path / "plan.ecsv", SKY)
        assert {each.rule for each in verdict.violations} - {"closed", "twilight"} == rules
        assert verdict.scores.imaged == mp.check(replace(first, plan=imaged), SKY).scores.imaged


def test_exposures_from_before_the_merger_count_for_nothing(first, log):
    early = replace(first.plan, start_s=first.plan.start_s - 7 * SIDEREAL_DAY_S)
    again = plan(observed=log(early), **COVERAGE)
    assert visits(again.plan) == visits(first.plan)
    assert f"left out {len(early)} exposures from before the event" in again.summary["warnings"][0]
    assert mp.check(log(combined([early, first.plan[:1]])), SKY).scores.coverage == 0
    assert "every exposure is from before the event" in mp.check(log(early), SKY).summary["warnings"][0]


def test_without_an_event_time_the_whole_log_counts(first, log):
    undated = blob(sigma_deg=3, event=None)
    again = plan(undated, observed=log(first.plan), start=iso(first.plan.end_s[-1]), **COVERAGE)
    assert again.summary["replan"]["before"]["coverage"] == first.scores.coverage
    assert mp.check(again, undated).scores.coverage == again.scores.coverage


def test_the_next_chance_comes_after_the_log_ends(first, log):
    later = replace(first.plan[:1], start_s=first.plan.start_s[:1] + 5 * SIDEREAL_DAY_S)
    assert f"next observable at about {iso(later.start_s[0])[:10]}" in plan(observed=log(later)).summary["reason"]


def test_closed_time_outside_the_window_is_pointed_out():
    assert "outside the window" in plan(closed="2025-03-10T05:00/2025-03-10T06:00", **COVERAGE).summary["warnings"][0]


def test_a_cap_that_leaves_room_only_for_started_fields(tmp_path):
    (tmp_path / "log.csv").write_text("start,field,filter,exposure\n2024-03-10T06:00,1,g,300\n")
    few = profile_with_fields(tmp_path, [(170, 35), (178, 35)])
    options = {"start": "2024-03-10T07:00", "window": "3h", "filters": "g,r,g", "exposure": "300s", "max_time": "11m"}
    again = plan(strategy="best", telescope=few, observed=tmp_path / "log.csv", revisit="0s", **options)
    assert again.summary["warnings"] == []
