"""A sky map for a position with an error radius."""

import hashlib
import re

import numpy as np

from ..errors import InputError
from ..sky.skymap import SkyMap
from ..sky.sphere import finest_shift, index_to_vector, unit_vectors
from ..util.arrays import Floats, Ints
from .notice import Circle, circle

_SMALLEST_DEG = 1 / 3600
_REACH = 5.0  # standard deviations, beyond which lies 4e-6 of the probability
_PIXELS_PER_SIGMA = 6
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?"
_UNITS = {"": 1, "d": 1, "deg": 1, "°": 1, "arcmin": 60, "'": 60, "′": 60, "arcsec": 3600, '"': 3600, "″": 3600}
_REMEDY = "write a position as RA,DEC,RADIUS, like 197.45,-23.38,0.5 or 13:09:48,-23:22:53,30arcmin"


def looks_like_position(text: str) -> bool:
    return bool(re.fullmatch(r"\s*[\d.][\w.:°'′\"″]*([\s,;]+[+−-]?[\d.][\w.:°'′\"″-]*)+\s*[a-z]*\s*", text))


def parse_position(text: str) -> Circle:
    """RA,DEC,RADIUS in degrees or sexagesimal. The radius holds 90% of the probability."""
    words = re.split(r"[\s,;]+", re.sub(r"\s+(?=[a-z])", "", text.strip().lower().replace("−", "-")))
    radius = re.fullmatch(f"({_NUMBER})(.*)", words[-1])
    try:
        if len(words) != 3 or not radius or radius[2] not in _UNITS:
            raise InputError("it does not end in an error radius" if len(words) < 4 else "it has too many parts")
        return circle(_angle(words[0], 15), _angle(words[1], 1), float(radius[1]) / _UNITS[radius[2]])
    except InputError as error:
        raise InputError(f"{text!r} is not a file, nor a position: {error}; {_REMEDY}") from None


def _angle(word: str, colon_unit_deg: float) -> float:
    if decimal := re.fullmatch(f"([+-]?{_NUMBER})(?:d|deg|°)?", word):
        return float(decimal[1])
    parts = re.fullmatch(r"([+-]?)(\d+)([:hd°])([0-5]?\d(?:\.\d*)?)(?:[:m'′]([0-5]?\d(?:\.\d*)?)?[s\"″]?)?", word)
    if not parts:
        raise InputError(f"{word!r} is not an angle")
    unit_deg = {":": colon_unit_deg, "h": 15}.get(parts[3], 1)
    return float(parts[1] + "1") * unit_deg * (int(parts[2]) + float(parts[4]) / 60 + float(parts[5] or 0) / 3600)


def circle_skymap(where: Circle, name: str) -> SkyMap:
    """A mixture of Fisher distributions, the sphere's Gaussians, on pixels as fine as each needs."""
    statistical = _concentration(max(where.radius_deg, _SMALLEST_DEG), min(where.containment, 0.9999))
    parts = [(share, 1 / (1 / statistical + 1 / _concentration(deg, 0.68))) for share, deg in where.systematics]
    shares, kappas = np.array(parts or [(1.0, statistical)]).T
    centre = unit_vectors(where.ra_deg, where.dec_deg)
    order, index, chord = _pixels(centre, kappas**-0.5)
    density = np.exp(-0.5 * np.outer(chord**2, kappas)) @ (shares * kappas / -np.expm1(-2 * kappas))
    probability = density / 4.0**order
    keep = np.flatnonzero(probability > 1e-12 * probability.sum())
    keep = keep[np.argsort(index[keep] << finest_shift(order[keep]))]
    checksum = hashlib.sha256(repr(where).encode()).hexdigest()
    return SkyMap(name, order[keep], index[keep], probability[keep] / probability[keep].sum(), checksum=checksum)


def _concentration(radius_deg: float, containment: float) -> float:
    """Fisher's κ, by bisection. A radius too wide for any gives the whole sky evenly."""
    cap, low, high = 2 * np.sin(np.radians(radius_deg) / 2) ** 2, 1e-6, 1e13
    for _ in range(50):
        kappa = (low * high) ** 0.5
        low, high = (kappa, high) if np.expm1(-kappa * cap) / np.expm1(-2 * kappa) < containment else (low, kappa)
    return low


def _pixels(centre: Floats, sigmas: Floats) -> tuple[Ints, Ints, Floats]:
    """The order and index of pixels that tile the sky, and the chord from each to the centre."""
    found, order, index = [], 4, np.arange(12 * 4**4)
    while len(index):
        size = np.sqrt(np.pi / 3) / 2**order
        middle = index_to_vector((index << finest_shift(order)) + (3 << finest_shift(order + 1)))
        chord = np.linalg.norm(middle - centre, axis=1)
        unresolved = sigmas[sigmas < _PIXELS_PER_SIGMA * size]
        split = chord < (_REACH * unresolved.max() + 1.5 * size if len(unresolved) else 0)
        found.append((np.full(np.sum(~split), order), index[~split], chord[~split]))
        order, index = order + 1, (4 * index[split, None] + np.arange(4)).ravel()
    orders, indices, chords = (np.concatenate(column) for column in zip(*found, strict=True))
    return orders, indices, chords
