"""Read a multi-order coverage map of the sky (IVOA MOC 1 and 2) in FITS, ASCII or JSON, with MOCPy, as index ranges."""

import io
import json
import re
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, printable
from ..util.arrays import Ints
from ..util.compression import read_bytes
from ..util.fits_sizes import require_sound_sizes
from ..util.text import decode
from .sphere import FINEST_ORDER

MAX_FITS_BYTES = 80 << 20  # ten million cells
MAX_TEXT_BYTES = 16 << 20
_REMEDY = "give a spatial MOC in FITS, ASCII or JSON, as Aladin and MOCPy save them"


def read_moc(path: Path) -> Ints:
    """[range, 2]: the first NESTED index at the finest order, and the one beyond the last."""
    data = read_bytes(path, MAX_FITS_BYTES)
    try:
        with warnings.catch_warnings(action="ignore"):
            moc = _from_fits(path, data) if data.startswith(b"SIMPLE") else _from_text(path, data)
            ranges = moc.to_depth29_ranges
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in MOCPy's Rust is not an Exception
        raise _not_a_moc(path, printable(error)[:120].replace(";", ",")) from error
    if (ranges > 12 * 4**FINEST_ORDER).any() or (ranges[:, 0] > ranges[:, 1]).any():
        raise _not_a_moc(path, "its cells are not on the sky")
    return ranges.astype(np.int64)


def _not_a_moc(path: Path, cause: str) -> InputError:
    return InputError(f"{path} is not a MOC of the sky: {cause}; {_REMEDY}")


def _from_fits(path: Path, data: bytes) -> Any:
    """The header is checked first, so that a sky map, or a MOC in another frame, is refused as such."""
    from astropy.io import fits
    from mocpy import MOC

    require_sound_sizes(path, io.BytesIO(data))
    hdus = fits.open(io.BytesIO(data))
    if len(hdus) < 2 or hdus[1].is_image:
        raise _not_a_moc(path, "it holds no cells")
    cards = {key: str(value).upper() for key, value in hdus[1].header.items()}
    if cards.get("MOCDIM", "SPACE") != "SPACE" or "TIME" in cards.get("MOC", ""):
        raise _not_a_moc(path, "it has another axis, such as time")
    if cards["TFIELDS"] != "1" or cards.get("ORDERING") not in ("NUNIQ", "RANGE"):
        raise _not_a_moc(path, "it is a map of values, or another table")
    if cards.get("COORDSYS", "C") not in ("C", "ICRS"):
        raise InputError(f"{path} is a MOC in the coordinates {cards['COORDSYS']!r}; convert it to ICRS")
    with tempfile.NamedTemporaryFile(suffix=".fits") as unpacked:
        unpacked.write(data)
        unpacked.flush()
        return MOC.load(unpacked.name, format="fits")


def _from_text(path: Path, data: bytes) -> Any:
    from mocpy import MOC

    if len(data) > MAX_TEXT_BYTES:
        raise InputError(f"{path} is larger than the limit of {MAX_TEXT_BYTES >> 20} MB for text; save it as FITS")
    text = re.sub(r"(?m)^[ \t]*#.*", "", decode(data)).strip()
    if not text:
        raise _not_a_moc(path, "it is empty")
    if text.startswith(("{", "[")):
        text = _json_as_ascii(path, text)
    text = re.sub(r"[\s,;]+", " ", text.removeprefix("s"))  # MOC 1.0 put commas between cells
    if not re.fullmatch(r"\d+/[\d/ -]*", text):
        raise _not_a_moc(path, f"{text[:20]!r} is not a list of cells like 5/1024")
    return MOC.from_string(text, format="ascii")


def _json_as_ascii(path: Path, text: str) -> str:
    """MOCPy's JSON reader passes over cells that it cannot read; its ASCII reader refuses them."""
    by_order = json.loads(text)
    if not isinstance(by_order, dict) or not all(isinstance(cells, list) for cells in by_order.values()):
        raise _not_a_moc(path, "its JSON does not list cells by order")
    return " ".join(f"{order}/{' '.join(map(str, cells))}" for order, cells in by_order.items())
