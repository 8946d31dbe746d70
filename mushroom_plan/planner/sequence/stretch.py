"""A piecewise-linear LP: lengthen or shorten a routed sequence's exposures, and move its runs, for the most value.

Each field's value is a concave function of its exposures, which the timing programme follows in straight steps.
"""

import numpy as np

from ...telescope.depth import exposure_gain_mag
from ...util.arrays import Floats, Ints, run_starts
from ..lp import stacked
from ..problem.model import Problem
from ..problem.visits import Visits
from .exposures import is_optional, longest_allowed_s, shortest_allowed_s, without_tokens
from .timing_lp import Changes, TimingModel
from .value import Valuation

# The factors by which all of a field's exposures may change together, each step starting where the last ends.
_TOGETHER = ((1, 1.15, 1.4, 2.0), (1, 0.87, 0.7, 0.45))
_ALONE = (1.3, 0.77)  # and those for one visit alone
_NEAR_S = 400.0  # how far the worth of a start time is taken to be a straight line
_RISK = 0.5  # the share of a visit's worth that it costs to put it where a late start would lose it


def stretch(problem: Problem, visits: Visits, price: float, may_drop: bool) -> Visits:
    """The same order, with the starts and exposures that gain most. `price` is a second's worth elsewhere."""
    model = _StretchModel(problem, visits, price)
    changes = model.add_exposure_steps()
    savings = model.add_drops(may_drop)
    model.keep_the_rules(changes, stacked(changes, savings))
    model.starts_move_at_a_loss(model.loss_per_second(_NEAR_S), model.loss_per_second(-_NEAR_S), _NEAR_S)
    model.exposures_in_range(changes)
    model.late_start_loses_little()
    fitted, amount = model.solve(changes)
    row, variable, _ = savings
    return without_tokens(problem, fitted[np.bincount(row, amount[variable] > 0.5, len(visits)) == 0])


class _StretchModel(TimingModel):
    """Values are in units of about what a second of exposure is worth."""

    def __init__(self, problem: Problem, visits: Visits, price: float) -> None:
        super().__init__(problem, visits)
        self.price = price
        self.valuation = Valuation(problem, visits)
        self.gains = self.valuation.overlaps.field_gains()
        self.value = self._values(np.arange(len(problem.fields)), self.valuation.overlaps.reach)
        self.unit = self.value.sum() / visits.exposure_s.sum() / 2 + price
        self.visit_losses = self.valuation.visit_losses(self.rows)

    def exposures_in_range(self, changes: Changes) -> None:
        row, variable, seconds = changes
        for sign, limit_s in zip((-1, 1), self.problem.exposure_s, strict=True):
            self.programme.add_rows(sign * (limit_s - self.visits.exposure_s), (row, variable, sign * seconds))

    def late_start_loses_little(self) -> None:
        windows, late_s = self.windows, self.problem.margins.late_start_s
        exposed = np.flatnonzero(
            (windows.safe_s < windows.latest_s) & (windows.safe_s - self.visits.start_s < 3 * _NEAR_S)
        )
        cost = _RISK * self.visit_losses[exposed] / self.unit / max(late_s, 1)
        self.add_elastic(windows.safe_s[exposed] - self.origin_s, exposed, 1, cost=cost)

    def _values(self, field: Ints, reach: Floats) -> Floats:
        return self.gains.at(field, reach).sum(axis=0, dtype=float)

    def add_exposure_steps(self) -> Changes:
        visits, place = self.visits, self.valuation.place
        fields, number = np.unique(visits.field, return_inverse=True)
        entries = []

        def values(field: Ints, alternative: Ints, exposure_s: Floats) -> Floats:
            gain_mag = np.zeros((place.max() + 1, len(field)))
            gain_mag[place, alternative] = exposure_gain_mag(exposure_s) - exposure_gain_mag(visits.exposure_s)
            return self._values(field, self.valuation.reach_if_deepened(field, gain_mag))

        def add_step(gain: Floats, alternative: Ints, change_s: Floats) -> None:
            total_s = np.bincount(alternative, change_s)
            step = self.programme.add_columns((gain - self.price * total_s) / self.unit, 0, 1.0 * (total_s != 0))
            entries.append((self.rows[change_s != 0], step[alternative][change_s != 0], change_s[change_s != 0]))

        for factors in _TOGETHER:
            before_s, before = visits.exposure_s, self.value[fields]
            for factor in factors[1:]:
                after_s = np.clip(visits.exposure_s * factor, *self.problem.exposure_s)
                after = values(fields, number, after_s)
                add_step(after - before, number, after_s - before_s)
                before_s, before = after_s, after
        range_s = shortest_allowed_s(self.problem, visits), longest_allowed_s(self.problem, visits)
        for factor in _ALONE:
            after_s = np.clip(visits.exposure_s * factor, *range_s)
            gain = values(visits.field, self.rows, after_s) - self.value[visits.field]
            add_step(gain, self.rows, after_s - visits.exposure_s)
        return stacked(*entries)

    def add_drops(self, may_drop: bool) -> Changes:
        """A field may go whole, or lose its least useful optional visit."""
        visits = self.visits
        freed_s = visits.exposure_s + np.minimum(self.windows.overhead_s, self.problem.slew_s)
        fields, number = np.unique(visits.field, return_inverse=True)
        saving = self.price * np.bincount(number, freed_s) + self.problem.settings.penalty
        whole = self.programme.add_columns((saving - self.value[fields]) / self.unit, 0, float(may_drop))
        optional = np.flatnonzero(is_optional(self.problem, visits))
        optional = optional[np.lexsort((self.visit_losses[optional], number[optional]))]
        optional = optional[run_starts(number[optional])]
        saving = self.price * freed_s[optional] - self.visit_losses[optional]
        single = self.programme.add_columns(saving / self.unit, 0, float(may_drop))
        pair = np.arange(len(optional))
        self.programme.add_rows(np.ones(len(pair)), stacked((pair, single, 1), (pair, whole[number[optional]], 1)))
        return stacked((self.rows, whole[number], -freed_s), (optional, single, -freed_s[optional]))

    def loss_per_second(self, later_s: float) -> Floats:
        """What each visit loses, in the model's units, for each second that it is moved this way."""
        field = self.visits.field
        moved = self._values(field, self.valuation.reach_if_moved(self.rows, self.visits.start_s + later_s))
        return (self.value[field] - moved) / abs(later_s) / self.unit
