"""Read a telescope's fields, and which of them have reference images."""

import re
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..util.arrays import Ints
from ..util.tables import read_table, read_text, table_with_header, table_without_header
from .model import Fields, Telescope

_FIELD_NAMES = ("field", "id", "tile", "tile_id")
_UNITS = {"ra": {"deg": 1.0, "degrees": 1.0, "h": 15.0}, "dec": {"deg": 1.0, "degrees": 1.0}}
_TESSELLATION = {"field_id": r"\d+", "ra": r"[-+]?[\d.,]+", "dec": r"[-+−]?[\d.,]+"}


def read_fields(path: Path) -> Fields:
    """A table with a header, or gwemopt's tessellation: id, RA and dec without one."""
    names, text = {"field_id": _FIELD_NAMES, "ra": ("ra_deg",), "dec": ("dec_deg",), "grid": ()}, read_text(path)
    table = table_with_header(path, text, names, [["field_id"], ["ra"], ["dec"]], _UNITS)
    if (table := table or table_without_header(path, text, [_TESSELLATION])) is None:
        raise InputError(f"{path} has no header row that names the columns field_id, ra, dec; add one")
    if not table.lines:
        raise InputError(f"{path} lists no fields; add them, or take it out of the profile")
    grid = np.char.lower(np.array(table.columns.get("grid", ["primary"] * len(table.lines)), str))
    ra_deg = table.numbers("ra")
    fields = Fields(table.integers("field_id"), ra_deg % 360, table.numbers("dec"), grid)
    for row in np.flatnonzero(fields.id < 0):
        raise table.fault(row, "a field's id cannot be negative; number them from 0 or 1")
    for row in np.flatnonzero(np.abs(ra_deg) > 360):
        raise table.fault(row, "ra must be in degrees, from 0 to 360")
    for row in np.flatnonzero(np.abs(fields.dec_deg) > 90):
        raise table.fault(row, "dec must be in degrees, from -90 to 90")
    order = np.argsort(fields.id, kind="stable")
    for row in order[1:][np.diff(fields.id[order]) == 0]:
        raise table.fault(row, f"field {fields.id[row]} is listed twice; give each field its own id")
    return fields[order]


def read_references(path: Path, telescope: Telescope) -> dict[str, Ints]:
    """The fields with a reference image in each filter. A row gives a field and one or more filters."""
    table = read_table(path, {"field_id": _FIELD_NAMES, "filter": ("filters", "band")}, ["field_id", "filter"])
    ids, texts = table.integers("field_id"), np.array(table.columns["filter"], str)
    found = {name: np.zeros(len(ids), bool) for name in telescope.filters}
    for text, row in zip(*np.unique(texts, return_index=True), strict=True):
        try:
            for word in re.split(r"[\s,;]+", text):
                found[telescope.filter_named(word)] |= texts == text
        except InputError as error:
            raise table.fault(row, str(error)) from None
    return {name: np.unique(ids[rows]) for name, rows in found.items()}
