"""Possible positions of the source, drawn from a sky map. Every score is a sum over them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..util.arrays import Floats, Ints
from .dust import reddening
from .skymap import SkyMap
from .sphere import finest_shift, index_to_vector

POSITIONS = 2**16


@dataclass(frozen=True, eq=False)
class Sources:
    """Positions in NESTED order, each with a probability, its dust, and its distance distribution if any."""

    index: Ints
    xyz: Floats
    weight: Floats
    ebv: Floats
    distance: tuple[Floats, Floats] | None

    def __len__(self) -> int:
        return len(self.weight)

    def __getitem__(self, rows: NDArray) -> "Sources":
        distance = self.distance and (self.distance[0][rows], self.distance[1][rows])
        return Sources(self.index[rows], self.xyz[rows], self.weight[rows], self.ebv[rows], distance)


def draw_sources(skymap: SkyMap, count: int = POSITIONS, seed: int = 0) -> Sources:
    """One position from each of `count` equally probable stretches of the map's NESTED curve.

    Such a sample costs the same at any resolution, resolves chip gaps, and errs far less than a random one.
    """
    edges = np.r_[0, np.cumsum(skymap.probability)]
    quantile = (np.arange(count) + np.random.default_rng(seed).random(count)) / count * edges[-1]
    row = np.minimum(np.searchsorted(edges, quantile, side="right"), len(edges) - 1) - 1
    size = np.int64(1) << finest_shift(skymap.order[row])
    within = ((quantile - edges[row]) / skymap.probability[row] * size).astype(np.int64)
    index = skymap.first_finest[row] + np.minimum(within, size - 1)
    distance = skymap.distance and (skymap.distance[0][row], skymap.distance[1][row])
    return Sources(index, index_to_vector(index), np.full(count, 1 / count), reddening(index), distance)
