"""An evolutionary search for a layout of blocks: the warm start of the block MILP, which is weak when started cold.

An individual is a start and a size for each block. Its fitness is the gain of a greedy fill with fields. The fittest
survive unchanged, and their mutated copies make up the rest of each generation. In comes a `BlockSpec`, and out
come the best `Blocks` after a fixed number of generations.
"""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from ...util.arrays import Bools, Floats, Ints
from ..problem.cells import greedy_cover
from .spec import Blocks, BlockSpec
from .tuning import TUNING


class _Mutation(IntEnum):
    NONE = 0
    RESIZE_AT_END = 1
    RESIZE_AT_START = 2
    SHIFT = 3
    CLOSE_UP = 4  # to the block before
    REDRAW = 5


@dataclass(frozen=True, eq=False)
class _Population:
    """[layout, block]: each block's start, and how many fields it has room for."""

    start_s: Floats
    size: Ints

    def __getitem__(self, layouts: Ints | int) -> "_Population":
        return _Population(self.start_s[layouts], self.size[layouts])


@dataclass(frozen=True, eq=False)
class _Ranking:
    """The fields that pay their penalty, in greedy order, and what each adds to those before it."""

    field: Ints
    gain: Floats


def evolve_blocks(spec: BlockSpec, seed: int, generations: int = TUNING.generations) -> Blocks:
    rng = np.random.default_rng(seed)
    ranking = _rank_fields(spec)
    if not len(ranking.field):
        return Blocks(np.full(spec.blocks, spec.rise_s.min()), np.zeros((spec.blocks, len(spec.field)), bool))
    odds = _interval_odds(spec, ranking)
    population = _make_feasible(spec, _draw(spec, odds, TUNING.population, rng))
    affordable = generations * TUNING.usual_fields // len(ranking.field)
    for _ in range(np.clip(affordable, TUNING.least_generations, generations)):
        fitness, _ = _fill(spec, ranking, population)
        parents = np.unique(-fitness, return_index=True)[1][: TUNING.parents]  # equal fitness is taken for a copy
        population = _make_feasible(spec, _breed(spec, odds, population[parents], rng))
    fitness, block_of = _fill(spec, ranking, population)
    winner = int(fitness.argmax())
    return _as_blocks(spec, ranking, population[winner], block_of[:, winner])


def _rank_fields(spec: BlockSpec) -> _Ranking:
    paying = [(field, gain) for field, gain in greedy_cover(spec.cells, spec.weight) if gain > spec.penalty]
    field, gain = np.reshape(paying, (-1, 2)).T
    return _Ranking(field.astype(int), gain - spec.penalty)


def _interval_odds(spec: BlockSpec, ranking: _Ranking) -> Floats:
    """[interval]: the chance that a new block is built round it. The square root gives weak fields a turn."""
    gain = np.bincount(ranking.field, ranking.gain, spec.cells.fields)[spec.field]
    odds = gain + np.sqrt(gain * gain.mean())
    return odds / odds.sum()


def _as_blocks(spec: BlockSpec, ranking: _Ranking, layout: _Population, block_of: Ints) -> Blocks:
    fits = _fits(spec, layout)
    holds = np.zeros(fits.shape, bool)
    for field, block in zip(ranking.field, block_of, strict=True):
        if block >= 0:
            holds[block, np.argmax(fits[block] & (spec.field == field))] = True
    return Blocks(layout.start_s, holds)


def _draw(spec: BlockSpec, odds: Floats, layouts: int, rng: np.random.Generator) -> _Population:
    """Random blocks. A third begin as a field rises, a third end as it sets, and the rest lie between."""
    shape = layouts, spec.blocks
    interval = rng.choice(len(odds), shape, p=odds)
    up_s = spec.set_s[interval] - spec.rise_s[interval]
    size = np.ceil(spec.size_for(up_s) * np.minimum(1, TUNING.oversize * rng.random(shape))).astype(int)
    lateness = np.clip(3 * rng.random(shape) - 1, 0, 1)
    return _Population(spec.rise_s[interval] + (up_s - spec.length_s(size)) * lateness, size)


def _breed(spec: BlockSpec, odds: Floats, parents: _Population, rng: np.random.Generator) -> _Population:
    """The parents, which come fittest first, followed by mutated copies. The fitter have more."""
    count = len(parents.size)
    copied = (count * rng.random(TUNING.population - count) ** 2).astype(int)
    copies = parents[np.r_[np.arange(count), copied]]
    shape = copies.size.shape
    mutates = rng.random(shape) < TUNING.mutated_blocks / spec.blocks
    mutation = np.where(mutates, rng.integers(1, len(_Mutation), shape), _Mutation.NONE)
    mutation[:count] = _Mutation.NONE

    sign = rng.choice([-1, 1], shape)
    change = np.ceil(rng.exponential(TUNING.resize_fields + TUNING.resize_share * copies.size)).astype(int)
    resizes = (mutation == _Mutation.RESIZE_AT_END) | (mutation == _Mutation.RESIZE_AT_START)
    size = np.where(resizes, np.maximum(copies.size + sign * change, 0), copies.size)
    growth_s = spec.length_s(size) - spec.length_s(copies.size)
    start_s = np.where(mutation == _Mutation.RESIZE_AT_START, copies.start_s - growth_s, copies.start_s)
    start_s = np.where(mutation == _Mutation.SHIFT, start_s + rng.normal(0, TUNING.shift_s, shape), start_s)
    # Just after its neighbour's start is enough, since `_make_feasible` then pushes it to that neighbour's end.
    start_s[:, 1:] = np.where(mutation[:, 1:] == _Mutation.CLOSE_UP, start_s[:, :-1] + 1, start_s[:, 1:])
    drawn = _draw(spec, odds, TUNING.population, rng)
    redraws = mutation == _Mutation.REDRAW
    return _Population(np.where(redraws, drawn.start_s, start_s), np.where(redraws, drawn.size, size))


def _make_feasible(spec: BlockSpec, population: _Population) -> _Population:
    """Put each layout's blocks in time order, push them apart, and end each before the last field sets."""
    order = np.argsort(population.start_s, axis=1, kind="stable")
    start_s = np.take_along_axis(population.start_s, order, 1)
    size = np.take_along_axis(population.size, order, 1)
    by_rise = np.argsort(spec.rise_s)
    last_set_s = np.maximum.accumulate(spec.set_s[by_rise])
    free_s = np.full(len(size), spec.rise_s.min())
    for block, gap_s in enumerate(spec.gaps_s):
        start_s[:, block] = np.maximum(np.minimum(start_s[:, block], last_set_s[-1]), free_s)
        risen = np.searchsorted(spec.rise_s[by_rise], start_s[:, block], side="right") - 1
        size[:, block] = np.minimum(size[:, block], spec.size_for(last_set_s[risen] - start_s[:, block]))
        free_s = start_s[:, block] + spec.length_s(size[:, block]) + np.where(size[:, block] > 0, gap_s, 0)
    return _Population(start_s, size)


def _fits(spec: BlockSpec, population: _Population) -> Bools:
    """[…, block, interval]: does the block lie within the interval?"""
    end_s = population.start_s + spec.length_s(population.size)
    return (spec.rise_s <= population.start_s[..., None]) & (spec.set_s >= end_s[..., None])


def _appeal(spec: BlockSpec, ranking: _Ranking, population: _Population) -> Floats:
    """[field, layout, block]: 0 where the field does not fit, and otherwise more for a block that others want less."""
    fits = _fits(spec, population).transpose(2, 0, 1)
    if len(spec.field) > spec.cells.fields:
        fits = np.logical_or.reduceat(fits, np.searchsorted(spec.field, np.arange(spec.cells.fields)))
    fits = fits[ranking.field]
    places = np.einsum("flb,lb->fl", fits, population.size.astype(np.float32))
    demand = np.tensordot(ranking.gain.astype(np.float32), fits / np.maximum(places, 1)[..., None], 1)
    return fits / (1e-30 + demand)


def _fill(spec: BlockSpec, ranking: _Ranking, population: _Population) -> tuple[Floats, Ints]:
    """Each layout's fitness, and [field, layout] the block that each field gets in its turn, or −1."""
    size = population.size
    layouts = np.arange(len(size))
    room = size.copy()
    budget = _Budget(spec, population) if spec.is_capped else None
    block_of = np.full((len(ranking.field), len(size)), -1)
    for rank, appeal in enumerate(_appeal(spec, ranking, population)):
        appeal = appeal * (room > 0)
        if budget:
            appeal *= budget.affords(room < size)
        block = appeal.argmax(axis=1)
        taken = appeal[layouts, block] > 0
        if budget:
            budget.spend(block, taken, (room < size)[layouts, block])
        room[layouts, block] -= taken
        block_of[rank] = np.where(taken, block, -1)
        if not room.any() or (budget and budget.is_spent()):
            break
    # Between equal layouts, take the one with fewer blocks, and then the earlier one.
    used = room < size
    untidiness = used.sum(axis=1) + np.where(used, population.start_s, 0).max(axis=1) / (spec.set_s.max() + 1)
    return ranking.gain @ (block_of >= 0) - TUNING.tie_break * ranking.gain[0] * untidiness, block_of


class _Budget:
    """The telescope time that each layout has left: in all, and [layout, block] in each block's night."""

    def __init__(self, spec: BlockSpec, population: _Population) -> None:
        self.first_field_s = float(spec.busy_s(1))
        self.further_field_s = float(spec.busy_s(2) - spec.busy_s(1))
        self.night = spec.night_at(population.start_s)
        self.total_s = np.full((len(self.night), 1), spec.max_time_s, float)
        self.nightly_s = np.full(self.night.shape, spec.max_nightly_s, float)

    def affords(self, is_used: Bools) -> Bools:
        return self._cost_s(is_used) <= np.minimum(self.total_s, self.nightly_s)

    def spend(self, block: Ints, taken: Bools, is_used: Bools) -> None:
        spent_s = np.where(taken, self._cost_s(is_used), 0)[:, None]
        self.total_s -= spent_s
        self.nightly_s -= np.where(self.night == np.take_along_axis(self.night, block[:, None], 1), spent_s, 0)

    def is_spent(self) -> bool:
        return bool((np.minimum(self.total_s, self.nightly_s) < self.further_field_s).all())

    def _cost_s(self, is_used: Bools) -> Floats:
        return np.where(is_used, self.further_field_s, self.first_field_s)
