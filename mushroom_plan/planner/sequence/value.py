"""What a sequence of visits is worth to the objective, at its true times, and what each part of it adds."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...telescope.depth import exposure_gain_mag
from ...util.arrays import Floats, Ints, rank_in_run
from ..problem.model import Problem
from ..problem.overlaps import Overlaps
from ..problem.reach import NO_REACH, FieldVisits, Gates
from ..problem.visits import Visits

_TOLERANCE_S = 120.0  # a colour or a fade should not hang on less than this


@dataclass(frozen=True, eq=False)
class Valuation:
    problem: Problem
    visits: Visits

    @cached_property
    def place(self) -> Ints:
        """Each visit's number among those of its field."""
        order = np.argsort(self.visits.field, kind="stable")
        place = np.empty(len(order), int)
        place[order] = rank_in_run(self.visits.field[order])
        return place

    @cached_property
    def by_field(self) -> FieldVisits:
        """The visits, arranged by field."""
        visits, fields = self.visits, len(self.problem.fields)
        reach, magnitude = self._at_times(np.arange(len(visits)), visits.start_s)
        places = self.place.max(initial=0) + 1
        tables = np.zeros((2, places, reach.shape[1], fields), np.float32)
        by_field = FieldVisits(np.zeros((places, fields), np.float32), np.zeros((places, fields), int), *tables)
        by_field.time_s[self.place, visits.field] = visits.start_s - self.problem.scorer.rules.start_s
        by_field.band[self.place, visits.field] = visits.band
        by_field.reach[self.place, :, visits.field] = reach
        by_field.magnitude[self.place, :, visits.field] = magnitude
        return by_field

    @cached_property
    def overlaps(self) -> Overlaps:
        return Overlaps(self.problem, self._gate_reach(np.arange(len(self.problem.fields)), self.by_field))

    @property
    def total(self) -> float:
        """What the visits add to the objective, leaving out pairs of visits to different fields."""
        return self.overlaps.total

    def visit_losses(self, rows: Ints) -> Floats:
        """What would be lost without each of these visits."""
        field = self.visits.field[rows]
        without = self.by_field.of_fields(field)
        without.reach[self.place[rows], :, np.arange(len(rows))] = NO_REACH
        return -self.overlaps.changes(field, self._gate_reach(field, without))

    def reach_if_moved(self, rows: Ints, start_s: Floats) -> Floats:
        """[term, alternative]: the reach of a visit's field, if that visit alone had another start."""
        field = self.visits.field[rows]
        moved = self.by_field.of_fields(field)
        place, alternative = self.place[rows], np.arange(len(rows))
        moved.time_s[place, alternative] = start_s - self.problem.scorer.rules.start_s
        moved.reach[place, :, alternative], moved.magnitude[place, :, alternative] = self._at_times(rows, start_s)
        return self._gate_reach(field, moved)

    def reach_if_deepened(self, field: Ints, gain_mag: Floats) -> Floats:
        """[term, alternative]: the reach of a field whose visits are deeper by `gain_mag` [place, alternative]."""
        own = self.by_field.of_fields(field)
        reach = np.where(own.reach > NO_REACH, own.reach + gain_mag[:, None].astype(np.float32), NO_REACH)
        return self._gate_reach(field, replace(own, reach=reach))

    def _at_times(self, rows: Ints, start_s: Floats) -> tuple[Floats, Floats]:
        """[alternative, light curve]: the reach of some visits at other starts, and the kilonova's magnitude."""
        own = self.visits[rows]
        middle_s, each = start_s + own.exposure_s / 2, np.arange(len(rows))
        reach = self.problem.levels(own.field, middle_s)[:, own.band, each] + exposure_gain_mag(own.exposure_s)
        return reach.T, self.problem.magnitudes(middle_s)[:, own.band, each].T

    def _gate_reach(self, field: Ints, planned: FieldVisits) -> Floats:
        reach = Gates(self.problem.gates, _TOLERANCE_S).reach(self.problem.earlier.of_fields(field), planned)
        return reach.reshape(reach.shape[0] * reach.shape[1], len(field))


def trim(problem: Problem, visits: Visits) -> Visits:
    """The visits without the fields that fail to pay the penalty, or the least gain for their time."""
    settings, cells = problem.settings, problem.cells
    hours = np.bincount(visits.field, visits.exposure_s + problem.slew_s, cells.fields) / 3600
    overlaps = Valuation(problem, visits).overlaps
    while hours.any():
        surplus = overlaps.field_losses() - settings.penalty - problem.hourly_floor(overlaps.total) * hours
        failing = np.flatnonzero((hours > 0) & (surplus <= 0))
        if not len(failing):
            break
        # Without a field its neighbours add more, so those wait for the next round.
        freed = np.zeros(cells.count, bool)
        for field in failing[np.argsort(surplus[failing], kind="stable")].tolist():
            if not freed[cells.of_field[field]].any():
                freed[cells.of_field[field]] = True
                hours[field] = 0
        overlaps = Overlaps(problem, overlaps.reach * (hours > 0))
    return visits[hours[visits.field] > 0]
