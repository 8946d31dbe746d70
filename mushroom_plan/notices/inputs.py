"""Turn whatever the user gave as SKYMAP into a sky map.

A FITS file is the common case and must be quick, so everything else is imported when it is needed.
"""

import math
import os
import re
from dataclasses import replace
from pathlib import Path

from ..errors import InputError
from ..sky.read import read_skymap
from ..sky.skymap import SkyMap
from ..util.notes import collected_notes

_FITS_STARTS = (b"SIMPLE", b"\x1f\x8b")


def load_skymap(source: str | Path | SkyMap, deadline: float = math.inf) -> SkyMap:
    """A path, URL, GraceDB id or position. Downloads end by the `time.monotonic` value `deadline`."""
    if isinstance(source, SkyMap):
        return source
    text = str(source)
    for path in (text, re.sub(r",\d+$", "", text)):  # GraceDB numbers a file's versions after a comma
        if os.path.exists(path) and not (os.path.isdir(path) and _superevent(text)):
            return replace(_from_file(Path(path), deadline), origin=text)
    if re.match(r"\s*[a-z][a-z0-9+]*://", text, re.I):
        return _from_url(text.strip(), deadline)
    if event := _superevent(text):
        return _from_gracedb(event, deadline)
    from .position import circle_skymap, looks_like_position, parse_position

    if looks_like_position(text):
        where = parse_position(text)
        return replace(circle_skymap(where, f"RA{where.ra_deg:.2f}{where.dec_deg:+.2f}"), origin=text)
    if re.fullmatch(r"GW\d{6}(_\d{6})?", text):
        raise InputError(f"{text} is a catalogue name; give the GraceDB id, like S190425z, or the sky map's URL")
    return read_skymap(Path(text))


def _superevent(text: str) -> str | None:
    found = re.fullmatch(r"([MT]?S\d{6})([a-z]{1,4})", text.strip(), re.I | re.A)
    return found[1].upper() + found[2].lower() if found else None


def _from_file(path: Path, deadline: float) -> SkyMap:
    try:
        with open(path, "rb") as file:
            if (start := file.read(4096)).startswith(_FITS_STARTS):
                return read_skymap(path)
            from .read import MAX_BYTES, notice_suffix, read_notice

            if not notice_suffix(start) or re.search(rb"<html|<!doctype html", start, re.I):
                return read_skymap(path)  # which says what is wrong with it
            data = start + file.read(MAX_BYTES)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from error
    from .maps import allowed_hosts, notice_skymap

    try:
        notice = read_notice(data)
    except InputError as error:
        raise InputError(f"{path} is not a usable alert: {error}; download it again, or give the sky map") from None
    return notice_skymap(notice, deadline, allowed_hosts())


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
