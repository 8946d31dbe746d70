"""The slot MILP: choose at most one recipe for each field, so that no slot is overfull.

There are too many recipes to list, so they are generated as the prices of time call for them.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...util.arrays import Bools, Floats, Ints, run_starts
from ..lp import Programme, stacked
from .grid import Slots
from .pricing import Menu, Recipes

_MOST_OVERLAPS = 800
_POOL = 4
_UNIT_S = 600.0
_MOST = 1.01  # never reached, but a bounded column suits the dual simplex


@dataclass(frozen=True, eq=False)
class Solution:
    """The recipes in use with their amounts; the objective less the cost of time; each slot's price per second;
    and each field's rent, the profit that it makes at those prices."""

    recipes: Recipes
    amount: Floats
    value: float
    price: Floats
    rent: Floats


class SlotModel:
    """`least_price` is what a second is worth to other programmes, and `scale` about the objective's size."""

    def __init__(self, menu: Menu, slots: Slots, least_price: float, scale: float, rng: np.random.Generator) -> None:
        self.menu, self.least_price, self._rng, self._unit = menu, least_price, rng, scale / 1000
        # The slight slope makes the earlier of two equal plans win.
        self._floor = least_price * (1 + 0.1 * np.linspace(0, 1, len(slots)))
        self._programme = programme = Programme()
        programme.set(simplex_scale_strategy=0)  # the rows are scaled here, and scaling again costs each solve
        fields = len(menu.fields)
        self._slot_rows = programme.add_rows(np.zeros(len(slots) + 1))  # the last caps the telescope time
        self._field_rows = programme.add_rows(np.zeros(fields))
        self._observed = programme.add_columns(np.zeros(fields), 0, 1, (menu.fields, self._field_rows, -1))
        self._overlaps = self._shared = np.zeros(0, int)
        self.recipes = Recipes.none(menu.visits)
        self._columns, self._keys = np.zeros(0, int), self.recipes.keys()
        self._open = np.ones(fields, bool)
        self.set_slots(slots)

    def like(self, menu: Menu, slots: Slots) -> "SlotModel":
        return SlotModel(menu, slots, self.least_price, 1000 * self._unit, self._rng)

    def set_slots(self, slots: Slots, surcharge: Floats | float = 0.0) -> None:
        """Change the filters and the room of the same slots. `surcharge` [slot, filter] is a further price of time."""
        self.slots, problem, self._surcharge = slots, self.menu.problem, surcharge + np.zeros(slots.allows.shape)
        self.revalue()
        budget_s = problem.allocation.max_time_s - slots.changes * problem.telescope.mount.filter_change_s
        self._room_s = np.r_[slots.room_s, np.clip(budget_s, 0, slots.room_s.sum() + 1)]
        self._programme.set_ceilings(self._slot_rows, (self._room_s + 0.02) / _UNIT_S)
        self._programme.set_bounds(self._columns, 0, np.where(self._allowed(self.recipes), _MOST, 0))

    def count_overlaps_once(self, loss: Floats) -> None:
        """Take back `loss` for each field beyond the first that holds a cell. Only the largest overlaps get a row."""
        cells, programme = self.menu.problem.cells, self._programme
        if not len(self._shared):
            shared = np.flatnonzero(cells.sharing > 1)
            self._shared = np.sort(shared[np.argsort(-loss[shared], kind="stable")[:_MOST_OVERLAPS]])
            pairs = np.isin(cells.cell, self._shared)
            entries = np.searchsorted(self._shared, cells.cell[pairs]), self._observed[cells.field[pairs]], 1
            rows = programme.add_rows(np.ones(len(self._shared)), entries)
            self._overlaps = programme.add_columns(np.zeros(len(rows)), 0, np.inf, (np.arange(len(rows)), rows, -1))
        programme.set_values(self._overlaps, -loss[self._shared] / self._unit)

    def revalue(self) -> None:
        """Follow a change in the menu's values."""
        self._programme.set_values(self._columns, self._net_value(self.recipes) / self._unit)

    def seed(self, price: Floats, noise: float) -> Recipes:
        """Add the recipes that pay at guessed prices, and return them."""
        return self._generate(price, np.zeros(len(self.menu.fields)), noise)[0]

    def offer(self, recipes: Recipes) -> None:
        """Make sure that the model has these recipes."""
        keys, first = np.unique(recipes.keys(), return_index=True)
        new = ~np.isin(keys, self._keys)
        self._add(recipes[first[new]], keys[new])

    def relax(self, rounds: int, noise: float = 0.15, enough: float = 1e-3) -> Solution:
        """Solve with fractional amounts. Each field sees slightly different prices, or all would crowd one slot."""
        for done in range(rounds + 1):
            solution = self._solve()
            self._forget(solution)
            if (
                done == rounds
                or self._generate(solution.price, solution.rent, noise * 0.75**done)[1] <= enough * solution.value
            ):
                break
        return solution

    def dive(self, steps: int = 8) -> Solution:
        """Make the amounts whole: settle the most valuable fields, generate recipes around them, and repeat."""
        settled = np.zeros(len(self._room_s))
        for step in range(10 * steps):
            solution = self.relax(1 if step < steps + 2 else 0, noise=0.05)
            loose = self._open[solution.recipes.field]
            recipes, amount = solution.recipes[loose], solution.amount[loose].round(6)
            if (amount == 1).all():
                break
            order = np.lexsort((-amount, recipes.field, -solution.rent[recipes.field]))
            main = order[run_starts(recipes.field[order])]
            split = np.flatnonzero(amount[main] < 1)
            self._settle(recipes[main[: 1 + split[len(split) // max(steps - step, 2)]]], settled)
        keep = solution.amount > 0.5
        return replace(solution, recipes=solution.recipes[keep], amount=np.ones(keep.sum()))

    def rounded(self, solution: Solution, shuffle: bool) -> Solution:
        """Make the amounts whole where exposures can give: choose so that the night runs least ahead or behind."""
        recipes, seconds = solution.recipes, self.menu.seconds(solution.recipes)
        spent_s = (seconds[..., None] * (recipes.slot[..., None] <= np.arange(len(self.slots)))).sum(axis=1)
        amount, value = solution.amount.copy(), self.menu.value(recipes)
        behind_s = np.zeros(len(self.slots))
        split = np.unique(recipes.field[amount < 1 - 1e-6])
        split = split[np.argsort(-np.bincount(recipes.field, value * amount)[split], kind="stable")]
        weight = solution.price * (self._rng.exponential(size=len(behind_s)) if shuffle else 1)
        for field in np.tile(self._rng.permutation(split) if shuffle else split, 3):
            rows = np.flatnonzero(recipes.field == field)
            behind_s -= amount[rows] @ spent_s[rows]
            choices = np.eye(len(rows) + (solution.amount[rows].sum() < 0.99), len(rows))
            amount[rows] = choices[(np.square(behind_s + choices @ spent_s[rows]) @ weight).argmin()]
            behind_s += amount[rows] @ spent_s[rows]
        return replace(solution, recipes=recipes[amount > 0.5], amount=amount[amount > 0.5].round())

    def _settle(self, recipes: Recipes, settled_s: Floats) -> None:
        order = np.argsort(self._keys)
        columns = self._columns[order[np.searchsorted(self._keys[order], recipes.keys())]]
        low, high = np.zeros(len(recipes)), np.full(len(recipes), _MOST)
        for row, (field, slot, seconds) in enumerate(
            zip(recipes.field, recipes.slot, self.menu.seconds(recipes), strict=True)
        ):
            if self._open[field]:
                needs_s = np.r_[np.bincount(slot[slot >= 0], seconds[slot >= 0], len(self.slots)), seconds.sum()]
                if (settled_s + needs_s <= self._room_s + 0.01).all():
                    settled_s += needs_s
                    low[row], self._open[field] = 1, False
                else:
                    high[row] = 0
        self._programme.set_bounds(columns, low, high)

    def _solve(self) -> Solution:
        value, amount, dual = self._programme.solve()
        used, mount = amount[self._columns] > 1e-6, self.menu.problem.telescope.mount
        price = (dual[self._slot_rows[:-1]] + dual[self._slot_rows[-1]]) * self._unit / _UNIT_S + self._floor
        value = value * self._unit - self.slots.changes * mount.filter_change_s * self._floor[0]
        return Solution(
            self.recipes[used], amount[self._columns[used]], value, price, dual[self._field_rows] * self._unit
        )

    def _forget(self, solution: Solution) -> None:
        """Keep the programme small by dropping the recipes that are furthest from paying."""
        most = _POOL * (len(self.slots) + len(solution.recipes))
        if len(self.recipes) > 1.5 * most:
            cost = self._cost(self.recipes, solution.price)
            regret = (cost + solution.rent[self.recipes.field] - self.menu.value(self.recipes)) / cost
            regret = np.where(self._allowed(self.recipes), regret, np.maximum(regret, 0) + 0.05)
            drop = np.argsort(regret, kind="stable")[most:]
            drop = np.sort(drop[(regret[drop] > 1e-4) & self._open[self.recipes.field[drop]]])
            keep = np.delete(np.arange(len(regret)), drop)
            removed = self._columns[drop]
            self._programme.remove_columns(removed)
            self.recipes, self._keys = self.recipes[keep], self._keys[keep]
            self._columns, self._overlaps = (
                each - np.searchsorted(removed, each) for each in (self._columns[keep], self._overlaps)
            )

    def _allowed(self, recipes: Recipes) -> Bools:
        allowed: Bools = self.slots.allows[recipes.slot, recipes.band] | (recipes.slot < 0)
        return np.logical_and.reduce(allowed, axis=1)

    def _net_value(self, recipes: Recipes) -> Floats:
        return self.menu.value(recipes) - self._cost(recipes, self._floor)

    def _cost(self, recipes: Recipes, price: Floats) -> Floats:
        per_second = price[recipes.slot] + self._surcharge[recipes.slot, recipes.band]
        return (self.menu.seconds(recipes) * per_second).sum(axis=1) + self.menu.problem.settings.penalty

    def _generate(self, price: Floats, rent: Floats, noise: float) -> tuple[Recipes, float]:
        """Add new recipes that pay more than their field's `rent`, or nearly; return them and what they may gain."""
        menu, fields = self.menu, np.flatnonzero(self._open)
        seen_price = price * np.exp(noise * self._rng.standard_normal((len(fields), len(price)), np.float32))
        recipes = menu.propose(
            self.slots, fields, seen_price[..., None] + self._surcharge, self._rng.uniform(0.35, 0.65)
        )
        profit = menu.value(recipes) - self._cost(recipes, price) - rent[recipes.field]
        best = np.full(len(rent), -np.inf)
        np.maximum.at(best, recipes.field, profit)
        keys, first = np.unique(recipes.keys(), return_index=True)
        wanted = profit[first] > np.maximum(best[recipes.field[first]], 0) * 0.3 + 1e-9 * self._unit
        new = wanted & ~np.isin(keys, self._keys)
        self._add(recipes[first[new]], keys[new])
        gain = np.zeros(len(rent))
        np.maximum.at(gain, recipes.field[first[new]], profit[first[new]])
        return recipes[profit == best[recipes.field]], float(gain.sum())

    def _add(self, recipes: Recipes, keys: Ints) -> None:
        rows, seconds = np.arange(len(recipes)), self.menu.seconds(recipes) / _UNIT_S
        recipe, visit = np.nonzero(recipes.slot >= 0)
        entries = stacked(
            (recipe, self._slot_rows[recipes.slot[recipe, visit]], seconds[recipe, visit]),
            (rows, self._field_rows[recipes.field], 1),
            *[(rows, self._slot_rows[-1], seconds.sum(axis=1))]
            * bool(np.isfinite(self.menu.problem.allocation.max_time_s)),
        )
        columns = self._programme.add_columns(
            self._net_value(recipes) / self._unit, 0, _MOST * self._allowed(recipes), entries
        )
        self.recipes = Recipes.joined([self.recipes, recipes])
        self._columns, self._keys = np.r_[self._columns, columns], np.r_[self._keys, keys]

    def load_s(self, solution: Solution) -> Floats:
        """[slot, filter]: the time that a solution uses."""
        load_s, recipes = np.zeros(self.slots.allows.shape), solution.recipes
        np.add.at(load_s, (recipes.slot, recipes.band), self.menu.seconds(recipes) * solution.amount[:, None])
        return load_s
