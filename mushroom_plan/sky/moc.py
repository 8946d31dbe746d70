"""Read a multi-order coverage map of the sky (IVOA MOC 1 and 2): FITS with NUNIQ or RANGE packing, ASCII or JSON."""

import json
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..util.arrays import Ints
from ..util.tables import read_text
from .fits import BinaryTable, open_table
from .sphere import FINEST_ORDER, finest_shift

MAX_CELLS = 10_000_000
_MAX_TEXT_BYTES = 16 << 20
_PIXELS = 12 * 4**FINEST_ORDER
_REMEDY = "give a spatial MOC in FITS, ASCII or JSON, as Aladin and MOCPy save them"
_TERM = re.compile(r"(?:(\d{1,2})/)?(?:(\d{1,19})(?:-(\d{1,19}))?)?")

Cells = tuple[int, int, int]  # an order, and the first and the last index of a run


def read_moc(path: Path) -> Ints:
    """Rows of [first, beyond last) NESTED indices at the finest order."""
    try:
        with open(path, "rb") as file:
            is_fits = file.read(6).startswith((b"SIMPLE", b"\x1f\x8b"))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from error
    return _from_fits(path) if is_fits else _from_text(path, read_text(path, _MAX_TEXT_BYTES).strip())


def _not_a_moc(path: Path, cause: str) -> InputError:
    return InputError(f"{path} is not a MOC of the sky: {cause}; {_REMEDY}")


def _from_fits(path: Path) -> Ints:
    try:
        with open_table(path) as table:
            _require_spatial(table)
            values = np.concatenate([chunk[0] for chunk in table.chunks([table.names[0]], 2**20)])
    except InputError as error:
        if "is not a sky map" in str(error):  # the table's reader takes every file for one
            raise _not_a_moc(path, "it holds no cells") from None
        raise
    if str(table.header["ORDERING"]).upper() == "RANGE":
        if len(values) % 2 or values.min() < 0 or values.max() > _PIXELS or (values[::2] > values[1::2]).any():
            raise _not_a_moc(path, "its ranges are not on the sky")
        return values.reshape(-1, 2)
    if values.min() < 4 or values.max() >= 4 ** (FINEST_ORDER + 2):
        raise _not_a_moc(path, "its UNIQ numbers are not on the sky")
    order = np.searchsorted(4 ** np.arange(2, FINEST_ORDER + 2), values, side="right")
    return (np.stack([values, values + 1], axis=1) - 4 ** (order + 1)[:, None]) << finest_shift(order)[:, None]


def _require_spatial(table: BinaryTable) -> None:
    path, cards = table.path, {key: str(value).upper() for key, value in table.header.items()}
    if cards.get("MOCDIM", "SPACE") != "SPACE" or "TIME" in cards.get("MOC", ""):
        raise _not_a_moc(path, "it has another axis, such as time")
    if len(table.names) > 1 or cards.get("ORDERING") not in ("NUNIQ", "RANGE"):
        raise _not_a_moc(path, "it is a map of values, or another table")  # as a mask, a sky map would hide everything
    if table.row_type[0].base.kind != "i":
        raise _not_a_moc(path, "its cells are not whole numbers")
    if cards.get("COORDSYS", "C") not in ("C", "ICRS"):
        raise InputError(f"{path} is a MOC in the coordinates {cards['COORDSYS']!r}; convert it to ICRS")
    if table.length(table.names[0]) > MAX_CELLS:
        raise InputError(f"{path} has over {MAX_CELLS:,} cells, the limit; degrade it to a lower order")


def _from_text(path: Path, text: str) -> Ints:
    text = re.sub(r"(?m)^\s*#.*", "", text).strip()
    if not text:
        raise _not_a_moc(path, "it is empty")
    spans = []
    for order, first, last in _json_cells(path, text) if text.startswith(("{", "[")) else _ascii_cells(path, text):
        if not (order <= FINEST_ORDER and 0 <= first <= last < 12 * 4**order):
            raise _not_a_moc(path, f"order {order} has no cells {first} to {last}")
        spans.append((first << 2 * (FINEST_ORDER - order), last + 1 << 2 * (FINEST_ORDER - order)))
    return np.array(spans, np.int64).reshape(-1, 2)


def _ascii_cells(path: Path, text: str) -> Iterator[Cells]:
    """Text like ``3/3 10 4/16-18 22``."""
    order = None
    for word in re.findall(r"[^\s,;]+", text.removeprefix("s")):
        if not (term := _TERM.fullmatch(word)) or (order := term[1] or order) is None:
            raise _not_a_moc(path, f"{word[:20]!r} is not a cell like 5/1024")
        if term[2]:
            yield int(order), int(term[2]), int(term[3] or term[2])


def _json_cells(path: Path, text: str) -> list[Cells]:
    """Text like ``{"3": [3, 10], "4": [16, 17]}``."""
    try:
        by_order = json.loads(text)
        cells = [(int(order), index, index) for order, indices in by_order.items() for index in indices]
        if all(order >= 0 and type(index) is int for order, index, _ in cells):
            return cells
    except (ValueError, TypeError, AttributeError, RecursionError):
        pass
    raise _not_a_moc(path, "its JSON does not list cells by order")
