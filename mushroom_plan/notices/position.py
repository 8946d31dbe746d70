"""A position with an error radius: parsing it from text, and making its sky map of Fisher distributions."""

import hashlib
import re

import numpy as np

from ..errors import InputError
from ..sky.skymap import SkyMap
from ..sky.sphere import finest_shift, index_to_vector, unit_vectors
from ..util.angles import parse_angle
from ..util.arrays import Floats, Ints
from .notice import Circle, circle

_SMALLEST_DEG = 1 / 3600
_MOST_CONTAINED = 0.9999  # a Fisher distribution has no radius that holds everything
_REACH = 5.0  # standard deviations, beyond which lies 4e-6 of the probability
_PIXELS_PER_SIGMA = 6
_COARSEST_ORDER = 4
_LONGEST_TEXT = 200
_REMEDY = "write a position as RA,DEC,RADIUS, like 197.45,-23.38,0.5 or 13:09:48,-23:22:53,30arcmin"


def looks_like_position(text: str) -> bool:
    """Is this a few numbers, and so meant as a position, even if a faulty one?"""
    pattern = r"\s*[\d.][\w.:°'′\"″]*([\s,;]+[+−-]?[\d.][\w.:°'′\"″-]*)+\s*[a-z]*\s*"
    return len(text) <= _LONGEST_TEXT and bool(re.fullmatch(pattern, text))


def parse_position(text: str) -> Circle:
    """RA,DEC,RADIUS in degrees or sexagesimal. The radius holds 90% of the probability."""
    units_attached = re.sub(r"\s+(?=[a-z])", "", text.strip().lower())
    words = re.split(r"[\s,;]+", units_attached)
    try:
        if len(words) != 3:
            raise InputError("it does not end in an error radius" if len(words) < 3 else "it has too many parts")
        return circle(parse_angle(words[0], hours=True), parse_angle(words[1]), parse_angle(words[2]))
    except InputError as error:
        cause = str(error).partition("; ")[0]
        raise InputError(f"{text!r} is not a file, nor a position: {cause}; {_REMEDY}") from None


def position_skymap(where: Circle) -> SkyMap:
    """The sky map of a position that has no event's name."""
    return circle_skymap(where, f"RA{where.ra_deg:.2f}{where.dec_deg:+.2f}")


def circle_skymap(where: Circle, name: str) -> SkyMap:
    """A mixture of Fisher distributions, the sphere's Gaussians, on pixels as fine as each needs."""
    statistical = _concentration(max(where.radius_deg, _SMALLEST_DEG), min(where.containment, _MOST_CONTAINED))
    # Variances add, and a variance is the inverse of a concentration.
    parts = [(share, 1 / (1 / statistical + 1 / _concentration(deg, 0.68))) for share, deg in where.systematics]
    shares, kappas = np.array(parts or [(1.0, statistical)]).T
    order, index, chord = _pixels(unit_vectors(where.ra_deg, where.dec_deg), kappas**-0.5)
    norms = shares * kappas / -np.expm1(-2 * kappas)
    density = np.exp(-0.5 * np.outer(chord**2, kappas)) @ norms
    probability = density / 4.0**order
    keep = np.flatnonzero(probability > 1e-12 * probability.sum())
    keep = keep[np.argsort(index[keep] << finest_shift(order[keep]))]
    checksum = hashlib.sha256(repr(where).encode()).hexdigest()
    return SkyMap(name, order[keep], index[keep], probability[keep] / probability[keep].sum(), checksum=checksum)


def _concentration(radius_deg: float, containment: float) -> float:
    """Fisher's κ, by bisection. A radius too wide for any gives the whole sky evenly."""
    cap = 2 * np.sin(np.radians(radius_deg) / 2) ** 2  # 1 − cos(radius)
    low = 1e-6
    high = 1e13
    for _ in range(50):
        kappa = (low * high) ** 0.5
        if np.expm1(-kappa * cap) / np.expm1(-2 * kappa) < containment:
            low = kappa
        else:
            high = kappa
    return low


def _pixels(centre: Floats, sigmas: Floats) -> tuple[Ints, Ints, Floats]:
    """The order and index of pixels that tile the sky, and the chord from each to the centre.

    A pixel is split in four while it is near a component, of width `sigmas` in radians, that it does not resolve.
    """
    found = []
    order = _COARSEST_ORDER
    index = np.arange(12 * 4**order)
    while len(index):
        size = np.sqrt(np.pi / 3) / 2**order
        middle = index_to_vector((index << finest_shift(order)) + (3 << finest_shift(order + 1)))
        chord = np.linalg.norm(middle - centre, axis=1)
        unresolved = sigmas[sigmas < _PIXELS_PER_SIGMA * size]
        split = chord < (_REACH * unresolved.max() + 1.5 * size if len(unresolved) else 0)
        found.append((np.full(np.sum(~split), order), index[~split], chord[~split]))
        index = (4 * index[split, None] + np.arange(4)).ravel()
        order += 1
    orders, indices, chords = (np.concatenate(column) for column in zip(*found, strict=True))
    return orders, indices, chords
