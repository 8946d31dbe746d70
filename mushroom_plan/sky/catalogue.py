"""Read a galaxy catalogue a part at a time, so that one of gigabytes fits in memory."""

import codecs
import gzip
import io
import re
import warnings
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError, printable
from ..util.arrays import Floats
from ..util.tables import MAX_BYTES, Table, decode, table_with_header

MAX_CATALOGUE_BYTES = 16 << 30  # GLADE+ has about 6 GB
_CHUNK_BYTES = 8 << 20
_CHUNK_ROWS = 250_000

Part = dict[str, NDArray]  # numbers, NaN where missing; and the columns of `TEXTS`, as UTF-8

# The spellings of NED-LVS, CLU, GLADE+ and its VizieR copy, gwemopt and SkyPortal. The first that a file has is read.
_COLUMNS = {
    "ra": ("raj2000", "ra_deg", "ra_icrs", "right_ascension"),
    "dec": ("dej2000", "decj2000", "dec_deg", "de_deg", "de_icrs", "decl", "declination"),
    "distance": ("distance_mpc", "distmpc", "d_l", "dist", "luminosity_distance"),
    "distance_error": ("distance_error_mpc", "distance_err", "distmpc_unc", "d_l_err", "e_dl", "dist_err", "e_dist"),
    "redshift": ("z_cmb", "z", "z_helio"),
    "weight": (),
    "mstar": ("m*", "stellar_mass", "mass"),
    "log_mstar": ("log_mass", "logm", "logm*"),
    "k_mag": ("magk", "m_ks", "ks_mag"),
    "w1_mag": ("mag_w1", "m_w1", "w1"),
    "b_mag": ("magb",),
    "name": ("objname", "galaxy", "object", "id"),
    "gwgc": ("gwgc_name",),
    "hyperleda": ("hyperleda_name",),
    "2mass": ("2mass_name",),
    "glade": ("glade_no", "glade+"),
    "type": ("object_type_flag",),
}
# Elsewhere b is as likely to be a latitude or an axis.
_GLADE_COLUMNS = _COLUMNS | {"k_mag": ("k",), "b_mag": ("b",)}
TEXTS = ("name", "gwgc", "hyperleda", "2mass", "glade", "type")
_REQUIRED = (("ra",), ("dec",), ("distance", "redshift"))
_DEGREES = {"deg": 1.0, "degree": 1.0, "degrees": 1.0, "j2000": 1.0, "rad": float(np.degrees(1))}
_MPC = {"mpc": 1.0, "kpc": 1e-3, "gpc": 1e3, "pc": 1e-6}
_UNITS = {"ra": _DEGREES | {"h": 15.0, "hours": 15.0, "hourangle": 15.0}, "dec": _DEGREES}
_UNITS |= {"distance": _MPC, "distance_error": _MPC}

# GLADE+.txt has no header (Dálya et al. 2022). Its eighth column says galaxy or quasar.
_GLADE_HEADER = (
    "glade pgc gwgc hyperleda 2mass wise sdss type ra dec b b_err b_flag b_abs j j_err h h_err k k_err w1 w1_err w2 "
    "w2_err w1_flag b_j b_j_err z_helio z_cmb z_flag v_err z_err d_l d_l_err dist_flag m* m*_err m*_flag rate rate_err"
)
_GLADE_ROW = re.compile(r"\s*\d+(?: \S+){6} [GQ](?: \S+){32} *$", re.M)
_VIZIER_UNITS = re.compile(r"^([^#\n].*\n).*\n(?=-+(?:[\t;|]-+)+$)", re.M)
_SEXAGESIMAL = re.compile(r"([-+−]?)(\d{1,3})[:hd° ] ?(\d\d?)[:m' ] ?(\d\d?(?:\.\d*)?)[s\"]?")
_BINARY_FORMATS = {b"SIMPLE  =": "fits", b"\x89HDF": "hdf5", b"<?xml": "votable"}


def read_catalogue(path: Path) -> Iterator[Part]:
    """The rows of a text table, gzipped or not, or of a FITS, HDF5 or VOTable file."""
    try:
        if path.stat().st_size > MAX_CATALOGUE_BYTES:
            raise _too_large(path, MAX_CATALOGUE_BYTES)
        with open(path, "rb") as raw:
            file: Any = gzip.GzipFile(fileobj=raw) if raw.peek(2).startswith(b"\x1f\x8b") else raw
            kind = next((kind for mark, kind in _BINARY_FORMATS.items() if file.peek(16).startswith(mark)), None)
            if kind and file is not raw:
                raise InputError(f"{path} is a gzipped {kind} file; gunzip it, so that it can be read in parts")
            yield from _binary_parts(path, kind) if kind else _text_parts(path, _chunks(path, file))
    except (OSError, EOFError, zlib.error) as error:
        cause = getattr(error, "strerror", None) or "it is damaged or cut short"
        raise InputError(f"cannot read {path}: {cause}; check the file given to --galaxies") from error


def _too_large(path: Path, limit: int) -> InputError:
    return InputError(f"{path} is larger than the limit of {limit >> 20:,} MB; keep only the nearer galaxies")


def _no_columns(path: Path) -> InputError:
    return InputError(f"{path} does not name the columns ra, dec and distance (Mpc) or redshift; add a header row")


def _chunks(path: Path, file: io.BufferedIOBase) -> Iterator[str]:
    """The text, cut at line ends."""
    total = 0
    while data := file.read(_CHUNK_BYTES):
        if not total and (b"\0" in data[:4] or data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))):
            data += file.read(MAX_BYTES)  # UTF-16 cannot be cut at a byte
            if file.read(1):
                raise InputError(f"{path} is too large to read as UTF-16; save it as UTF-8")
        data += file.readline(_CHUNK_BYTES)
        is_plain = data.isascii() and b"\r" not in data and b"\0" not in data  # as large catalogues are; it saves time
        text = data.decode() if is_plain else decode(data)
        if "\0" in text:
            raise InputError(f"{path} is not a table of galaxies; give CSV, text, FITS, HDF5 or VOTable")
        if (total := total + len(data)) > MAX_CATALOGUE_BYTES:
            raise _too_large(path, MAX_CATALOGUE_BYTES)
        yield text


def _text_parts(path: Path, chunks: Iterator[str]) -> Iterator[Part]:
    """The first rows go through the tolerant reader, which settles the layout, and the rest through a fast one."""
    text, done = next(chunks, ""), 0
    if _GLADE_ROW.match(text):
        text, done = f"{_GLADE_HEADER}\n{text}", -1
    *first, rest = text.split("\n", 1000) if text.count("\n") > 1000 else (text, "")
    start = _VIZIER_UNITS.sub(r"\1\n", "\n".join(first), count=1)
    start = re.sub(r"\bBMAG\b", "B_abs", start) if "Bmag" in start else start
    names = _GLADE_COLUMNS if re.search(r"(?i)\bglade[ _]no\b|^glade pgc", start) else _COLUMNS
    table = _tolerant_table(path, start, names, done)
    yield _checked(table)
    head = "".join(start.splitlines(keepends=True)[: table.lines[0] - done - 1]) if table.lines else start + "\n"
    layout, done = _layout(head, names, table.columns), done + start.count("\n") + 1
    for chunk in filter(str.strip, chain([rest], chunks)):
        if layout and (part := _fast_part(chunk, *layout, table.scales)) and _in_range(part).all():
            yield part
        else:
            yield _checked(_tolerant_table(path, head + chunk, names, done - head.count("\n")))
        done += chunk.count("\n")


def _tolerant_table(path: Path, text: str, names: dict[str, Any], lines_before: int) -> Table:
    try:
        table = table_with_header(path, text, names, _REQUIRED, _UNITS)
    except InputError as error:
        moved = re.sub(r"(?<=, line )\d+", lambda line: str(int(line[0]) + lines_before), str(error), count=1)
        raise InputError(moved) from None
    if table is None:
        raise _no_columns(path)
    return replace(table, lines=[line + lines_before for line in table.lines])


def _checked(table: Table) -> Part:
    part = {name: _utf8(cells) for name, cells in table.columns.items() if name in TEXTS}
    part |= {name: table.numbers(name, optional=True) for name in table.columns if name not in (*TEXTS, "ra", "dec")}
    part |= {"ra": _angles_deg(table, "ra", 15), "dec": _angles_deg(table, "dec", 1)}
    for row in np.flatnonzero(~_in_range(part)):
        raise table.fault(row, "ra and dec must be in degrees, up to 360 and ±90; correct or remove the row")
    return part


def _utf8(cells: Iterable[str]) -> NDArray:
    return np.array([cell[:60].encode() for cell in cells], bytes)


def _in_range(part: Part) -> NDArray:
    return ~((np.abs(part["ra"]) > 360) | (np.abs(part["dec"]) > 90))


def _angles_deg(table: Table, name: str, sexagesimal_deg: float) -> Floats:
    found = [_SEXAGESIMAL.fullmatch(cell) for cell in table.columns[name]]
    decimal = ["" if parts else cell for parts, cell in zip(found, table.columns[name], strict=True)]
    angles = replace(table, columns=table.columns | {name: decimal}).numbers(name, optional=True)
    for row, parts in enumerate(found):
        if parts:
            size = (int(parts[2]) + int(parts[3]) / 60 + float(parts[4]) / 3600) * (-1 if parts[1] in ("-", "−") else 1)
            angles[row] = size * (1 if re.search("[d°]", parts[0]) else sexagesimal_deg)
    return angles


def _locate(header: Iterable[str], names: dict[str, Any]) -> dict[str, int]:
    cells = [re.sub(r"""[\s_"#-]+|[(\[].*""", "", cell.lower()) for cell in header]
    spelt = {name: [each.replace("_", "") for each in (name, *others)] for name, others in names.items()}
    found = {name: [cells.index(each) for each in options if each in cells] for name, options in spelt.items()}
    return {name: columns[0] for name, columns in found.items() if columns}


def _layout(head: str, names: dict[str, Any], wanted: Iterable[str]) -> tuple[str, dict[str, int], int] | None:
    """The separator, the place of each wanted column, and the number of columns, if the header is a simple one."""
    for line in reversed(head.split("\n")):
        for separator in ",\t;| ":
            header = line.lstrip("# ").split(separator if separator != " " else None)
            if (where := _locate(header, names)).keys() == set(wanted):
                return separator, where, len(header)
    return None


def _fast_part(text: str, separator: str, where: dict[str, int], width: int, scales: dict[str, float]) -> Part | None:
    """None if any row is out of the ordinary."""
    if separator != " ":
        text = f"\n{text}\n".replace(f"\n{separator}", f"\nnull{separator}").replace(
            f"{separator}\n", f"{separator}null\n"
        )
        text = re.sub(rf"\{separator} +(?=[\{separator}\n])", f"{separator}null", text) if "  " in text else text
        for _ in range(2):
            text = text.replace(separator * 2, f"{separator}null{separator}")
    # The last column is read too, so that a row with a value left out is noticed.
    columns = [*((name, "S60" if name in TEXTS else float) for name in where), ("last", "S1")]
    try:
        with warnings.catch_warnings(action="error"):
            rows = np.loadtxt(
                io.BytesIO(text.replace("null", "nan").encode()),
                columns,
                comments=None,
                delimiter=separator if separator != " " else None,
                usecols=[*where.values(), width - 1],
                quotechar='"',
                encoding="latin-1",
                ndmin=1,
            )
    except (ValueError, Warning):
        return None
    return {name: rows[name] * scales[name] if name in scales else rows[name] for name in where}


def _binary_parts(path: Path, kind: str) -> Iterator[Part]:
    from astropy.table import Table as AstropyTable

    if kind != "fits" and path.stat().st_size > (limit := MAX_BYTES * (16 if kind == "hdf5" else 1)):
        raise _too_large(path, limit)
    try:
        with warnings.catch_warnings(action="ignore"):
            table = AstropyTable.read(path, format=kind, **({"memmap": True} if kind == "fits" else {}))
    except Exception as error:  # each of astropy's readers has errors of its own
        raise InputError(f"{path} holds no table that can be read ({printable(error)[:100]}); check it") from error
    header = ["B_abs" if name == "BMAG" and "Bmag" in table.colnames else name for name in table.colnames]
    where = _locate(header, _COLUMNS)
    if not all(where.keys() & either for either in _REQUIRED):
        raise _no_columns(path)
    for first in range(0, len(table), _CHUNK_ROWS):
        columns = {name: table.columns[at][first : first + _CHUNK_ROWS] for name, at in where.items()}
        part = {name: _binary_column(path, name, column) for name, column in columns.items()}
        for row in np.flatnonzero(~_in_range(part)):
            raise InputError(f"{path}, row {first + row + 1}: ra and dec must be in degrees; correct the row")
        yield part


def _binary_column(path: Path, name: str, column: Any) -> NDArray:
    values = np.asarray(column)
    if name in TEXTS:
        return values if values.dtype.kind == "S" else _utf8(map(str, values))
    unit = str(column.unit or "").lower()
    if values.ndim != 1 or values.dtype.kind not in "fiu" or (unit and unit not in _UNITS.get(name, [unit])):
        wanted = f"numbers in {next(iter(_UNITS[name]))}" if name in _UNITS else "numbers"
        raise InputError(f"{path}: the column {column.name} must hold {wanted}; convert it")
    return np.where(np.ma.getmaskarray(column), np.nan, values.astype(float)) * _UNITS.get(name, {}).get(unit, 1.0)
