"""Turn a Python object that localises an event into a sky map: a table, an array, a position or an alert."""

import sys
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..sky.loaded import IN_MEMORY, ArrayTable, from_arrays, from_hdus, from_table
from ..sky.pixels import probability_column, smoother_ordering
from ..sky.read import table_skymap
from ..sky.skymap import SkyMap
from ..util.angles import parse_angle
from ..util.tables import is_table
from .notice import circle
from .position import position_skymap


def object_skymap(source: Any, deadline: float, radius: Any = None, nest: bool | None = None) -> SkyMap:
    """The arguments are those of `inputs.load_skymap`."""
    if isinstance(source, tuple | list) and len(source) == 2 and _is_coordinate(source[0]):
        source, radius = source
    if _is_coordinate(source):
        return _around(source, radius)
    if radius is not None:
        raise InputError("radius is only for a SkyCoord; leave it out")
    if isinstance(source, Mapping):
        return _from_alert(source, deadline)
    if is_table(source):
        return table_skymap(_ordered(from_table(source), nest))
    fits = sys.modules.get("astropy.io.fits")
    if fits and isinstance(source, fits.HDUList | fits.BinTableHDU):
        table = from_hdus(source if isinstance(source, fits.HDUList) else [source])
        if table is None:
            raise InputError(f"{IN_MEMORY} holds no HEALPix table; give a file like bayestar.multiorder.fits")
        return table_skymap(_ordered(table, nest))
    if isinstance(source, np.ndarray | tuple | list):
        return _from_arrays(source, nest)
    raise InputError(
        f"a {type(source).__name__} is not a sky map; give a file's name, a table from ligo.skymap, a healpy array, "
        "a SkyCoord with a radius, or an alert as a dictionary"
    )


def _is_coordinate(value: Any) -> bool:
    return hasattr(value, "transform_to")


def _around(coordinate: Any, radius: Any) -> SkyMap:
    from astropy.coordinates import SkyCoord

    if radius is None:
        raise InputError("a SkyCoord needs the radius that holds 90% of the probability; give one, like 0.5 * u.deg")
    if coordinate.size != 1:
        raise InputError(f"the SkyCoord holds {coordinate.size} positions; give one")
    try:
        if isinstance(radius, str):
            radius = parse_angle(radius)
        elif hasattr(radius, "to_value"):
            radius = radius.to_value("deg")
        place = SkyCoord(coordinate).icrs.spherical
        return position_skymap(circle(place.lon.deg.item(), place.lat.deg.item(), radius))
    except (ValueError, TypeError) as error:
        raise InputError(f"the position cannot be used: {error}; give a radius like 0.5 * u.deg") from None


def _from_alert(record: Mapping[str, Any], deadline: float) -> SkyMap:
    from .maps import allowed_hosts, notice_skymap
    from .read import record_notice

    try:
        notice = record_notice(dict(record))
    except InputError as error:
        raise InputError(f"the dictionary is not a usable alert: {error}; give it as the broker sent it") from None
    return notice_skymap(notice, deadline, allowed_hosts())


def _from_arrays(source: Any, nest: bool | None) -> SkyMap:
    """Arrays, perhaps followed by ligo.skymap's metadata or by healpy's header.

    healpy's header gives the file's ordering, and `read_map` returns RING whatever that was unless told otherwise.
    So only ligo.skymap's key "nest" is believed, and it too is checked: it stays as in the file when the array is
    reordered.
    """
    meta: Any = ()
    if isinstance(source, tuple | list) and len(source) > 1 and _is_metadata(source[-1]):
        *maps, meta = source
        source = maps[0] if len(maps) == 1 else maps
    table = from_arrays(source, meta)
    if nest is not None:
        return table_skymap(_ordered(table, nest))
    stated = table.header.get("ORDERING") if "NEST" in table.header else None
    ordering = smoother_ordering(table.columns[probability_column(table)]) or stated or "RING"
    skymap = table_skymap(_ordered(table, ordering == "NESTED"))
    if ordering == stated:
        return skymap
    return replace(skymap, notes=(f"read the array in {ordering} order; say nest=True or nest=False", *skymap.notes))


def _is_metadata(value: Any) -> bool:
    if isinstance(value, Mapping) or hasattr(value, "cards"):
        return True
    return isinstance(value, list) and all(isinstance(card, tuple) and len(card) >= 2 for card in value)


def _ordered(table: ArrayTable, nest: bool | None) -> ArrayTable:
    if nest is None:
        return table
    return replace(table, header=table.header | {"ORDERING": "NESTED" if nest else "RING"})
