"""Overlapping fields: a cell gains, in each term, what the best of its fields gives it, and no more."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...util.arrays import Floats, Ints, ranges, run_starts, sum_by
from .gains import Gains
from .model import Problem


@dataclass(frozen=True, eq=False)
class Overlaps:
    """What the cells gain when each field has the reach [term, field].

    Arrays of [term, pair] follow the problem's (field, cell) pairs.
    """

    problem: Problem
    reach: Floats

    @cached_property
    def gain(self) -> Floats:
        """[term, pair]: what the field alone gives the cell."""
        cells = self.problem.cells
        return self.problem.gains.at(cells.cell, self.reach[:, cells.field])

    @property
    def total(self) -> float:
        return float(self._ranking[0].sum(dtype=float))

    @cached_property
    def by_others(self) -> Floats:
        """[term, pair]: the best that any other field gives the cell."""
        best, runner_up, is_best = self._ranking
        cell = self.problem.cells.cell
        return np.where(is_best, runner_up[:, cell], best[:, cell])

    def field_losses(self) -> Floats:
        """[field]: what would be lost without it."""
        cells = self.problem.cells
        return np.bincount(cells.field, np.maximum(self.gain - self.by_others, 0).sum(axis=0), cells.fields)

    def changes(self, field: Ints, reach: Floats) -> Floats:
        """What would be gained if one field, and no other, had another reach [term, alternative]."""
        cells = self.problem.cells
        counts = np.bincount(cells.field, minlength=cells.fields)
        pair = ranges((np.cumsum(counts) - counts)[field], counts[field])
        alternative = np.repeat(np.arange(len(field)), counts[field])
        others = self.by_others[:, pair]
        after = np.maximum(self.problem.gains.at(cells.cell[pair], reach[:, alternative]), others)
        return np.bincount(alternative, (after - np.maximum(self.gain[:, pair], others)).sum(axis=0), len(field))

    def field_gains(self, claims: Floats | None = None) -> Gains:
        """A table for each field that counts no cell twice, so that fields can be valued one by one.

        The best field of a cell keeps all of it, and any other gets only what it would add to that. A cell that no
        field reaches goes to the field with the highest of the `claims`.
        """
        cells, gains = self.problem.cells, self.problem.gains
        best, _, is_best = self._ranking
        floor = np.where(is_best, np.float32(0), best[:, cells.cell])
        if claims is not None:
            heir = np.lexsort((claims[cells.field], cells.cell))[np.cumsum(cells.sharing) - 1]
            unreached = best[:, cells.cell] <= 0
            floor[unreached] = np.inf
            floor[:, heir] = np.where(unreached[:, heir], 0, floor[:, heir])
        table = gains.table[cells.cell]
        table -= floor.T[:, :, None]
        np.maximum(table, 0, out=table)
        return Gains(gains.first_reach, sum_by(cells.field, table, cells.fields))

    @cached_property
    def _ranking(self) -> tuple[Floats, Floats, Floats]:
        """[term, cell] the best gain and the second best, and [term, pair] which pair is the best of its cell."""
        cells = self.problem.cells
        gain, cell = self.gain[:, cells.by_cell], cells.cell[cells.by_cell]
        firsts = run_starts(cell)
        best = np.maximum.reduceat(gain, firsts, axis=1)
        # Of fields that tie, the last one is the best.
        leader = np.maximum.reduceat(np.where(gain == best[:, cell], np.arange(len(cell)), -1), firsts, axis=1)
        term = np.arange(len(gain))[:, None]
        gain[term, leader] = 0
        is_best = np.zeros(gain.shape, bool)
        is_best[term, cells.by_cell[leader]] = True
        return best, np.maximum.reduceat(gain, firsts, axis=1), is_best
