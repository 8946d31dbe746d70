"""Recipes: the ways to observe one field, and the search for the most profitable at given prices of time.

A recipe has two *lead* visits, which make the detection, and a short *filler* for each other visit that the
filter list asks for. The leads may share a filter, so a field can get more visits than the list has.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from ...telescope.depth import exposure_gain_mag
from ...util.arrays import Bools, Floats, Ints
from ..problem.gains import Gains
from ..problem.model import Problem
from .grid import Slots

_IMPOSSIBLE = np.float32(-1e9)


@dataclass(frozen=True, eq=False)
class Recipes:
    """Arrays of [recipe, visit], leads first. A slot of −1 is no visit."""

    field: Ints
    slot: Ints
    band: Ints
    rung: Ints  # on the ladder of exposures

    def __len__(self) -> int:
        return len(self.field)

    def __getitem__(self, rows: Ints | Bools) -> "Recipes":
        return Recipes(self.field[rows], self.slot[rows], self.band[rows], self.rung[rows])

    @staticmethod
    def none(visits: int) -> "Recipes":
        return Recipes(np.zeros(0, int), *np.zeros((3, 0, visits), int))

    @staticmethod
    def joined(parts: list["Recipes"]) -> "Recipes":
        return Recipes(
            *(np.concatenate(column) for column in zip(*(vars(part).values() for part in parts), strict=True))
        )

    def keys(self) -> Ints:
        """A number that is the same for recipes with the same visits, in any order."""
        visit = ((self.slot * 16 + self.band) * 64 + self.rung + 1).astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
        mixed = (visit ^ visit >> np.uint64(29)) * np.uint64(0xBF58476D1CE4E5B9) * (self.slot >= 0)
        return (mixed ^ mixed >> np.uint64(32)).sum(axis=1) + self.field.astype(np.uint64)


class Menu:
    """What each possible visit is worth, as tables of [light curve, field, slot, filter, rung]."""

    def __init__(
        self, problem: Problem, slots: Slots, ladder_s: Floats, slew_s: float, gains: Gains | None = None
    ) -> None:
        """`gains` are by field; without them, each field has all that it holds."""
        self.problem, self.ladder_s, self.slew_s, self._slots = problem, ladder_s, slew_s, slots
        self.cost_s = (ladder_s + slew_s).astype(np.float32)
        self.fields = np.arange(len(problem.fields))
        self._level = problem.levels(self.fields[:, None], slots.middle_s[None, :]).transpose(0, 2, 3, 1)
        self._gain_mag = exposure_gain_mag(ladder_s).astype(np.float32)
        width_s = slots.end_s - slots.begin_s
        up_s = problem.up.longest_within(slots.begin_s, slots.end_s)
        # A field that is up for part of a slot may not get that part, so it needs half; unless it has no other way.
        span_s = problem.up.end_s.max(axis=1) - problem.up.begin_s.min(axis=1)
        has_choice = span_s > problem.revisit_s * (problem.needed.sum(axis=1) - 1) + 1.5 * width_s.max()
        self.up = up_s[..., None] >= np.maximum(ladder_s, (has_choice[:, None] * width_s / 2)[..., None]) - 1e-6
        self.apart = np.abs(slots.middle_s[:, None] - slots.middle_s) >= problem.revisit_s - 1e-6
        self.apart[np.diag_indices(len(slots))] &= width_s >= 2 * self.cost_s[0] - 0.01
        self.visits = max(2, int(problem.needed.sum(axis=1).max()) + (problem.objective.needs_distances))
        self.revalue(gains or problem.gains.grouped(problem.cells.cell, problem.cells.field, len(self.fields)))

    def among(self, fields: Ints, gains: Gains) -> "Menu":
        menu = Menu(self.problem.among(fields), self._slots, self.ladder_s, self.slew_s, gains)
        menu.visits = self.visits  # so that recipes from this menu fit that one
        return menu

    def revalue(self, gains: Gains) -> None:
        """Take each field's gains from this table."""
        self.gains = gains
        level, rows = self._level[..., None] + self._gain_mag, self.fields[:, None, None, None]
        self.pair = gains.at(gains.pair, rows, level).astype(np.float32)
        self.single = None if gains.single is None else gains.at(gains.single, rows, level).astype(np.float32)
        self._runs: tuple[bytes, list[_Run]] = (b"", [])

    def value(self, recipes: Recipes) -> Floats:
        at = (slice(None), recipes.field[:, None], recipes.slot[:, :2], recipes.band[:, :2], recipes.rung[:, :2])
        real = recipes.slot[:, :2] >= 0
        # A lone visit completes a field that was started, which is all that coverage asks.
        value = np.where(real, self.pair[at], np.inf if not self.problem.objective.needs_distances else 0).min(axis=2)
        if self.single is not None:
            value += (self.single[at] * real).max(axis=2)
        return value.sum(axis=0, dtype=float)

    def seconds(self, recipes: Recipes) -> Floats:
        return self.cost_s[recipes.rung] * (recipes.slot >= 0)

    def levels(self, recipes: Recipes) -> tuple[Floats, Floats]:
        """[light curve, recipe]: the level of the deeper lead, and of the shallower."""
        level = self._level[:, recipes.field[:, None], recipes.slot[:, :2], recipes.band[:, :2]]
        level = np.where(recipes.slot[:, :2] >= 0, level + self._gain_mag[recipes.rung[:, :2]], -np.inf)
        return level.max(axis=2), level.min(axis=2)

    def propose(self, slots: Slots, fields: Ints, price: Floats, share: float) -> Recipes:
        """Good recipes for some fields, given [field, slot, filter] prices per second.

        The first lead is chosen as if it earned `share` of the value; then each lead answers the other exactly.
        """
        if self._runs[0] != (pattern := slots.allows.tobytes()):
            self._runs = pattern, [_Run(self, allows, band) for band, allows in enumerate(slots.allows.T)]
        runs = [run.priced(fields, price, self.cost_s) for run in self._runs[1] if len(run.slot) and len(fields)]
        found = [
            recipes for leads in self._leads(runs, fields, share) if len(recipes := self._filled(runs, fields, leads))
        ]
        return Recipes.joined([Recipes.none(self.visits), *found])

    def _leads(self, runs: list["_Priced"], fields: Ints, share: float) -> Iterator[list[tuple["_Priced", Ints]]]:
        problem = self.problem
        for first, second in product(runs, runs):
            if first is second and not problem.objective.needs_distances and problem.needed[:, first.band].max() < 2:
                continue
            option = first.opening(share, second.up @ self.apart[np.ix_(second.slot, first.slot)] > 0)
            answer = second.answer(first, option, self.apart)
            if problem.objective.needs_distances:
                option = first.answer(second, answer, self.apart)
            yield [(first, option), (second, answer)]
        if self.single is not None or problem.started.any():
            for run in runs:
                yield [(run, run.alone(not problem.objective.needs_distances))]

    def _filled(self, runs: list["_Priced"], fields: Ints, leads: list[tuple["_Priced", Ints]]) -> Recipes:
        """The leads with their fillers, for the fields that can have them all."""
        slot, band, rung = np.zeros((3, len(fields), self.visits + 1), int)
        slot -= 1
        lacking, rows = self.problem.needed[fields].copy(), np.arange(len(fields))
        possible, free = np.ones(len(fields), bool), np.ones((len(fields), len(self.apart)), bool)
        for place, (run, option) in enumerate(leads):
            slot[:, place], band[:, place], rung[:, place] = run.slot[option // run.rungs], run.band, option % run.rungs
            possible &= (run.cost.reshape(len(fields), -1)[rows, option] < 1e8) & free[rows, slot[:, place]]
            free &= self.apart[slot[:, place]]
            lacking[:, run.band] -= 1
        if len(leads) == 1 and not self.problem.objective.needs_distances:
            possible &= self.problem.started[fields]
        filled = np.full(len(fields), 2)
        for run in runs:
            while len(todo := np.flatnonzero(possible & (lacking[:, run.band] > 0) & (filled < self.visits))):
                cost = np.where(free[todo][:, run.slot], run.cost[todo, :, 0], np.inf)
                slot[todo, filled[todo]], band[todo, filled[todo]] = run.slot[cost.argmin(axis=1)], run.band
                possible[todo] = cost.min(axis=1) < 1e8
                free[todo] &= self.apart[slot[todo, filled[todo]]]
                lacking[todo, run.band] -= 1
                filled[todo] += 1
        return Recipes(fields, slot[:, :-1], band[:, :-1], rung[:, :-1])[possible & (lacking <= 0).all(axis=1)]


class _Run:
    """The slots that allow one filter, with the menu's tables cut down to them."""

    def __init__(self, menu: Menu, allows: Bools, band: int) -> None:
        self.slot, self.band = np.flatnonzero(allows), band
        self.pair = np.ascontiguousarray(menu.pair[:, :, :, band][:, :, self.slot])
        self.single = None if menu.single is None else np.ascontiguousarray(menu.single[:, :, :, band][:, :, self.slot])
        self.barred = np.where(menu.up[:, self.slot], np.float32(0), -_IMPOSSIBLE)

    def priced(self, fields: Ints, price: Floats, cost_s: Floats) -> "_Priced":
        rows = slice(None) if len(fields) == len(self.barred) else fields
        cost = price[:, self.slot, self.band, None].astype(np.float32) * cost_s + self.barred[rows]
        return _Priced(
            self.slot, self.band, self.pair[:, rows], None if self.single is None else self.single[:, rows], cost
        )


@dataclass(frozen=True, eq=False)
class _Priced:
    """One filter's visits of some fields. An *option* counts through [slot, rung]."""

    slot: Ints
    band: int
    pair: Floats
    single: Floats | None
    cost: Floats

    @property
    def rungs(self) -> int:
        return self.cost.shape[2]

    @property
    def up(self) -> Floats:
        return (self.cost[:, :, 0] < 1e8).astype(np.float32)

    def opening(self, share: float, has_partner: Bools) -> Ints:
        whole = self.pair if self.single is None else self.pair + self.single
        return self._best(np.float32(share) * whole.sum(axis=0), has_partner)

    def alone(self, completes: bool) -> Ints:
        table = self.pair if completes else self.single
        return self._best(np.zeros_like(self.cost) if table is None else table.sum(axis=0), np.True_)

    def answer(self, other: "_Priced", option: Ints, apart: Bools) -> Ints:
        """Each field's best visit in this filter, given its other lead."""
        at = (slice(None), np.arange(len(option)), option // other.rungs, option % other.rungs, None, None)
        value = np.minimum(self.pair, other.pair[at]).sum(axis=0)
        if self.single is not None and other.single is not None:
            value += np.maximum(self.single, other.single[at]).sum(axis=0)
        return self._best(value, apart[:, self.slot][other.slot[option // other.rungs]])

    def _best(self, value: Floats, allowed: Bools | np.bool_) -> Ints:
        value -= self.cost
        value += np.where(allowed, np.float32(0), _IMPOSSIBLE)[..., None]
        return value.reshape(len(value), -1).argmax(axis=1)
