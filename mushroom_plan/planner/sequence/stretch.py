"""Fit a routed sequence's exposures and waits to its true slews, by a linear programme."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ...telescope.depth import exposure_gain_mag
from ...util.arrays import Bools, Floats, Ints
from ..lp import Programme, stacked
from ..problem.gains import Gains
from ..problem.model import Problem, Visits
from .timing import QUEUE_LAG_S, overheads_s

# The factors by which (first lead, second lead) may be scaled, each step starting where the one before ends.
_PATHS: tuple[list[tuple[float, float]], ...] = (
    [(1, 1), (1.12, 1.12), (1.3, 1.3), (1.7, 1.7)],
    [(1, 1), (0.89, 0.89), (0.75, 0.75), (0.5, 0.5), (0.05, 0.05)],
    *([(1.0, 1.0), factors] for factors in ((1.2, 1.0), (1.0, 1.2), (0.83, 1.0), (1.0, 0.83))),
)
_SPARE_S = 0.2
_NEAR_S = 300.0  # how far the worth of a start time is taken to be a straight line
_PAUSE_S = 900.0  # a shorter pause is of little use to other programmes, and splits a queue
_PAUSE_COST = 0.1  # as a share of what a second of exposure is worth


@dataclass(frozen=True, eq=False)
class Leads:
    """[field in use, 2]: the rows of each field's lead visits, −1 if it has only one; and the fields' own gains."""

    rows: Ints
    gains: Gains

    @staticmethod
    def of(visits: Visits, place: Ints, gains: Gains) -> "Leads":
        """`place` is each visit's place in its recipe."""
        fields, number = np.unique(visits.field, return_inverse=True)
        rows, lead = np.full((len(fields), 2), -1), np.flatnonzero(place < 2)
        rows[number[lead], place[lead]] = lead
        return Leads(rows, gains)

    def levels(self, problem: Problem, visits: Visits, later_s: Floats | float = 0.0) -> Floats:
        """[light curve, field in use, lead], for 30 s."""
        levels = problem.levels(visits.field[self.rows], visits.middle_s[self.rows] + later_s)
        own = np.take_along_axis(levels, visits.band[self.rows][None, None], axis=1)[:, 0]
        return np.where(self.rows >= 0, own, -np.inf)

    def value(self, visits: Visits, levels: Floats, exposure_s: Floats) -> Floats:
        gains, field, levels = self.gains, visits.field[self.rows[:, 0]], levels + exposure_gain_mag(exposure_s)
        value = gains.at(gains.pair, field, levels.min(axis=2)) * (self.rows[:, 1] >= 0)
        if gains.single is not None:
            value += gains.at(gains.single, field, levels.max(axis=2))
        return value.sum(axis=0, dtype=float)


def stretched(
    problem: Problem, visits: Visits, leads: Leads, price: float, may_drop: bool, pause_s: float = _PAUSE_S
) -> tuple[Visits, Bools]:
    """The same order, with the starts and exposures that gain most; and which visits are worth keeping.

    `price` is what a second is worth to other programmes. Pauses shorter than `pause_s` are closed if that is cheap.
    """
    model = _Stretch(problem, visits, leads, price, may_drop)
    model.starts_move_at_a_loss()
    model.one_at_a_time(pause_s)
    model.before_setting()
    model.revisits_apart()
    model.exposures_in_range()
    model.within_the_cap()
    return model.solve()


class _Stretch:
    """Each visit's length is its planned one plus the changes that the programme takes, dropping its field among
    them. Times count from the first visit, and values are in units of about what a second is worth."""

    def __init__(self, problem: Problem, visits: Visits, leads: Leads, price: float, may_drop: bool) -> None:
        self.problem, self.visits, self.leads, self.programme = problem, visits, leads, Programme()
        self.rows, self.origin_s = np.arange(len(visits)), visits.start_s[0]
        levels = leads.levels(problem, visits)
        self.value = leads.value(visits, levels, visits.exposure_s[leads.rows])
        self.unit = self.value.sum() / visits.exposure_s.sum() + price
        self.overhead_s = overheads_s(problem, visits) + _SPARE_S

        worth, change_s = _exposure_changes(problem, visits, leads, levels)
        changes = self.programme.add_columns((worth - price * change_s.sum(axis=2)).ravel() / self.unit, 0, 1)
        step, field, lead = np.nonzero(change_s)
        self.changes = leads.rows[field, lead], changes.reshape(worth.shape)[step, field], change_s[step, field, lead]

        field = np.unique(visits.field, return_inverse=True)[1]
        freed_s = visits.exposure_s + np.minimum(self.overhead_s, np.median(self.overhead_s))
        saving = price * np.bincount(field, freed_s) + problem.settings.penalty
        self.dropped = self.programme.add_columns((saving - self.value) / self.unit, 0, float(may_drop))[field]
        self.lengthening = stacked(self.changes, (self.rows, self.dropped, -freed_s))

        rise_s, self.set_s = problem.up[visits.field].nearest(visits.middle_s)
        ready_s = rise_s + np.maximum(self.overhead_s - QUEUE_LAG_S, _SPARE_S)
        sooner = np.full(len(visits), -1e-4 * price / self.unit)
        self.start = self.programme.add_columns(sooner, ready_s - self.origin_s, np.inf)
        self.late = self.programme.add_columns(np.full(len(visits) + 1, -100.0), 0, np.inf)  # so that it is solvable

    def starts_move_at_a_loss(self) -> None:
        """A start is its planned one, moved later or earlier: a little way at the measured loss, or farther at more."""
        later, earlier = (
            _loss_per_second(self.problem, self.visits, self.leads, sign * _NEAR_S, self.value) / self.unit
            for sign in (1, -1)
        )
        moves = []
        for sign, loss in ((1, np.maximum(later, -earlier)), (-1, earlier)):
            moves.append((self.rows, self.programme.add_columns(-loss - 1e-4, 0, _NEAR_S), -sign))
            moves.append((self.rows, self.programme.add_columns(-2 * np.abs(loss) - 0.002, 0, np.inf), -sign))
        planned_s = self.visits.start_s - self.origin_s
        self.programme.add_rows(planned_s, stacked((self.rows, self.start, 1), *moves), exact=True)

    def one_at_a_time(self, pause_s: float) -> None:
        rows, busy_s = self.rows[:-1], self.visits.exposure_s[:-1] + self.overhead_s[1:]
        short = np.diff(self.visits.start_s) - busy_s < pause_s
        pause = self.programme.add_columns(-_PAUSE_COST * short, 0, np.inf)
        row, column, seconds = (each[self.lengthening[0] < len(rows)] for each in self.lengthening)
        entries = (rows, self.start[:-1], 1), (rows, self.start[1:], -1), (rows, pause, 1), (row, column, seconds)
        self.programme.add_rows(-busy_s, stacked(*entries), exact=True)

    def before_setting(self) -> None:
        entries = stacked((self.rows, self.start, 1), self.lengthening, (self.rows, self.late[:-1], -1))
        self.programme.add_rows(self.set_s - self.origin_s - self.visits.exposure_s - _SPARE_S, entries)

    def revisits_apart(self) -> None:
        order = np.argsort(self.visits.field, kind="stable")
        first, second = (order[each][np.diff(self.visits.field[order]) == 0] for each in (slice(-1), slice(1, None)))
        pairs = np.arange(len(first))
        entries = stacked((pairs, self.start[first], 1), (pairs, self.start[second], -1))
        self.programme.add_rows(np.full(len(pairs), -self.problem.revisit_s - _SPARE_S), entries)

    def exposures_in_range(self) -> None:
        row, column, seconds = self.changes
        for sign, limit_s in zip((-1, 1), self.problem.exposure_s, strict=True):
            self.programme.add_rows(sign * (limit_s - self.visits.exposure_s), (row, column, sign * seconds))

    def within_the_cap(self) -> None:
        spare_s = self.problem.allocation.max_time_s - (self.overhead_s + self.visits.exposure_s).sum()
        if np.isfinite(spare_s):
            self.programme.add_rows([spare_s], stacked((0, *self.lengthening[1:]), (0, self.late[-1], -1)))

    def solve(self) -> tuple[Visits, Bools]:
        self.programme.set(presolve="on")
        amount, (row, column, seconds) = self.programme.solve()[1], self.changes
        exposure_s = self.visits.exposure_s + np.bincount(row, amount[column] * seconds, len(self.rows))
        exposure_s = np.floor(exposure_s + 1e-4).clip(*self.problem.exposure_s)
        fitted = replace(self.visits, start_s=self.origin_s + amount[self.start], exposure_s=exposure_s)
        return fitted, amount[self.dropped] < 0.5


def _exposure_changes(problem: Problem, visits: Visits, leads: Leads, levels: Floats) -> tuple[Floats, Floats]:
    """[step, field in use]: what each step along `_PATHS` gains; and [step, field, lead] the seconds that it adds."""
    worth, change_s = [], []
    for path in _PATHS:
        exposures_s = [np.clip(visits.exposure_s[leads.rows] * factors, *problem.exposure_s) for factors in path]
        worth += list(np.diff([leads.value(visits, levels, each) for each in exposures_s], axis=0))
        change_s += [(after - before) * (leads.rows >= 0) for before, after in pairwise(exposures_s)]
    return np.array(worth), np.array(change_s)


def _loss_per_second(problem: Problem, visits: Visits, leads: Leads, later_s: float, value: Floats) -> Floats:
    """What each visit loses for each second that it is moved this way."""
    loss = np.zeros(len(visits) + 1)
    for lead, only in enumerate(np.eye(2)):
        moved = leads.value(visits, leads.levels(problem, visits, later_s * only), visits.exposure_s[leads.rows])
        loss[leads.rows[:, lead]] = (value - moved) / abs(later_s)
    return loss[:-1]
