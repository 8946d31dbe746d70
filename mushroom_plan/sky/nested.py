"""The NESTED index of a direction, written out because importing healpy takes longer than planning."""

import numpy as np

from ..util.arrays import Floats, Ints
from .sphere import FINEST_ORDER


def nested_index(xyz: Floats) -> Ints:
    """The index at the finest order of each unit vector [point, 3] (Górski et al. 2005, section 4).

    The tests compare it with healpy.
    """
    x, y, z = xyz.T
    side = 2**FINEST_ORDER
    quarter = np.minimum(np.arctan2(y, x) * (2 / np.pi) % 4, np.nextafter(4, 0))  # longitude, in units of 90°

    # The HEALPix projection, in units of a face's diagonal. The polar caps narrow towards the poles.
    in_cap = np.abs(z) > 2 / 3
    width = np.hypot(x, y) * np.sqrt(3 / (1 + np.abs(z)))
    from_middle = quarter % 1 - 0.5
    east = np.where(in_cap, np.floor(quarter) + 0.5 + from_middle * width, quarter) + 0.5
    north = np.where(in_cap, np.sign(z) * (1 - np.maximum(width, 1e-12) / 2), 0.75 * z)

    # Pixel edges run along two families of diagonals. Count each in whole faces, and in pixels within the face.
    rising, column = np.divmod(((east + north) * side).astype(np.int64), side)
    falling, row = np.divmod(((east - north) * side).astype(np.int64), side)
    face = np.select([rising == falling, rising > falling], [4 + rising % 4, falling % 4], 8 + rising % 4)
    return face * side**2 + _spread_bits(column) + 2 * _spread_bits(side - 1 - row)


def _spread_bits(bits: Ints) -> Ints:
    """Move bit n to bit 2n, as in a Morton code."""
    masks = (0x0000FFFF0000FFFF, 0x00FF00FF00FF00FF, 0x0F0F0F0F0F0F0F0F, 0x3333333333333333, 0x5555555555555555)
    for step, mask in enumerate(masks):
        bits = (bits | bits << (16 >> step)) & mask
    return bits
