from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from mushroom_plan.plans.plan import combined
from mushroom_plan.survey.definition import load_survey
from mushroom_plan.survey.meridian.tour import bitonic_tour
from mushroom_plan.survey.report.summary import measure, summarise
from mushroom_plan.telescope.ephemeris import point


def rubin(**changes):
    survey = load_survey("rubin")
    return replace(survey, design=replace(survey.design, **changes))


def wide(record):
    return record.taken.plan[record.taken.programme != "deep"]


@pytest.fixture(scope="module")
def fortnight(run):
    """From new Moon to full, which then stands in the northern half."""
    return run(rubin(), start="2025-04-27", nights=16)


@pytest.fixture(scope="module")
def summary(fortnight):
    return summarise(measure(fortnight))


def test_north_and_south_take_turns_in_dark_time(fortnight):
    north = [np.mean(wide(record).dec_deg > -28.3) > 0.5 for record in fortnight.records[:6]]
    assert north in ([True, False] * 3, [False, True] * 3)


def test_each_tile_is_seen_again_in_another_filter_within_the_hour(fortnight):
    for record in fortnight.records:
        plan = wide(record)
        plan = plan[np.argsort(plan.field_id, kind="stable")]
        first = np.flatnonzero(np.diff(plan.field_id) == 0)
        gaps_s = plan.start_s[first + 1] - plan.start_s[first]
        assert 2 * len(first) > 0.95 * len(plan) and np.diff(first).min() > 1
        assert gaps_s.min() >= 1800 and gaps_s.max() <= 3600
        assert (plan.filter[first] != plan.filter[first + 1]).all()


def test_astropy_agrees_that_it_keeps_near_the_meridian_and_off_the_zenith_and_moon(fortnight):
    from astropy import units
    from astropy.coordinates import AltAz, EarthLocation, SkyCoord, get_body
    from astropy.time import Time
    from astropy.utils import iers

    plan, site = wide(fortnight.records[-1])[::6], fortnight.survey.telescope.site
    where = EarthLocation(site.longitude_deg * units.deg, site.latitude_deg * units.deg, site.height_m * units.m)
    with iers.conf.set_temp("auto_download", False), iers.conf.set_temp("auto_max_age", None):
        frame = AltAz(obstime=Time(plan.start_s, format="unix"), location=where)
        seen = SkyCoord(plan.ra_deg, plan.dec_deg, unit="deg").transform_to(frame)
        moon = get_body("moon", frame.obstime, where).transform_to(frame)
    assert moon.alt.deg.max() > 70 and 30 < seen.separation(moon).deg[moon.alt.deg > 0].min() < 40
    assert seen.alt.deg.max() < 86.5
    assert np.mean(seen.secz.value * np.cos(np.radians(plan.dec_deg - site.latitude_deg))) < 1.05


def test_the_band_that_passes_through_the_zenith_gets_its_visits(fortnight):
    dec_deg = np.concatenate([wide(record).dec_deg for record in fortnight.records[:8]])
    edges_deg = np.array([-46, -36, -33, -29])  # all on the southern side; the last band is the zenith's
    per_area = np.histogram(dec_deg, edges_deg)[0] / np.diff(np.sin(np.radians(edges_deg)))
    assert per_area[2] > 0.88 * per_area[0]


def test_all_filters_are_used_but_the_dark_ones_wait_for_the_moon(fortnight):
    plan = combined(record.taken.plan for record in fortnight.records)
    sky = point(fortnight.survey.telescope.site, plan.ra_deg, plan.dec_deg, plan.start_s).sky
    assert set(plan.filter[(sky.moon_alt_deg > 0) & (sky.moon_phase_deg < 89)]) == set("rizy")
    assert set(wide(fortnight.records[0]).filter) == set("ugrizy")


def test_the_papers_figures(summary):
    assert summary["scans"]["median_gap_nights"] <= 2
    assert summary["slew_s"]["mean_with_filter_changes"] < 11.1
    assert summary["telescope_time_s"] > 0.98 * summary["open_s"]


def test_deep_fields_get_their_share_an_hour_at_a_time_when_they_are_in_season(run):
    records = run(rubin(route=False), start="2025-10-14", nights=9).records
    hours = np.array([record.taken.spent_s[record.taken.programme == "deep"].sum() / 3600 for record in records])
    assert np.abs(hours - hours.round()).max() < 0.05
    assert hours.sum() == pytest.approx(0.06 * sum(record.open_s for record in records) / 3600, abs=0.6)
    assert len({field for each in records for field in each.taken.plan.field_id[each.taken.programme == "deep"]}) > 2


def test_routing_shortens_the_slews(run, summary):
    plain = summarise(measure(run(rubin(route=False), start="2025-04-27", nights=3)))
    assert summary["slew_s"]["mean"] < plain["slew_s"]["mean"] - 1


def test_a_rotated_tiling_leaves_no_holes_where_a_fixed_one_does(run, fortnight):
    fixed = run(rubin(rotate=False, route=False), start="2025-04-27", nights=16)
    holes = []
    for coverage in (measure(each).coverage for each in (fortnight, fixed)):
        in_season = coverage.inside & (np.abs(coverage.ra_deg - 220) < 40)
        holes.append(np.mean(coverage.visits[in_season].sum(axis=1) == 0))
    assert holes[0] < 0.01 and holes[1] > 0.1


def test_coverage_counts_agree_with_plain_distances(fortnight):
    from mushroom_plan.sky.sphere import separation_deg, unit_vectors

    coverage = measure(fortnight).coverage
    for at in np.flatnonzero(coverage.visits.sum(axis=1) > 8)[::200]:
        spot = unit_vectors(coverage.ra_deg[at], coverage.dec_deg[at])
        plans = map(wide, fortnight.records)
        hits = np.array(
            [np.sum(separation_deg(unit_vectors(each.ra_deg, each.dec_deg), spot) < 1.75) for each in plans]
        )
        assert coverage.visits[at].sum() == hits.sum()
        assert np.array_equal(np.repeat(np.arange(65), coverage.gaps[at, -1]), np.sort(np.diff(np.flatnonzero(hits))))


@pytest.mark.parametrize("count", [1, 2, 3, 5, 9])
def test_bitonic_tour_is_the_quickest_of_its_kind(count):
    slew_s = np.random.default_rng(count).random((count, count))
    slew_s += slew_s.T

    def length_s(loop):
        return slew_s[loop, np.roll(loop, 1)].sum()

    stops = np.arange(count)
    ways = (np.array([True, *way]) for way in product([True, False], repeat=count - 1))
    assert sorted(found := bitonic_tour(slew_s)) == stops.tolist()
    assert length_s(found) == pytest.approx(min(length_s(np.r_[stops[way], stops[~way][::-1]]) for way in ways))


def test_an_equatorial_telescope_with_one_filter_and_a_strip_of_sky(small, run):
    survey = small('telescope = "decam"\n[scans]\ndec_deg = [-40, -30]\ntiles = 9000\nfilters = ["r"]\nexposure_s = 90')
    summary = summarise(measure(run(survey)))
    assert summary["scans"]["paired_share"] > 0.9 and summary["revisits"]["least_s"] >= 1800
    assert summary["airmass"]["mean"] < 1.1
