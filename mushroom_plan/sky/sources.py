"""Possible positions of the source, drawn from a sky map by stratified sampling. Every score is a sum over them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..util.arrays import Floats, Ints
from .dust import reddening
from .skymap import SkyMap
from .sphere import finest_shift, index_to_vector

POSITIONS = 2**16
# Each use has its own draw, so that nothing is judged on the points that it was fitted to.
TILING_SEED = 0
SCORE_SEED = 1
SOLVER_SEED = 2


@dataclass(frozen=True, eq=False)
class Sources:
    """Positions in NESTED order, each with a probability, its dust, and its distance distribution if any.

    `index` is at the finest order, `xyz` is [source, 3], and `distance` holds the map's DISTMU and DISTSIGMA.
    """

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


def draw_sources(skymap: SkyMap, count: int = POSITIONS, seed: int = SCORE_SEED) -> Sources:
    """`count` equally probable positions.

    Such a sample costs the same at any resolution, resolves chip gaps, and errs far less than a random one.
    """
    index, pixel = stratified_positions(skymap, skymap.probability, count, np.random.default_rng(seed))
    return sources_at(skymap, index, pixel, index_to_vector(index), np.full(count, 1 / count))


def stratified_positions(skymap: SkyMap, share: Floats, count: int, rng: np.random.Generator) -> tuple[Ints, Ints]:
    """One position from each of `count` stretches of the NESTED curve that hold equal parts of `share` [pixel].

    Returns each position's index at the finest order, and its row of the map.
    """
    edges = np.r_[0, np.cumsum(share)]
    quantile = (np.arange(count) + rng.random(count)) / count * edges[-1]
    pixel = np.minimum(np.searchsorted(edges, quantile, side="right"), len(edges) - 1) - 1
    shift = finest_shift(skymap.order[pixel])
    size = np.int64(1) << shift
    within = ((quantile - edges[pixel]) / share[pixel] * size).astype(np.int64)
    return (skymap.index[pixel] << shift) + np.minimum(within, size - 1), pixel


def sources_at(skymap: SkyMap, index: Ints, pixel: Ints, xyz: Floats, weight: Floats) -> Sources:
    """Sources with the dust at `index`, and the distances of the map's rows `pixel`."""
    distance = skymap.distance and (skymap.distance[0][pixel], skymap.distance[1][pixel])
    return Sources(index, xyz, weight, reddening(index), distance)
