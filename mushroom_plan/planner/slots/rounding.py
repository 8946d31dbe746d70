"""Integer rounding: from the master LP's solution to one column for each field, as visits at rough times."""

from dataclasses import replace

import numpy as np

from ...util.arrays import Floats, Ints
from ..problem.visits import Visits
from .columns import Columns
from .grid import Slots
from .master import RestrictedMaster, Solution

_SWEEPS = 3


def round_columns(master: RestrictedMaster, solution: Solution, rng: np.random.Generator | None = None) -> Columns:
    """Round the LP solution to one column or none for each field, keeping the running load nearest to the LP's.

    Visits can slide a little, so it is the load up to each slot that matters, and not the load in it. With `rng`,
    the order of the fields and the weight of each slot are drawn at random.
    """
    columns, slots = solution.columns, master.slots
    seconds = master.values.seconds(columns)
    by_then_s = (seconds[..., None] * (columns.slot[..., None] <= np.arange(len(slots)))).sum(axis=1)  # [column, slot]
    amount = solution.amount.copy()
    split = np.unique(columns.field[amount < 1 - 1e-6])
    split = split[np.argsort(-np.bincount(columns.field, master.values.of(columns) * amount)[split], kind="stable")]
    weight = solution.price
    if rng is not None:
        split, weight = rng.permutation(split), weight * rng.exponential(size=len(slots))
    behind_s = np.zeros(len(slots))
    for field in np.tile(split, _SWEEPS):
        rows = np.flatnonzero(columns.field == field)
        behind_s -= amount[rows] @ by_then_s[rows]
        may_be_left_out = solution.amount[rows].sum() < 0.99
        choices = np.eye(len(rows) + may_be_left_out, len(rows))
        amount[rows] = choices[(np.square(behind_s + choices @ by_then_s[rows]) @ weight).argmin()]
        behind_s += amount[rows] @ by_then_s[rows]
    return columns[amount > 0.5]


def to_sequence(master: RestrictedMaster, columns: Columns) -> Visits:
    """The columns' visits in order of slot, each near its slot's time."""
    problem, slots = master.problem, master.slots
    column, place = np.nonzero(columns.present)
    field, slot = columns.field[column], columns.slot[column, place]
    band, rung = columns.band[column, place], columns.rung[column, place]
    # Within a slot, fields that are setting go first and those that are rising last. The rest keep one order.
    rise_s, set_s = problem.up[field].nearest(slots.middle_s[slot])
    urgency = np.minimum(set_s - slots.end_s[slot], 0) + np.maximum(rise_s - slots.begin_s[slot], 0)
    order = np.lexsort((field, urgency, band != slots.first_band[slot], slot))
    visits = Visits(field, band, slots.begin_s[slot], master.values.exposures_s[rung], 0 * slot)[order]
    changes = np.diff(visits.band, append=visits.band[-1:]) != 0
    length_s = visits.exposure_s + master.values.slew_s + problem.change_s * changes
    return replace(visits, start_s=_spread(slots, slot[order], length_s))


def _spread(slots: Slots, slot: Ints, length_s: Floats) -> Floats:
    """Starts in order: midway between the earliest and the latest that keep near each visit's slot."""
    start_s = np.zeros(len(slot))
    span = np.cumsum(~slots.follows)[slot]
    for rows in np.split(np.arange(len(slot)), np.flatnonzero(np.diff(span)) + 1) if len(slot) else []:
        first_s = slots.begin_s[slot[rows]]
        last_s = slots.end_s[slot[rows]] - length_s[rows]
        before_s = np.cumsum(length_s[rows], dtype=float) - length_s[rows]
        early_s = before_s + np.maximum.accumulate(first_s - before_s)
        late_s = before_s + np.minimum.accumulate((last_s - before_s)[::-1])[::-1]
        middle_s = (early_s + np.minimum(early_s, late_s)) / 2
        within_s = np.maximum.accumulate([max(middle_s[0], first_s[0]), min(middle_s[-1], last_s[-1])])
        start_s[rows] = np.interp(middle_s, middle_s[[0, -1]], within_s)
    return start_s
