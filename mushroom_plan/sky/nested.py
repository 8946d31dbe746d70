"""The NESTED index of a direction, written out because importing healpy takes longer than planning."""

import numpy as np

from ..util.arrays import Floats, Ints
from .sphere import FINEST_ORDER


def nested_index(xyz: Floats) -> Ints:
    """The inverse of `sphere.index_to_vector` (Górski et al. 2005, section 4). The tests compare it with healpy."""
    z, side = xyz[:, 2], 2**FINEST_ORDER
    quarter = np.minimum(np.arctan2(xyz[:, 1], xyz[:, 0]) * (2 / np.pi) % 4, np.nextafter(4, 0))
    # Pixel edges run along two families of lines. Count them in faces, eastwards from longitude −45°.
    in_cap = np.abs(z) > 2 / 3
    width, along = np.hypot(xyz[:, 0], xyz[:, 1]) * np.sqrt(3 / (1 + np.abs(z))), quarter % 1 - 0.5
    east = np.where(in_cap, np.floor(quarter) + 0.5 + along * width, quarter) + 0.5
    north = np.where(in_cap, np.sign(z) * (1 - np.maximum(width, 1e-12) / 2), 0.75 * z)
    (rising, x), (falling, y) = (np.divmod(((east + sign * north) * side).astype(np.int64), side) for sign in (1, -1))
    face = np.select([rising == falling, rising > falling], [4 + rising % 4, falling % 4], 8 + rising % 4)
    return face * side**2 + _spread_bits(x) + 2 * _spread_bits(side - 1 - y)


def _spread_bits(bits: Ints) -> Ints:
    masks = (0x0000FFFF0000FFFF, 0x00FF00FF00FF00FF, 0x0F0F0F0F0F0F0F0F, 0x3333333333333333, 0x5555555555555555)
    for step, mask in enumerate(masks):
        bits = (bits | bits << (16 >> step)) & mask
    return bits
