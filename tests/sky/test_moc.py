import gzip

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.time import Time
from mocpy import MOC, TimeMOC
from support import DEMO

from mushroom_plan.errors import InputError
from mushroom_plan.sky.mask import read_mask
from mushroom_plan.sky.moc import read_moc


@pytest.mark.parametrize("form", ["range", "nuniq", "gzip", "ascii", "json"])
@pytest.mark.parametrize("depth", [6, 14])  # MOCPy packs the first into 16-bit integers, and the second into 64
def test_a_mask_hides_what_mocpy_says_is_inside(tmp_path, form, depth):
    radius_deg, path = 20 / 2 ** (depth - 6), tmp_path / "mask"
    moc = MOC.from_cone(lon=0 * u.deg, lat=50 * u.deg, radius=radius_deg * u.deg, max_depth=depth)
    moc.save(path, format=form if form in ("ascii", "json") else "fits", v1_compatible=form == "nuniq")
    if form == "gzip":
        path.write_bytes(gzip.compress(path.read_bytes()))
    offsets = np.random.default_rng(0).uniform(-1.9, 1.9, (2, 2000)) * radius_deg
    points = SkyCoord(offsets[0], 50 + offsets[1], unit="deg")
    hidden = read_mask([path], 0).hides(points.cartesian.xyz.value.T)
    assert 0.1 < hidden.mean() < 0.9
    assert (hidden == moc.contains_skycoords(points)).all()


def test_the_galactic_band_is_astropys():
    points = SkyCoord(*np.random.default_rng(0).uniform((0, -90), (360, 90), (2000, 2)).T, unit="deg")
    assert (read_mask([], 15).hides(points.cartesian.xyz.value.T) == (abs(points.galactic.b.deg) < 15)).all()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "it is empty"),
        ("12 13", "is not a list of cells"),
        ("circle(10, 20, 3)", "is not a list of cells"),
        ("0/12", "is not a MOC of the sky"),
        ("30/1", "is not a MOC of the sky"),
        ("t61/1 s3/1", "is not a list of cells"),
        ('{"3": [1.5]}', "is not a list of cells"),
        ('{"3": 5}', "does not list cells by order"),
    ],
)
def test_other_text_is_refused(tmp_path, text, message):
    (tmp_path / "mask").write_text(text)
    with pytest.raises(InputError, match=message):
        read_moc(tmp_path / "mask")


def test_other_fits_files_are_refused(tmp_path):
    TimeMOC.from_times(Time(["2024-03-10"])).save(tmp_path / "time")
    fits.PrimaryHDU(np.zeros((2, 2))).writeto(tmp_path / "image")
    MOC.from_string("3/1").save(tmp_path / "galactic", v1_compatible=True)
    fits.setval(tmp_path / "galactic", "COORDSYS", value="G", ext=1)
    causes = {DEMO: "a map of values", "time": "such as time", "image": "no cells", "galactic": "convert it to ICRS"}
    for name, message in (causes | {"missing": "cannot read"}).items():
        with pytest.raises(InputError, match=message):
            read_moc(tmp_path / name)
