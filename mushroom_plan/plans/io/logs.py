"""Read exposures from a file: one of our plans, or a log of what was really taken."""

import math
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...sky.sphere import separation_deg, unit_vectors
from ...telescope.model import Fields, Telescope
from ...util.arrays import Bools, Floats, Ints, Strings, run_starts
from ...util.notes import note
from ...util.tables import Table, is_blank, read_text, table_with_header, table_without_header
from ..plan import NO_FIELD, Plan, combined, predicted_plan
from .log_cells import each_cell, positions_deg, start_times, taken
from .metadata import parse_metadata
from .treasuremap import INSTRUMENT_IDS, OTHER_BAND, pointings_table

MAX_EXPOSURES = 100_000

# The first spelling that a file has is the one that is read.
_COLUMNS = {
    "start": (
        *("start_utc", "start_time", "start_mjd", "start_jd", "obstime", "obsjd", "obsmjd", "mjd_obs", "jd", "mjd"),
        *("tobs", "datetime", "timestamp", "time_utc", "time_obs", "time", "utc", "ut"),
    ),
    "date": ("date_obs", "obsdate", "nightdate"),
    "telescope": ("instrument",),
    "field_id": ("field", "tile", "tile_id"),
    "ra": ("ra_deg", "ra0", "raj2000", "right_ascension"),
    "dec": ("dec_deg", "dec0", "dec-00", "decl", "dej2000", "decj2000", "declination"),
    "filter": ("filt", "band", "filtercode", "filter_name", "fid", "filter_id"),
    "exposure": ("exposure_s", "exposure_time", "exptime", "texp", "exp", "integration_time"),
    # A kilonova is found in the difference image, so that limit goes before the science image's.
    "depth": (
        *("depth_mag", "diffmaglim", "difference_limit_mag", "limmag", "maglim", "maglimit", "limiting_mag"),
        *("limiting_magnitude", "fivesigmadepth", "scimaglim"),
    ),
    "airmass": (),
    "status": ("subtractionstatus", "successful"),
    "detector": ("rcid", "ccdid", "subfield_id"),
}
_REQUIRED = (("start", "date"), ("field_id", "ra"))
_DEGREES = {"deg": 1.0, "degree": 1.0, "degrees": 1.0, "°": 1.0, "j2000": 1.0, "icrs": 1.0, "rad": math.degrees(1)}
_UNITS = {
    **{name: dict.fromkeys(("utc", "ut", "iso", "mjd", "jd", "d"), 1.0) for name in ("start", "date")},
    "ra": _DEGREES | dict.fromkeys(("h", "hours", "hourangle", "hms"), 15.0),
    "dec": _DEGREES | {"dms": 1.0},
    "exposure": {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "min": 60.0, "minutes": 60.0, "h": 3600.0},
    "depth": dict.fromkeys(("mag", "ab", "abmag", "mag(ab)", "5sigma", "5σ"), 1.0),
}

_WHOLE, _NUMBER, _WORD, _TIME = r"\d+", r"[-+−]?[\d.,]+(?:[eE][-+]?\d+)?|nan|inf", r"[\w-]+", r"\w[^a-z]{4,}|.*\d:\d.*"
# gwemopt's limiting magnitude is a constant from its settings, so it is not read as a depth.
_GWEMOPT = {"field_id": _WHOLE, **dict.fromkeys(("ra", "dec", "start", "nominal", "exposure"), _NUMBER)}
_GWEMOPT |= {"probability": _NUMBER, "their_airmass": _NUMBER, "filter": _WORD}
_ZTF_FIELDS = {"field_id": _WHOLE, "filter": r"[123]|\D+", "start": _TIME, "depth": rf"{_NUMBER}|\D*"}
_LAYOUTS = (_GWEMOPT, _GWEMOPT | {"programme": _WHOLE}, _ZTF_FIELDS)

_ZTF_FILTERS = {"1": "g", "2": "r", "3": "i", "zg": "g", "zr": "r", "zi": "i"}
_DEPTH_MAG = (1.0, 35.0)  # logs write 0, 99 or −999 where they have no depth
_LONGEST_S = 86400.0


def read_metadata(path: Path, text: str | None = None) -> dict[str, Any]:
    """The metadata of one of our plans (its event, settings and so on); empty for any other file."""
    return parse_metadata(path, text or read_text(path)) or {}


def read_exposures(
    path: Path, telescopes: Mapping[str, Telescope], default: str | None, text: str | None = None
) -> Plan:
    """The exposures in a file, or in the part of it given as `text`.

    Rows that name no telescope are `default`'s.
    """
    table = _table(path, text or read_text(path))
    if not table.lines:
        note(f"{path.name} lists no exposures")
    owner = _owners(table, telescopes, default)
    parts = [(table[np.flatnonzero(owner == name)], each) for name, each in telescopes.items() if name in owner]
    plan = combined([_exposures(own, telescope) for own, telescope in parts])
    if len(plan) > MAX_EXPOSURES:
        raise InputError(f"{path} has over {MAX_EXPOSURES:,} exposures, the limit; keep only the nights of the event")
    return plan


def _table(path: Path, text: str) -> Table:
    if re.match(r'\s*(\{|\[\s*[{"\]])', text):
        return pointings_table(path, text)
    if parse_metadata(path, text) is None:
        note(f"the header of {path.name} is damaged, so the settings of that plan are lost")
    table = table_with_header(path, text, _COLUMNS, _REQUIRED, _UNITS) or table_without_header(path, text, _LAYOUTS)
    if table is None and not text.strip():
        if not path.name.startswith("schedule_"):  # where gwemopt has nothing to plan, it leaves that file empty
            raise InputError(f"{path} is empty; give a log or a plan, or leave it out")
        return Table(path, {}, [])
    if table is None:
        raise InputError(
            f"{path} is not a log that tooplan knows; give it a header row with the columns start, filter, "
            "and field_id or ra and dec"
        )
    return table


def _owners(table: Table, telescopes: Mapping[str, Telescope], default: str | None) -> Strings:
    """The telescope of each row; empty for one that is not in use."""
    by_id = {str(number): name for name, number in INSTRUMENT_IDS.items()} if table.place == "pointing" else {}
    cells = [by_id.get(text, text) for text in table.columns.get("telescope", [""] * len(table.lines))]
    known = {name.lower(): name for name in telescopes}
    strangers = Counter(text for text in cells if text and text.lower() not in known)
    if default and len(set(cells)) == 1 and cells[0].lower() not in known:  # NAME=FILE, whatever the file calls it
        return np.full(len(cells), default)
    if strangers:
        names = ", ".join(f"{'instrument ' * name.isdigit()}{name[:40]}" for name, _ in strangers.most_common(5))
        if strangers.total() == len(cells):
            raise InputError(
                f"{table.path} holds only exposures of {names}, and the telescopes in use are {', '.join(telescopes)}; "
                "add --telescope, or say whose they are with --observed NAME=FILE"
            )
        note(f"left out {strangers.total()} rows of {table.path.name} from {names}; --telescope adds one")
    if "" in cells:
        known[""] = default or _only_owner(table, telescopes)
    return np.array([known.get(text.lower(), "") for text in cells], str)


def _only_owner(table: Table, telescopes: Mapping[str, Telescope]) -> str:
    """The one telescope in use, or the one that the file names in its filters (ztfg) or as gwemopt names its files."""
    filters = {text.lower() for text in table.columns.get("filter", [""])}
    named = [
        name
        for name in telescopes
        if table.path.stem.lower() == f"schedule_{name.lower()}" or all(x.startswith(name.lower()) for x in filters)
    ]
    if len(candidates := named or list(telescopes)) > 1:
        raise InputError(
            f"{table.path} does not say which telescope it is from; add a telescope column, "
            f"or give it like --observed {candidates[0]}={table.path}"
        )
    return candidates[0]


def _exposures(table: Table, telescope: Telescope) -> Plan:
    if "detector" in table.columns and "field_id" in table.columns:  # the position may be the detector's own
        table = replace(table, columns={key: cells for key, cells in table.columns.items() if key not in ("ra", "dec")})
    number = _exposure_numbers(table)
    good = _mostly(taken(table), number)
    if lost := len(np.setdiff1d(number, number[good])):
        note(f"left out {lost} exposures of {table.path.name} that failed or were not completed")
    table = table[np.flatnonzero(good)]
    targets, filters = _targets(table, telescope), _filters(table, telescope)
    start_s, exposure_s = start_times(table), _exposure_s(table, telescope)
    depth, airmass = table.numbers("depth", optional=True), table.numbers("airmass", optional=True)
    depth[~((_DEPTH_MAG[0] < depth) & (depth < _DEPTH_MAG[1]))] = np.nan

    rows, depth = _merged(_exposure_numbers(table), depth)
    if "depth" in table.columns and (unknown := np.isnan(depth).sum()):
        note(f"{unknown} exposures in {table.path.name} have no depth in AB magnitudes; used the predicted one")
    order = np.argsort(start_s[rows], kind="stable")
    rows, depth = rows[order], depth[order]
    plan = predicted_plan(telescope, targets[rows], filters[rows], start_s[rows], exposure_s[rows])
    airmass = np.where(airmass[rows] >= 1, airmass[rows], plan.airmass)
    return replace(plan, airmass=airmass, depth_mag=np.where(np.isnan(depth), plan.depth_mag, depth))


def _exposure_numbers(table: Table) -> Ints:
    """The same number for the rows of one exposure: ZTF's pipeline logs each of its 64 quadrants."""
    names = ("start", "date", "filter", "field_id", "ra", "dec")
    keys = zip(*(table.columns[name] for name in names if name in table.columns), strict=True)
    numbers: dict[tuple[str, ...], int] = {}
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys], int)


def _mostly(good: Bools, number: Ints) -> Bools:
    """The good rows of the exposures in which at least half of the rows are good."""
    return good & (2 * np.bincount(number, good) >= np.bincount(number))[number]


def _merged(number: Ints, depth: Floats) -> tuple[Ints, Floats]:
    """A row of each exposure, and the median of its rows' known depths."""
    order = np.lexsort((depth, number))  # NaN comes last
    firsts, known = run_starts(number[order]), np.bincount(number, np.isfinite(depth)).astype(int)
    middle = depth[order][firsts + np.maximum(known - 1, 0) // 2] + depth[order][firsts + known // 2]
    return order[firsts], middle / 2


def _filters(table: Table, telescope: Telescope) -> Strings:
    lone = telescope.default_filters[0] if len(set(telescope.default_filters)) == 1 else None

    def read(text: str) -> str:
        if lone and (is_blank(text) or text == OTHER_BAND):
            return lone
        if is_blank(text):
            raise InputError("the row names no filter; give it one, in a column named filter")
        if text not in telescope.filters and _ZTF_FILTERS.get(plain := text.lower().removesuffix(".0")):
            text = _ZTF_FILTERS[plain] if _ZTF_FILTERS[plain] in telescope.filters else text
        return telescope.filter_named(re.sub(r"(?i)^(sdss|ps1|des|lsst)[-_: ]*(?=[ugrizy]$)|[- _]band$", "", text))

    return np.array(each_cell(table, table.columns.get("filter", [""] * len(table.lines)), read), str)


def _exposure_s(table: Table, telescope: Telescope) -> Floats:
    exposure_s, shortest_s = table.numbers("exposure", optional=True), telescope.exposure_range_s[0]
    for row in np.flatnonzero((exposure_s <= 0) | (exposure_s > _LONGEST_S)):
        raise table.fault(row, f"an exposure cannot last {exposure_s[row]:g} s; correct it or remove the row")
    if missing := np.isnan(exposure_s).sum():
        # The shortest claims no depth that was not reached, and marks no good exposure as spoiled.
        remedy = " (a column named exposure would give it)" * ("exposure" not in table.columns)
        note(f"{missing} rows of {table.path.name} give no exposure time; assumed {shortest_s:g} s{remedy}")
    return np.nan_to_num(exposure_s, nan=shortest_s)


def _targets(table: Table, telescope: Telescope) -> Fields:
    """Where each row points. On a grid that is the field's exact position, by which visits are paired."""
    ids, (ra, dec), grid = table.integers("field_id", blank=NO_FIELD), positions_deg(table), telescope.fields
    if grid is not None:
        slack_deg, xyz = max(telescope.footprint.radius_deg / 100, 0.01), unit_vectors(ra, dec)
        rows = grid.rows_of(ids)
        nameless = np.flatnonzero((ids == NO_FIELD) & np.isfinite(ra))
        rows[nameless] = _nearest(grid, xyz[nameless])
        on_grid = (rows >= 0) & ~(separation_deg(grid.xyz[rows], xyz) > slack_deg)
        _mind_strays(table, telescope, np.flatnonzero(~on_grid & np.isfinite(ra)), ids)
        ids[on_grid], ra[on_grid], dec[on_grid] = (each[rows[on_grid]] for each in (grid.id, grid.ra_deg, grid.dec_deg))
    for row in np.flatnonzero(np.isnan(ra)):
        cause = "no fixed grid" if grid is None else f"no field {ids[row]}"
        cause = "it has no field" if ids[row] == NO_FIELD else f"{telescope.name} has {cause}"
        raise table.fault(row, f"the row points nowhere, as {cause}; give its ra and dec, or correct it")
    return Fields(ids, ra, dec, np.full(len(ids), ""))


def _nearest(grid: Fields, xyz: Floats) -> Ints:
    centres, step = grid.xyz.T, max(1, 2**22 // len(grid))
    found = [(xyz[first : first + step] @ centres).argmax(axis=1) for first in range(0, len(xyz), step)]
    return np.concatenate([np.zeros(0, int), *found])


def _mind_strays(table: Table, telescope: Telescope, strays: Ints, ids: Ints) -> None:
    """A few pointings may be off the grid. When most fields are not where their ids say, it is another grid."""
    misnamed = strays[ids[strays] != NO_FIELD]
    if len(misnamed) > max(2, len(ids) / 2):
        raise table.fault(
            misnamed[0],
            f"{telescope.name} has no field {ids[misnamed[0]]} at this position, nor most of the others; "
            "give RA in degrees, or the right --telescope",
        )
    if len(strays):
        note(
            f"{len(strays)} rows of {table.path.name} are off {telescope.name}'s grid, from {table.place} "
            f"{table.lines[strays[0]]} on; they count at the positions given"
        )
