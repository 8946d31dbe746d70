"""The part of the sky that a camera records, with north up."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from ..sky.sphere import unit_vectors
from ..util.arrays import Bools, Floats, Ints, ranges

MAX_RADIUS_DEG = 45.0
_RASTER = 1024
_BLOCK = 32
_BLOCKS_AT_ONCE = 512  # so that the work stays in the processor's cache


class Footprint(Protocol):
    """A shape in the tangent plane, in degrees east and north of the pointing."""

    @property
    def radius_deg(self) -> float:
        """No live point is farther than this from the centre."""

    @property
    def area_deg2(self) -> float:
        """The live area."""

    @property
    def outline_deg(self) -> Floats:
        """(east, north) points around the whole camera, gaps included."""

    def contains(self, east_deg: Floats, north_deg: Floats) -> Bools: ...


@dataclass(frozen=True)
class Circle:
    radius_deg: float

    @property
    def area_deg2(self) -> float:
        return np.pi * self.radius_deg**2

    @property
    def outline_deg(self) -> Floats:
        return ellipse(self.radius_deg, self.radius_deg, 32)

    def contains(self, east_deg: Floats, north_deg: Floats) -> Bools:
        return east_deg**2 + north_deg**2 <= self.radius_deg**2


@dataclass(frozen=True)
class Mosaic:
    """A regular array of rectangular detectors. Each pair of values is (east-west, north-south)."""

    detectors: tuple[int, int]
    size_deg: tuple[float, float]
    gap_deg: tuple[float, float] = (0.0, 0.0)

    @cached_property
    def half_span_deg(self) -> Floats:
        return (np.multiply(self.detectors, np.add(self.size_deg, self.gap_deg)) - self.gap_deg) / 2

    @property
    def radius_deg(self) -> float:
        return float(np.hypot(*self.half_span_deg))

    @property
    def area_deg2(self) -> float:
        return float(np.prod(np.multiply(self.detectors, self.size_deg)))

    @property
    def outline_deg(self) -> Floats:
        return self.half_span_deg * np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)])

    def contains(self, east_deg: Floats, north_deg: Floats) -> Bools:
        live = np.ones(np.shape(east_deg), bool)
        for axis, offset in enumerate((east_deg, north_deg)):
            pitch = self.size_deg[axis] + self.gap_deg[axis]
            position = (offset + self.half_span_deg[axis]) / pitch
            live &= (position >= 0) & (position < self.detectors[axis])
            live &= position - np.floor(position) < self.size_deg[axis] / pitch
        return live


@dataclass(frozen=True, eq=False)
class Polygons:
    """Detectors of any shape, less the `dead` parts. Each is an array of (east, north) corners.

    They are painted on a raster, so that a look-up costs the same for any number of them. An edge is then out
    by at most a two-thousandth of the camera's width.
    """

    live: tuple[Floats, ...]
    dead: tuple[Floats, ...] = ()

    @cached_property
    def radius_deg(self) -> float:
        return float(np.hypot(*self.outline_deg.T).max() + np.hypot(*self._frame[1]))

    @property
    def area_deg2(self) -> float:
        return float(np.count_nonzero(self._raster) * np.prod(self._frame[1]))

    @cached_property
    def outline_deg(self) -> Floats:
        """The outermost corner in each of many directions: the convex hull, or very nearly."""
        corners = np.concatenate(self.live)
        outermost = np.array([(corners @ direction).argmax() for direction in ellipse(1, 1, 90)])
        return corners[outermost[outermost != np.roll(outermost, 1)]]

    def contains(self, east_deg: Floats, north_deg: Floats) -> Bools:
        column, row = (
            np.clip((offset - low) / pixel + 1, 0, _RASTER + 1).astype(int)
            for offset, low, pixel in zip((east_deg, north_deg), *self._frame, strict=True)
        )
        return self._raster.take(row * (_RASTER + 2) + column)

    @cached_property
    def _frame(self) -> tuple[Floats, Floats]:
        """The raster's first corner, and the size of its pixels."""
        corners = np.concatenate(self.live)
        return corners.min(axis=0), np.ptp(corners, axis=0) / _RASTER

    @cached_property
    def _raster(self) -> Bools:
        """[north, east], with a dead border."""
        raster, (low, pixel) = np.zeros((_RASTER, _RASTER), bool), self._frame
        for shapes, live in ((self.live, True), (self.dead, False)):
            for corners in shapes:
                _paint(raster, (corners - low) / pixel, live)
        return np.pad(raster, 1)


def _paint(raster: Bools, corners: Floats, value: bool) -> None:
    """Set the pixels whose centres have an odd number of the polygon's edges to their left."""
    (x, y), (next_x, next_y) = corners.T, np.roll(corners, -1, axis=0).T
    first, last = (np.clip(np.rint(end(y, next_y)), 0, _RASTER).astype(int) for end in (np.minimum, np.maximum))
    edge, row = np.repeat(np.arange(len(x)), last - first), ranges(first, last - first)
    if not len(row):
        return
    crossing = x[edge] + (row + 0.5 - y[edge]) * (next_x - x)[edge] / (next_y - y)[edge]
    column = np.clip(np.rint(crossing), 0, _RASTER).astype(int)
    flips = np.zeros((np.ptp(row) + 1, np.ptp(column) + 1), bool)
    np.logical_xor.at(flips, (row - row.min(), column - column.min()), True)
    inside = np.logical_xor.accumulate(flips, axis=1)[:, :-1]
    raster[row.min() : row.max() + 1, column.min() : column.max()][inside] = value


def ellipse(east_deg: float, north_deg: float, corners: int) -> Floats:
    """(east, north) points around an ellipse with these radii."""
    angle = np.linspace(0, 2 * np.pi, corners, endpoint=False)
    return np.stack([east_deg * np.cos(angle), north_deg * np.sin(angle)], axis=1)


def tangent_axes(ra_deg: Floats, dec_deg: Floats) -> tuple[Floats, Floats, Floats]:
    """Unit vectors along, east of and north of each pointing."""
    return unit_vectors(ra_deg, dec_deg), unit_vectors(ra_deg + 90, 0.0), unit_vectors(ra_deg, dec_deg + 90)


def imaged(footprint: Footprint, ra_deg: Floats, dec_deg: Floats, xyz: Floats) -> tuple[Ints, Ints]:
    """Every (pointing, point) in which the point lands on a detector, in order of pointing.

    It is quick when neighbouring points are close on the sky, as they are in NESTED order: a block of points is
    projected only for the pointings that come near it.
    """
    found = [np.zeros((2, 0), int)]
    if len(xyz) and len(ra_deg):
        axes = np.stack(tangent_axes(ra_deg, dec_deg), axis=1)
        padded = np.concatenate([xyz, np.repeat(xyz[-1:], -len(xyz) % _BLOCK, axis=0)])
        blocks = np.ascontiguousarray(padded.reshape(-1, _BLOCK, 3).swapaxes(1, 2))
        pointings, near = _near_blocks(axes[:, 0], blocks, footprint.radius_deg)
        for first in range(0, len(near), _BLOCKS_AT_ONCE):
            pointing, block = (each[first : first + _BLOCKS_AT_ONCE] for each in (pointings, near))
            along, east, north = (axes[pointing] @ blocks[block]).swapaxes(0, 1)
            scale = np.degrees(1) / np.maximum(along, 1e-6)
            hit = np.flatnonzero(footprint.contains(east * scale, north * scale) & (along > 0))
            pair = hit // _BLOCK
            found.append(np.stack([pointing[pair], (block[pair] - pair) * _BLOCK + hit]))
    pointing, point = np.concatenate(found, axis=1)
    return (pointing[point < len(xyz)], point[point < len(xyz)]) if len(xyz) % _BLOCK else (pointing, point)


def _near_blocks(centres: Floats, blocks: Floats, radius_deg: float) -> tuple[Ints, Ints]:
    """Every (centre, block) with a point within the radius, and some others, in order of centre."""
    middle = blocks[:, :, _BLOCK // 2]
    spread = np.arccos(np.clip((middle[:, None] @ blocks).min(axis=(1, 2)), -1, 1))
    least_cosine = np.cos(np.minimum(spread + np.radians(radius_deg) + 1e-6, np.pi))
    rough, ceiling = np.ascontiguousarray(middle.T, np.float32), (least_cosine - 1e-6).astype(np.float32)
    pairs = [
        np.flatnonzero(centres[first : first + 64].astype(np.float32) @ rough >= ceiling) + first * len(blocks)
        for first in range(0, len(centres), 64)
    ]
    return np.divmod(np.concatenate(pairs), len(blocks))
