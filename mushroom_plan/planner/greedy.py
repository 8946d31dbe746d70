"""The greedy baseline: take the field that adds most, give it free times, and repeat.

It counts overlaps once, knows every rule, leaves the busiest times for the fields that need them, and
tries several lengths of filter run, so it is a fair opponent.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ..util.arrays import Floats, Ints
from .problem.cells import greedy_cover
from .problem.model import Problem, Visits
from .prune import Simple, simplify
from .sequence.route import routed
from .sequence.timing import estimated_value, finished

_RUN_LENGTHS = (1.0, 1.5, 2.5, 4.0, 7.0)  # in units of half an hour, or of the revisit time if that is longer
_MANY_SLOTS = 600  # with more, fewer lengths are tried
_PATIENCE = 200  # after this many fields in a row have found no times, the night is taken to be full
_SHORT_STEP_S = 100.0
_NEIGHBOURHOOD = 8  # in radii of the field

Row = tuple[int, int, float, float]


def greedy(problem: Problem) -> Iterator[tuple[Problem, Visits]]:
    simple = simplify(problem)
    problem, unit_s = simple.problem, max(problem.revisit_s, 1800.0)
    runs_s = [unit_s * run for run in _RUN_LENGTHS[:: 1 if problem.budget_s < _MANY_SLOTS * simple.step_s else 3]]
    runs_s += [problem.budget_s / len(problem.allocation.filters)] * (problem.budget_s < 3 * unit_s)
    grids = [_slots(simple, run_s) for run_s in runs_s]
    capped = problem.allocation.max_time_s < 0.7 * len(grids[0][0]) * simple.step_s
    tries = [_fill(simple, *grid, haste=int(capped)) for grid in grids]
    best = max(range(len(tries)), key=lambda attempt: tries[attempt][0])
    visits = Visits.of(tries[best][1])
    if problem.objective.needs_distances:  # the kilonova may be rising or fading
        others = [Visits.of(_fill(simple, *grids[best], haste)[1]) for haste in (1, 0, -1) if haste != capped]
        visits = max([visits, *others], key=partial(estimated_value, problem))
    yield problem, finished(problem, routed(problem, visits)[0], wait=problem.objective.needs_distances)


def _slots(simple: Simple, run_s: float) -> tuple[Floats, Ints]:
    """The start and filter of each exposure that the night has room for, with the filters taking turns."""
    problem = simple.problem
    turns = [problem.filters.index(name) for name in problem.allocation.filters]
    slots: list[tuple[float, int]] = []
    turn = 0
    for time_s, end_s in problem.spans:
        while (
            count := min(max(round(run_s / simple.step_s), 1), int((end_s - time_s + problem.slew_s) / simple.step_s))
        ) > 0:
            band, turn = turns[turn % len(turns)], turn + 1
            slots += [(time_s + place * simple.step_s, band) for place in range(count)]
            time_s += count * simple.step_s + problem.telescope.mount.filter_change_s * (
                band != turns[turn % len(turns)]
            )
    start_s, band_of = np.array(slots).reshape(-1, 2).T
    return start_s, band_of.astype(int)


def _fill(simple: Simple, start_s: Floats, band: Ints, haste: int) -> tuple[float, list[Row]]:
    problem, night = simple.problem, _Night(simple, start_s, band, haste)
    total, kept, visits = 0.0, 0, np.maximum(problem.needed.sum(axis=1), 1)
    for _, gain in greedy_cover(problem.cells, simple.weight, night.place, cost=visits):
        if gain < simple.least_gain:
            break
        total, kept = total + gain - simple.least_gain, len(night.rows)
    return total, night.rows[:kept]


class _Night:
    """Exposure slots that fill up. A `haste` of 1 prefers the earliest, −1 the latest, and 0 the least wanted."""

    def __init__(self, simple: Simple, start_s: Floats, band: Ints, haste: int) -> None:
        self.simple, self.start_s, self.band, self.rows = simple, start_s, band, list[Row]()
        problem, order = simple.problem, np.arange(len(start_s))
        self.up, self.free = problem.up.throughout(start_s, start_s + simple.exposure_s), np.ones(len(start_s), bool)
        demand = (problem.cells.field_sums(simple.weight) / np.maximum(self.up.sum(axis=1), 1)) @ self.up
        self.cost = haste * order if haste else demand + 1e-12 * order
        change_s = problem.telescope.mount.filter_change_s * (len(problem.filters) > 1)
        self.room, self.refused = (problem.allocation.max_time_s - change_s) / simple.step_s, 0
        self.xyz, self.first_s = problem.fields.xyz, np.full(len(problem.fields), np.nan)

    def place(self, field: int) -> bool:
        problem = self.simple.problem
        bands = np.repeat(np.arange(len(problem.filters)), problem.needed[field]).tolist() or [0]
        if len(self.rows) + len(bands) > self.room or self.refused > _PATIENCE:
            return False
        # Beside a neighbour, or else at the preferred times, or else at the two ends of the field's interval.
        for preference in (*self._near_neighbour(field), self.cost, self.start_s, -self.start_s):
            if taken := self._slots(field, bands, preference):
                self.free[taken], self.first_s[field], self.refused = False, self.start_s[taken[0]], 0
                self.rows += [(field, self.band[slot], self.start_s[slot], self.simple.exposure_s) for slot in taken]
                return True
        self.refused += 1
        return False

    def _near_neighbour(self, field: int) -> list[Floats]:
        """With short exposures, slews across the map would take most of the night."""
        if self.simple.step_s > _SHORT_STEP_S or not self.rows:
            return []
        placed = np.flatnonzero(np.isfinite(self.first_s))
        cosine = self.xyz[placed] @ self.xyz[field]
        near = cosine.max() > np.cos(np.radians(_NEIGHBOURHOOD * self.simple.problem.telescope.footprint.radius_deg))
        return [np.abs(self.start_s - self.first_s[placed[cosine.argmax()]])] if near else []

    def _slots(self, field: int, bands: list[int], preference: Floats) -> list[int]:
        usable, taken = self.free & self.up[field], []
        for wanted in bands:
            if not (options := np.flatnonzero(usable & (self.band == wanted))).size:
                return []
            taken.append(slot := options[preference[options].argmin()])
            usable &= np.abs(self.start_s - self.start_s[slot]) >= max(self.simple.problem.revisit_s, 1)
        return taken
