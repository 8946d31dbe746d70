"""Sky maps given as the objects that ligo.skymap, healpy and astropy return."""

import json

import astropy.units as u
import healpy as hp
import numpy as np
import pytest
from alert_support import EVENT_S, fits_bytes, gcn, igwn, igwn_record
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import QTable, Table
from ligo.skymap import io
from support import EVENT

from mushroom_plan.errors import InputError
from mushroom_plan.notices.inputs import load_skymap
from mushroom_plan.sky.sphere import index_to_vector, lonlat_deg

NSIDE = 32


def peak(skymap):
    """The probability-weighted mean position, in whole degrees."""
    middle = index_to_vector(skymap.first_finest + (3 << 2 * (28 - skymap.order)))
    return tuple(np.round(lonlat_deg(skymap.probability @ middle)))


def blob(nest):
    xyz = np.transpose(hp.pix2vec(NSIDE, np.arange(12 * NSIDE**2), nest=nest))
    probability = np.exp(100 * xyz @ hp.ang2vec(150, 30, lonlat=True))
    return probability / probability.sum()


@pytest.fixture(scope="module", params=[True, False], ids=["nested", "ring"])
def path(request, tmp_path_factory):
    path = tmp_path_factory.mktemp("map") / "map.fits"
    layers = [blob(request.param), *np.outer([120.0, 30.0, 1e-4], np.ones(12 * NSIDE**2))]
    names = ["PROB", "DISTMU", "DISTSIGMA", "DISTNORM"]
    cards = [("DATE-OBS", EVENT), ("OBJECT", "S240310a")]
    hp.write_map(path, layers, nest=request.param, column_names=names, extra_header=cards, dtype=float, coord="C")
    return path


@pytest.mark.parametrize(
    "read",
    [
        lambda path: io.read_sky_map(path, moc=True),
        lambda path: QTable(io.read_sky_map(path, moc=True)),
        lambda path: io.read_sky_map(path, distances=True),
        lambda path: io.read_sky_map(path, distances=True, nest=True),
        lambda path: io.read_sky_map(path, distances=True, nest=None),
        lambda path: hp.read_map(path, field=None, h=True),
        lambda path: hp.read_map(path, field=(0, 1, 2), h=True, nest=True),
        lambda path: Table.read(path),
        lambda path: fits.HDUList.fromstring(path.read_bytes()),
        lambda path: path.read_bytes(),
    ],
)
def test_what_a_library_returns_is_the_map_in_the_file(path, read):
    skymap = load_skymap(read(path))
    assert peak(skymap) == (150, 30)
    assert skymap.area_deg2() == pytest.approx(load_skymap(path).area_deg2(), rel=1e-3)
    assert (skymap.name, skymap.origin, skymap.event_s) == ("S240310a", "", pytest.approx(EVENT_S, abs=2e-3))
    assert np.allclose(skymap.distance, [[120], [30]])


@pytest.mark.parametrize("nest", [True, False])
def test_a_bare_array_is_read_in_the_order_in_which_it_is_smooth(nest):
    told, untold = load_skymap(blob(nest), nest=nest), load_skymap(blob(nest))
    assert (peak(untold), untold.checksum, told.notes) == ((150, 30), told.checksum, ())
    assert f"in {'NESTED' if nest else 'RING'} order" in untold.notes[0]
    assert peak(load_skymap(blob(nest), nest=not nest)) != (150, 30)


def test_an_array_that_shows_no_ordering_is_ring_as_in_healpy():
    single = np.zeros(12 * NSIDE**2)
    single[hp.ang2pix(NSIDE, 150, 30, lonlat=True)] = 1
    assert peak(load_skymap(single)) == pytest.approx((150, 30), abs=1)


def test_masked_pixels_hold_nothing():
    ra, _ = hp.pix2ang(NSIDE, np.arange(12 * NSIDE**2), lonlat=True)
    assert peak(load_skymap(np.ma.array(blob(False), mask=ra < 150), nest=False))[0] > 153


@pytest.mark.parametrize("radius", [0.5, 30 * u.arcmin, "30arcmin"])
def test_a_coordinate_in_any_frame_with_a_radius(radius):
    where = SkyCoord(197, -23, unit="deg").galactic
    for skymap in (load_skymap((where, radius)), load_skymap(where, radius=radius)):
        assert (peak(skymap), skymap.area_deg2()) == ((197, -23), pytest.approx(np.pi / 4, rel=0.01))


def test_an_alert_as_either_broker_decodes_it():
    from_json, from_avro = load_skymap(json.loads(igwn())), load_skymap(igwn_record())
    assert from_json.checksum == from_avro.checksum == load_skymap(fits_bytes()).checksum
    assert (from_json.name, from_json.event_s) == ("S240310a", EVENT_S)
    assert peak(load_skymap(json.loads(gcn()))) == (170, 35)


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        (SkyCoord(1, 2, unit="deg"), "needs the radius"),
        ((SkyCoord([1, 2], [2, 3], unit="deg"), 1), "holds 2 positions"),
        ((SkyCoord(1, 2, unit="deg"), 3 * u.s), "give a radius like"),
        (np.ones(100), "no whole RING map"),
        (np.ones((2, 48)), "not a HEALPix array"),
        ([], "not a sky map"),
        (np.array(["a"] * 48), "not numbers"),
        ({"ra": 1}, "not a usable alert"),
        (Table({"ra": [1.0], "dec": [2.0]}), "no UNIQ column"),
        (None, "NoneType is not a sky map"),
    ],
)
def test_other_objects_are_refused(source, cause):
    with pytest.raises(InputError, match=cause):
        load_skymap(source)
