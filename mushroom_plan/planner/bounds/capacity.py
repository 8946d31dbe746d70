"""The limits on telescope time, and what a second costs when each limit has a Lagrange multiplier.

The limits are numbered: first every bin of every telescope, then the caps on total and on nightly time.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...plans.rules import ROUNDING_S
from ...util.arrays import Floats, Ints
from ..problem.model import Problem
from .bins import Bins


@dataclass(frozen=True, eq=False)
class Capacity:
    """`limit_s` is by limit. `capped` [cap, bin] is 1 where a bin's visits count towards a cap.

    The rest are as in `Bins`, with the bins of all telescopes numbered together.
    """

    limit_s: Floats
    capped: Floats
    neighbours: Ints
    repeats: Ints
    bins_before: Ints

    @property
    def bins(self) -> int:
        return len(self.repeats)

    def unit_price(self, price: Floats) -> Floats:
        """[bin]: the least that a second of a visit can cost. Up to half of it may lie in a neighbouring bin."""
        own = price[: self.bins]
        cheapest = np.minimum(own, own[self.neighbours].min(axis=0))
        return (own + cheapest) / 2 + price[self.bins :] @ self.capped

    def load_s(self, by_bin_s: Floats, price: Floats, softness: float) -> Floats:
        """[limit]: the time used, given that of the visits in each bin. Smoothly, they lean towards cheaper bins."""
        ways = np.vstack([np.arange(self.bins), self.neighbours])
        log_price = np.log(price[ways])
        lean = np.exp((log_price.min(axis=0) - log_price) / softness)
        spilled_s = by_bin_s / 2 * lean / lean.sum(axis=0)
        return np.r_[by_bin_s / 2 + np.bincount(ways.ravel(), spilled_s.ravel()), self.capped @ by_bin_s]

    def exclusive_runs(self) -> Ints:
        """[bin]: numbers runs of bins that are so close that a field can be visited in only one of each run."""
        run, first = np.zeros(self.bins, int), 0
        for each in range(1, self.bins):
            if self.bins_before[each] > first or self.repeats[each] > 1 or self.repeats[each - 1] > 1:
                first = each
            run[each] = first
        return run


def find_capacity(problems: Sequence[Problem], bins: Sequence[Bins]) -> Capacity:
    first_bin = np.cumsum([0, *map(len, bins)])
    caps_s, capped = [], []
    for problem, own, first in zip(problems, bins, first_bin[:-1], strict=True):
        for cap_s, counted in _caps(problem, own):
            if cap_s < own.width_s[counted].sum():
                caps_s.append(cap_s + ROUNDING_S)
                capped.append(np.isin(np.arange(first_bin[-1]), first + counted))
    numbered = list(zip(bins, first_bin[:-1], strict=True))
    return Capacity(
        limit_s=np.concatenate([*(own.width_s for own in bins), caps_s]),
        capped=np.array(capped, float).reshape(-1, first_bin[-1]),
        neighbours=np.hstack([own.neighbours() + first for own, first in numbered]),
        repeats=np.concatenate([own.repeats() for own in bins]),
        bins_before=np.concatenate([own.bins_before() + first for own, first in numbered]),
    )


def _caps(problem: Problem, bins: Bins) -> list[tuple[float, Ints]]:
    """Each cap, with the bins whose visits surely count towards it. An exposure belongs to the night of its start."""
    allocation = problem.allocation
    earliest = problem.telescope.night_of(bins.begin_s - allocation.exposure_s[1] / 2)
    latest = problem.telescope.night_of(bins.end_s)
    nights = [np.flatnonzero((earliest == night) & (latest == night)) for night in np.unique(latest)]
    return [(allocation.max_time_s, np.arange(len(bins))), *((allocation.max_nightly_s, each) for each in nights)]
