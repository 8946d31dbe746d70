"""Turn whole recipes on slots into a routed, timed, valid sequence."""

import numpy as np

from ...util.arrays import Bools, Floats, Ints
from ..problem.model import Problem, Visits
from ..sequence.route import Lateness, routed
from ..sequence.stretch import Leads, stretched
from ..sequence.timing import QUEUE_LAG_S, estimated_value, finished, overheads_s
from .grid import Slots
from .master import SlotModel, Solution
from .pricing import Menu, Recipes

_PASSES = 3
_FEW_PAUSES, _LONG_PAUSE_S = 3, 3600.0
_PAUSE_LOSS = 5e-4  # the share of the score that it is worth to be rid of one pause
_REROUTE = 0.95  # when less than this share of the visits is left, the route is no longer a good one


def realised(model: SlotModel, first_band: Ints, solution: Solution) -> Visits:
    """`first_band` is the filter with which each slot begins."""
    menu, slots, problem, recipes = model.menu, model.slots, model.menu.problem, solution.recipes
    if not len(recipes):
        return Visits.of([])
    recipe, place = np.nonzero(recipes.slot >= 0)
    field, slot, band = recipes.field[recipe], recipes.slot[recipe, place], recipes.band[recipe, place]
    # Within a slot, fields that are setting go first and those that are rising last. The rest keep one order.
    rise_s, set_s = problem.up[field].nearest(slots.middle_s[slot])
    urgency = np.minimum(set_s - slots.end_s[slot], 0) + np.maximum(rise_s - slots.begin_s[slot], 0)
    order = np.lexsort((field, urgency, band != first_band[slot], slot))
    recipe, place, field, slot, band = (each[order] for each in (recipe, place, field, slot, band))
    rung = recipes.rung[recipe, place]
    length_s = menu.cost_s[rung] + problem.telescope.mount.filter_change_s * np.r_[np.diff(band) != 0, False]
    visits = Visits(field, band, _spread(slots, slot, length_s), menu.ladder_s[rung])
    if not problem.objective.needs_distances:
        return finished(problem, routed(problem, visits)[0])

    price = solution.price[slot]
    # Where time is nearly free, a better moment would outweigh any broken revisit unless this had a floor.
    unit = max(np.median(price), 0.1 * menu.value(recipes).sum() / length_s.sum())
    cost, price = -_worth_by_slot(menu, recipes[recipe], place) / unit, np.maximum(price / unit, 0.5)
    visits, rows = routed(problem, visits, _lateness(slots, visits, cost), price)
    may_drop = True
    for done in range(_PASSES):  # each pass sees the slews and depths at the times of the one before
        visits, kept = stretched(
            problem, visits, Leads.of(visits, place[rows], menu.gains), model.least_price, may_drop
        )
        visits, rows = visits[kept], rows[kept]
        if not may_drop or not len(visits):
            break
        if done == 0 and kept.mean() < _REROUTE:
            visits, order = routed(problem, visits, _lateness(slots, visits, cost[rows]), price[rows])
            rows = rows[order]
        may_drop = done < _PASSES - 2 and not kept.all()
    return _gathered(model, visits, Leads.of(visits, place[rows], menu.gains))


def _gathered(model: SlotModel, visits: Visits, leads: Leads) -> Visits:
    """The finished sequence, in fewer runs if that costs next to nothing: each one interrupts another programme."""
    problem = model.menu.problem
    best = finished(problem, visits, wait=True)
    if _pauses(problem, best) < _FEW_PAUSES:
        return best
    closer = finished(problem, stretched(problem, visits, leads, model.least_price, False, _LONG_PAUSE_S)[0], wait=True)
    return max(
        best, closer, key=lambda each: estimated_value(problem, each) * (1 - _PAUSE_LOSS * _pauses(problem, each))
    )


def _pauses(problem: Problem, visits: Visits) -> int:
    idle_s = np.diff(visits.start_s) - visits.exposure_s[:-1] - overheads_s(problem, visits)[1:]
    return int(np.sum(idle_s > QUEUE_LAG_S))


def _spread(slots: Slots, slot: Ints, length_s: Floats) -> Floats:
    """Starts in order: midway between the earliest and the latest that keep near each visit's slot."""
    start_s = np.zeros(len(slot))
    for rows in np.split(np.arange(len(slot)), np.flatnonzero(np.diff(np.cumsum(~slots.follows)[slot])) + 1):
        first_s, last_s = slots.begin_s[slot[rows]], slots.end_s[slot[rows]] - length_s[rows]
        before_s = np.cumsum(length_s[rows], dtype=float) - length_s[rows]
        early_s = before_s + np.maximum.accumulate(first_s - before_s)
        late_s = before_s + np.minimum.accumulate((last_s - before_s)[::-1])[::-1]
        middle_s = (early_s + np.minimum(early_s, late_s)) / 2
        within_s = np.maximum.accumulate([max(middle_s[0], first_s[0]), min(middle_s[-1], last_s[-1])])
        start_s[rows] = np.interp(middle_s, middle_s[[0, -1]], within_s)
    return start_s


def _worth_by_slot(menu: Menu, recipes: Recipes, place: Ints) -> Floats:
    """[visit, slot]: a recipe's value were this visit of it in that slot. Fillers have none."""
    rows, other = np.arange(len(place)), 1 - place % 2
    paired: Bools = (recipes.slot[rows, other] >= 0)[:, None]

    def both(table: Floats) -> tuple[Floats, Floats]:
        own = table[:, recipes.field, :, recipes.band[rows, place], recipes.rung[rows, place]].swapaxes(0, 1)
        partner = table[
            :, recipes.field, recipes.slot[rows, other], recipes.band[rows, other], recipes.rung[rows, other]
        ]
        return own, partner[..., None] * paired

    worth = np.minimum(*both(menu.pair)) + (0 if menu.single is None else np.maximum(*both(menu.single)))
    return worth.sum(axis=0) * (place < 2)[:, None]


def _lateness(slots: Slots, visits: Visits, cost: Floats) -> Lateness:
    """Interpolate [visit, slot] costs between the slots' middles."""
    middle_s, cost = slots.middle_s, np.pad(cost, ((0, 0), (0, 1)), mode="edge")

    def lateness(rows: Ints, start_s: Floats) -> Floats:
        position = np.interp(start_s + visits.exposure_s[rows] / 2, middle_s, np.arange(len(middle_s)))
        below = position.astype(int)
        return cost[rows, below] + (position - below) * (cost[rows, below + 1] - cost[rows, below])

    return lateness
