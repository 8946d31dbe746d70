"""The block-free optimiser: fields, times, filter order, exposures and extra visits, chosen together.

1. With any filter allowed at any time, the slot model picks the fields, counting overlaps once.
2. Each cell is given to one field, and the filters are gathered into runs.
3. The amounts are made whole.
4. The visits are routed and timed on true slews.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ...util.arrays import Floats, Ints
from ..problem.cells import greedy_cover
from ..problem.gains import Gains
from ..problem.model import Problem, Visits
from ..prune import Simple, simplify
from ..sequence.timing import estimated_value, overheads_s
from .coverage_runs import best_runs
from .filter_runs import gather_filters
from .grid import Slots, even_slots, laid_out, steps_in_slot
from .master import SlotModel, Solution
from .pricing import Menu, Recipes
from .realise import realised

_FIELDS = 700, 1500  # the shortlist is this long, the more so the more fields the night holds
_MOST_SLOTS = 240  # a longer window gets wider slots
# The least width of a slot, and the number of exposures to choose from. The usual revisit is then three slots away.
_FINE, _COARSE = (620.0, 10), (840.0, 6)
_ATTEMPTS = 3
_MOST_ROUTED = 220  # fields, over all attempts
_RIVALS = 50


def slots(problem: Problem) -> Iterator[tuple[Problem, Visits]]:
    """Valid plans from a few attempts at the last steps."""
    simple = simplify(problem)
    rng = np.random.default_rng(problem.settings.seed)
    room = problem.budget_s / simple.step_s / len(problem.allocation.filters)
    shortlist = problem.shortlist(int(np.clip(1.25 * room, *_FIELDS)), simple.exposure_s)
    model, solution = _choose_fields(shortlist, simple, rng)
    if not len(solution.recipes):
        yield problem, Visits.of([])
        return
    model, solution = _narrowed(model, solution)
    yield from ((model.menu.problem, visits) for visits in _sequences(model, solution, rng))


def _sequences(model: SlotModel, solution: Solution, rng: np.random.Generator) -> Iterator[Visits]:
    problem, change_s = model.menu.problem, model.menu.problem.telescope.mount.filter_change_s
    if not problem.objective.needs_distances:
        worth = model.menu.gains.pair[:, 0, 0]
        return _rigid(model, solution, lambda slew_s: best_runs(problem, worth, slew_s, model.least_price, rng))
    pattern, solution = gather_filters(model, solution)
    for _ in range(2):
        model.menu.revalue(_owned(model.menu, solution))
        model.revalue()
        solution = model.relax(3, noise=0.05, enough=2e-4)
    low_s, high_s = problem.exposure_s
    if low_s < high_s:
        return _with_give(model, pattern, solution)
    return _rigid(model, solution, partial(laid_out, model.slots, pattern, model.load_s(solution), change_s, low_s))


def _choose_fields(problem: Problem, simple: Simple, rng: np.random.Generator) -> tuple[SlotModel, Solution]:
    (low_s, high_s), slew_s = problem.exposure_s, problem.slew_s + 1
    step_s = high_s + slew_s
    least_s, rungs = _COARSE if len(problem.fields) > _FIELDS[0] else _FINE
    width_s = step_s * steps_in_slot(step_s) if low_s == high_s else max(step_s, least_s)
    width_s *= np.ceil(sum(end_s - begin_s for begin_s, end_s in problem.spans) / width_s / _MOST_SLOTS)
    grid = even_slots(problem.spans, width_s, len(problem.filters))
    menu = Menu(problem, grid, np.unique(np.geomspace(low_s, high_s, rungs).round().clip(low_s, high_s)), slew_s)
    scale = max(simple.total, 1e-3 * float(problem.gains.whole[:, :, -1].sum()), 1e-12)
    model = SlotModel(menu, grid, max(problem.settings.min_gain, 1e-5) * scale / 3600, scale, rng)
    for share in (0.1, 1.0, 0.3):  # guesses at the price of time, as shares of its average yield
        best = model.seed(np.full(len(grid), model.least_price + share * scale / problem.budget_s), noise=0.4)
    for _ in range(2):
        model.count_overlaps_once(_overlap_loss(menu, best))
        solution = model.relax(3, noise=0.2)
        best = model.seed(solution.price, noise=0.0)
    return model, solution


def _narrowed(model: SlotModel, solution: Solution) -> tuple[SlotModel, Solution]:
    """A smaller, quicker model: only the fields in use or nearly so, each with cells of its own."""
    gains = _owned(model.menu, solution)
    worth = gains.whole[:, :, -1].sum(axis=1)
    keep = np.isin(np.arange(len(worth)), solution.recipes.field)
    keep |= worth > 0.5 * np.quantile(worth[keep], 0.05)
    if not model.menu.problem.objective.needs_distances:  # the last model chooses among overlapping fields afresh
        keep[np.argsort(-model.menu.gains.pair[:, 0, 0], kind="stable")[:_RIVALS]] = True
    rows = np.flatnonzero(keep)
    menu = model.menu.among(rows, gains.grouped(rows, np.arange(len(rows)), len(rows)))
    narrow = model.like(menu, model.slots)
    narrow.offer(replace(solution.recipes, field=np.searchsorted(rows, solution.recipes.field)))
    for _ in range(2):
        narrow.seed(solution.price, noise=0.2)
    return narrow, narrow.relax(2)


def _with_give(model: SlotModel, pattern: Ints, solution: Solution) -> Iterator[Visits]:
    """Exposures that can vary absorb the rounding. Try again if routing and timing still lost much."""
    problem, promised = model.menu.problem, model.menu.value(solution.recipes) @ solution.amount
    tried = set()
    for attempt in range(_ATTEMPTS):
        whole = model.rounded(solution, shuffle=attempt > 0)
        if (key := whole.recipes.keys().tobytes()) in tried:
            return
        tried.add(key)
        yield (visits := realised(model, pattern[0], whole))
        if estimated_value(problem, visits) > (0.995 - 0.005 * attempt - len(visits) / 20_000) * promised:
            return
        if (attempt + 1) * len(whole.recipes) > _MOST_ROUTED:
            return


def _rigid(model: SlotModel, relaxed: Solution, lay_out: Callable[[float], Slots]) -> Iterator[Visits]:
    """A fixed exposure needs slots that hold it exactly. The second attempt assumes the first one's mean slew."""
    problem, slew_s = model.menu.problem, model.menu.slew_s
    change_s = problem.telescope.mount.filter_change_s
    for _ in range(2):
        exact = lay_out(slew_s)
        visits = _whole_on(exact, model, relaxed, slew_s) if len(exact) else Visits.of([])
        yield visits
        if len(visits) < 2:
            return
        true_s = float((overheads_s(problem, visits)[1:] - change_s * (np.diff(visits.band) != 0)).mean())
        slew_s = true_s + 0.2 if abs(true_s - slew_s) > 1 else max(slew_s - 2, problem.telescope.mount.readout_s)


def _whole_on(exact: Slots, model: SlotModel, relaxed: Solution, slew_s: float) -> Visits:
    problem = model.menu.problem
    menu = Menu(
        problem, exact, model.menu.ladder_s, slew_s, None if not problem.objective.needs_distances else model.menu.gains
    )
    final = model.like(menu, exact)
    if not problem.objective.needs_distances:
        final.count_overlaps_once(problem.gains.pair[:, 0, 0])
    for _ in range(3):
        final.seed(np.interp(exact.middle_s, model.slots.middle_s, relaxed.price), noise=0.15)
    final.relax(6, noise=0.1)
    return realised(final, exact.allows.argmax(axis=1), final.dive())


def _cell_values(menu: Menu, recipes: Recipes) -> Floats:
    """For each (field, cell) pair, the gain from one recipe for each of some fields."""
    levels = np.full((2, menu.problem.gains.pair.shape[1], len(menu.fields)), -np.inf)
    levels[:, :, recipes.field] = menu.levels(recipes)
    return menu.problem.cell_values(*levels).sum(axis=0)


def _overlap_loss(menu: Menu, recipes: Recipes) -> Floats:
    """What is counted twice if the two best fields of a cell both follow these recipes."""
    if not menu.problem.objective.needs_distances:
        return menu.problem.gains.pair[:, 0, 0]
    cells, value = menu.problem.cells, _cell_values(menu, recipes)
    return value[np.lexsort((value, cells.cell))[np.cumsum(cells.sharing) - np.minimum(cells.sharing, 2)]]


def _owned(menu: Menu, solution: Solution) -> Gains:
    """Each field's gains when every cell counts for one field only: its deepest, or else the best unused one."""
    problem, cells = menu.problem, menu.problem.cells
    amount = np.bincount(solution.recipes.field, solution.amount, cells.fields)
    recipes = solution.recipes[np.argsort(solution.amount, kind="stable")]  # a field's largest comes last, and counts
    value, size = _cell_values(menu, recipes[amount[recipes.field] > 0.5]), problem.gains.whole[:, :, -1].sum(axis=1)
    best = np.lexsort((cells.field_sums(size)[cells.field], value, cells.cell))[np.cumsum(cells.sharing) - 1]
    owner = np.where(value[best] > 0, cells.field[best], -1)
    for field, gain in greedy_cover(cells, size * (owner < 0), cost=1 / (1 + amount)):
        if gain <= 0:
            break
        own = cells.of_field[field]
        owner[own[owner[own] < 0]] = field
    owned = np.argsort(owner, kind="stable")[np.sum(owner < 0) :]
    return problem.gains.grouped(owned, owner[owned], cells.fields)
