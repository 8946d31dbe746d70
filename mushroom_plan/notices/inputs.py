"""Turn whatever the user gave as SKYMAP into a sky map.

A FITS file is the common case and must be quick, so everything else is imported when it is needed.
"""

import math
import os
import re
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from ..errors import InputError
from ..sky.read import bytes_skymap, read_skymap
from ..sky.skymap import SkyMap
from ..util.compression import open_unpacked
from ..util.notes import collected_notes

if TYPE_CHECKING:
    from collections.abc import Mapping

    from astropy.coordinates import SkyCoord
    from astropy.table import Table
    from numpy.typing import NDArray

SkyMapSource: TypeAlias = "str | Path | bytes | SkyMap | Table | NDArray | SkyCoord | tuple | list | Mapping[str, Any]"

_NO_ALERT = re.compile(rb"<html|<!doctype html|<(\w+:)?VOTABLE", re.I)


def load_skymap(
    source: SkyMapSource, deadline: float = math.inf, *, radius: Any = None, nest: bool | None = None
) -> SkyMap:
    """The sky map of whatever localises an event.

    Parameters
    ----------
    source
        Text: a path, URL, GraceDB id or position. Or an object: a table from ligo.skymap, a FITS `HDUList`, healpy
        arrays with or without their metadata, a `SkyCoord`, the pair of that and a radius, an alert as a
        dictionary, or the bytes of a file. An object's sky map has no `origin`.
    deadline
        The `time.monotonic` value by which downloads end.
    radius
        For a `SkyCoord`: the angle, or degrees, that holds 90% of the probability.
    nest
        For a whole map in memory: is it in NESTED order? By default an array is read in the order in which it is
        smooth, and as RING if that is unclear.
    """
    if not isinstance(source, SkyMap | str | os.PathLike | bytes):
        from .objects import object_skymap

        return object_skymap(source, deadline, radius, nest)
    if radius is not None or nest is not None:
        raise InputError("radius is only for a SkyCoord, and nest for a map in memory; leave them out")
    if isinstance(source, SkyMap):
        return source
    if isinstance(source, bytes):
        return bytes_skymap(source, "the data in memory", lambda path: _from_file(path, deadline))
    return _from_text(str(os.fspath(source)), deadline)


def _from_text(text: str, deadline: float) -> SkyMap:
    for path in (text, re.sub(r",\d+$", "", text)):  # GraceDB numbers a file's versions after a comma
        if os.path.exists(path) and not (os.path.isdir(path) and _superevent(text)):
            return replace(_from_file(Path(path), deadline), origin=text)
    if re.match(r"\s*[a-z][a-z0-9+]*://", text, re.I):
        return _from_url(text.strip(), deadline)
    if event := _superevent(text):
        return _from_gracedb(event, deadline)
    from .position import looks_like_position, parse_position, position_skymap

    if looks_like_position(text):
        return replace(position_skymap(parse_position(text)), origin=text)
    if re.fullmatch(r"GW\d{6}(_\d{6})?", text):
        raise InputError(f"{text} is a catalogue name; give the GraceDB id, like S190425z, or the sky map's URL")
    return read_skymap(Path(text))


def _superevent(text: str) -> str | None:
    found = re.fullmatch(r"([MT]?S\d{6})([a-z]{1,4})", text.strip(), re.I | re.A)
    return found[1].upper() + found[2].lower() if found else None


def _from_file(path: Path, deadline: float) -> SkyMap:
    data = _alert_in(path)
    if data is None:
        return read_skymap(path)
    from .maps import allowed_hosts, notice_skymap
    from .read import read_notice

    try:
        notice = read_notice(data)
    except InputError as error:
        raise InputError(f"{path} is not a usable alert: {error}; download it again, or give the sky map") from None
    return notice_skymap(notice, deadline, allowed_hosts())


def _alert_in(path: Path) -> bytes | None:
    """The file's content, if it begins like an alert."""
    with open_unpacked(path) as file:
        start = file.read(4096)
        if start.startswith(b"SIMPLE") or _NO_ALERT.search(start):
            return None
        from .read import MAX_BYTES, notice_suffix

        return start + file.read(MAX_BYTES) if notice_suffix(start) else None


def _from_url(url: str, deadline: float) -> SkyMap:
    from ..util.download import fetched, shown

    if page := re.fullmatch(r"https://gracedb\.ligo\.org/superevents/(\w+)(/view)?/?", url):
        return _from_gracedb(_superevent(page[1]) or page[1], deadline)
    with collected_notes() as notes, fetched(url, deadline) as path:
        skymap = _from_file(path, deadline)
    return replace(skymap, origin=shown(url), notes=(*notes, *skymap.notes))


def _from_gracedb(event: str, deadline: float) -> SkyMap:
    """The origin is the file's own URL, so that the plan can be made again after the next update."""
    from .gracedb import newest_url

    with collected_notes() as notes:
        url = newest_url(event, deadline)
    if notes:
        notes.append(f"{event} may have been updated or retracted since then")
    skymap = _from_url(url, deadline)
    return replace(skymap, name=event, notes=(*notes, *skymap.notes))
