"""The Treasure Map's vocabulary, and its pointings as a table.

The keys and enumerations are from github.com/TheTreasureMap/gwtm (``server/schemas/pointing.py`` and
``server/core/enums``), and the instrument ids from SkyPortal's list of them.
"""

import json
import math
import re
from pathlib import Path
from typing import Any

from ...errors import InputError
from ...util.tables import Table

INSTRUMENT_IDS = {"ztf": 47, "decam": 38}
OPTICAL_BANDS = dict(enumerate("UBVRIJHKugriz", 1)) | {18: "clear", 19: "open", 31: "q"}  # its L is a radio band
OTHER_BAND = "other"
_STATUSES = {"1": "planned", "2": "completed", "3": "cancelled"}
_COLUMNS = ("start", "telescope", "ra", "dec", "filter", "depth", "status")


def pointings_table(path: Path, text: str) -> Table:
    """A submission, or the answer to a query, with the columns of a log. An instrument is named by its id."""
    table = Table(path, {name: [] for name in _COLUMNS}, [], place="pointing")
    for number, pointing in enumerate(_pointings(path, text), 1):
        table.lines.append(number)
        for name, value in zip(_COLUMNS, _cells(pointing), strict=True):
            table.columns[name].append("" if value is None else str(value).strip())
    return table


def _pointings(path: Path, text: str) -> list[dict[str, Any]]:
    try:
        found = json.loads(text, parse_float=_number)
        if isinstance(found, dict):
            found = found.get("pointings", [found.get("pointing")])
        found = [json.loads(each) if isinstance(each, str) else each for each in found]  # as the first API sent them
        found = [{key.lower(): value for key, value in each.items()} for each in found]
        if all("time" in each for each in found):
            return found
    except json.JSONDecodeError as error:
        raise InputError(f"{path} is not valid JSON: {error}; download it again") from None
    except (TypeError, AttributeError, ValueError, RecursionError):
        pass
    raise InputError(f"{path} is JSON, but no list of Treasure Map pointings with times; give those, or a table")


def _number(text: str) -> int | float:
    """Ids and enumerations come out of some tools as 47.0."""
    return int(value) if (value := float(text)).is_integer() else value


def _cells(pointing: dict[str, Any]) -> tuple[Any, ...]:
    position = re.search(r"POINT\s*\(\s*(\S+)\s+([^\s)]+)", str(pointing.get("position")), re.I)
    ra, dec = position.groups() if position else (pointing.get("ra"), pointing.get("dec"))
    band, status = pointing.get("band"), str(pointing.get("status") or "completed")  # the server's default
    band = OPTICAL_BANDS.get(band, OTHER_BAND) if isinstance(band, int) else band
    instrument = pointing.get("instrumentid")
    return pointing["time"], instrument, ra, dec, band, _ab_mag(pointing), _STATUSES.get(status, status)


def _ab_mag(pointing: dict[str, Any]) -> Any:
    """The depth, if its unit can be turned into AB magnitudes without knowing the filter's curve."""
    depth, unit = pointing.get("depth"), str(pointing.get("depth_unit") or "ab_mag").lower()
    if unit in ("flux_jy", "4") and isinstance(depth, int | float) and depth > 0:
        return -2.5 * math.log10(depth / 3631)
    return depth if unit in ("ab_mag", "1") else None
