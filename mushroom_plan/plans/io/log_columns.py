"""Find a log's columns, in the layouts that observatories and planners write. A `Table` of text comes out."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ...errors import InputError
from ...util.columns import DEGREES, POSITION_UNITS, Table, Wanted
from ...util.tables import select_columns
from .json_logs import json_table

# The first spelling that a file has is the one that is read.
_COLUMNS = {
    "start": (
        *("start_utc", "start_time", "start_mjd", "start_jd", "obstime", "obsjd", "obsmjd", "mjd_obs", "jd", "mjd"),
        *("observation_start_mjd", "exp_mjd", "tobs", "datetime", "timestamp", "time_utc", "time_obs", "ut_time"),
        *("utc_time", "ut_start", "time", "utc", "ut", "t_min", "exposure_start"),
    ),
    "date": ("date_obs", "obsdate", "nightdate", "ut_date", "utc_date"),
    "telescope": ("instrument",),
    "field_id": ("field", "tile", "tile_id"),
    "ra": ("ra_deg", "ra0", "raj2000", "right_ascension", "field_ra", "s_ra"),
    "dec": ("dec_deg", "dec0", "dec-00", "decl", "dej2000", "decj2000", "declination", "field_dec", "s_dec"),
    "position_angle": ("position_angle_deg", "pos_angle", "pos_ang", "pa", "roll", "rot_sky_pos", "sky_rotation"),
    "equinox": ("epoch",),
    "frame": ("radesys", "radecsys"),
    "filter": ("filt", "band", "bandpass", "filtercode", "filter_name", "fid", "filter_id"),
    "exposure": (
        *("exposure_s", "exposure_time", "exptime", "texp", "exp", "integration_time", "visit_exposure_time"),
        *("t_exptime", "duration"),
    ),
    # A kilonova is found in the difference image, so that limit goes before the science image's.
    "depth": (
        *("depth_mag", "diffmaglim", "difference_limit_mag", "limmag", "maglim", "maglimit", "limiting_mag"),
        *("limiting_magnitude", "fivesigmadepth", "scimaglim"),
    ),
    "airmass": (),
    "status": ("subtractionstatus", "successful", "observation_status", "obs_status", "success"),
    "processed_fraction": (),
    "infobits": (),
    "action": (),
    "detector": ("rcid", "ccdid", "subfield_id", "qid"),
}
_REQUIRED = (("start", "date"), ("field_id", "ra"))
_UTC = dict.fromkeys(("UTC", "UT", "ISO", "MJD", "JD", "d", "day", "days"), 1.0)
_UNITS = {
    "start": _UTC,
    "date": _UTC,
    **POSITION_UNITS,
    "position_angle": DEGREES,
    "exposure": {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "min": 60.0, "minutes": 60.0, "h": 3600.0},
    "depth": dict.fromkeys(("mag", "AB", "ABmag", "mag(AB)", "5sigma", "5σ"), 1.0),
}

# The layouts that have no header.
_WHOLE = r"\d+"
_NUMBER = r"[-+−]?[\d.,]+(?:[eE][-+]?\d+)?|nan|inf"
_GWEMOPT = {
    "field_id": _WHOLE,
    "ra": _NUMBER,
    "dec": _NUMBER,
    "start": _NUMBER,
    "nominal_depth": _NUMBER,  # a constant from gwemopt's settings, so it is not read as a depth
    "exposure": _NUMBER,
    "probability": _NUMBER,
    "their_airmass": _NUMBER,
    "filter": r"[\w-]+",
}
_ZTF_FIELDS = {
    "field_id": _WHOLE,
    "filter": r"[123]|\D+",
    "start": r"\w[^a-z]{4,}|.*\d:\d.*",
    "depth": rf"{_NUMBER}|\D*",
}
_LAYOUTS = (_GWEMOPT, _GWEMOPT | {"programme": r"[-−]?\d+(?:[.,]0*)?"}, _ZTF_FIELDS)


def log_table(path: Path, content: Any, chosen: Mapping[str, str]) -> Table:
    """The columns of a log's text or astropy table. `chosen` holds the user's own names for them."""
    wanted = Wanted(_COLUMNS, _REQUIRED, _UNITS, chosen)
    is_text = isinstance(content, str)
    if is_text and not content.strip():
        if not path.name.startswith("schedule_"):  # where gwemopt has nothing to plan, it leaves that file empty
            raise InputError(f"{path} is empty; give a log or a plan, or leave it out")
        return Table(path, {}, [])
    table: Table | None
    if is_text and re.match(r'\s*(\{|\[\s*[{"\]])', content):
        table = json_table(path, content, wanted)
    else:
        table = select_columns(path, content, wanted, _LAYOUTS)
    if table is not None:
        return table
    if chosen:
        named = ", ".join(heading for heading in chosen.values() if heading.lower() != "none")
        raise InputError(
            f"{path} has no header with the columns {named or 'left'}, a time, and a field or a position; "
            "correct --log-columns"
        )
    raise InputError(
        f"{path} is not a log that tooplan knows; give it a header row with the columns start, filter, "
        "and field_id or ra and dec, or name them like --log-columns start=WHEN,field_id=TILE"
    )
