"""Three galaxies at 120 Mpc, a giant and two dwarfs, in the columns of each common catalogue."""

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.cosmology import Planck18, z_at_value
from astropy.table import QTable, Table
from support import blob

from mushroom_plan.errors import InputError
from mushroom_plan.sky.galaxies import find_hosts

SKY = blob()
NAME = ["big", "dwarf1", "dwarf2"]
RA = [171.0, 170.0, 170.1]
DEC = [36.0, 35.0, 35.1]
MPC = [120.0] * 3
Z = [float(z_at_value(Planck18.luminosity_distance, 120 * u.Mpc))] * 3
CZ = np.multiply(Z, 299_792.458)
MAG = np.array([11.0, 18.5, 18.5])
LOG_MASS = np.array([11.0, 8.0, 8.0])

CATALOGUES = {
    "HECATE": {"PGC": [1, 2, 3], "OBJNAME": NAME, "V": CZ, "D": MPC, "E_D": [9] * 3, "Z": MAG, "logM_HEC": LOG_MASS},
    "HECATE without masses": {"PGC": [1, 2, 3], "OBJNAME": NAME, "D": MPC, "EDIST": ["True"] * 3, "Z": MAG, "BT": MAG},
    "GLADE 2": {"GWGC name": NAME, "flag1": ["G"] * 3, "dist": MPC, "z": Z, "B": MAG},
    "GLADE 2 in VizieR": {"GWGC": NAME, "Dist": MPC, "BMAG": MAG[::-1] - 35, "Bmag": MAG},
    "GLADE+": {"GLADE no": [1, 2, 3], "GWGC name": NAME, "d_L": MPC, "M*": [13.0, 0.013, 0.013]},
    "NED-LVS": {"objname": NAME, "objtype": ["G"] * 3, "z": [0.5] * 3, "DistMpc": MPC, "Mstar": 10**LOG_MASS},
    "CLU": {"name": NAME, "distmpc": MPC, "a": [1, 2, 3], "b2a": [1] * 3, "btc": MAG},
    "Mangrove": {"GWGC_name": NAME, "dist": MPC, "w1mpro": MAG[::-1], "stellarmass": LOG_MASS},
    "2MRS": {"ID": NAME, "l": [1, 2, 3], "b": [30, 5, 5], "Ktmag": MAG, "cz": CZ},
    "HyperLEDA": {"objname": NAME, "modbest": 5 * np.log10(MPC) + 25, "bt": MAG},
    "absolute magnitudes": {"name": NAME, "distance": MPC, "B_Abs": MAG - 35},
}


def assert_the_giant_leads(hosts):
    best = hosts.sources.weight.argmax()
    assert (hosts.name(best), len(hosts.names)) == ("big", 3)
    assert hosts.sources.weight[best] == pytest.approx(0.8, abs=0.003)
    assert hosts.distance_mpc == pytest.approx(MPC, rel=3e-3)


@pytest.mark.parametrize("form", [None, "csv", "fits"])
@pytest.mark.parametrize("catalogue", CATALOGUES)
def test_each_catalogues_own_columns(tmp_path, notes, catalogue, form):
    source = Table({"RA": RA, "DEC": DEC, **CATALOGUES[catalogue]})
    if form:
        source.write(source := tmp_path / f"galaxies.{form}")
    assert_the_giant_leads(find_hosts(source, SKY, 0.2))
    assert notes == []


def test_glade_2s_own_file_has_no_header_and_holds_clusters_and_quasars(tmp_path):
    rows = [*zip(NAME, "GGG", RA, DEC, MAG, strict=True), ("M3", "C", 170, 35, 9), ("3C", "Q", 170, 35, 9)]
    lines = [
        f"1 {n} null null null {kind} {ra} {dec} 120 null 0.027 {b}{' null' * 8} 1 0" for n, kind, ra, dec, b in rows
    ]
    (tmp_path / "GLADE_2.4.txt").write_text("\n".join(lines))
    assert_the_giant_leads(find_hosts(tmp_path / "GLADE_2.4.txt", SKY, 0.2))


@pytest.mark.parametrize("saved", [False, True])
def test_a_table_with_coordinates_and_units(tmp_path, saved):
    where = SkyCoord(RA * u.deg, DEC * u.deg, (MPC * u.Mpc).to("kpc")).galactic
    source = QTable({"name": NAME, "where": where, "mass": 10**LOG_MASS * u.Msun})
    if saved:
        source.write(source := tmp_path / "galaxies.ecsv")
    assert_the_giant_leads(find_hosts(source, SKY, 0.2))


def test_viziers_row_of_units(tmp_path):
    rows = [f"{n}\t{ra / 15}\t{dec}\t120000\t{m}" for n, ra, dec, m in zip(NAME, RA, DEC, LOG_MASS - 5, strict=True)]
    header = ["#Title: hosts", "Name\tRAJ2000\tDEJ2000\tDist\tMass", " \th\tdeg\tkpc\t[Msun]", "--\t--\t--\t--\t--"]
    (tmp_path / "asu.tsv").write_text("\n".join(header + rows))
    assert_the_giant_leads(find_hosts(tmp_path / "asu.tsv", SKY, 0.2))


@pytest.mark.parametrize("saved", [False, True])
def test_a_guess_that_drops_every_row_is_named_and_its_remedy_works(tmp_path, saved):
    source = Table({"name": NAME, "ra": RA, "dec": DEC, "Z": MAG, "far": np.multiply(MPC, 1e3), "lum": 10**LOG_MASS})
    if saved:
        source.write(source := tmp_path / "galaxies.csv")
    with pytest.raises(InputError, match=r"the column Z was taken for the redshift.*--galaxy-columns distance="):
        find_hosts(source, SKY, 0.2)
    assert_the_giant_leads(find_hosts(source, SKY, 0.2, {"distance": "far(kpc)", "weight": "lum"}))
    with pytest.raises(InputError, match="does not name the columns"):
        find_hosts(source, SKY, 0.2, {"distance": "near"})
    with pytest.raises(InputError, match="did you mean 'distance'"):
        find_hosts(source, SKY, 0.2, {"distnce": "far"})


def test_right_ascensions_that_may_be_hours_need_a_word_from_the_user():
    ra, dec = np.random.default_rng(0).uniform((0, -80), (9, 80), (200, 2)).T
    ra[0] = 23
    table = Table({"RA": [*np.divide(RA, 15), *ra], "Dec": [*DEC, *dec], "Dist": [120.0] * 203})
    with pytest.raises(InputError, match=r"'ra=RA\(h\)' or 'ra=RA\(deg\)'"):
        find_hosts(table, SKY, 0.2)
    assert len(find_hosts(table, SKY, 0.2, {"ra": "RA(h)"}).names) == 3
    assert find_hosts(table, SKY, 0.2, {"ra": "RA(deg)"}) is None
