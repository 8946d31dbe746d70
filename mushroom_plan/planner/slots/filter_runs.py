"""Gather the visits into runs of one filter, and each night's runs into a few queues: a penalty method.

The master starts with every filter allowed at all times. A pattern is fitted to its solution by dynamic programming,
visits outside the pattern pay a surcharge, and the two are repeated as the surcharge grows. Visits that can move do
so early; those that cannot soon weigh enough to get a run of their own.
"""

from dataclasses import replace

import numpy as np

from ...util.arrays import Bools, Floats, Ints, run_starts
from .master import RestrictedMaster, Solution
from .tuning import TUNING

_IDLE_CHANGE_SHARE = 0.3  # a change of filter between two queues takes no slot's time, but is not free


def gather_runs(master: RestrictedMaster, solution: Solution, change_aversion: float) -> Solution:
    """Move a master that allows every filter at all times to a pattern, and return its solution there."""
    problem, free = master.problem, master.slots
    night = problem.telescope.night_of(free.middle_s)
    discount = (
        TUNING.run_discount * (solution.base_price - master.least_price) + TUNING.idle_discount * master.least_price
    )
    for surcharge in TUNING.surcharges:
        price, load_s = solution.price, master.load_s(solution)
        barring_cost = surcharge * price[:, None] * load_s
        idle_s = np.maximum(master.slots.room_s - load_s.sum(axis=1), 0)
        benefit = barring_cost.sum(axis=1) - solution.base_price * idle_s
        queue_cost = TUNING.queue_cost_s * float(solution.base_price.min())
        in_run = np.concatenate(
            [
                best_segments(benefit[rows], free.follows[rows], problem.allocation.max_queues, queue_cost)
                for rows in np.split(np.arange(len(free)), run_starts(night)[1:])
            ]
        )
        follows = free.follows & in_run & np.roll(in_run, 1)
        change_cost = change_aversion * problem.change_s * np.maximum(price, 0)
        pattern = best_pattern(barring_cost * in_run[:, None], change_cost, follows)
        slots = free.with_pattern(pattern, in_run, problem.change_s)
        inside = follows & np.roll(follows, -1)
        adjustment = np.where(slots.allows, -(discount * inside)[:, None], surcharge * price[:, None])
        master.set_slots(replace(slots, allows=free.allows), adjustment)
        solution = master.relax(1, TUNING.noise)
        if not master.load_s(solution)[~slots.allows].any():
            break
    master.set_slots(slots, np.minimum(adjustment, 0))
    return master.relax(1, TUNING.noise)


def fill_runs(master: RestrictedMaster, solution: Solution) -> Solution:
    """Pay the master for the time that it uses between a run's first visit and its last, so that it leaves no wait."""
    slots = master.slots
    in_run = slots.allows.sum(axis=1) > 0
    run = np.cumsum(~(slots.follows & np.roll(in_run, 1))) * in_run
    used = np.flatnonzero(master.load_s(solution).sum(axis=1))
    same_run = (run[used] == run[:, None]) & in_run[:, None]
    place = np.arange(len(slots))[:, None]
    inside = (same_run & (used <= place)).any(axis=1) & (same_run & (used > place)).any(axis=1)
    master.set_slots(slots, -(TUNING.filling_reward * solution.base_price * inside)[:, None])
    return master.relax(2 * TUNING.settle_rounds, TUNING.noise, afresh=True)


def best_segments(benefit: Floats, follows: Bools, most: int, cost: float) -> Bools:
    """At most `most` unbroken segments of slots, each at a cost, whose benefits have the greatest sum."""
    most = min(most, len(benefit))
    # For each number of segments: the best sum and its slots, of any choice and of those that end at the last slot.
    best: list[tuple[float, int]] = [(0.0, 0)] * (most + 1)
    ending: list[tuple[float, int]] = [(-np.inf, 0)] * (most + 1)
    for slot, (gain, joins) in enumerate(zip(benefit.tolist(), follows.tolist(), strict=True)):
        for count in range(most, 0, -1):
            total, chosen = best[count - 1][0] - cost, best[count - 1][1]
            if joins and ending[count][0] >= total:
                total, chosen = ending[count]
            ending[count] = total + gain, chosen | 1 << slot
            best[count] = max(best[count], ending[count])
    return np.array([best[most][1] >> slot & 1 for slot in range(len(benefit))], bool)


def best_pattern(barring_cost: Floats, change_cost: Floats, follows: Bools) -> Ints:
    """[2, slot]: the filter as each slot begins and ends, for which changes and barred [slot, filter] cost least."""
    same = np.eye(barring_cost.shape[1])
    allowed = np.maximum(same[:, None], same[None, :])  # [filter before, filter after, filter]
    cost = np.einsum("kc,abc->kab", barring_cost, 1 - allowed) + change_cost[:, None, None] * (1 - same)
    between = {True: np.where(same, 0, np.inf), False: _IDLE_CHANGE_SHARE * change_cost.min() * (1 - same)}
    total, steps = np.zeros(len(same)), []
    for slot_cost, joins in zip(cost, follows.tolist(), strict=True):
        entering = total[:, None] + between[joins]
        through = entering.min(axis=0)[:, None] + slot_cost
        steps.append((entering.argmin(axis=0), through.argmin(axis=0)))
        total = through.min(axis=0)
    pattern, after = np.zeros((2, len(cost)), int), total.argmin()
    for slot, (previous, before) in reversed(list(enumerate(steps))):
        pattern[:, slot] = before[after], after
        after = previous[before[after]]
    return pattern
