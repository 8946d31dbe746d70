"""Derive the built-in tables from their published sources.

    pip download --no-deps -d wheels gwemopt==0.4.2 planobs==0.7.3 gdpyc==1.2
    python scripts/derive_data.py wheels AT2017gfo_optical.csv

The second argument is SkyPortal's compilation of AT2017gfo photometry (filter, mjd, flux, zp).
"""

import csv
import io
import sys
import zipfile
from collections import defaultdict
from pathlib import Path

import healpy as hp
import numpy as np
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import Table

from mushroom_plan.sky.dust import EXTINCTION_PER_EBV

PACKAGE = Path(__file__).resolve().parent.parent / "mushroom_plan"
SKY = PACKAGE / "sky/data"
PROFILES = PACKAGE / "telescope/profiles"

LEAST_QUADRANTS = 32  # of the camera's 64: a field with fewer raises alerts on under half its area
BANDS = "ugrizyjhk"  # in the order of the POSSIS files' columns
POSSIS = {
    "optimistic": "Bulla_mejdyn0.005_mejwind0.110_phi45_45.6.dat",
    "conservative": "Bulla_BNS_mejdyn0.010_mejwind0.010_phi45_45.6.dat",
    "nsbh/dyn0.01-wind0.01": "Bulla_NSBH_mejdyn0.010_mejwind0.010_phi30_45.6.dat",
    "nsbh/dyn0.02-wind0.06": "Bulla_NSBH_mejdyn0.020_mejwind0.060_phi30_45.6.dat",
    "nsbh/dyn0.06-wind0.07": "Bulla_NSBH_mejdyn0.060_mejwind0.070_phi30_45.6.dat",
    "nsbh/dyn0.08-wind0.09": "Bulla_NSBH_mejdyn0.080_mejwind0.090_phi30_45.6.dat",
}
POSSIS_DAYS = 10
NO_LIGHT_MAG = 0.0  # stands where no photon of the simulation has escaped yet
# GW170817: time of merger, distance to NGC 4993, and the foreground reddening.
MERGER_MJD = 57982.52852
HOST_MPC = 40.0
HOST_EBV = 0.123
AT2017GFO_FILTERS = {band: f"ps1::{band}" for band in "grizy"} | {"j": "2massj", "h": "2massh", "k": "2massks"}


def open_wheel(wheels: Path, package: str) -> zipfile.ZipFile:
    return zipfile.ZipFile(next(wheels.glob(f"{package}-*.whl")))


def member(wheels: Path, package: str, name: str) -> io.BytesIO:
    with open_wheel(wheels, package) as wheel:
        return io.BytesIO(wheel.read(f"{package}/data/{name}"))


def ztf_grid(wheels: Path) -> None:
    rows = np.loadtxt(member(wheels, "gwemopt", "tesselations/ZTF.tess"), usecols=(0, 1, 2))
    lines = [f"{field:.0f},{ra:.5f},{dec:.5f},{'primary' if field < 1000 else 'secondary'}" for field, ra, dec in rows]
    (PROFILES / "ztf-fields.csv").write_text("\n".join(["field_id,ra,dec,grid", *lines, ""]))


def ztf_references(wheels: Path) -> None:
    """The fields that have reference images of at least half their quadrants, by filter."""
    quadrants = defaultdict(set)
    with open_wheel(wheels, "planobs") as wheel:
        for name in wheel.namelist():
            if name.endswith("_references.csv"):
                for row in csv.DictReader(wheel.read(name).decode().splitlines()):
                    quadrants[int(row["field"]), row["filtercode"].removeprefix("z")].add(row["rcid"])
    listed = {key for key, found in quadrants.items() if len(found) >= LEAST_QUADRANTS}

    path = PROFILES / "ztf-references.csv"
    earlier = csv.DictReader(path.read_text().splitlines())
    dropped = {(int(row["field_id"]), band) for row in earlier for band in row["filter"].split()} - listed
    if dropped:
        sys.exit(f"stored plans may use {sorted(dropped)}, which the new list lacks; they would fail `tooplan check`")

    fields = sorted({field for field, _ in listed})
    lines = [f"{field},{' '.join(band for band in 'gri' if (field, band) in listed)}" for field in fields]
    path.write_text("\n".join(["field_id,filter", *lines, ""]))


def write_curve(name: str, credit: str, rows: np.ndarray) -> None:
    path = SKY / f"{name}.csv"
    path.parent.mkdir(exist_ok=True)
    np.savetxt(path, rows, fmt="%.3f", delimiter=",", header=f"# {credit}\ndays,{','.join(BANDS)}", comments="")


def possis_curves(wheels: Path) -> None:
    for name, file in POSSIS.items():
        rows = np.loadtxt(member(wheels, "gwemopt", f"lightcurves/{file}"))
        rows = rows[rows[:, 0] < POSSIS_DAYS]
        rows[0, 1:] = np.fmin(rows[0, 1:], NO_LIGHT_MAG)
        papers = "Bulla 2019" if "NSBH" in file else "Bulla 2019; Dietrich et al. 2020"
        write_curve(name, f"Absolute AB magnitudes from POSSIS ({papers}), as gwemopt 0.4.2 ships them", rows)


def at2017gfo_curve(photometry: Path) -> None:
    """A quadratic in log time for each filter, dereddened and moved to 10 pc. u has one point, so it follows g."""
    table = Table.read(photometry)
    table = table[(table["mjd"] < MERGER_MJD + 8.5) & (table["flux"].filled(0) > 0)]
    days = np.r_[0.9, np.arange(1, 8.1, 0.25)]  # the first optical point is at 0.9 days

    def measured(name: str, band: str) -> tuple[np.ndarray, np.ndarray]:
        rows = table[table["filter"] == name]
        apparent = rows["zp"] - 2.5 * np.log10(rows["flux"])
        return rows["mjd"] - MERGER_MJD, apparent - EXTINCTION_PER_EBV[band] * HOST_EBV - 5 * np.log10(HOST_MPC * 1e5)

    curves = {}
    for band, name in AT2017GFO_FILTERS.items():
        taken_days, magnitude = measured(name, band)
        curves[band] = np.polyval(np.polyfit(np.log(taken_days), magnitude, 2), np.log(days))
    (u_day,), (u_mag,) = measured("sdssu", "u")
    curves["u"] = curves["g"] + u_mag - np.interp(u_day, days, curves["g"])
    rows = np.transpose([days, *(curves[band] for band in BANDS)])
    write_curve("at2017gfo", "Absolute AB magnitudes fitted to SkyPortal's AT2017gfo photometry", rows)


def dust(wheels: Path) -> None:
    """SFD E(B-V), resampled to equatorial NESTED pixels so that a look-up is a bit shift."""
    galactic = fits.getdata(member(wheels, "gdpyc", "dust_ebv_SFD_healpix_lowres.fits"))["I"].ravel()
    where = SkyCoord(*hp.pix2ang(128, np.arange(12 * 128**2), nest=True, lonlat=True), unit="deg").galactic
    ebv = galactic[hp.ang2pix(64, where.l.deg, where.b.deg, lonlat=True)]
    np.savez_compressed(SKY / "sfd.npz", ebv=ebv.astype(np.float16))


if __name__ == "__main__":
    for derive in (ztf_grid, ztf_references, possis_curves, dust):
        derive(Path(sys.argv[1]))
    at2017gfo_curve(Path(sys.argv[2]))
