"""Pattern search for pointings whose targets land on detectors, well clear of gaps and edges.

In: first guesses of the centres [pointing, 3], and weighted targets that each belong to one. Out: better centres.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..sky.sphere import dot, lonlat_deg
from ..util.arrays import Floats, Ints
from .footprint import Footprint, ellipse, tangent_axes

_PIXELS = 384  # across the image of how well placed each part of the camera is
_CLEARANCE = 0.1  # the share of a target's weight that depends on how well it is placed
_STEPS = 0.4 * 0.55 ** np.arange(8)  # in radii of the camera
_DIRECTIONS = 12  # alternate halves of them are tried at each step
_BLUR_WIDTHS = (0.02, 0.1, 0.4)  # in radii of the camera: a chip gap, a detector and the whole field


@dataclass(frozen=True, eq=False)
class Aim:
    footprint: Footprint

    def best(self, centres: Floats, pointing: Ints, xyz: Floats, weight: Floats) -> Floats:
        """Better `centres`, by a pattern search. Each target in `xyz` counts for its own `pointing` only."""
        centroids = np.stack([np.bincount(pointing, weight * axis) for axis in xyz.T], axis=1)
        best = centres.copy()
        best_merit = np.full(len(centres), -np.inf)

        def keep_if_better(trial: Floats) -> None:
            trial = trial / np.sqrt(dot(trial, trial))[:, None]
            offsets_deg = self.offsets_deg(*lonlat_deg(trial), pointing, xyz)
            merit = np.bincount(pointing, weight * self._merit(*offsets_deg))
            better = merit > best_merit * (1 + 1e-9)
            best[better] = trial[better]
            best_merit[better] = merit[better]

        keep_if_better(centroids)
        keep_if_better(centres)
        for number, step in enumerate(np.radians(_STEPS * self.footprint.radius_deg)):
            along, east, north = tangent_axes(*lonlat_deg(best))
            for right, up in ellipse(step, step, _DIRECTIONS)[number % 2 :: 2]:
                keep_if_better(along + right * east + up * north)
        return best

    @staticmethod
    def offsets_deg(ra_deg: Floats, dec_deg: Floats, pointing: Ints, xyz: Floats) -> tuple[Floats, Floats]:
        """How far east and north of its own pointing each target lands."""
        axes = np.stack(tangent_axes(ra_deg, dec_deg), axis=1)
        along, east, north = np.einsum("nij,nj->in", axes[pointing], xyz)
        scale = np.degrees(1) / np.maximum(along, 1e-6)
        return east * scale, north * scale

    def _merit(self, east_deg: Floats, north_deg: Floats) -> Floats:
        """0 for a target that misses the detectors, and otherwise nearly 1."""
        column, row = (
            np.clip((offset / self.footprint.radius_deg + 1) * _PIXELS / 2, 0, _PIXELS - 1).astype(int)
            for offset in (east_deg, north_deg)
        )
        return self.footprint.contains(east_deg, north_deg) * self._placing.take(row * _PIXELS + column)

    @cached_property
    def _placing(self) -> Floats:
        """[north, east]: nearly 1, and highest where most of the surroundings, near and far, are live."""
        offset = ((np.arange(_PIXELS) + 0.5) * 2 / _PIXELS - 1) * self.footprint.radius_deg
        live = self.footprint.contains(*np.meshgrid(offset, offset)).astype(np.float32)
        apart = (np.subtract.outer(offset, offset) / self.footprint.radius_deg).astype(np.float32)
        surroundings = []
        for width in _BLUR_WIDTHS:
            blur = np.exp(-0.5 * np.minimum((apart / width) ** 2, 40))
            surroundings.append(blur @ live @ blur / blur[_PIXELS // 2].sum() ** 2)
        return 1 - _CLEARANCE + _CLEARANCE * np.mean(surroundings, axis=0, dtype=float)
