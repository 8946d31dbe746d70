"""What the columns of the common galaxy catalogues hold: a header goes in, and the heading for each quantity comes out.

The spellings are those of GLADE 2 and GLADE+, HECATE, NED-LVS, CLU, Mangrove, 2MRS and HyperLEDA, of their VizieR
copies, and of gwemopt and SkyPortal.
"""

import re
from collections.abc import Mapping, Sequence

from ..util.columns import POSITION_UNITS, Wanted, plain_name, split_unit

# The first spelling that a file has is read.
_COLUMNS = {
    "ra": ("raj2000", "ra_deg", "ra_icrs", "right_ascension", "ra2000", "alpha_j2000", "al2000"),
    "dec": (
        *("dej2000", "decj2000", "dec_deg", "de_deg", "de_icrs", "decl", "declination"),
        *("dec2000", "delta_j2000", "de2000", "de"),
    ),
    "distance": ("distance_mpc", "distmpc", "d_l", "dist", "luminosity_distance", "lum_dist", "d_mpc"),
    "distance_error": (
        *("distance_error_mpc", "distance_err", "distmpc_unc", "distmpc_err", "d_l_err", "e_dl", "dist_err"),
        *("e_dist", "err_dist"),
    ),
    "modulus": ("distance_modulus", "distmod", "modbest"),
    "redshift": ("z_cmb", "z_spec", "z", "z_helio", "z_phot"),
    "velocity": ("v_cmb", "cz", "v_helio", "v_hel"),
    "weight": (),
    "mstar": ("m*", "stellar_mass", "mass"),
    "log_mstar": ("log_mass", "logm", "logm*", "log_stellar_mass", "logm_hec"),
    "k_mag": ("magk", "m_ks", "ks_mag", "ktmag", "kcmag", "kt", "ks", "k", "k_abs"),
    "w1_mag": ("mag_w1", "m_w1", "w1", "w1mpro", "wf1"),
    "b_mag": ("magb", "btc", "bt", "btmag", "b", "b_abs"),
    "name": ("objname", "galaxy", "object", "id"),
    "gwgc": ("gwgc_name",),
    "hyperleda": ("hyperleda_name",),
    "2mass": ("2mass_name",),
    "glade": ("glade_no", "glade+"),
    "pgc": ("pgc_no",),
    "type": ("object_type_flag", "objtype"),
    "flag1": (),
}
TEXTS = ("name", "gwgc", "hyperleda", "2mass", "glade", "pgc", "type", "flag1")
DISTANCES = ("distance", "modulus", "redshift", "velocity")  # the best first
_MPC = {"Mpc": 1.0, "kpc": 1e-3, "Gpc": 1e3, "pc": 1e-6}
_UNITS = {
    **POSITION_UNITS,
    "distance": _MPC,
    "distance_error": _MPC,
    "modulus": {"mag": 1.0},
    "velocity": {"km/s": 1.0},
}
_HECATE_MARKS = {"ed", "logmhec", "dmethod", "dlo68", "vvir"}

# GLADE's text files have no header (Dálya et al. 2018 and 2022). A column of G, Q or C tells them.
_HEADERLESS = {
    r"\s*\d+(?: \S+){6} [GQ](?: \S+){32} *$": (
        "glade pgc gwgc hyperleda 2mass wise sdss type ra dec B b_err b_flag b_abs j j_err h h_err k k_err w1 w1_err "
        "w2 w2_err w1_flag b_j b_j_err z_helio z_cmb z_flag v_err z_err d_l d_l_err dist_flag m* m*_err m*_flag "
        "rate rate_err"
    ),
    r"\s*\S+(?: \S+){4} [GQC](?: \S+){16} *$": (
        "pgc gwgc hyperleda 2mass sdss flag1 ra dec dist dist_err z B b_err b_abs j j_err h h_err k k_err flag2 flag3"
    ),
}


def missing_header(text: str) -> str | None:
    """The header row for text that begins like one of GLADE's own files."""
    return next((header for row, header in _HEADERLESS.items() if re.match(row, text[:2000], re.M)), None)


def any_catalogue(chosen: Mapping[str, str]) -> Wanted:
    """Enough to find the header row."""
    return Wanted(_COLUMNS, [["ra"], ["dec"]], _UNITS, chosen)


def catalogue_columns(header: Sequence[str], chosen: Mapping[str, str]) -> Wanted | None:
    """The exact heading of each quantity, with the best one kind of distance; None if there is no position or distance.

    `chosen` holds the user's own choices, which always stand.
    """
    names = [split_unit(cell)[0] for cell in header]
    plain = {plain_name(name) for name in names}
    spellings = dict(_COLUMNS)
    is_hecate = bool(plain & _HECATE_MARKS) or {"pgc", "objname", "d"} <= plain
    if is_hecate:  # whose Z is a magnitude, and whose EDIST is a flag
        spellings |= {"redshift": (), "velocity": ("v_vir", "v"), "distance_error": ()}
    states_mpc = any(re.fullmatch(r"[dD] *[(\[][kMG]pc[)\]]", cell) for cell in header)
    if is_hecate or states_mpc:  # elsewhere D is as likely to be a diameter
        spellings["distance"] = (*_COLUMNS["distance"], "d")
        spellings["distance_error"] = (*spellings["distance_error"], "e_d")
    if plain & {"l", "a"} or ("B" not in names and not plain & {"gladeno", "flag1", "babs", "berr"}):
        spellings["b_mag"] = tuple(each for each in _COLUMNS["b_mag"] if each != "b")  # a latitude or an axis
    if "Bmag" in names:  # VizieR's BMAG is the absolute magnitude
        names = ["B_abs" if name == "BMAG" else name for name in names]

    where = Wanted(spellings, [["ra"], ["dec"], DISTANCES], _UNITS, chosen).locate(names)
    if where is None:
        return None
    best = min((name for name in DISTANCES if name in where), key=lambda name: name not in chosen)
    headings = dict.fromkeys(_COLUMNS, "none")
    for name, place in where.items():
        if name == best or name not in DISTANCES:
            unit = split_unit(chosen.get(name, ""))[1] or ("h" if plain_name(names[place]) == "al2000" else None)
            headings[name] = f"{split_unit(header[place])[0]}({unit})" if unit else header[place]
    return Wanted(_COLUMNS, [["ra"], ["dec"], [best]], _UNITS, headings)
