"""Printed scores are true on any camera, grid and map: they agree with integrals by healpy and ligo.skymap."""

from dataclasses import replace

import healpy as hp
import numpy as np
import pytest
from astropy.wcs import WCS
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from ligo.skymap.distance import conditional_cdf, parameters_to_moments
from planner_support import PATIENT
from support import blob, request_for

import mushroom_plan as mp
from mushroom_plan.planner.problem.grids import MOST_TILES, near_any
from mushroom_plan.planner.result.summary import request_of
from mushroom_plan.sky.dust import reddening
from mushroom_plan.sky.skymap import SkyMap
from mushroom_plan.sky.sphere import separation_deg, unit_vectors
from mushroom_plan.telescope.tiling import even_fields

FINEST = 29
PIXELS_ACROSS = 60  # at least, over the camera's radius
SCOPE = """
site = {{ latitude_deg = 33.4, longitude_deg = -116.9 }}
camera = {{ {camera} }}
filters.r = {{ zenith_mag = 21, exposure_s = 60 }}
grid.fields = "{grid}"
"""
CAMERAS = {
    "square": 'shape = "rectangle", size_deg = [{size}, {size}]',
    "circle": 'shape = "circle", diameter_deg = {size}',
    "mosaic": 'shape = "mosaic", detectors = [2, 2], size_deg = [{chip}, {chip}], gap_deg = [{gap}, {gap}]',
}


def telescope(folder, size_deg, shape="square", spacing=None, ra_deg=(150, 190), dec_deg=(15, 55)):
    """The path of a profile. Its grid, if any, has fields `spacing` times the camera's size apart."""
    if spacing:
        step = size_deg * spacing
        rows = [(np.arange(*ra_deg, step / np.cos(np.radians(dec))), dec) for dec in np.arange(*dec_deg, step)]
        where = np.concatenate([np.c_[ra, np.full(len(ra), dec)] for ra, dec in rows])
        np.savetxt(folder / "grid.tess", np.c_[1 + np.arange(len(where)), where], fmt="%d %.5f %.5f")
    camera = CAMERAS[shape].format(size=size_deg, chip=0.47 * size_deg, gap=0.06 * size_deg)
    path = folder / ("grid.toml" if spacing else "free.toml")
    path.write_text(SCOPE.format(camera=camera, grid="grid.tess" if spacing else "none"))
    return path


def mixture(*parts):
    """The sum of round maps, each given with its share."""
    probability = sum(np.bincount(each.index, share * each.probability, 12 * 4**7) for each, share in parts)
    index = np.flatnonzero(probability)
    mpc = 120 + 60 * np.sin(np.radians(8 * hp.pix2ang(2**7, index, nest=True, lonlat=True)[0]))
    return SkyMap("mixture", np.full(len(index), 7), index, probability[index], (mpc, mpc / 4), parts[0][0].event_s)


MAPS = {
    "narrow": mixture((blob(sigma_deg=1), 1)),
    "wide": mixture((blob(sigma_deg=35), 1)),
    "two peaks": mixture((blob(sigma_deg=10), 0.8), (blob(ra=180, dec=25, sigma_deg=0.7), 0.2)),
    "mostly unseen": mixture((blob(dec=-70), 0.999), (blob(sigma_deg=3), 0.001)),
}


def planned(skymap, profile, **options):
    defaults = {"strategy": "greedy", "objective": "coverage", "model": "-16", "time_limit": PATIENT}
    return mp.plan(skymap, telescope=profile, **defaults | options)


def integrals(skymap, footprint, plan):
    """The probability on the plan's detectors, and the chance of one detection of a source of −16 mag."""
    order = int(np.ceil(np.log2(np.degrees(hp.nside2resol(1)) * PIXELS_ACROSS / footprint.radius_deg)))
    pixels, depths = [], []
    for ra, dec in np.unique(np.c_[plan.ra_deg, plan.dec_deg], axis=0):
        near = hp.query_disc(2**order, hp.ang2vec(ra, dec, lonlat=True), np.radians(footprint.radius_deg), nest=True)
        plane = WCS({"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": ra, "CRVAL2": dec})
        # A random place in each pixel, since rows of pixel centres would line up with the chip gaps.
        within = np.random.default_rng(0).integers(4 ** (FINEST - order), size=len(near))
        where = hp.pix2ang(2**FINEST, near * 4 ** (FINEST - order) + within, nest=True, lonlat=True)
        pixels.append(near[footprint.contains(*plane.wcs_world2pix(*where, 1))])
        depths.append(np.full(len(pixels[-1]), plan.depth_mag[(plan.ra_deg == ra) & (plan.dec_deg == dec)].max()))
    pixels, which = np.unique(np.concatenate(pixels), return_inverse=True)
    depth = np.zeros(len(pixels))
    np.maximum.at(depth, which, np.concatenate(depths))

    coarse = pixels // 4 ** (order - 7)
    rows = np.searchsorted(skymap.index, coarse).clip(max=len(skymap.index) - 1)
    probability = (skymap.index[rows] == coarse) * skymap.probability[rows] / 4 ** (order - 7)
    mu, sigma = (each[rows] for each in skymap.distance)
    reach_mpc = 10 ** ((depth - 2.285 * reddening(pixels * 4 ** (FINEST - order)) + 16 - 25) / 5)
    return probability.sum(), probability @ conditional_cdf(reach_mpc, mu, sigma, parameters_to_moments(mu, sigma)[2])


def true_scores(result):
    request = request_of(result)
    (allocation,) = request.rules.allocations.values()
    return integrals(request.skymap, allocation.telescope.footprint, result.plan)


@settings(max_examples=10, deadline=None, derandomize=True, database=None, phases=[Phase.generate])
@given(
    name=st.sampled_from(list(MAPS)),
    size_deg=st.sampled_from([0.2, 0.5, 1.3, 3.0, 7.0]),
    shape=st.sampled_from(list(CAMERAS)),
    spacing=st.sampled_from([1.0, 0.6, None]),
    minutes=st.sampled_from([40, 5, 15]),
)
def test_printed_scores_are_within_2_per_cent_of_an_integral(tmp_path_factory, name, size_deg, shape, spacing, minutes):
    profile = telescope(tmp_path_factory.mktemp("scope"), size_deg, shape, spacing)
    result = planned(MAPS[name], profile, max_time=f"{minutes}m", exposure="60s")
    coverage, once = true_scores(result)
    assert result.summary["coverage"] == pytest.approx(coverage, rel=0.02)
    assert result.summary["detection"]["once"] == pytest.approx(once, rel=0.02)
    assert result.bound >= result.summary["coverage"] * (1 - 1e-9)


def test_a_fine_grid_does_nearly_as_well_as_free_tiling(tmp_path):
    options = {"max_time": "1h", "exposure": "60s"}
    on_grid = planned(MAPS["wide"], telescope(tmp_path, 0.25, spacing=1), **options)
    free = planned(MAPS["wide"], telescope(tmp_path, 0.25), **options)
    assert len(request_of(on_grid).grids["grid"]) <= MOST_TILES
    assert any("the plan and its bound are for the 1,500 best" in each for each in on_grid.summary["warnings"])
    assert true_scores(on_grid)[0] > 0.97 * true_scores(free)[0]
    densest = (MAPS["wide"].probability / MAPS["wide"].pixel_deg2).max()
    assert true_scores(on_grid)[0] > 0.97 * on_grid.summary["fields"] * 0.25**2 * densest
    assert on_grid.summary["coverage"] < 3e-4


@pytest.mark.parametrize("name", ["ztf", "decam"])
def test_scores_come_from_points_that_the_solvers_never_saw(name):
    request = request_for(blob(dec=0, sigma_deg=20), telescope=name)
    assert not np.isin(request.scorer.sources.index, request.solver_sources.index).any()
    for sources in (request.scorer.sources, request.solver_sources):
        assert sources.weight.sum() == pytest.approx(1)
        assert (np.diff(sources.index) >= 0).all()


def test_a_shortlist_has_fields_for_every_part_of_the_night(tmp_path):
    dusk, dawn = blob(ra=60, sigma_deg=5), blob(ra=250, sigma_deg=8)
    profile = telescope(tmp_path, 0.4, spacing=1, ra_deg=(40, 270), dec_deg=(20, 50))
    fields = request_for(mixture((dusk, 0.99), (dawn, 0.01)), telescope=profile, exposure="600s").grids["grid"]
    assert np.sum(separation_deg(fields.xyz, unit_vectors(250, 35)) < 6) > 100


def test_named_fields_are_planned_and_scored_however_unlikely(tmp_path):
    profile = telescope(tmp_path, 0.25, spacing=1)
    result = planned(MAPS["wide"], profile, include_fields=[1, 2, 3], exclude_fields=[2, 5])
    assert set(result.plan.field_id) == {1, 3}
    assert result.scores.coverage == pytest.approx(true_scores(result)[0], rel=0.02)


def test_check_gives_a_plan_its_own_figures_and_a_log_true_ones(tmp_path):
    profile = telescope(tmp_path, 0.25, spacing=0.8)
    result = planned(MAPS["wide"], profile, max_time="10m", exposure="60s")
    assert mp.check(result, MAPS["wide"]).scores == result.scores

    elsewhere = replace(result, plan=replace(result.plan, ra_deg=result.plan.ra_deg + 25))
    checked = mp.check(elsewhere, MAPS["wide"]).scores
    assert (checked.imaged, checked.detection.once) == pytest.approx(true_scores(elsewhere), rel=0.02)


@pytest.mark.parametrize("radius_deg", [0.004, 0.7, 40])
def test_the_quick_search_misses_no_neighbour(radius_deg):
    others = even_fields(40).xyz
    xyz = np.repeat(others, 50, axis=0) + np.random.default_rng(0).normal(0, np.radians(2 * radius_deg), (2000, 3))
    xyz /= np.linalg.norm(xyz, axis=1)[:, None]
    away_deg = separation_deg(xyz[:, None], others).min(axis=1)
    near = near_any(xyz, others, radius_deg)
    assert near[away_deg <= radius_deg].all()
    assert not near[away_deg > 6 * radius_deg].any()
