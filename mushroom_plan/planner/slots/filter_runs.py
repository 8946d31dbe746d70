"""The search for a good pattern of filter runs.

It starts with every filter allowed at all times. A pattern is fitted to what the model does, visits outside the
pattern pay a surcharge, and the two are repeated as the surcharge grows. Visits that can move do so early; those
that cannot soon weigh enough to get a run of their own.
"""

from dataclasses import replace

import numpy as np

from ...util.arrays import Floats, Ints
from .grid import Slots
from .master import SlotModel, Solution

_SURCHARGES = np.geomspace(0.1, 30, 9)  # in units of the price of time
_AVERSION = 3.0  # a change counts for this many times its length, since a granted run is never taken back


def gather_filters(model: SlotModel, solution: Solution) -> tuple[Ints, Solution]:
    """Move a model that allows every filter at all times to a pattern, and return that with its solution."""
    free, change_s = model.slots, model.menu.problem.telescope.mount.filter_change_s
    for surcharge in _SURCHARGES:
        price = solution.price[:, None]
        pattern = _fitted(free, surcharge * price * model.load_s(solution), _AVERSION * change_s * solution.price)
        slots = free.with_pattern(pattern, change_s)
        model.set_slots(replace(slots, allows=free.allows), surcharge * price * ~slots.allows)
        solution = model.relax(1, noise=0.05)
        if not model.load_s(solution)[~slots.allows].any():
            break
    model.set_slots(slots)
    return pattern, model.relax(2, noise=0.05)


def _fitted(slots: Slots, barring_cost: Floats, change_cost: Floats) -> Ints:
    """The pattern for which the changes and the barred [slot, filter] pairs cost least, by dynamic programming."""
    same = np.eye(barring_cost.shape[1])
    allowed = np.maximum(same[:, None], same[None, :])  # [filter before, filter after, filter]
    cost = np.einsum("kc,abc->kab", barring_cost, 1 - allowed) + change_cost[:, None, None] * (1 - same)
    overnight = change_cost.min() * (1 - same)  # a change between nights takes no dark time, but is not free
    total, steps = np.zeros(len(same)), []
    for slot_cost, follows in zip(cost, slots.follows, strict=True):
        entering = total[:, None] + (np.where(same, 0, np.inf) if follows else 0.1 * overnight)
        through = entering.min(axis=0)[:, None] + slot_cost
        steps.append((entering.argmin(axis=0), through.argmin(axis=0)))
        total = through.min(axis=0)
    pattern, after = np.zeros((2, len(slots)), int), total.argmin()
    for slot, (previous, before) in reversed(list(enumerate(steps))):
        pattern[:, slot] = before[after], after
        after = previous[before[after]]
    return pattern
