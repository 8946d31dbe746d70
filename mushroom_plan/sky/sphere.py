"""Geometry on the sphere.

A position in the sky map is a NESTED HEALPix index at the finest order. Turning it into a vector is
written out here because importing healpy takes longer than planning; the tests compare the two.
"""

import numpy as np
from numpy.typing import ArrayLike

from ..util.arrays import Floats, Ints

FINEST_ORDER = 29
SKY_DEG2 = 4 * np.pi * np.degrees(1) ** 2
_GALACTIC_POLE_DEG = (192.85948, 27.12825)  # the northern one, in ICRS

# The centre of each HEALPix face: its ring, counted from the north, and its longitude in units of 45°.
_FACE_RING = np.repeat([2, 3, 4], 4)
_FACE_LONGITUDE = np.array([1, 3, 5, 7, 0, 2, 4, 6, 1, 3, 5, 7])


def unit_vectors(lon_deg: ArrayLike, lat_deg: ArrayLike) -> Floats:
    """[..., 3] for longitudes and latitudes that broadcast together."""
    lon, lat = np.broadcast_arrays(np.radians(lon_deg), np.radians(lat_deg))
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


def lonlat_deg(xyz: Floats) -> tuple[Floats, Floats]:
    """The longitude, from 0 to 360, and the latitude of vectors [..., 3] of any length."""
    x, y, z = np.moveaxis(xyz, -1, 0)
    return np.degrees(np.arctan2(y, x)) % 360, np.degrees(np.arctan2(z, np.hypot(x, y)))


def dot(a: Floats, b: Floats) -> Floats:
    return a[..., 0] * b[..., 0] + a[..., 1] * b[..., 1] + a[..., 2] * b[..., 2]


def separation_deg(a: Floats, b: Floats) -> Floats:
    return np.degrees(np.arccos(np.clip(dot(a, b), -1, 1)))


def galactic_latitude_deg(xyz: Floats) -> Floats:
    return 90 - separation_deg(xyz, unit_vectors(*_GALACTIC_POLE_DEG))


def finest_shift(order: Ints | int) -> Ints:
    """By how many bits an index at `order` is shifted to reach the finest order."""
    return 2 * (FINEST_ORDER - np.asarray(order, dtype=np.int64))


def index_to_vector(index: Ints) -> Floats:
    """Unit vectors [..., 3] of NESTED indices at the finest order (Górski et al. 2005, section 4)."""
    face, within = np.divmod(index, 4**FINEST_ORDER)
    x = (_even_bits(within) + 0.5) / 2**FINEST_ORDER  # from 0 to 1 across the face
    y = (_even_bits(within >> 1) + 0.5) / 2**FINEST_ORDER
    ring = _FACE_RING[face] - x - y  # from 0 at the north pole to 4 at the south
    width = np.minimum(np.minimum(ring, 4 - ring), 1)  # under 1 in the polar caps
    z = np.where(width < 1, np.sign(2 - ring) * (1 - width**2 / 3), (2 - ring) * 2 / 3)
    lon = np.pi / 4 * (_FACE_LONGITUDE[face] + (x - y) / width)
    radius = np.sqrt(1 - z**2)
    return np.stack([radius * np.cos(lon), radius * np.sin(lon), z], axis=-1)


def _even_bits(bits: Ints) -> Ints:
    """Move bit 2n to bit n, which undoes a Morton code."""
    bits = bits & 0x5555555555555555
    for shift, mask in enumerate((0x3333333333333333, 0x0F0F0F0F0F0F0F0F, 0x00FF00FF00FF00FF, 0x0000FFFF0000FFFF)):
        bits = (bits | bits >> (1 << shift)) & mask
    return (bits | bits >> 16) & 0xFFFFFFFF
