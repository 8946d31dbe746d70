"""The linear programme that times a sequence in a fixed order: its starts, and changes to its exposures.

Windows, revisits and caps are elastic constraints: they may be broken at a high cost, so there is always a solution,
and `repair` mends what is left. What a change of exposure is worth is up to the caller.
"""

from dataclasses import replace

import numpy as np

from ...util.arrays import Floats, Ints
from ..lp import LinearProgram, stacked
from ..problem.model import Problem
from ..problem.visits import Visits
from .exposures import longest_allowed_s, shortest_allowed_s, without_tokens
from .timing import BETWEEN_RUNS_S, SPARE_S, overheads_s, windows_of

Changes = tuple[Ints, Ints, Floats]  # sparse (visit, variable, seconds): what each variable adds to a visit

_ROUNDING_S = 3.0  # kept inside each limit, for exposures cut to whole seconds and slews that change with the times
_FAR_S = 3600.0  # a limit that is this far from being broken gets no row

# Costs for each second, in units of what a second of exposure is worth.
_BREACH_COST = 20.0  # of a broken window or revisit
_CAP_COST = 100.0
_LENGTHENING_COST = 0.3  # in `adjust`, where a second taken off costs 1
_MOVING_COST = 1e-4


def adjust(problem: Problem, visits: Visits) -> Visits:
    """The least change of exposures that keeps every window, revisit and cap, or comes nearest to that."""
    model = TimingModel(problem, visits)
    programme, rows = model.programme, model.rows
    longer_s = longest_allowed_s(problem, visits) - visits.exposure_s
    shorter_s = visits.exposure_s - shortest_allowed_s(problem, visits)
    # The second half of a cut costs double, so that no one visit takes all of it.
    changes = stacked(
        (rows, programme.add_columns(np.full(len(rows), -_LENGTHENING_COST), 0, longer_s), 1.0),
        (rows, programme.add_columns(-np.sqrt(shorter_s.max() / (shorter_s + 1)), 0, shorter_s / 4), -1.0),
        (rows, programme.add_columns(-2 * np.sqrt(shorter_s.max() / (shorter_s + 1)), 0, 0.75 * shorter_s), -1.0),
    )
    model.keep_the_rules(changes, changes)
    model.starts_move_at_a_loss(np.zeros(len(rows)), np.zeros(len(rows)), np.inf)
    return without_tokens(problem, model.solve(changes)[0])


class TimingModel:
    """The start of each visit, counted from the first, and a method for each family of constraints."""

    def __init__(self, problem: Problem, visits: Visits) -> None:
        self.problem = problem
        self.visits = visits
        self.rows = np.arange(len(visits))
        self.origin_s = visits.start_s[0]
        self.windows = windows_of(problem, visits, overheads_s(problem, visits) + 2 * SPARE_S)
        self.programme = LinearProgram()
        self.start = self.programme.add_columns(np.zeros(len(visits)), -np.inf, np.inf)

    def keep_the_rules(self, changes: Changes, lengthening: Changes) -> None:
        """`changes` are those of the exposures, and `lengthening` also has the time that dropped visits free."""
        self._back_to_back(lengthening)
        self._while_up(changes)
        self._revisits_apart()
        self._within_the_caps(lengthening)

    def starts_move_at_a_loss(self, later: Floats, earlier: Floats, near_s: float) -> None:
        """A start is its present one, moved at these losses for each second, or beyond `near_s` at more."""
        moves = []
        for sign, loss in ((1, np.maximum(later, -earlier)), (-1, earlier)):
            moves.append((self.rows, self.programme.add_columns(-loss - _MOVING_COST, 0, near_s), -sign))
            if np.isfinite(near_s):
                far_loss = 2 * np.abs(loss) + 20 * _MOVING_COST
                moves.append((self.rows, self.programme.add_columns(-far_loss, 0, np.inf), -sign))
        present_s = self.visits.start_s - self.origin_s
        self.programme.add_rows(present_s, stacked((self.rows, self.start, 1), *moves), exact=True)

    def add_elastic(
        self, limit_s: Floats, rows: Ints, sign: int, *more: tuple[Ints, Ints, Floats | int], cost: Floats | None = None
    ) -> None:
        """Rows of ``sign * start + more <= limit``, which may be broken at a cost for each second."""
        each = np.arange(len(rows))
        breach = self.programme.add_columns(np.full(len(rows), -_BREACH_COST) if cost is None else -cost, 0, np.inf)
        self.programme.add_rows(limit_s, stacked((each, self.start[rows], sign), (each, breach, -1), *more))

    def solve(self, changes: Changes) -> tuple[Visits, Floats]:
        """The visits at their new starts and exposures, and every variable's value."""
        self.programme.set(presolve="on")
        amount = self.programme.solve()[1]
        row, variable, seconds = changes
        change_s = np.bincount(row, amount[variable] * seconds, len(self.rows))
        change_s = np.diff(np.rint(np.cumsum(change_s)), prepend=0)  # whole seconds, with no error building up
        exposure_s = np.clip(self.visits.exposure_s + change_s, *self.problem.exposure_s).round(1)
        return replace(self.visits, start_s=self.origin_s + amount[self.start], exposure_s=exposure_s), amount

    def _back_to_back(self, lengthening: Changes) -> None:
        rows, ends_run = self.rows[:-1], np.diff(self.visits.run) != 0
        busy_s = self.visits.exposure_s[:-1] + self.windows.overhead_s[1:] + BETWEEN_RUNS_S * ends_run
        wait = self.programme.add_columns(np.zeros(ends_run.sum()), 0, np.inf)
        row, variable, seconds = (each[lengthening[0] < len(rows)] for each in lengthening)
        steps = (rows, self.start[:-1], 1), (rows, self.start[1:], -1)
        self.programme.add_rows(
            -busy_s, stacked(*steps, (rows[ends_run], wait, 1), (row, variable, seconds)), exact=True
        )

    def _while_up(self, changes: Changes) -> None:
        windows, start_s = self.windows, self.visits.start_s
        ends = np.isin(self.rows, [row for rows in self.visits.run_rows for row in (rows[0], rows[-1])])
        rising = np.flatnonzero(ends | (start_s - windows.earliest_s < _FAR_S))
        self.add_elastic(self.origin_s - windows.earliest_s[rising] - _ROUNDING_S, rising, -1)
        setting = np.flatnonzero(ends | (windows.latest_s - start_s < _FAR_S))
        row, variable, seconds = (each[np.isin(changes[0], setting)] for each in changes)
        longer = (np.searchsorted(setting, row), variable, seconds)
        self.add_elastic(windows.latest_s[setting] - self.origin_s - _ROUNDING_S, setting, 1, longer)

    def _revisits_apart(self) -> None:
        windows, start_s = self.windows, self.visits.start_s
        near = start_s - start_s[windows.previous] < windows.revisit_s + _FAR_S
        second = np.flatnonzero((windows.previous >= 0) & near)
        first = (np.arange(len(second)), self.start[windows.previous[second]], 1)
        self.add_elastic(-windows.revisit_s[second] - _ROUNDING_S, second, -1, first)

    def _within_the_caps(self, lengthening: Changes) -> None:
        allocation, length_s = self.problem.allocation, self.visits.exposure_s + self.windows.overhead_s
        night = np.unique(self.problem.telescope.night_of(self.visits.start_s), return_inverse=True)[1]
        row, variable, seconds = lengthening
        for group, cap_s in ((0 * night, allocation.max_time_s), (night, allocation.max_nightly_s)):
            if np.isfinite(cap_s):
                spare_s = cap_s - np.bincount(group, length_s) - _ROUNDING_S
                over = self.programme.add_columns(np.full(len(spare_s), -_CAP_COST), 0, np.inf)
                entries = stacked((group[row], variable, seconds), (np.arange(len(over)), over, -1))
                self.programme.add_rows(spare_s, entries)
