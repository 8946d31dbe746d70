"""What the greedy baseline and the block model share: one exposure for all fields, and a shortlist."""

from dataclasses import dataclass
from itertools import islice

import numpy as np

from ..util.arrays import Floats
from .problem.cells import greedy_cover
from .problem.model import Problem

_EXPOSURES_TRIED = 6


@dataclass(frozen=True, eq=False)
class Simple:
    """`weight` is each cell's worth, `least_gain` what a field must add, and `total` a guess at the score."""

    problem: Problem
    exposure_s: float
    weight: Floats
    least_gain: float
    total: float

    @property
    def step_s(self) -> float:
        """From one exposure's start to the next's, on a good route."""
        return self.exposure_s + self.problem.slew_s


def simplify(problem: Problem) -> Simple:
    """Choose the exposure under which the fields that fit in the time gain most, and prune to a shortlist."""
    visits, settings = len(problem.allocation.filters), problem.settings
    trials, dark_s = [], sum(end_s - begin_s for begin_s, end_s in problem.spans)
    for exposure_s in np.unique(np.geomspace(*problem.exposure_s, _EXPOSURES_TRIED).round(1)).tolist():
        fits = problem.up.holds(problem.needed.sum(axis=1), exposure_s, problem.revisit_s)
        field_s = visits * (exposure_s + problem.slew_s)
        room = (problem.budget_s - (len(problem.filters) - 1) * problem.telescope.mount.filter_change_s) / field_s
        room = max(int(room), exposure_s == problem.exposure_s[0])
        # Unless the cap is what binds, not all of that room is of use: fields are not up evenly through the night.
        used = min(room, int(np.ceil(0.7 * dark_s / field_s)))
        best = islice(greedy_cover(problem.cells, problem.cell_weights(exposure_s), fits.item), used)
        trials.append((sum(max(gain - settings.penalty, 0) for _, gain in best), -exposure_s, room, field_s))
    total, exposure_s, room, field_s = max(trials)
    problem = problem.shortlist(40 + 4 * room, -exposure_s)
    least_gain = settings.penalty + settings.min_gain * total * field_s / 3600 + 1e-12
    return Simple(problem, -exposure_s, problem.cell_weights(-exposure_s), least_gain, total)
