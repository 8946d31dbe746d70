"""The validity pass: time a sequence on true slews, and shorten or drop whatever does not fit."""

from dataclasses import replace

import numpy as np

from ...telescope.depth import exposure_gain_mag
from ...util.arrays import Bools, Floats, Ints
from ..problem.model import Problem, Visits

_SPARE_S = 0.02  # covers rounding to the millisecond
# A queue will not turn to a field before it is up, so a plan may count on only this much of the slew before then.
QUEUE_LAG_S = 50.0
_LONG = 150  # a sequence with more visits loses several fields between one timing and the next
_CHAINS = 40
_HOPELESS_S = 300.0  # an overrun that no refinement of the slews will mend


def overheads_s(problem: Problem, visits: Visits) -> Floats:
    """The slew and filter change before each visit, at the visits' present times."""
    mount, leave_s = problem.telescope.mount, (visits.start_s + visits.exposure_s)[:-1]
    before, after = problem.angles_deg(np.stack([visits.field[:-1], visits.field[1:]]), leave_s)
    between_s = mount.slew_s(before, after) + mount.filter_change_s * (np.diff(visits.band) != 0)
    return np.r_[mount.readout_s, between_s][: len(visits)]


def earliest(problem: Problem, visits: Visits, wait: bool) -> tuple[Visits, Floats, Ints]:
    """Start each visit as soon as it can, or with `wait` no sooner than its present start.

    Also return by how much each overruns its field's interval, and the visit that held each one up (or −1).
    """
    rise_s, set_s = problem.up[visits.field].nearest(visits.middle_s)
    release_s = np.maximum(rise_s, visits.start_s if wait else -np.inf) + _SPARE_S
    overhead_s, cause = np.zeros(len(visits)), np.full(len(visits), -1)
    for attempt in range(100):  # slews depend on the time and the times on the slews; a few rounds settle both
        true_s = overheads_s(problem, visits)
        if attempt and (true_s <= overhead_s).all():
            break
        overhead_s = (true_s if attempt < 3 else np.maximum(overhead_s, true_s)) + 0.01 * 2 ** min(attempt, 8)
        ready_s = np.maximum(release_s, rise_s + overhead_s - QUEUE_LAG_S)
        start_s, cause = _push_forward(visits, ready_s, overhead_s + _SPARE_S, problem.revisit_s + _SPARE_S)
        visits = replace(visits, start_s=start_s)
        if attempt >= 2 and (start_s + visits.exposure_s - set_s).max(initial=0) > _HOPELESS_S:
            break
    return visits, visits.start_s + visits.exposure_s + _SPARE_S - set_s, cause


def _push_forward(visits: Visits, release_s: Floats, overhead_s: Floats, revisit_s: float) -> tuple[Floats, Ints]:
    starts: list[float] = []
    causes, free_s = [], -np.inf
    last_row: dict[int, int] = {}
    columns = (visits.field, release_s, overhead_s, visits.exposure_s)
    for row, (field, ready_s, slew_s, exposure_s) in enumerate(zip(*(each.tolist() for each in columns), strict=True)):
        cause = -1
        if free_s + slew_s > ready_s:
            ready_s, cause = free_s + slew_s, row - 1
        if field in last_row and starts[last_row[field]] + revisit_s > ready_s:
            ready_s, cause = starts[last_row[field]] + revisit_s, last_row[field]
        starts.append(ready_s)
        causes.append(cause)
        free_s, last_row[field] = ready_s + exposure_s, row
    return np.array(starts), np.array(causes, int)


def timed(problem: Problem, visits: Visits, wait: bool = False) -> Visits:
    """The sequence with every rule kept. Where something must go, it is the field that adds least."""
    shortest_s, patience = problem.exposure_s[0], 20
    while len(visits):
        placed, overrun_s, cause = earliest(problem, visits, wait)
        excess_s = (placed.exposure_s + overheads_s(problem, placed)).sum() + _SPARE_S - problem.allocation.max_time_s
        culprits = np.arange(len(visits))
        if overrun_s.max() > 0:
            culprits = _chain(cause, int(np.argmax(overrun_s > 0)))
            excess_s, head = overrun_s[culprits[0]], culprits[-1]
            if wait and patience and placed.start_s[head] < visits.start_s[head] + 2 * _SPARE_S:  # it was only waiting
                sooner_s = np.isin(np.arange(len(visits)), culprits) * (excess_s + 0.1)
                visits = replace(visits, start_s=visits.start_s - sooner_s)
                patience -= 1
                continue
        elif excess_s <= 0:
            return replace(placed, start_s=placed.start_s.round(3))
        spare_s = np.zeros(len(visits))
        spare_s[culprits] = visits.exposure_s[culprits] - shortest_s
        if spare_s.sum() > 1.5 * excess_s:
            cut_s = np.ceil(spare_s * (excess_s / spare_s.sum()) * 10) / 10
            visits = replace(visits, exposure_s=np.maximum(visits.exposure_s - cut_s, shortest_s).round(1))
        else:
            late = np.flatnonzero(overrun_s > 0)[:: 1 + np.sum(overrun_s > 0) // _CHAINS]
            later = [(_chain(cause, row), overrun_s[row]) for row in late[1:].tolist() if len(visits) > _LONG]
            visits = visits[~_sacrificed(problem, placed, [(culprits, excess_s), *later])[visits.field]]
    return visits


def _chain(cause: Ints, row: int) -> Ints:
    """A visit, the one that held it up, and so on back."""
    causes, chain = cause.tolist(), [row]
    while causes[chain[-1]] >= 0:
        chain.append(causes[chain[-1]])
    return np.array(chain)


def _sacrificed(problem: Problem, visits: Visits, chains: list[tuple[Ints, float]]) -> Bools:
    """The fields that add least, enough of them to free half of the seconds that each chain of visits lacks.

    Dropping a field also shortens slews, and raises its neighbours' worth, so the rest waits for a fresh timing.
    """
    value, gone = field_values(problem, visits), np.zeros(len(problem.fields), bool)
    length_s = visits.exposure_s + overheads_s(problem, visits)
    for rows, overrun_s in chains:
        freed_s = np.bincount(visits.field[rows], length_s[rows], len(gone))
        if (lacking_s := overrun_s / 2 - freed_s @ gone) > 0 and not gone[visits.field[rows[0]]]:
            if lacking_s > freed_s @ ~gone / 4 and len(visits) > _LONG:  # no fair sacrifice would save this visit
                gone[visits.field[rows[0]]] = True
                continue
            suspects = np.flatnonzero(freed_s * ~gone)
            suspects = suspects[np.argsort(value[suspects], kind="stable")]
            gone[suspects[: 1 + np.sum(np.cumsum(freed_s[suspects]) < lacking_s) * (len(visits) > _LONG)]] = True
    return gone


def cell_values(problem: Problem, visits: Visits) -> Floats:
    """[light curve, (field, cell) pair]: what each field's own visits gain in each of its cells."""
    count = len(problem.fields)
    level = problem.levels(visits.field, visits.middle_s)[:, visits.band, np.arange(len(visits))]
    level = level + exposure_gain_mag(visits.exposure_s)
    deepest, second = np.full((2, len(level), count), -np.inf)
    for model, own in enumerate(level):
        order = np.lexsort((own, visits.field))
        field = visits.field[order]
        deepest[model, field] = own[order]  # the last one written stays
        runner_up = np.flatnonzero(field[1:] == field[:-1])
        second[model, field[runner_up]] = own[order][runner_up]
    return problem.cell_values(deepest, second)


def field_values(problem: Problem, visits: Visits) -> Floats:
    """What the plan would lose without each field, about."""
    return _losses(problem, cell_values(problem, visits))[0]


def estimated_value(problem: Problem, visits: Visits) -> float:
    """What the visits add to the objective, leaving out pairs of visits to different fields."""
    return _losses(problem, cell_values(problem, visits))[1]


def _losses(problem: Problem, value: Floats) -> tuple[Floats, float]:
    """Each field's lead over the runner-up in the cells where it is best; and the total of the best."""
    cells, loss, total = problem.cells, np.zeros(len(problem.fields)), 0.0
    for own in value:
        rows = np.flatnonzero(own)
        rows = rows[np.lexsort((own[rows], cells.cell[rows]))]
        shared = cells.cell[rows[1:]] == cells.cell[rows[:-1]]
        leads = np.r_[~shared, True][: len(rows)]
        lead = own[rows] - np.r_[0, own[rows[:-1]] * shared][: len(rows)]
        loss += np.bincount(cells.field[rows[leads]], lead[leads], len(loss))
        total += own[rows[leads]].sum()
    return loss, total


def trimmed(problem: Problem, visits: Visits) -> Visits:
    """The visits without the fields that fail to pay the penalty, or the least gain for their time."""
    value, settings = cell_values(problem, visits), problem.settings
    hours = np.bincount(visits.field, visits.exposure_s + problem.slew_s, len(problem.fields)) / 3600
    while hours.any():
        loss, total = _losses(problem, value)
        surplus = np.where(hours > 0, loss - settings.penalty - settings.min_gain * total * hours, np.inf)
        if surplus[worst := surplus.argmin()] > 0:
            break
        hours[worst], value[:, problem.cells.field == worst] = 0, 0
    return visits[hours[visits.field] > 0]


def finished(problem: Problem, visits: Visits, wait: bool = False) -> Visits:
    """Trim and time a sequence: the last step of every strategy."""
    visits = timed(problem, trimmed(problem, visits), wait)
    kept = trimmed(problem, visits)
    return visits if len(kept) == len(visits) else timed(problem, kept, wait)
