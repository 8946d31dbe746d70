"""Pointings for a telescope that has no fixed grid: over the whole sky, or placed to suit a sky map."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..sky.sphere import SKY_DEG2, dot, lonlat_deg, separation_deg, unit_vectors
from ..util.arrays import Bools, Floats, Ints, ranges
from .aim import Aim
from .footprint import Footprint, imaged
from .model import Fields

_PASSES = 3  # each tiles what the earlier ones missed: chip gaps and corners
_ISLANDS = 8
_ISLAND_SHARE = 0.02
_PHASES = (0.0, 0.23, 0.51, 0.77)  # uneven, so that they do not all share a mosaic's period
_TRIAL_POINTS = 4096
_FEW_POINTS = 50
_WELL_SAMPLED = 1500  # with fewer of the map's points, moving a tile would only fit their scatter


def numbered(ra_deg: Floats, dec_deg: Floats) -> Fields:
    """Pointings as fields 1, 2, …, to the five decimals that plans are stored with."""
    count = len(ra_deg)
    return Fields(
        np.arange(1, count + 1), (ra_deg.round(5) % 360).round(5), dec_deg.round(5), np.full(count, "primary")
    )


def even_fields(count: int, rotation: Floats | None = None) -> Fields:
    """`count` evenly spread pointings, on a Fibonacci spiral that the 3 × 3 matrix `rotation` may turn."""
    step = np.arange(count) + 0.5
    xyz = unit_vectors(step * 180 * (3 - 5**0.5), np.degrees(np.arcsin(2 * step / count - 1)))
    return numbered(*lonlat_deg(xyz if rotation is None else xyz @ rotation.T))


def random_rotation(rng: np.random.Generator) -> Floats:
    """A rotation matrix, with every one equally likely."""
    q, r = np.linalg.qr(rng.normal(size=(3, 3)))
    q = q * np.sign(np.diag(r))
    return q * np.linalg.det(q)


def all_sky(footprint: Footprint, rotation: Floats | None = None) -> Fields:
    """A tiling that leaves about 1% of the sky outside the camera's outline.

    A rectangle gets rows of one declination. It keeps north up, so a rotation would open holes between them;
    given one, it gets an even spread as a round camera does.
    """
    lattice = Lattice.for_camera(footprint)
    if lattice.stagger or rotation is not None:
        return even_fields(round(SKY_DEG2 / lattice.width_deg / lattice.height_deg), rotation)
    rows = int(np.ceil(180 / lattice.height_deg))
    return numbered(*replace(lattice, height_deg=180 / rows, dec_deg=90 / rows - 90).everywhere())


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
        width, height = np.degrees(2 * np.arctan(np.radians([np.ptp(east), np.ptp(north)]) / 2)).tolist()
        filled = abs(east @ np.roll(north, 1) - north @ np.roll(east, 1)) / 2 / np.ptp(east) / np.ptp(north)
        if filled > 0.9:
            return Lattice(width, height, 0.0)
        shrink = min(filled / 0.75, 1) ** 0.5
        return Lattice(width * 0.75**0.5 * shrink, height * 0.75 * shrink, 0.5)

    def shifted(self, east: float, north: float) -> "Lattice":
        """Moved by these fractions of a cell."""
        ra_deg = self.ra_deg + east * 360 / int(self._columns(np.array(self.dec_deg)))
        return replace(self, ra_deg=ra_deg, dec_deg=self.dec_deg + north * self.height_deg)

    def cells(self, ra_deg: Floats, dec_deg: Floats) -> tuple[Floats, Floats, Ints]:
        """The RA and dec of the cells that hold some points, and each point's number among those."""
        row = np.rint((dec_deg - self.dec_deg) / self.height_deg).astype(int)
        rows = np.arange(row.min(), row.max() + 1)
        columns = self._columns(self.dec_deg + rows * self.height_deg)[row - rows[0]]
        east = (ra_deg - self.ra_deg + 180) % 360 - 180
        column = np.rint(east / 360 * columns - self.stagger * (row % 2)).astype(int) % columns
        keys, cell = np.unique((row << 32) + column, return_inverse=True)
        return *self._centres(keys >> 32, keys & 0xFFFFFFFF), cell

    def everywhere(self) -> tuple[Floats, Floats]:
        first, last = np.rint((np.array([-89.999, 89.999]) - self.dec_deg) / self.height_deg).astype(int)
        rows = np.arange(first, last + 1)
        columns = self._columns(self.dec_deg + rows * self.height_deg)
        return self._centres(np.repeat(rows, columns), ranges(0 * columns, columns))

    def _columns(self, dec_deg: Floats) -> Ints:
        """Enough cells for the longer edge of a row, or one for a row that is centred near a pole."""
        edge_deg = np.maximum(np.abs(dec_deg) - self.height_deg / (4 if self.stagger else 2), 0)
        columns = np.ceil(360 * np.cos(np.radians(edge_deg)) / self.width_deg).astype(int)
        return np.where(np.abs(dec_deg) > 90 - self.height_deg / 8, 1, columns)

    def _centres(self, row: Ints, column: Ints) -> tuple[Floats, Floats]:
        dec_deg = self.dec_deg + row * self.height_deg
        ra_deg = self.ra_deg + (column + self.stagger * (row % 2)) * 360 / self._columns(dec_deg)
        return ra_deg % 360, np.clip(dec_deg, -90, 90)


@dataclass(frozen=True, eq=False)
class Targets:
    """Points to cover, in NESTED order. Covering one gains its `weight` times its `value`.

    `host` marks the galaxies. The others are a sample of the map, whose weight per deg² there is `density`.
    """

    xyz: Floats
    weight: Floats
    value: Floats
    host: Bools
    density: Floats

    def __getitem__(self, rows: Bools | Ints | slice) -> "Targets":
        return Targets(self.xyz[rows], self.weight[rows], self.value[rows], self.host[rows], self.density[rows])

    @cached_property
    def position_deg(self) -> tuple[Floats, Floats]:
        return lonlat_deg(self.xyz)

    def missed_by(self, footprint: Footprint, centres: Floats) -> "Targets":
        left = np.ones(len(self.xyz), bool)
        left[imaged(footprint, *lonlat_deg(centres), self.xyz)[1]] = False
        return self[left]

    def thinned(self) -> "Targets":
        """The same distribution on a few thousand points. Heavy ones all stay."""
        if len(self.xyz) <= _TRIAL_POINTS:
            return self
        step = self.weight.sum() / _TRIAL_POINTS
        copies = np.diff(np.floor(np.cumsum(self.weight) / step + 0.5), prepend=0)
        return replace(self, weight=copies * step)[copies > 0]


def tile_map(footprint: Footprint, targets: Targets, most: int) -> Fields:
    """Pointings that suit a map: of those that hold any target, the `most` that gain the most.

    Where they stand, and their ids, do not depend on the targets' values. So a replan on the same map chooses
    from the same fields.
    """
    left, aim = targets, Aim(footprint)
    found = [(np.zeros((0, 3)), np.zeros(0))]
    while len(found) <= _ISLANDS and len(left.xyz) and (island := _island(left, aim, targets.weight.sum())):
        found.append(island)
        left = left.missed_by(footprint, island[0])
    for number in range(_PASSES):
        if len(left.xyz):
            found.append(_tiles(left, aim, untouched=number == 0))
            enough = sum(np.count_nonzero(worths) for _, worths in found) > 2 * most
            left = left[:0] if enough else left.missed_by(footprint, found[-1][0])
    centres, worths = (np.concatenate(column) for column in zip(*found, strict=True))
    return numbered(*lonlat_deg(centres))[np.sort(np.argsort(-worths, kind="stable")[:most])]


def _peak(targets: Targets, lattice: Lattice) -> Floats:
    """The middle of the probability in the fullest cell."""
    cell = lattice.cells(*targets.position_deg)[2]
    return _middle(targets[cell == np.bincount(cell, targets.weight).argmax()])


def _middle(targets: Targets) -> Floats:
    total = targets.weight @ targets.xyz
    return total / np.sqrt(dot(total, total))


def _island(left: Targets, aim: Aim, whole: float) -> tuple[Floats, Floats] | None:
    """The pointing for the highest peak and its worth, if that peak is smaller than the field."""
    trial, radius_deg = left.thinned(), aim.footprint.radius_deg
    centre = _peak(trial, Lattice.for_camera(aim.footprint))
    for _ in range(3):
        centre = _middle(trial[separation_deg(trial.xyz, centre) <= 1.5 * radius_deg])
    inner, outer = (separation_deg(trial.xyz, centre) <= reach * radius_deg for reach in (1, 2.5))
    if trial.weight @ inner < max(0.9 * (trial.weight @ outer), _ISLAND_SHARE * whole):
        return None
    near = trial[outer]
    centres = aim.best(centre[None], np.zeros(len(near.xyz), int), near.xyz, near.weight)
    held = left[imaged(aim.footprint, *lonlat_deg(centres), left.xyz)[1]]
    return centres, np.array([held.weight @ held.value])


def _tiles(left: Targets, aim: Aim, untouched: bool) -> tuple[Floats, Floats]:
    """The centres and worths of the tiles of one lattice, likeliest first."""
    ra_deg, dec_deg, cell = _best_lattice(left.thinned(), aim.footprint).cells(*left.position_deg)
    centres, weight = unit_vectors(ra_deg, dec_deg), np.bincount(cell, left.weight)
    hosts, points = np.bincount(cell, left.weight * left.host), np.bincount(cell, ~left.host)
    free = (hosts > weight / 2) | (points >= _WELL_SAMPLED)
    order = np.argsort(-weight, kind="stable")
    free[order[_TRIAL_POINTS:]] = False
    if (rows := np.flatnonzero(free[cell])).size:
        # A point stands for a run of its neighbours, unless it is a galaxy that matters to its tile.
        stride = 1 + len(rows) // (2 * _TRIAL_POINTS)
        heavy = left.weight[rows] > weight[cell[rows]] / 50
        kept = heavy | (np.arange(len(rows)) % stride == 0)
        rows, share = rows[kept], (left.weight[rows] * np.where(heavy, 1, stride))[kept]
        moved, tile = np.unique(cell[rows], return_inverse=True)
        centres[moved] = aim.best(centres[moved], tile, left.xyz[rows], share)
    # The map's density tells more of what a whole tile holds than a count of a few points does.
    expected = left.density * aim.footprint.area_deg2 / np.maximum(points, 1)[cell]
    held = np.where(~left.host & (points[cell] < _FEW_POINTS) & untouched, expected, left.weight)
    return centres[order], np.bincount(cell, held * left.value)[order]


def _best_lattice(trial: Targets, footprint: Footprint) -> Lattice:
    """The shift that gathers the probability on the detectors of the fewest tiles."""
    lattice = Lattice.for_camera(footprint)
    ra_deg, dec_deg = lonlat_deg(_peak(trial, lattice))
    lattice = replace(lattice, ra_deg=float(ra_deg), dec_deg=float(dec_deg))
    if len(lattice.cells(*trial.position_deg)[0]) > len(trial.xyz) / 8 and not trial.host.any():
        return lattice  # with so many tiles, the shift makes no odds

    def gathered(shifted: Lattice) -> float:
        ra_deg, dec_deg, cell = shifted.cells(*trial.position_deg)
        live = footprint.contains(*Aim.offsets_deg(ra_deg, dec_deg, cell, trial.xyz))
        return float(np.sum(np.bincount(cell, trial.weight * live) ** 1.5))

    return max((lattice.shifted(east, north) for east in _PHASES for north in _PHASES), key=gathered)
