"""Read a telescope's fields, and which of them have reference images."""

import re
import warnings
from pathlib import Path

import numpy as np

from ..errors import InputError, printable
from ..util.arrays import Floats, Ints, Strings
from ..util.notes import note
from ..util.tables import POSITION_UNITS, Table, TableSource, find_table
from .bands import common_filter
from .model import Fields, Telescope

MAX_TESSELLATION_BYTES = 256 << 20  # gwemopt's largest has 100 MB
_LONG_FILE_BYTES = 200_000  # from here on, reading cell by cell would take longer than planning
_FIELD_NAMES = ("field", "id", "tile", "tile_id")
_GRID_COLUMNS = {"field_id": _FIELD_NAMES, "ra": ("ra_deg",), "dec": ("dec_deg",), "grid": ()}
_TESSELLATION = {"field_id": r"\d+", "ra": r"[-+]?[\d.,]+(e[-+]?\d+)?", "dec": r"[-+−]?[\d.,]+(e[-+]?\d+)?", "...": ""}
_PLAIN_ROW = re.compile(rb"[ \t]*\d+[ \t]+[-+\d.e]+[ \t]+[-+\d.e]+\s")
_REFERENCE_COLUMNS = {"field_id": _FIELD_NAMES, "filter": ("filters", "band", "filtercode"), "fid": ("filter_id",)}
_NUMBERED_FILTERS = "ugrizy"  # gwemopt's and ZTF's `fid`, from 0


def read_fields(path: Path) -> Fields:
    """A table with a header, or gwemopt's tessellation: id, RA and dec without one, and perhaps further columns."""
    if (rows := _long_tessellation(path)) is not None:
        table = Table(path, {}, range(1, len(rows) + 1), place="row")  # type: ignore[arg-type]
        primary = np.broadcast_to("primary", len(rows))
        return _checked_fields(table, rows[:, 0].astype(int), rows[:, 1], rows[:, 2].copy(), primary)
    found = find_table(path, _GRID_COLUMNS, [["field_id"], ["ra"], ["dec"]], POSITION_UNITS, [_TESSELLATION])
    if found is None:
        raise InputError(f"{path} has no header row that names the columns field_id, ra, dec; add one")
    if not found.lines:
        raise InputError(f"{path} lists no fields; add them, or take it out of the profile")
    grid = np.char.lower(np.array(found.columns.get("grid", ["primary"] * len(found.lines)), str))
    return _checked_fields(found, found.integers("field_id"), found.angles_deg("ra"), found.angles_deg("dec"), grid)


def _long_tessellation(path: Path) -> Floats | None:
    """[field, 3]: id, RA and dec, if the file is long and holds nothing but plain rows. NumPy reads those quickly."""
    try:
        size = path.stat().st_size
        with open(path, "rb") as file:
            if size < _LONG_FILE_BYTES or not _PLAIN_ROW.match(file.readline(1000)):
                return None
    except OSError:
        return None  # the general reader says why
    if size > MAX_TESSELLATION_BYTES:
        raise InputError(f"{path} is larger than the limit of {MAX_TESSELLATION_BYTES >> 20} MB; plan without a grid")
    try:
        with warnings.catch_warnings(action="ignore"):
            rows = np.loadtxt(path, usecols=(0, 1, 2), comments="%", ndmin=2, encoding="latin-1")
    except ValueError:
        return None
    return rows if np.all((rows[:, 0] % 1 == 0) & (np.abs(rows[:, 0]) < 1e15)) else None


def _checked_fields(table: Table, ids: Ints, ra_deg: Floats, dec_deg: Floats, grid: Strings) -> Fields:
    faults = {
        "a field's id cannot be negative; number them from 0 or 1": ids < 0,
        "ra must be in degrees, from 0 to 360": ~(np.abs(ra_deg) <= 360),
        "dec must be in degrees, from -90 to 90": ~(np.abs(dec_deg) <= 90),
    }
    for cause, is_wrong in faults.items():
        if is_wrong.any():
            raise table.fault(is_wrong.argmax(), cause)
    fields = Fields(ids, ra_deg % 360, dec_deg, grid)
    if np.all(np.diff(ids) > 0):
        return fields
    order = np.argsort(ids, kind="stable")
    for row in order[1:][np.diff(ids[order]) == 0]:
        raise table.fault(row, f"field {ids[row]} is listed twice; give each field its own id")
    return fields[order]


def read_references(source: TableSource, telescope: Telescope) -> dict[str, Ints]:
    """The fields with a reference image in each filter. A row gives a field and one or more filters, or a `fid`."""
    table = find_table(source, _REFERENCE_COLUMNS, [["field_id"], ["filter", "fid"]], {})
    if table is None:
        name = source if isinstance(source, Path) else "the table of references"
        raise InputError(f"{name} has no header row that names the columns field_id, filter; add one")
    ids = table.integers("field_id")
    cells = np.array(table.columns.get("filter") or table.columns.get("fid", []), str)

    listed = {name: np.zeros(len(ids), bool) for name in telescope.filters}
    others: dict[str, InputError] = {}
    for cell, row in zip(*np.unique(cells, return_index=True), strict=True):
        for word in re.split(r"[\s,;]+", cell):
            try:
                listed[telescope.filter_named(_filter_of(word))] |= cells == cell
            except InputError as error:
                if common_filter(_filter_of(word)) is None:  # a slip, and not just a filter that the profile lacks
                    raise table.fault(row, str(error)) from None
                others.setdefault(_filter_of(word), table.fault(row, str(error)))
    references = {name: np.unique(ids[rows]) for name, rows in listed.items()}

    if others and not any(map(len, references.values())):
        raise next(iter(others.values()))
    if others:
        names = printable(", ".join(repr(name[:20]) for name in list(others)[:6]))
        note(f"{table.path.name} lists references in {names}, which {telescope.name} lacks; left those out")
    if len(ids) and telescope.fields is not None and (telescope.fields.rows_of(ids) < 0).all():
        raise InputError(f"{table.path} lists no field of {telescope.name}'s grid; give the list for that grid")
    return references


def _filter_of(word: str) -> str:
    """A filter's name, given that, its `fid`, or ZTF's code such as zg."""
    if word in map(str, range(len(_NUMBERED_FILTERS))):
        return _NUMBERED_FILTERS[int(word)]
    return word[1] if word in ("zg", "zr", "zi") else word
