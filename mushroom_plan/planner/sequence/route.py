"""Route a sequence: a travelling salesperson's problem with time windows, for each stretch of a run in one filter."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from ...util.arrays import Floats, Ints, run_starts
from ..problem.model import Problem
from ..problem.visits import Visits
from .timing import Windows, windows_of
from .tsp import Timetable, improve
from .value import Valuation

_LONGEST_STRETCH = 60  # visits that are routed together
_VIOLATION_PENALTY = 5.0  # seconds of slewing for each second outside a window or a revisit time
_SLEW_SAMPLE_S = 900.0  # slews are worked out this often along a stretch
_MOST_SLEW_SAMPLES = 24
_MOVES_S = np.array([-10800.0, -3600, -1200, 0, 1200, 3600, 10800])  # at which a visit's worth is worked out
_RISK = 0.5  # the share of a visit's worth that it costs to put it where a late start would lose it


def route(problem: Problem, visits: Visits, weigh_times: bool = False) -> Visits:
    """Reorder the visits to save slews, and so that what a late start would lose is what can best be lost.

    With `weigh_times`, a visit also pays for leaving the time at which it reaches farthest.
    """
    typical_s = problem.slew_s + problem.change_s * (np.diff(visits.band, prepend=visits.band[0]) != 0)
    windows = windows_of(problem, visits, typical_s)
    costs = _TimeCosts(problem, visits, windows, weigh_times)
    order, start_s = np.arange(len(visits)), visits.start_s.copy()
    following = np.full(len(visits) + 1, -1)  # the last place takes the entries of visits that follow none
    following[windows.previous] = np.arange(len(visits))
    for rows in _stretches(problem, visits):
        timed = replace(visits, start_s=start_s)
        stops = np.r_[order[max(rows[0] - 1, 0)], rows, min(rows[-1] + 1, len(visits) - 1)]
        timetable = _timetable(timed, windows, following, rows, costs)
        inner = improve(_slews_s(problem, timed, stops), timetable)
        order[rows] = rows[inner]
        start_s[rows] = timetable.starts_s(inner[None])[0]
    return replace(visits, start_s=start_s)[order]


class _TimeCosts:
    """What each visit costs, in seconds of slewing, as a function of its start."""

    def __init__(self, problem: Problem, visits: Visits, windows: Windows, weigh_times: bool) -> None:
        valuation, rows = Valuation(problem, visits), np.arange(len(visits))
        second = valuation.total / (visits.exposure_s + problem.slew_s).sum() / 2 + 1e-30  # its worth at the margin
        self.start_s = visits.start_s
        self.safe_s = windows.safe_s
        self.late_s = max(problem.margins.late_start_s, 1.0)
        self.risk = _RISK * valuation.visit_losses(rows) / second
        self.by_move = None
        if weigh_times:
            row = np.repeat(rows, len(_MOVES_S))
            reach = valuation.reach_if_moved(row, (visits.start_s[:, None] + _MOVES_S).ravel())
            value = valuation.overlaps.field_gains().at(visits.field[row], reach).sum(axis=0)
            self.by_move = -value.reshape(len(visits), -1) / second

    def of(self, rows: Ints, start_s: Floats) -> Floats:
        cost = self.risk[rows] * np.clip((start_s - self.safe_s[rows]) * (4 / self.late_s), 0, 1)
        if self.by_move is not None:
            position = np.interp(start_s - self.start_s[rows], _MOVES_S, np.arange(len(_MOVES_S)) * 0.99999)
            below = position.astype(int)
            low = self.by_move[rows, below]
            cost += low + (position - below) * (self.by_move[rows, below + 1] - low)
        return cost


def _stretches(problem: Problem, visits: Visits) -> list[Ints]:
    stretches = []
    edges = np.r_[run_starts(visits.run * len(problem.filters) + visits.band), len(visits)]
    for first, beyond in pairwise(edges):
        stretches += np.array_split(np.arange(first, beyond), 1 + (beyond - first - 1) // _LONGEST_STRETCH)
    return [rows for rows in stretches if len(rows) > 1]


def _slews_s(problem: Problem, visits: Visits, stops: Ints) -> Floats:
    """The slew between any two stops, at a time between theirs. A repeated first or last stop is a free end."""
    time_s = visits.middle_s[stops]
    first_s, last_s = time_s[1:-1].min(), time_s[1:-1].max()
    samples_s = np.linspace(first_s, last_s, 2 + min(int((last_s - first_s) / _SLEW_SAMPLE_S), _MOST_SLEW_SAMPLES))
    angles = problem.angles_deg(visits.field[stops], samples_s[:, None])  # [sample, stop, axis]
    sample = np.rint(np.interp((time_s[:, None] + time_s) / 2, samples_s, np.arange(len(samples_s)))).astype(int)
    stop = np.arange(len(stops))
    slew_s = problem.telescope.mount.slew_s(angles[sample, stop[:, None]], angles[sample, stop])
    if stops[0] == stops[1]:
        slew_s[0] = 0
    if stops[-1] == stops[-2]:
        slew_s[:, -1] = 0
    return slew_s


def _timetable(visits: Visits, windows: Windows, following: Ints, rows: Ints, costs: _TimeCosts) -> Timetable:
    """The windows of a stretch's visits, narrowed by their fields' visits outside it."""
    own, previous, later = visits[rows], windows.previous[rows], following[rows]
    due_s = np.where(
        (previous >= 0) & (previous < rows[0]), visits.start_s[previous] + windows.revisit_s[rows], -np.inf
    )
    last_s = np.where(later > rows[-1], (visits.start_s - windows.revisit_s)[later], np.inf)
    second = np.flatnonzero(previous >= rows[0])
    between_s = (own.start_s[-1] - own.start_s[0] - own.exposure_s[:-1].sum()) / (len(own) - 1)
    return Timetable(
        first_s=own.start_s[0],
        pace_s=own.exposure_s + max(between_s, 0),
        earliest_s=np.maximum(windows.earliest_s[rows], due_s),
        latest_s=np.minimum(windows.latest_s[rows], last_s),
        revisit_pairs=np.stack([previous[second] - rows[0], second], axis=1),
        revisit_s=windows.revisit_s[rows[second]].max(initial=0),
        lateness=lambda stops, start_s: costs.of(rows[stops], start_s),
        violation_penalty=_VIOLATION_PENALTY,
    )
