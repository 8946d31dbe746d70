"""Order exposures so that little time goes on slews."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...util.arrays import Floats, Ints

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
