"""Read a camera's footprint from a DS9 region file."""

import re
from pathlib import Path

import numpy as np

from ..errors import InputError, printable
from ..sky.sphere import lonlat_deg, unit_vectors
from ..util.arrays import Floats
from ..util.tables import read_text
from .footprint import MAX_RADIUS_DEG, Polygons, ellipse, tangent_axes

MAX_SHAPES = 5000
_MAX_BYTES = 2 << 20
_SKY_FRAMES = ("icrs", "fk5", "j2000", "fk4", "b1950")
_OTHER_FRAMES = ("image", "physical", "linear", "amplifier", "detector", "galactic", "ecliptic")
_LABELS = ("global", "text", "point", "line", "vector", "ruler", "compass", "projection", "composite", "wcs")
_SIZES = {"circle": (1,), "box": (2, 3), "ellipse": (2, 3)}
_UNIT_DEG = {"": 1.0, "d": 1.0, "'": 1 / 60, '"': 1 / 3600, "r": float(np.degrees(1))}


def read_region(path: Path, centre_deg: tuple[float, float] = (0.0, 0.0)) -> Polygons:
    """The polygons, boxes, circles and ellipses drawn around the pointing `centre_deg`. A leading - cuts one out."""
    axes = np.array(tangent_axes(*np.array(centre_deg, float)))
    shapes: dict[bool, list[Floats]] = {False: [], True: []}
    for number, line in enumerate(read_text(path, _MAX_BYTES).lower().replace("−", "-").split("\n"), 1):
        drawn, _, properties = line.partition("#")
        for statement in drawn.split(";"):
            name, *words = re.findall(r"[^\s,()|]+", statement) or [""]
            cut, name = name.startswith("-") or "include=0" in properties, name.lstrip("+-")
            try:
                if name in _OTHER_FRAMES:
                    raise ValueError(f"it is in {name} coordinates; save it in icrs or fk5")
                if name and name not in (*_SKY_FRAMES, *_LABELS) and "point" not in words:
                    shapes[cut].append(_corners(name, words, axes))
            except ValueError as error:
                raise InputError(f"{path}, line {number}: {printable(error)}") from None
            if len(shapes[cut]) > MAX_SHAPES:
                raise InputError(f"{path} has over {MAX_SHAPES} shapes; draw one for each detector")
    region = Polygons(tuple(shapes[False]), tuple(shapes[True]))
    if not region.live or not np.ptp(np.concatenate(region.live), axis=0).all() or not region.area_deg2:
        raise InputError(f"{path} encloses no sky; draw each detector as a polygon, box, circle or ellipse")
    return region


def _corners(name: str, words: list[str], axes: Floats) -> Floats:
    if name == "polygon":
        if len(words) < 6 or len(words) % 2:
            raise ValueError("a polygon needs three or more corners; give RA and dec for each")
        return _project(_positions(words), axes)
    if name not in _SIZES:
        raise ValueError(f"{name[:40]!r} is not a detector's shape; use polygon, box, circle or ellipse")
    if len(words) - 2 not in _SIZES[name]:
        raise ValueError(f"a {name} needs {2 + _SIZES[name][0]} numbers, or more for its angle; correct them")
    sizes = [_angle_deg(word) for word in words[2:]]
    width, height, turn_deg = (sizes[0], sizes[0], 0.0) if name == "circle" else (*sizes, 0.0)[:3]
    if min(width, height) <= 0:
        raise ValueError(f"the {name} has no size; give one above 0")
    flat = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)]) / 2 if name == "box" else ellipse(1, 1, 90)
    # DS9 counts angles anticlockwise on a picture that has east on the left.
    turned = (flat * (width, height)) @ (1, 1j) * np.exp(-1j * np.radians(turn_deg))
    along, east, north = tangent_axes(*lonlat_deg(_positions(words[:2])))
    return _project(along + np.radians(turned.real[:, None] * east + turned.imag[:, None] * north), axes)


def _project(xyz: Floats, axes: Floats) -> Floats:
    along, east, north = axes @ xyz.T
    if not (np.degrees(np.hypot(east, north)) < MAX_RADIUS_DEG * along).all():
        raise ValueError(
            f"the shape is over {MAX_RADIUS_DEG:g}° from the pointing; draw it in degrees around RA 0, dec 0, "
            "or give the profile's centre_deg"
        )
    return np.degrees(np.stack([east, north], axis=1) / along[:, None])


def _positions(words: list[str]) -> Floats:
    return unit_vectors(
        [_angle_deg(word) * (15 if ":" in word else 1) for word in words[::2]], list(map(_angle_deg, words[1::2]))
    )


def _angle_deg(word: str) -> float:
    if parts := re.fullmatch(r"([-+]?)(\d{1,3})([:hd])(\d\d?)[:m](\d\d?\.?\d*)s?", word):
        size = (int(parts[2]) + int(parts[4]) / 60 + float(parts[5]) / 3600) * (15 if parts[3] == "h" else 1)
        return -size if parts[1] == "-" else size
    if parts := re.fullmatch(r"""([-+]?(?:\d{1,9}(?:\.\d*)?|\.\d+)(?:e[-+]?\d\d?)?)([d'"r]?)""", word):
        return float(parts[1]) * _UNIT_DEG[parts[2]]
    raise ValueError(f"{word[:40]!r} is not an angle; write it like 0.25, 15' or 00:15:00")
