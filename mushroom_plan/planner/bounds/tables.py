"""The tables that the bounds need: each cell's probability against how far the exposures reach.

A *level* is the distance modulus that an exposure reaches, before the dust of the least reddened band.
"""

from dataclasses import dataclass

import numpy as np

from ...plans.plan import combined
from ...sky import distance
from ...telescope.depth import exposure_gain_mag
from ...util.arrays import Floats, Ints, sum_by
from ...util.times import DAY_S
from ..problem.model import Problem

STEP_MAG = 0.2
_NODES = 24


@dataclass(frozen=True, eq=False)
class Gains:
    """Tables of [cell or field, light curve, level], with levels evenly spaced from `first_level`.

    Two visits a revisit apart gain `pair` at the shallower one's level, plus `single` at the deeper one's:
    the sources that earlier exposures have seen once. `slack` is how far the truth can lie above a straight
    line between nodes. Under coverage there is one light curve, and the level makes no difference.
    """

    first_level: float
    pair: Floats
    single: Floats | None = None
    slack: Floats | None = None

    @property
    def whole(self) -> Floats:
        """The gain when both visits reach the same level."""
        return self.pair if self.single is None else self.pair + self.single

    def position(self, level: Floats) -> tuple[Ints, Floats]:
        """The node below each level, and how far the level is towards the next."""
        position = np.clip(
            (level - self.first_level) * (1 / STEP_MAG), 0, self.pair.shape[2] - 1.00001, dtype=np.float32
        )
        node = position.astype(np.int32)
        position -= node
        return node, position

    def at(self, table: Floats, rows: Ints, level: Floats) -> Floats:
        """Interpolate `table` at levels of shape [light curve, …]; `rows` broadcasts against the rest."""
        _, models, nodes = table.shape
        node, position = self.position(level)
        node += (rows * (models * nodes)).astype(np.int32)
        node += (np.arange(models, dtype=np.int32) * nodes).reshape(-1, *[1] * (level.ndim - 1))
        below = table.ravel().take(node)
        return below + position * (table.ravel()[1:].take(node) - below)


def open_weight(problem: Problem) -> Floats:
    """[cell]: the probability that the exposures already taken have not covered."""
    scorer, held = problem.scorer, problem.cell_of >= 0
    weight = scorer.sources.weight * ~scorer.covered(scorer.sightings(combined([])))
    return np.bincount(problem.cell_of[held], weight[held], problem.cells.count)


def detection_tables(problem: Problem) -> Gains:
    scorer, extinction, cells = problem.scorer, problem.extinction, problem.cells.count
    members = np.argsort(problem.cell_of, kind="stable")[np.sum(problem.cell_of < 0) :]
    cell = problem.cell_of[members]
    filters = [problem.telescope.filters[name] for name in problem.filters]
    days = [np.array((time_s - scorer.event_s) / DAY_S) for time_s in (scorer.rules.start_s, scorer.rules.end_s)]
    best = max(each.depth.zenith_mag - model.brightest(each.band, *days) for each in filters for model in scorer.models)
    best = float(best + exposure_gain_mag(problem.allocation.exposure_s[1])) + 0.001
    earlier, models = scorer.sightings(combined([])), len(scorer.models)
    seen, sources = np.isin(members, earlier.source), scorer.sources[members]
    floor = np.zeros((models, len(members)))
    assert sources.distance
    # Neighbours in the same pixels of the sky map and the dust map are worked out once.
    traits = np.stack([cell, sources.ebv, *sources.distance, np.where(seen, members, -1), *floor])
    starts = np.flatnonzero(np.r_[True, (traits[:, 1:] != traits[:, :-1]).any(axis=0)])
    weight = (np.add.reduceat(sources.weight, starts) / models)[:, None]
    cell, dust, floor = cell[starts], extinction * sources.ebv[starts, None], floor[:, starts, None]
    mu, sigma = (values[starts, None] for values in sources.distance)

    farthest = float(np.quantile(distance.modulus(np.maximum(mu, 0) + 4 * sigma) + dust, 0.95))
    levels = min(best, farthest) + STEP_MAG * (np.arange(_NODES) - (_NODES - 2))
    reach_mpc = distance.from_modulus(np.r_[levels[:-1], max(best, levels[-1])]) * 10 ** (-dust / 5)
    chance = distance.cdf(reach_mpc, mu, sigma)

    def table(values: Floats, rows: Ints | slice = slice(None)) -> Floats:
        return sum_by(cell[rows], weight[rows] * values, cells)[:, None].astype(np.float32)

    fresh, rows = np.flatnonzero(~seen[starts]), np.flatnonzero(seen[starts])
    pair = np.repeat(table(chance[fresh], fresh), models, axis=1)
    single, corners = np.zeros_like(pair), np.zeros_like(pair[..., 1:])
    place = np.searchsorted(earlier.source[earlier.firsts], members[starts[rows]])
    for model, chances in enumerate(scorer.chances(earlier, ("once", "twice")) if len(rows) else ()):
        once, twice = np.maximum(chances[:, place, None], floor[model, rows])
        pair[:, [model]] += table(np.maximum(chance[rows] - once, 0), rows)
        single[:, [model]] = table(seen_once := np.clip(chance[rows], twice, once) - twice, rows)
        corners[:, [model]] = table(((chance[rows, :-1] < once) & (once < chance[rows, 1:])) * np.diff(seen_once), rows)
    slack = corners + table(_slack(chance, reach_mpc, mu, sigma))
    return Gains(float(levels[0]), pair, single if len(rows) else None, slack)


def _slack(chance: Floats, reach_mpc: Floats, mu: Floats, sigma: Floats) -> Floats:
    bend = distance.concavity(reach_mpc[:, :-1], reach_mpc[:, 1:], mu, sigma) * STEP_MAG**2 / 8
    slack = np.minimum(bend, np.diff(chance))
    slack[:, -1] = chance[:, -1] - chance[:, -2]  # the last node stands for every higher level
    return slack
