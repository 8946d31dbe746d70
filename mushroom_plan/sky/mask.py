"""Sky to leave out: the inside of MOCs, and a band along the Galactic plane."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..util.arrays import Bools, Floats, Ints
from .moc import read_moc
from .nested import nested_index
from .sphere import galactic_latitude_deg


@dataclass(frozen=True, eq=False)
class Mask:
    """`ranges` holds rows of [first, beyond last) NESTED indices at the finest order, which may overlap."""

    ranges: Ints
    min_galactic_latitude_deg: float

    def hides(self, xyz: Floats) -> Bools:
        hidden = np.zeros(len(xyz), bool)
        if self.min_galactic_latitude_deg:
            hidden |= np.abs(galactic_latitude_deg(xyz)) < self.min_galactic_latitude_deg
        if len(self.ranges):
            index = nested_index(xyz)
            opened, closed = (np.searchsorted(np.sort(edge), index, side="right") for edge in self.ranges.T)
            hidden |= opened > closed
        return hidden


def read_mask(paths: Iterable[Path], min_galactic_latitude_deg: float) -> Mask:
    return Mask(np.concatenate([np.zeros((0, 2), np.int64), *map(read_moc, paths)]), min_galactic_latitude_deg)
