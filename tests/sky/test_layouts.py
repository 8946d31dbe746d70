"""Sky maps in the less usual layouts, units and meanings, written by healpy and astropy."""

import bz2
import lzma

import astropy.units as u
import healpy as hp
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from astropy.time import Time

from mushroom_plan import InputError
from mushroom_plan.notices.inputs import load_skymap
from mushroom_plan.sky.sphere import index_to_vector, lonlat_deg

SIGMA_DEG = 5.0
AREA_DEG2 = np.pi * SIGMA_DEG**2 * -2 * np.log(0.1)  # a Gaussian's 90% region


def chi_squared(nside=32, nest=False):
    xyz = np.transpose(hp.pix2vec(nside, np.arange(12 * nside**2), nest=nest))
    return (np.degrees(np.arccos(xyz @ hp.ang2vec(150, 30, lonlat=True))) / SIGMA_DEG) ** 2


def gaussian(nside=32, nest=False):
    probability = np.exp(-chi_squared(nside, nest) / 2)
    return probability / probability.sum()


def table_hdu(kind=fits.BinTableHDU, more=(), form="D", **cards):
    columns = [fits.Column("PROB", form, array=gaussian()), *more]
    return kind.from_columns(columns, header=fits.Header({"ORDERING": "RING", **cards}))


def multi_order(column, per):
    density = gaussian(nest=True) / hp.nside2pixarea(32) / u.sr
    return Table({"UNIQ": 4 * 32**2 + np.arange(len(density)), column: density.to(per**-1)})


def assert_is_the_gaussian(path):
    skymap = load_skymap(path)
    middle = index_to_vector(skymap.first_finest + (3 << 2 * (28 - skymap.order)))
    assert lonlat_deg(skymap.probability @ middle) == pytest.approx((150, 30), abs=0.5)
    assert skymap.area_deg2() == pytest.approx(AREA_DEG2, rel=0.03)
    return skymap


@pytest.mark.parametrize(
    "hdus",
    [
        lambda: [fits.PrimaryHDU(np.ones((30, 50))), table_hdu()],
        lambda: [fits.PrimaryHDU(), fits.ImageHDU(np.ones((3, 3))), table_hdu()],
        lambda: [fits.PrimaryHDU(), fits.table_to_hdu(Table({"DETECTOR": ["H1"]})), table_hdu()],
        lambda: [fits.PrimaryHDU(), table_hdu(fits.TableHDU, form="E15.7")],
        lambda: [fits.PrimaryHDU(), table_hdu(more=[fits.Column("C", "C", array=gaussian().astype("c8"))])],
        lambda: [fits.PrimaryHDU(gaussian(), fits.Header({"ORDERING": "RING"}))],
        lambda: [fits.PrimaryHDU(), fits.table_to_hdu(Table({"PROB": gaussian(nest=True)}))],
    ],
    ids=["primary data", "after an image", "after a table", "ASCII table", "complex column", "image", "no ordering"],
)
def test_a_map_anywhere_in_a_fits_file(tmp_path, hdus):
    fits.HDUList(hdus()).writeto(tmp_path / "map.fits")
    assert_is_the_gaussian(tmp_path / "map.fits")


@pytest.mark.parametrize("pack", [bz2.compress, lzma.compress])
def test_other_compressions(tmp_path, pack):
    table_hdu().writeto(tmp_path / "map.fits")
    (tmp_path / "packed").write_bytes(pack((tmp_path / "map.fits").read_bytes()))
    assert_is_the_gaussian(tmp_path / "packed")


@pytest.mark.parametrize("name", ["map.ecsv", "map.hdf5", "map.vot"])
def test_a_multi_order_map_in_another_of_astropys_formats(tmp_path, name):
    options = {"hdf5": {"path": "map"}, "vot": {"format": "votable"}}.get(name[4:], {})
    table = multi_order("PROBDENSITY", u.sr)
    table[table["PROBDENSITY"] > 1e-4].write(tmp_path / name, **options)
    assert_is_the_gaussian(tmp_path / name)


def test_a_ring_map_whose_nside_is_no_power_of_two(tmp_path):
    hp.write_map(tmp_path / "map.fits", gaussian(48), column_names=["PROB"], dtype=float)
    assert assert_is_the_gaussian(tmp_path / "map.fits").notes == ()


@pytest.mark.parametrize("column", ["PROBDENSITY", "PROB"])
def test_stated_units_are_honoured(tmp_path, column):
    table = multi_order(column, u.deg**2)
    table["DISTMU"] = np.full(len(table), 0.12) * u.Gpc
    table["DISTSIGMA"] = np.full(len(table), 30e3) * u.kpc
    table.write(tmp_path / "map.fits")
    skymap = assert_is_the_gaussian(tmp_path / "map.fits")
    assert np.allclose(skymap.distance, [[120], [30]]) and skymap.notes == ()


@pytest.mark.parametrize("nest", [True, False])
def test_icecubes_likelihood_becomes_a_probability(tmp_path, nest):
    hp.write_map(tmp_path / "map.fits", chi_squared(nest=nest), nest=nest, column_names=["2DLLH"], dtype=np.float32)
    assert "exp(−2DLLH/2)" in assert_is_the_gaussian(tmp_path / "map.fits").notes[0]


@pytest.mark.parametrize(
    ("column", "values"), [("T", chi_squared()), ("LOGL", -chi_squared()), ("TS", 50 * gaussian())]
)
def test_a_column_that_is_no_probability_is_refused_by_name(tmp_path, column, values):
    hp.write_map(tmp_path / "map.fits", values, column_names=[column], dtype=float)
    with pytest.raises(InputError, match=rf"\b{column}\b"):
        load_skymap(tmp_path / "map.fits")


def test_a_map_laid_out_as_fermi_gbms(tmp_path):
    trigger = Time("2018-01-16T00:36:52.81")
    elapsed_s = (trigger.tt - Time(51910, 64.184 / 86400, format="mjd", scale="tt")).sec
    cards = {"MJDREFI": 51910, "MJDREFF": 64.184 / 86400, "TRIGTIME": elapsed_s, "DATE-OBS": "2018-01-16T00:34:40"}
    columns = {"SIGNIFICANCE": chi_squared(nest=True), "PROBABILITY": gaussian(nest=True)}
    table = Table({name: values.reshape(-1, 1024) for name, values in columns.items()}, meta={"ORDERING": "NESTED"})
    fits.HDUList([fits.PrimaryHDU(header=fits.Header(cards)), fits.table_to_hdu(table)]).writeto(tmp_path / "map.fit")
    assert assert_is_the_gaussian(tmp_path / "map.fit").event_s == pytest.approx(trigger.unix, abs=0.002)
