"""A lattice of camera-sized cells on the sphere, in rows of one declination, and the cell that holds each point."""

from dataclasses import dataclass, replace

import numpy as np

from ..util.arrays import Floats, Ints
from .footprint import Footprint

_RECTANGULAR = 0.9  # an outline that fills this much of its bounding box is tiled as a rectangle
_HEXAGON_FILL = 0.75  # the share of its bounding box that a hexagon fills


@dataclass(frozen=True)
class Lattice:
    """Rows of cells at one declination each. One cell is centred on (`ra_deg`, `dec_deg`).

    Each row is `stagger` of a cell east of the one below it.
    """

    width_deg: float
    height_deg: float
    stagger: float
    ra_deg: float = 0.0
    dec_deg: float = 0.0

    @staticmethod
    def for_camera(footprint: Footprint) -> "Lattice":
        """Rectangles edge to edge, and anything rounder as the hexagons that fit inside it."""
        east, north = footprint.outline_deg.T
        extent = np.ptp(footprint.outline_deg, axis=0)
        width_deg, height_deg = np.degrees(2 * np.arctan(np.radians(extent) / 2)).tolist()
        enclosed = abs(east @ np.roll(north, 1) - north @ np.roll(east, 1)) / 2  # the shoelace formula
        fill = enclosed / extent.prod()
        if fill > _RECTANGULAR:
            return Lattice(width_deg, height_deg, stagger=0.0)
        shrink = min(fill / _HEXAGON_FILL, 1) ** 0.5
        return Lattice(width_deg * 3**0.5 / 2 * shrink, height_deg * 3 / 4 * shrink, stagger=0.5)

    def shifted(self, east: float, north: float) -> "Lattice":
        """Moved by these fractions of a cell."""
        ra_deg = self.ra_deg + east * 360 / int(self._columns(np.array(self.dec_deg)))
        return replace(self, ra_deg=ra_deg, dec_deg=self.dec_deg + north * self.height_deg)

    def cells(self, ra_deg: Floats, dec_deg: Floats) -> tuple[Floats, Floats, Ints]:
        """The RA and dec of the cells that hold some points, and each point's number among those."""
        row = np.rint((dec_deg - self.dec_deg) / self.height_deg).astype(int)
        rows = np.arange(row.min(), row.max() + 1)
        columns = self._columns(self.dec_deg + rows * self.height_deg)[row - rows[0]]
        east_deg = (ra_deg - self.ra_deg + 180) % 360 - 180
        column = np.rint(east_deg / 360 * columns - self.stagger * (row % 2)).astype(int) % columns
        keys, cell = np.unique((row << 32) + column, return_inverse=True)
        return *self._centres(keys >> 32, keys & 0xFFFFFFFF), cell

    def _columns(self, dec_deg: Floats) -> Ints:
        """Enough cells for the longer edge of a row, or one for a row that is centred near a pole."""
        edge_deg = np.maximum(np.abs(dec_deg) - self.height_deg / (4 if self.stagger else 2), 0)
        columns = np.ceil(360 * np.cos(np.radians(edge_deg)) / self.width_deg).astype(int)
        return np.where(np.abs(dec_deg) > 90 - self.height_deg / 8, 1, columns)

    def _centres(self, row: Ints, column: Ints) -> tuple[Floats, Floats]:
        dec_deg = self.dec_deg + row * self.height_deg
        ra_deg = self.ra_deg + (column + self.stagger * (row % 2)) * 360 / self._columns(dec_deg)
        return ra_deg % 360, np.clip(dec_deg, -90, 90)
