import json
import re

import numpy as np
import pytest
from astropy.wcs import WCS
from matplotlib.path import Path as Outline

from mushroom_plan.errors import InputError
from mushroom_plan.sky.sphere import lonlat_deg, unit_vectors
from mushroom_plan.telescope.footprint import Circle, Mosaic, Polygons, imaged
from mushroom_plan.telescope.profile import load_telescope
from mushroom_plan.telescope.region import read_region

ELL = np.array([(-2, -2), (3, -2), (3, 0), (0, 0.5), (0, 4), (-2, 4)], float)


def region(tmp_path, text, **options):
    (tmp_path / "camera.reg").write_text(text)
    return read_region(tmp_path / "camera.reg", **options)


def holds(footprint, *points):
    return footprint.contains(*np.array(points, float).T).tolist()


@pytest.mark.parametrize("footprint", [Circle(3), Mosaic((4, 2), (1.5, 2), (0.3, 0.4)), Polygons((ELL,))])
@pytest.mark.parametrize(("ra", "dec"), [(0.5, 0), (359, -47), (123, 88.5), (40, -90)])
def test_the_projection_is_astropys(footprint, ra, dec):
    xyz = unit_vectors(ra, dec) + np.random.default_rng(1).normal(0, 0.05, (3001, 3))
    xyz /= np.linalg.norm(xyz, axis=1)[:, None]
    wcs = WCS(naxis=2)
    wcs.wcs.ctype, wcs.wcs.crval, wcs.wcs.crpix = ["RA---TAN", "DEC--TAN"], [ra, dec], [1, 1]
    expected = np.flatnonzero(footprint.contains(*wcs.wcs_world2pix(*lonlat_deg(xyz), 0)))
    pointing, point = imaged(footprint, np.array([ra + 180, ra]), np.array([-dec, dec]), xyz)
    assert len(expected) > 500
    assert point.tolist() == expected.tolist()
    assert set(pointing) == {1}


def test_many_small_pointings_find_what_brute_force_finds():
    rng = np.random.default_rng(2)
    ra, dec = np.sort(rng.uniform(0, 8, 5000)), rng.uniform(-0.5, 0.5, 5000)
    xyz, centres = unit_vectors(ra, dec), (rng.uniform(0, 8, 700), rng.uniform(-0.5, 0.5, 700))
    expected = np.nonzero(unit_vectors(*centres) @ xyz.T >= np.cos(np.arctan(np.radians(0.1))))
    assert np.array_equal(imaged(Circle(0.1), *centres, xyz), expected)


def test_ztfs_camera_has_its_gaps():
    camera = load_telescope("ztf").footprint
    assert camera.area_deg2 == pytest.approx(47.7, abs=0.05)
    assert holds(camera, (0.06, 1), (0.08, 1), (1, 0.1), (1, 0.11)) == [False, True, False, True]
    assert holds(camera, (3.66, 3.75), (3.67, 3.7), (3.6, 3.76)) == [True, False, False]


def test_decam_has_sixty_live_ccds():
    camera = load_telescope("decam").footprint
    assert camera.area_deg2 == pytest.approx(60 * 4096 * 2048 * (0.263 / 3600) ** 2, rel=0.01)
    assert holds(camera, (0, 0), (0, 0.08), (0, 0.9), (0.31, 0.9), (0.9, 0.9)) == [False, True, False, True, False]


def test_polygons_agree_with_matplotlib_but_at_their_edges():
    hole = np.array([(-1.5, 0), (-0.5, 0), (-1, 2)])
    points = np.random.default_rng(3).uniform(-5, 5, (50_000, 2))
    expected = Outline(ELL).contains_points(points) & ~Outline(hole).contains_points(points)
    camera = Polygons((ELL,), (hole,))
    assert np.mean(camera.contains(*points.T) != expected) < 5e-4
    assert camera.area_deg2 == pytest.approx(17.75, rel=2e-3)


def test_a_box_turns_from_north_towards_east(tmp_path):
    camera = region(tmp_path, "fk5\nbox(0,0,6',120',30) # color=red")
    assert holds(camera, (0.45, 0.78), (-0.45, 0.78)) == [True, False]
    assert camera.area_deg2 == pytest.approx(0.2, rel=0.01)


def test_a_region_may_be_drawn_anywhere_and_have_holes(tmp_path):
    text = 'global color=green\nICRS; CIRCLE(10:00:00,-60:00:00,1800")\n-ellipse 150 -60 0.2 0.1\npoint(150,-60)'
    camera = region(tmp_path, text, centre_deg=(150, -60))
    assert camera.area_deg2 == pytest.approx(np.pi * (0.25 - 0.02), rel=0.01)
    assert holds(camera, (0.15, 0), (0, 0.15), (0.49, 0), (0, 0.51)) == [False, True, True, False]


def test_a_polygon_may_cross_ra_zero(tmp_path):
    camera = region(tmp_path, "icrs\npolygon(359,-1,2,-1,2,1,359,1)")
    assert holds(camera, (-0.9, 0), (-1.1, 0), (1.9, 0)) == [True, False, True]


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("image\nbox(1,1,5,5,0)", "line 1: it is in image coordinates"),
        ("icrs\n\nannulus(0,0,1,2)", "line 3: 'annulus' is not"),
        ("circle(0,0,wide)", "line 1: '0 0 wide' is not a circle"),
        ("circle(0,0)", "needs 3 numbers"),
        ("box(0,0,0,1)", "no size"),
        ("polygon(0,0,1,1)", "three or more corners"),
        ("circle(150,20,1)", "centre_deg"),
        ("# nothing", "encloses no sky"),
        ("circle(0,0,1)\n-circle(0,0,2)", "encloses no sky"),
    ],
)
def test_a_bad_region_is_refused(tmp_path, text, complaint):
    with pytest.raises(InputError, match=complaint):
        region(tmp_path, text)


def test_a_plain_box_is_read_as_the_regions_package_reads_it(tmp_path):
    quick, parsed = (region(tmp_path, f"icrs\nbox(359.9,0.1,{size},30)") for size in ("2,1", "120',3600\""))
    assert quick.live[0] == pytest.approx(parsed.live[0])


def test_an_off_centre_camera_gets_a_warning_whose_remedy_works(tmp_path, notes):
    region(tmp_path, "j2000\nbox(356.6,-3.4,6.8,6.8,0)")
    assert "drawn 4.8° off the pointing" in notes[0]
    centre_deg = json.loads(re.search(r"centre_deg = (\[.*?\])", notes.pop())[1])
    centred = region(tmp_path, "j2000\nbox(356.6,-3.4,6.8,6.8,0)", centre_deg=centre_deg)
    assert (np.abs(centred.live[0]), notes) == (pytest.approx(3.4, abs=0.03), [])
