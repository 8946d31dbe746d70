"""Columns of the master problem, and their values. A column is one way to observe one field: all of its visits."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...plans.rules import TOKEN_SHARE
from ...telescope.depth import exposure_gain_mag
from ...util.arrays import Bools, Floats, Ints
from ...util.times import DAY_S
from ..problem.gains import Gains
from ..problem.model import Problem
from ..problem.reach import FieldVisits, Gates, visit_pairs
from .grid import Slots
from .tuning import TUNING

NO_SLOT = -1


@dataclass(frozen=True, eq=False)
class Columns:
    """`slot`, `band` and `rung` (the exposure's place in the grid) are [column, visit], padded with `NO_SLOT`."""

    field: Ints
    slot: Ints
    band: Ints
    rung: Ints

    def __len__(self) -> int:
        return len(self.field)

    def __getitem__(self, rows: Ints | Bools) -> "Columns":
        return Columns(self.field[rows], self.slot[rows], self.band[rows], self.rung[rows])

    @staticmethod
    def empty(field: Ints, most_visits: int) -> "Columns":
        zeros = np.zeros((len(field), most_visits), int)
        return Columns(field, zeros + NO_SLOT, zeros, zeros)

    @staticmethod
    def joined(*parts: "Columns") -> "Columns":
        return Columns(
            np.concatenate([part.field for part in parts]),
            np.concatenate([part.slot for part in parts]),
            np.concatenate([part.band for part in parts]),
            np.concatenate([part.rung for part in parts]),
        )

    @cached_property
    def present(self) -> Bools:
        return self.slot != NO_SLOT

    @cached_property
    def counts(self) -> Ints:
        return np.count_nonzero(self.by_visit[0] != NO_SLOT, axis=0)

    @cached_property
    def by_visit(self) -> tuple[Ints, Ints, Ints]:
        """Slot, band and rung as [visit, column], without the places that no column uses. Sums are quicker so."""
        slot = self.slot.T.copy()
        used = slice(max(int(np.sum(slot.max(axis=1, initial=NO_SLOT) != NO_SLOT)), 1))
        return slot[used], np.where(slot[used] == NO_SLOT, -1, self.band.T[used]), self.rung.T[used].copy()

    def without(self, place: Ints) -> "Columns":
        """Each column without the visit at one place, and its last visit in that place."""
        each, last = np.arange(len(self)), np.maximum(self.counts - 1, 0)
        slot, band, rung = self.slot.copy(), self.band.copy(), self.rung.copy()
        for values in (slot, band, rung):
            values[each, place] = values[each, last]
        slot[each, last] = NO_SLOT
        return Columns(self.field, slot, band, rung)

    def with_visit(self, slot: Ints, band: Ints, rung: Ints) -> "Columns":
        """Each column with one more visit, unless its `slot` is `NO_SLOT`."""
        is_new = (np.arange(self.slot.shape[1]) == self.counts[:, None]) & (slot != NO_SLOT)[:, None]
        return Columns(
            self.field,
            np.where(is_new, slot[:, None], self.slot),
            np.where(is_new, band[:, None], self.band),
            np.where(is_new, rung[:, None], self.rung),
        )

    def with_rungs(self, rung: Ints) -> "Columns":
        return replace(self, rung=rung)

    def keys(self) -> Ints:
        """A hash that is the same for columns with the same visits, in any order."""
        visit = ((self.slot * 16 + self.band) * 64 + self.rung + 1).astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
        mixed = (visit ^ visit >> np.uint64(29)) * np.uint64(0xBF58476D1CE4E5B9) * self.present
        return (mixed ^ mixed >> np.uint64(32)).sum(axis=1) + self.field.astype(np.uint64)


class ColumnValues:
    """What any column of a problem is worth on some slots, and whether it keeps the rules.

    Attributes
    ----------
    gains
        Each field's own table. It changes as overlapping fields share out their cells.
    exposures_s, length_s, gain_mag : [rung]
        The grid of exposures, the time that each takes with a typical slew, and its depth over that of 30 s.
    is_up, up_s : [field, slot]
        Whether the field can count on the slot, and for how long it is up in it.
    too_near : [slot or `NO_SLOT`, slot]
        Whether two visits there would break the revisit time.
    """

    def __init__(self, problem: Problem, slots: Slots, exposures_s: Floats, slew_s: float, gains: Gains) -> None:
        self.problem = problem
        self.gains = gains
        self.slew_s = slew_s
        self.exposures_s = exposures_s
        self.length_s = (exposures_s + slew_s).astype(np.float32)
        self.gain_mag = exposure_gain_mag(exposures_s).astype(np.float32)
        self.time_s = (slots.middle_s - problem.scorer.rules.start_s).astype(np.float32)
        self.revisit_s = problem.safe_revisit_s
        width_s = slots.end_s - slots.begin_s
        self.gates = Gates(problem.gates, float(width_s.max()) / 2)

        fields = np.arange(len(problem.fields))
        levels = problem.levels(fields[:, None], slots.middle_s[None, :])  # [light curve, filter, field, slot]
        self._level = np.ascontiguousarray(levels.transpose(0, 2, 3, 1)).reshape(len(levels), -1)
        self._magnitude = problem.magnitudes(slots.middle_s).transpose(0, 2, 1).reshape(len(levels), -1)
        self._days = (self.time_s - self.time_s[0]) / np.float32(DAY_S)
        self._delay_rate = (TUNING.delay_cost_per_day * gains.most).astype(np.float32)

        # A field that is up for part of a slot may not get that part, so it needs half; unless it has no other way.
        needed = problem.needed.sum(axis=1)
        self.up_s = problem.up.longest_within(slots.begin_s, slots.end_s)
        self.up_s[self.up_s >= width_s - 1e-6] = np.inf  # a longer exposure can reach into the next slot
        span_s = problem.up.end_s.max(axis=1) - problem.up.begin_s.min(axis=1)
        has_choice = span_s > self.revisit_s * (needed - 1) + 1.5 * width_s.max()
        self.is_up = self.up_s >= np.maximum(exposures_s[0], has_choice[:, None] * width_s / 2) - 1e-6
        self.up_s[~self.is_up] = 0
        self._needed = problem.needed.T.copy()
        self._earlier_s = problem.history.longest_s.T.copy()
        too_near = np.abs(slots.middle_s[:, None] - slots.middle_s) < self.revisit_s - 1e-6
        too_near[np.diag_indices(len(slots))] |= width_s < 2 * self.length_s[0] - 0.01
        self.too_near = np.vstack([too_near, np.zeros(len(slots), bool)])
        spare_s = np.abs(slots.middle_s[:, None] - slots.middle_s) - self.revisit_s
        tightness = TUNING.tight_revisit_cost * ~too_near * np.clip(1 - spare_s / TUNING.loose_revisit_s, 0, 1)
        if not problem.objective.needs_distances:  # its slots are exact, so a tight revisit is no risk
            tightness[:] = 0
        self.tightness = np.pad(tightness, (0, 1)).astype(np.float32)
        self.most_visits = max(int(needed.max()), 1)
        if problem.allocation.extra_visits and problem.objective.needs_distances:
            self.most_visits = max(self.most_visits + 1, TUNING.most_visits if "fading" in problem.gates else 2)

    def of(self, columns: Columns) -> Floats:
        """What each column adds to the objective."""
        gain = self.gains.at(columns.field, self.reach(columns)).sum(axis=0, dtype=float)
        return gain * (1 - self.risk(columns))

    def risk(self, columns: Columns) -> Floats:
        """The share of its value that each column pays for revisits with little to spare, which are hard to route."""
        slot = columns.by_visit[0]
        first, second = visit_pairs(0, len(slot))
        return self.tightness[slot[first], slot[second]].sum(axis=0)

    def reach(self, columns: Columns) -> Floats:
        """[term, column]"""
        reach = self.gates.reach(self.problem.earlier.of_fields(columns.field), self.visits(columns))
        return reach.reshape(reach.shape[0] * reach.shape[1], len(columns))

    def of_reach(self, field: Ints, reach: Floats) -> Floats:
        """[exposure, option, column], from a reach [gate, exposure, option, light curve, column]."""
        gates, _, _, models, _ = reach.shape
        term = np.arange(gates * models).reshape(gates, 1, 1, models, 1)
        return self.gains.at(field, reach, term).sum(axis=0).sum(axis=2)

    def visits(self, columns: Columns) -> FieldVisits:
        slot, band, rung = columns.by_visit
        visits = self.options(columns.field, slot, band)
        return replace(visits, reach=(visits.reach + self.gain_mag[rung][:, None]) * (slot != NO_SLOT)[:, None])

    def options(self, field: Ints, slot: Ints, band: Ints) -> FieldVisits:
        """Visits of 30 s, from [option, column] slots and filters."""
        option = slot * len(self.problem.filters) + band
        reach = self._level.take(field * self._magnitude.shape[1] + option, axis=1).swapaxes(0, 1)
        magnitude = self._magnitude.take(option, axis=1).swapaxes(0, 1)
        return FieldVisits(self.time_s[slot], band, np.ascontiguousarray(reach), np.ascontiguousarray(magnitude))

    def seconds(self, columns: Columns) -> Floats:
        """[column, visit]: the telescope time that each visit takes."""
        return self.length_s[columns.rung] * columns.present

    def delay_cost(self, field: Ints, slot: Ints) -> Floats:
        """A slight cost on late visits, so that of two nearly equal plans the one that knows sooner wins."""
        return self._delay_rate[field] * self._days[slot]

    def lacking(self, columns: Columns) -> Ints:
        """[filter, column]: the visits that the filter list asks for beyond these."""
        return self._needed.take(columns.field, axis=1) - self._in_band(columns).sum(axis=1)

    def longest_s(self, columns: Columns) -> Floats:
        """[filter, column]: the longest exposure, earlier ones included."""
        planned_s = (self._in_band(columns) * self.exposures_s[columns.by_visit[2]]).max(axis=1)
        return np.maximum(planned_s, self._earlier_s.take(columns.field, axis=1))

    def is_valid(self, columns: Columns) -> Bools:
        """Has each column every filter, at exposures that fit and are no tokens? The moves keep the revisits."""
        return (self.lacking(columns).max(axis=0) <= 0) & (columns.counts > 0) & self.exposures_suit(columns)

    def exposures_suit(self, columns: Columns) -> Bools:
        slot, _, rung = columns.by_visit
        too_long = (self.exposures_s[rung] > self.up_s[columns.field, slot]) & (slot != NO_SLOT)
        suits = too_long.sum(axis=0) == 0
        if self.problem.allocation.no_token_visits:
            longest_s = self.longest_s(columns)
            suits &= longest_s.min(axis=0) >= TOKEN_SHARE * longest_s.max(axis=0) - 1e-3
        return suits

    def _in_band(self, columns: Columns) -> Bools:
        """[filter, visit, column]"""
        return columns.by_visit[1] == np.arange(len(self._needed))[:, None, None]
