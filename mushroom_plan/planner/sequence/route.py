"""Order exposures so that little time goes on slews."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ...util.arrays import Floats, Ints, run_starts
from ..problem.model import Problem, Visits

Lateness = Callable[[Ints, Floats], Floats]  # the cost, in seconds of slewing, of starting some visits at some times

_TRIED = 64  # moves whose whole cost is worked out in each sweep
_LONGEST_STRETCH = 90
_WALL = 5.0  # what a second outside a field's interval or revisit time costs


@dataclass(frozen=True, eq=False)
class Timetable:
    """What an order of stops costs through the times that it gives them. `twins` are two visits of one field."""

    first_s: float
    pace_s: Floats
    earliest_s: Floats
    latest_s: Floats
    twins: Ints
    revisit_s: float
    lateness: Lateness
    wall: float

    def starts_s(self, orders: Ints) -> Floats:
        """[order, stop]"""
        start_s, pace_s = np.empty(orders.shape), self.pace_s[orders]
        start_s[np.arange(len(orders))[:, None], orders] = self.first_s + np.cumsum(pace_s, axis=1) - pace_s
        return start_s

    def cost(self, orders: Ints) -> Floats:
        start_s = self.starts_s(orders)
        too_soon_s = np.maximum(self.revisit_s - start_s[:, self.twins[:, 1]] + start_s[:, self.twins[:, 0]], 0)
        return self._costs(start_s, self.earliest_s, self.latest_s).sum(axis=1) + self.wall * too_soon_s.sum(axis=1)

    def if_moved(self, order: Ints) -> Floats:
        """[place, new place]: what moving one stop would cost, were the others to keep their times."""
        start_s, (first, second) = self.starts_s(order[None])[0], self.twins.T
        earliest_s, latest_s = self.earliest_s.copy(), self.latest_s.copy()
        np.maximum.at(earliest_s, second, start_s[first] + self.revisit_s)
        np.minimum.at(latest_s, first, start_s[second] - self.revisit_s)
        costs = self._costs(start_s[order, None], earliest_s, latest_s).T[order]
        return costs - np.diagonal(costs)[:, None]

    def _costs(self, start_s: Floats, earliest_s: Floats, latest_s: Floats) -> Floats:
        outside_s = np.maximum(earliest_s - start_s, 0) + np.maximum(start_s - latest_s, 0)
        return self.wall * outside_s + self.lateness(np.arange(len(earliest_s)), start_s)


def tour(slew_s: Floats) -> Ints:
    """A short open path from stop 0 through all the others: the travelling salesperson's problem."""
    import networkx

    if len(slew_s) < 3:
        return np.arange(len(slew_s))
    order = np.array(networkx.approximation.greedy_tsp(networkx.from_numpy_array(slew_s + 1e-6), source=0)[:-1])
    padded = np.pad(slew_s[np.ix_(order, order)], (0, 1))  # the path may end anywhere
    return order[np.r_[0, 1 + improve(padded)]]


def improve(slew_s: Floats, timetable: Timetable | None = None, sweeps: int = 60) -> Ints:
    """Reorder the stops between the first and the last of a slew table, by 2-opt and by moving short runs.

    The result counts the inner stops from 0.
    """
    order = np.arange(len(slew_s))

    def cost(orders: Ints) -> Floats:
        slews = slew_s[orders[:, :-1], orders[:, 1:]].sum(axis=1)
        return slews if timetable is None else slews + timetable.cost(orders[:, 1:-1] - 1)

    best, tried = cost(order[None])[0], slice(_TRIED)
    for _ in range(sweeps if len(order) > 3 else 0):
        saving = _savings(slew_s[order][:, order], timetable.if_moved(order[1:-1] - 1) if timetable else None)
        moves, reach = _best_moves(saving, tried)
        costs, before, touched = cost(order[moves]), best, np.zeros(len(order), bool)
        for move in np.argsort(costs, kind="stable")[: np.sum(costs < best - 0.2)].tolist():
            changed = slice(*reach[move])
            if not touched[changed].any() and (total := cost(order[moves[move]][None])[0]) < best - 0.2:
                order, best, touched[changed] = order[moves[move]], total, True
        if best == before and tried.start:
            break
        tried = slice(_TRIED, 6 * _TRIED) if best == before else slice(_TRIED)
    return order[1:-1] - 1


def _savings(slew_s: Floats, if_moved: Floats | None) -> Floats:
    """[kind, i, j]: kind 0 reverses the stops after i up to j, and kind n moves the n stops after i to follow j."""
    size = len(slew_s) - 1
    step, i, j = np.diagonal(slew_s, 1), np.arange(size)[:, None], np.arange(size)
    timing = np.zeros((size + 1, size + 1), np.float32)
    if if_moved is not None:
        timing[1:-1, 1:-1] = if_moved
    saving = np.full((4, size, size), -np.inf, np.float32)
    ends_swap = (timing[1:, :-1] + timing.T[1:, :-1]) * np.maximum((j - i) / 4, 1)
    saving[0] = np.where(j > i + 1, step[:, None] + step - slew_s[:-1, :-1] - slew_s[1:, 1:] - ends_swap, -np.inf)
    carried = np.zeros((size, size), np.float32)
    for length in range(1, min(4, size - 1)):
        lifted = step[:-length] + step[length:] - np.diagonal(slew_s, length + 1)
        inserted = slew_s[:-1, 1:-length].T + slew_s[length:-1, 1:] - step
        forward = j > i[:-length] + length
        carried = carried[:-1] + np.where(forward, timing[length:-1, :-1], timing[length:-1, 1:])
        saving[length, :-length] = np.where(forward | (j < i[:-length]), lifted[:, None] - inserted - carried, -np.inf)
    return saving / (1 + np.float32(0.05) * np.abs(j - i))  # short moves disturb the others least, and combine best


def _best_moves(saving: Floats, ranks: slice) -> tuple[Ints, list[list[int]]]:
    """The reorderings that save most, and the range of places that each disturbs."""
    good = np.flatnonzero(saving > 0.05)
    best = good[np.argsort(-saving.ravel()[good], kind="stable")[ranks]]
    kind, i, j = (each[:, None] for each in np.unravel_index(best, saving.shape))
    first, last, place = np.minimum(i, j) + 1, np.maximum(i + kind, j), np.arange(saving.shape[1] + 1)
    rotated = first + (place - first + np.where(j > i, kind, -kind)) % (last - first + 1)
    moves = np.where((first <= place) & (place <= last), np.where(kind == 0, first + last - place, rotated), place)
    return moves, np.hstack([first - 1, last + 1]).tolist()


def routed(
    problem: Problem, visits: Visits, lateness: Lateness | None = None, price: Floats | None = None
) -> tuple[Visits, Ints]:
    """Reorder each unbroken stretch in one filter, keeping to every field's interval and revisit time.

    `price` is what a second costs at each visit, where that is not 1. Returns the visits in their new order,
    and the row that each had before.
    """
    idle = np.r_[False, np.diff(visits.start_s) - visits.exposure_s[:-1] > 3 * problem.slew_s + 600][: len(visits)]
    runs = np.r_[run_starts(visits.band + len(problem.filters) * np.cumsum(idle)), len(visits)]
    order, visits = np.arange(len(visits)), replace(visits, start_s=visits.start_s.copy())
    for first, beyond in pairwise(runs):
        edges = np.linspace(first, beyond, 2 + (beyond - first - 1) // _LONGEST_STRETCH).round().astype(int)
        for rows in (np.arange(*edge) for edge in pairwise(edges)):
            stops = np.r_[order[max(rows[0] - 1, 0)], rows, min(rows[-1] + 1, len(visits) - 1)]
            cost = np.ones(len(stops)) if price is None else price[stops]
            timetable = _timetable(problem, visits, rows, lateness, _WALL * cost.max())
            inner = improve(_slews_s(problem, visits, stops) * (cost[:, None] + cost) / 2, timetable)
            if (inner != np.arange(len(rows))).any():
                order[rows], visits.start_s[rows] = rows[inner], timetable.starts_s(inner[None])[0]
    return visits[order], order


def _slews_s(problem: Problem, visits: Visits, stops: Ints) -> Floats:
    """The slew between any two stops, at a time between theirs. A repeated first or last stop is a free end."""
    mount, time_s = problem.telescope.mount, visits.middle_s[stops]
    times_s = np.linspace(time_s[1], time_s[-2], 2 + int((time_s[-2] - time_s[1]) / 900) % 24)
    angles = problem.angles_deg(visits.field[stops], times_s[:, None])
    when = np.rint(np.interp((time_s[:, None] + time_s) / 2, times_s, np.arange(len(times_s)))).astype(int)
    slew_s = mount.slew_s(angles[when, np.arange(len(stops))[:, None]], angles[when, np.arange(len(stops))])
    slew_s[0] *= stops[0] != stops[1]
    slew_s[:, -1] *= stops[-1] != stops[-2]
    return slew_s


def _timetable(problem: Problem, visits: Visits, rows: Ints, lateness: Lateness | None, wall: float) -> Timetable:
    own = visits[rows]
    rise_s, set_s = problem.up[own.field].nearest(own.middle_s)
    others_s = np.where(own.field[:, None] == visits.field, visits.start_s, np.nan)
    last_s = np.fmax.reduce(others_s[:, : rows[0]], axis=1, initial=-np.inf)
    next_s = np.fmin.reduce(others_s[:, rows[-1] + 1 :], axis=1, initial=np.inf)
    between_s = (own.start_s[-1] - own.start_s[0] - own.exposure_s[:-1].sum()) / max(len(own) - 1, 1)
    return Timetable(
        first_s=own.start_s[0],
        pace_s=own.exposure_s + max(between_s, 0),
        earliest_s=np.maximum(rise_s, last_s + problem.revisit_s),
        latest_s=np.minimum(set_s - own.exposure_s, next_s - problem.revisit_s),
        twins=np.argwhere(np.triu(own.field[:, None] == own.field, 1)),
        revisit_s=problem.revisit_s,
        lateness=lambda stops, start_s: 0 * start_s if lateness is None else lateness(rows[stops], start_s),
        wall=wall,
    )
