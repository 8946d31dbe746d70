"""Filter runs for coverage, laid out to the second.

With one exposure for all fields, a field that is up for little more than the revisit time fits only if the runs
fall just so. Many patterns are therefore filled greedily at once, and the best varied, for a fixed number of rounds.
"""

from dataclasses import dataclass

import numpy as np

from ...util.arrays import Bools, Floats, Ints
from ..problem.model import Problem
from .grid import Slots, single_filter_slots, steps_in_slot

_PATTERNS, _PARENTS = 96, 6
_WORK = 1.5e7  # fields times patterns times slots, over all rounds


@dataclass(frozen=True, eq=False)
class _Night:
    """Slot k is the `place[k]`-th of a span, and holds up to `steps` exposures."""

    problem: Problem
    slew_s: float
    steps: int
    place: Ints
    span_s: Floats  # [2, slot]

    @property
    def step_s(self) -> float:
        return self.problem.exposure_s[0] + self.slew_s

    def lay_out(self, band: Ints) -> tuple[Floats, Ints]:
        """[pattern, slot]: when each slot begins, and how many exposures fit in it."""
        changes = np.cumsum((band != np.roll(band, 1, axis=1)) & (self.place > 0), axis=1)
        changes -= changes[:, np.arange(len(self.place)) - self.place]
        begin_s = (
            self.span_s[0]
            + self.place * self.steps * self.step_s
            + changes * self.problem.telescope.mount.filter_change_s
        )
        return begin_s, np.clip((self.span_s[1] + self.slew_s - begin_s) / self.step_s, 0, self.steps).astype(int)


def best_runs(problem: Problem, worth: Floats, slew_s: float, least_price: float, rng: np.random.Generator) -> Slots:
    """Slots of one filter each, given what each field adds and what a second is worth elsewhere."""
    step_s = problem.exposure_s[0] + slew_s
    steps = max(steps_in_slot(step_s), int(sum(b - a for a, b in problem.spans) / step_s / 400))
    counts = [1 + int((end_s - begin_s) / (steps * step_s)) for begin_s, end_s in problem.spans]
    place, span_s = np.concatenate([np.arange(count) for count in counts]), np.repeat(problem.spans, counts, axis=0).T
    night = _Night(problem, slew_s, steps, place, span_s)
    profit = worth - problem.settings.penalty - least_price * step_s * np.maximum(problem.needed.sum(axis=1), 1)
    fields = np.argsort(-profit, kind="stable")[: min(np.sum(profit > 0), 20 + int(problem.budget_s / step_s))]

    turns = np.array([problem.filters.index(name) for name in problem.allocation.filters])
    lengths = rng.uniform(0.5, 1.5, (_PATTERNS, len(place))) * np.geomspace(2, len(place) / 2 + 2, _PATTERNS)[:, None]
    run = (np.cumsum(lengths, axis=1)[:, None, :40] <= np.arange(len(place))[:, None] + lengths[:, -1:, None] / 2).sum(
        axis=2
    )
    band = turns[(run + np.arange(_PATTERNS)[:, None]) % len(turns)]
    rounds = int(np.clip(_WORK / (max(len(fields), 1) * band.size), 4, 30)) if len(problem.filters) > 1 else 1
    for _ in range(rounds):
        changes = np.count_nonzero(np.diff(band), axis=1)
        value = (
            _fill(night, fields, profit, band, changes)
            - least_price * changes * problem.telescope.mount.filter_change_s
        )
        band = _varied(band[np.unique(-value, return_index=True)[1][:_PARENTS]], len(problem.filters), rng)

    begin_s, room = (each[0] for each in night.lay_out(band[:1]))
    used = room > 0
    return single_filter_slots(begin_s[used], step_s * room[used], band[0, used], len(problem.filters))


def _fill(night: _Night, fields: Ints, profit: Floats, band: Ints, changes: Ints) -> Floats:
    """Each pattern's profit when the best fields choose first, each taking the least wanted slots that it can."""
    problem, patterns = night.problem, np.arange(len(band))
    begin_s, room = night.lay_out(band)
    end_s = begin_s + room * night.step_s - night.slew_s
    up = np.zeros((len(fields), *band.shape), bool)
    for rise_s, set_s in zip(problem.up.begin_s[fields].T, problem.up.end_s[fields].T, strict=True):
        up |= (rise_s[:, None, None] <= begin_s) & (end_s <= set_s[:, None, None])
    up_s = np.maximum(problem.up.end_s - problem.up.begin_s, 0).sum(axis=1)
    appeal = 1 / (1e-30 + np.tensordot((profit / (up_s + 1))[fields].astype(np.float32), up, 1))
    time_s, total = (begin_s - begin_s[0, 0]).astype(np.float32), np.zeros(len(band))
    left = (problem.allocation.max_time_s - changes * problem.telescope.mount.filter_change_s) / night.step_s
    in_band = [band == each for each in range(len(problem.filters))]

    def too_near(slot: Ints) -> Bools:
        return np.abs(time_s - time_s[patterns, slot, None]) < max(problem.safe_revisit_s, 1)

    for field, usable in zip(fields.tolist(), up, strict=True):
        wanted = np.repeat(np.arange(len(in_band)), problem.needed[field]).tolist() or [0]
        usable &= room > 0
        fits, taken = left >= len(wanted), []
        for visit, each in enumerate(wanted):
            options = usable & in_band[each]
            if visit + 1 < len(wanted):  # leave the next visit somewhere to go
                ahead = usable & in_band[wanted[visit + 1]]
                first, last = ahead.argmax(axis=1), ahead.shape[1] - 1 - ahead[:, ::-1].argmax(axis=1)
                options &= (time_s >= time_s[patterns, first, None] + problem.safe_revisit_s) | (
                    time_s <= time_s[patterns, last, None] - problem.safe_revisit_s
                )
            taken.append(slot := (options * appeal).argmax(axis=1))
            fits &= options[patterns, slot]
            if visit + 1 < len(wanted):
                usable &= ~too_near(slot)
        for slot in taken:
            room[patterns, slot] -= fits
        left = left - fits * len(wanted)
        total += fits * profit[field]
    return total


def _varied(parents: Ints, bands: int, rng: np.random.Generator) -> Ints:
    """The parents, followed by copies in which a run's end has moved, a run is new, or two filters have swapped."""
    band = parents[(len(parents) * rng.random(_PATTERNS) ** 2).astype(int)]
    rows, slot = np.arange(_PATTERNS), np.arange(band.shape[1])
    for chance in (1.0, 0.6, 0.3):
        kind = np.where(rng.random(_PATTERNS) < chance, rng.random(_PATTERNS), 2)[:, None]
        edge = (rng.random(band.shape) + (band != np.roll(band, 1, axis=1))).argmax(axis=1)
        length, forward = np.ceil(rng.exponential(1.5, _PATTERNS)).astype(int), rng.random(_PATTERNS) < 0.5
        first = np.where(kind[:, 0] < 0.6, edge - length * ~forward, rng.integers(-2, len(slot), _PATTERNS))[:, None]
        inside = (first <= slot) & (slot < first + length[:, None] * np.where(kind < 0.6, 1, 2))
        band = np.where(inside & (kind < 0.6), band[rows, edge - forward, None], band)
        turned = (band + rng.integers(1, max(bands, 2), (_PATTERNS, 1))) % bands
        band = np.where(
            (inside & (kind >= 0.6) & (kind < 0.85)) | ((slot >= first) & (kind >= 0.85) & (kind < 1)), turned, band
        )
    band[: len(parents)] = parents
    return band
