"""Filter runs for coverage, laid out to the second by an evolutionary search.

With one exposure for all fields, a field that is up for little more than the revisit time fits only if the runs fall
just so. A *pattern* gives each slot a filter. A population of patterns is filled greedily at once, and the fittest
are mutated, for a fixed number of generations.
"""

from dataclasses import dataclass

import numpy as np

from ...util.arrays import Bools, Floats, Ints
from ..problem.model import Problem
from .grid import Slots, single_filter_slots, steps_in_slot
from .tuning import EVOLUTION

_SPARE_FIELDS = 20  # beyond those that the time could hold


@dataclass(frozen=True, eq=False)
class _Night:
    """Slot k is the `place[k]`-th of the span `span_s[:, k]`, and holds up to `steps` exposures."""

    problem: Problem
    slew_s: float
    steps: int
    place: Ints
    span_s: Floats

    @property
    def step_s(self) -> float:
        return self.problem.exposure_s[0] + self.slew_s

    def lay_out(self, band: Ints) -> tuple[Floats, Ints]:
        """[pattern, slot]: when each slot begins, and how many exposures fit in it."""
        changes = np.cumsum((band != np.roll(band, 1, axis=1)) & (self.place > 0), axis=1)
        changes -= changes[:, np.arange(len(self.place)) - self.place]  # counted within the span
        begin_s = self.span_s[0] + self.place * self.steps * self.step_s + changes * self.problem.change_s
        room = (self.span_s[1] + self.slew_s - begin_s) / self.step_s
        return begin_s, np.clip(room, 0, self.steps).astype(int)


def best_runs(problem: Problem, worth: Floats, slew_s: float, least_price: float, rng: np.random.Generator) -> Slots:
    """Slots of one filter each, given what each field adds and what a second is worth elsewhere."""
    night = _night(problem, slew_s)
    visits = np.maximum(problem.needed.sum(axis=1), 1)
    profit = worth - problem.settings.penalty - least_price * night.step_s * visits
    count = min(np.sum(profit > 0), _SPARE_FIELDS + int(problem.budget_s / night.step_s))
    fields = np.argsort(-profit, kind="stable")[:count]

    band = _first_patterns(problem, len(night.place), rng)
    generations = int(np.clip(EVOLUTION.work / (max(count, 1) * band.size), *EVOLUTION.generations))
    for _ in range(generations if len(problem.filters) > 1 else 1):
        changes_s = np.count_nonzero(np.diff(band), axis=1) * problem.change_s
        fitness = _fill(night, fields, profit, band, changes_s) - least_price * changes_s
        parents = np.unique(-fitness, return_index=True)[1][: EVOLUTION.parents]
        band = _offspring(band[parents], len(problem.filters), rng)
    begin_s, room = (each[0] for each in night.lay_out(band[:1]))
    used = room > 0
    return single_filter_slots(begin_s[used], night.step_s * room[used], band[0, used], len(problem.filters))


def _night(problem: Problem, slew_s: float) -> _Night:
    step_s = problem.exposure_s[0] + slew_s
    spans_s = np.array(problem.run_spans)
    length_s = np.maximum(spans_s[:, 1] - spans_s[:, 0], 0)
    steps = max(steps_in_slot(step_s), int(length_s.sum() / step_s / EVOLUTION.most_slots))
    counts = 1 + (length_s / (steps * step_s)).astype(int)
    place = np.concatenate([np.arange(count) for count in counts])
    return _Night(problem, slew_s, steps, place, np.repeat(spans_s, counts, axis=0).T)


def _first_patterns(problem: Problem, slots: int, rng: np.random.Generator) -> Ints:
    """[pattern, slot]: the filters taking turns, in runs of uneven length, from very short to half the window."""
    count = EVOLUTION.population
    turns = np.array([problem.filters.index(name) for name in problem.allocation.filters])
    typical = np.geomspace(2, slots / len(turns) + 2, count)
    lengths = rng.uniform(0.5, 1.5, (count, EVOLUTION.most_runs)) * typical[:, None]
    ends = np.cumsum(lengths, axis=1) - lengths[:, -1:] / 2  # the first run may be partly over
    run = (ends[:, None] <= np.arange(slots)[:, None]).sum(axis=2)
    return turns[(run + np.arange(count)[:, None]) % len(turns)]


def _fill(night: _Night, fields: Ints, profit: Floats, band: Ints, changes_s: Floats) -> Floats:
    """Each pattern's profit when the best fields choose first, each taking the least wanted slots that it can."""
    problem = night.problem
    patterns = np.arange(len(band))
    begin_s, room = night.lay_out(band)
    up = _is_up(problem, fields, begin_s, begin_s + room * night.step_s - night.slew_s)
    up_s = np.maximum(problem.up.end_s - problem.up.begin_s, 0).sum(axis=1)
    demand = np.tensordot((profit / (up_s + 1))[fields].astype(np.float32), up, 1)
    appeal = 1 / (1e-30 + demand)
    time_s = (begin_s - begin_s[0, 0]).astype(np.float32)
    in_band = [band == each for each in range(len(problem.filters))]
    steps_left = (problem.budget_s - changes_s) / night.step_s
    revisit_s = max(problem.safe_revisit_s, 1)

    total = np.zeros(len(band))
    for field, usable in zip(fields.tolist(), up, strict=True):
        wanted = np.repeat(np.arange(len(in_band)), problem.needed[field]).tolist() or [0]
        usable &= room > 0
        fits = steps_left >= len(wanted)
        taken = []
        for own_band, next_band in zip(wanted, [*wanted[1:], None], strict=True):
            options = usable & in_band[own_band]
            if next_band is not None:
                options &= _leaves_room(time_s, usable & in_band[next_band], revisit_s)
            taken.append(slot := (options * appeal).argmax(axis=1))
            fits &= options[patterns, slot]
            if next_band is not None:
                usable &= np.abs(time_s - time_s[patterns, slot, None]) >= revisit_s
        for slot in taken:
            room[patterns, slot] -= fits
        steps_left = steps_left - fits * len(wanted)
        total += fits * profit[field]
    return total


def _is_up(problem: Problem, fields: Ints, begin_s: Floats, end_s: Floats) -> Bools:
    """[field, pattern, slot]"""
    up = np.zeros((len(fields), *begin_s.shape), bool)
    for rise_s, set_s in zip(problem.up.begin_s[fields].T, problem.up.end_s[fields].T, strict=True):
        up |= (rise_s[:, None, None] <= begin_s) & (end_s <= set_s[:, None, None])
    return up


def _leaves_room(time_s: Floats, usable_next: Bools, revisit_s: float) -> Bools:
    """[pattern, slot]: would a visit there be a revisit away from the first or the last slot that the next can use?"""
    patterns = np.arange(len(time_s))
    first = usable_next.argmax(axis=1)
    last = usable_next.shape[1] - 1 - usable_next[:, ::-1].argmax(axis=1)
    after_first = time_s >= time_s[patterns, first, None] + revisit_s
    return after_first | (time_s <= time_s[patterns, last, None] - revisit_s)


def _offspring(parents: Ints, bands: int, rng: np.random.Generator) -> Ints:
    """The parents, followed by mutated copies, more of them from the fitter parents."""
    count = EVOLUTION.population
    band = parents[(len(parents) * rng.random(count) ** 2).astype(int)]
    mutations = (_move_an_edge, _insert_a_run, _turn_the_rest)
    for chance in EVOLUTION.mutation_chances:
        kind = rng.choice(len(mutations), count, p=EVOLUTION.mutation_shares)
        mutated = np.choose(kind[:, None], [mutate(band, bands, rng) for mutate in mutations])
        band = np.where(rng.random((count, 1)) < chance, mutated, band)
    band[: len(parents)] = parents
    return band


def _lengths(count: int, rng: np.random.Generator) -> Ints:
    return np.ceil(rng.exponential(EVOLUTION.typical_move, count)).astype(int)


def _within(first: Ints, length: Ints, slots: int) -> Bools:
    return (first[:, None] <= np.arange(slots)) & (np.arange(slots) < (first + length)[:, None])


def _other_filter(band: Ints, bands: int, rng: np.random.Generator) -> Ints:
    return (band + rng.integers(1, max(bands, 2), (len(band), 1))) % bands


def _move_an_edge(band: Ints, bands: int, rng: np.random.Generator) -> Ints:
    count, slots = band.shape
    edge = (rng.random(band.shape) + (band != np.roll(band, 1, axis=1))).argmax(axis=1)
    length = _lengths(count, rng)
    forward = rng.random(count) < 0.5
    growing = band[np.arange(count), edge - forward]
    return np.where(_within(np.where(forward, edge, edge - length), length, slots), growing[:, None], band)


def _insert_a_run(band: Ints, bands: int, rng: np.random.Generator) -> Ints:
    count, slots = band.shape
    first = np.asarray(rng.integers(-2, slots, count))
    inside = _within(first, 2 * _lengths(count, rng), slots)
    return np.where(inside, _other_filter(band, bands, rng), band)


def _turn_the_rest(band: Ints, bands: int, rng: np.random.Generator) -> Ints:
    count, slots = band.shape
    inside: Bools = np.arange(slots) >= rng.integers(-2, slots, (count, 1))
    return np.where(inside, _other_filter(band, bands, rng), band)
