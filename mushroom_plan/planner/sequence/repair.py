"""The validity pass: a repair heuristic that makes any sequence keep every rule, in a few runs without waits.

The sequence is timed back to back, and its worst conflict is mended, again and again. A conflict is a stretch of
visits that is either too short (a revisit or a rising field would have to be waited for) or too long (a field sets,
or a cap is passed). Remedies are tried from the cheapest to the dearest:

1. Move one of its two visits among their neighbours, or join two runs.
2. Change exposures, if they may vary.
3. If it is too short, start another run there, fill the wait with further visits, or give up a lesser run for it.
4. Drop the visits or fields that add least for their time.
"""

import dataclasses
from dataclasses import dataclass, replace

import numpy as np

from ...util.arrays import Floats, Ints, run_starts
from ..problem.model import Problem
from ..problem.visits import Visits
from .exposures import is_optional
from .fill import fill_wait
from .timing import Windows, earliest_starts_s, time_runs
from .timing_lp import adjust
from .value import Valuation

_WORTH_A_QUEUE_S = 600.0  # a shorter wait is of little use to other programmes, and is closed if it can be
_REACH = 12  # a visit may move this many places
_ADJUSTMENTS = 3  # in a row
_MOST_SHORTENING = 0.4  # of the shutter time; beyond that it is better to drop something
_MOVES_TRIED = 2  # on true slews
_UPHEAVAL_S = 1.0  # what a move costs for each place that it shifts a visit
_SMALL_S = 30.0
_TOLERANCE_S = 1e-3


@dataclass(frozen=True)
class Conflict:
    """The time from the start of visit `first` to the start of `last` must grow by `lacking_s`, or shrink."""

    first: int
    last: int
    lacking_s: float


@dataclass
class _Effort:
    """What the pass may still try. Once moves and fillers are used up it can only drop visits, so it always ends."""

    moves_left: int = 20
    fills_left: int = 30
    filled: set[tuple[int, int, int]] = dataclasses.field(default_factory=set)  # conflicts, so that none comes twice
    adjustments: int = 0  # since the sequence last changed


def repair(problem: Problem, visits: Visits) -> Visits:
    """A valid sequence, from one that has been cut into runs."""
    effort = _Effort()
    while len(visits):
        visits, windows = time_runs(problem, visits)
        capped_rows, excess_s = _over_a_cap(problem, visits, windows)
        conflict = _worst_conflict(visits, windows)
        if conflict is None and excess_s <= 0:
            return replace(visits, start_s=visits.start_s.round(3))
        if conflict and (rearranged := _rearranged(problem, visits, windows, conflict, effort)):
            visits = rearranged
        elif _is_worth_adjusting(problem, visits, conflict, excess_s, effort):
            visits = adjust(problem, visits)
            effort.adjustments += 1
            continue
        elif conflict is None or excess_s > 0:
            visits = _dropped(problem, visits, windows, capped_rows, excess_s)
        else:
            widened = _widened(problem, visits, windows, conflict, effort)
            visits = widened or _sacrificed(problem, visits, windows, conflict)
        effort.adjustments = 0
    return visits


def _rearranged(
    problem: Problem, visits: Visits, windows: Windows, conflict: Conflict, effort: _Effort
) -> Visits | None:
    """A long wait is best left to a new run, and a small conflict to a move."""
    if conflict.lacking_s > _WORTH_A_QUEUE_S:
        return _split(problem, visits, conflict)
    if effort.moves_left <= 0:
        return None
    effort.moves_left -= 1
    if merged := _merged(problem, visits, windows, conflict):
        return merged
    return _moved(problem, visits, windows, conflict) if -conflict.lacking_s < _WORTH_A_QUEUE_S else None


def _is_worth_adjusting(
    problem: Problem, visits: Visits, conflict: Conflict | None, excess_s: float, effort: _Effort
) -> bool:
    """A small conflict after an adjustment is mostly due to slews that it changed, so another may mend it."""
    low_s, high_s = problem.exposure_s
    lacking_s = conflict.lacking_s if conflict else 0.0
    if low_s == high_s or max(excess_s, -lacking_s) > _MOST_SHORTENING * visits.exposure_s.sum():
        return False
    if conflict and lacking_s > (high_s - visits.exposure_s[conflict.first : conflict.last]).sum():
        return False
    return effort.adjustments < (_ADJUSTMENTS if abs(lacking_s) < _SMALL_S else 1)


def _over_a_cap(problem: Problem, visits: Visits, windows: Windows) -> tuple[Ints, float]:
    """The visits under the cap that has the least to spare, and how far they pass it."""
    length_s = visits.exposure_s + windows.overhead_s
    night = problem.telescope.night_of(visits.start_s)
    nightly_s = np.bincount(night - night.min(), length_s)
    if (excess_s := nightly_s.max() - problem.allocation.max_nightly_s) > 0:
        return np.flatnonzero(night - night.min() == nightly_s.argmax()), excess_s
    return np.arange(len(visits)), length_s.sum() - problem.allocation.max_time_s


def _spare_s(problem: Problem, visits: Visits, windows: Windows, row: int) -> float:
    """The telescope time that the caps have left, in the night of one visit."""
    length_s = visits.exposure_s + windows.overhead_s
    night = problem.telescope.night_of(visits.start_s)
    nightly_s = length_s[night == night[row]].sum()
    return min(problem.allocation.max_time_s - length_s.sum(), problem.allocation.max_nightly_s - nightly_s)


def _worst_conflict(visits: Visits, windows: Windows) -> Conflict | None:
    """In the first run that has any: its shortest revisit, or else the two visits whose windows disagree most."""
    short_s, late_s = _breaches_s(visits, windows)
    faulty = np.flatnonzero(np.maximum(short_s, late_s) > _TOLERANCE_S)
    if not len(faulty):
        return None
    rows = np.flatnonzero(visits.run == visits.run[faulty[0]])
    soonest, latest = int(rows[short_s[rows].argmax()]), int(rows[late_s[rows].argmax()])
    earliest_s = earliest_starts_s(visits, windows)
    rising = int(rows[(earliest_s - visits.start_s)[rows].argmax()])  # it holds the run back
    if late_s[latest] > _TOLERANCE_S and rising > latest:
        return Conflict(latest, rising, float(late_s[latest]))
    if late_s[latest] > _TOLERANCE_S:
        return Conflict(_holding_back(visits, windows, rising), latest, -float(late_s[latest]))
    return Conflict(int(windows.previous[soonest]), soonest, float(short_s[soonest]))


def _holding_back(visits: Visits, windows: Windows, row: int) -> int:
    """The visit whose field's rising sets this one's start, in its own run or by way of earlier ones."""
    slack_s = visits.start_s - earliest_starts_s(visits, windows)
    while visits.start_s[row] > windows.earliest_s[row] + _TOLERANCE_S and visits.run[row] != visits.run[0]:
        previous = windows.previous[row]
        is_revisit = (
            previous >= 0 and visits.start_s[row] < visits.start_s[previous] + windows.revisit_s[row] + _TOLERANCE_S
        )
        is_revisit = is_revisit and visits.run[previous] != visits.run[row]
        holder = previous if is_revisit else np.flatnonzero(visits.run == visits.run[row])[0] - 1
        rows = np.flatnonzero(visits.run == visits.run[holder])
        row = int(min(rows[slack_s[rows].argmin()], holder))
    return row


def _widened(problem: Problem, visits: Visits, windows: Windows, conflict: Conflict, effort: _Effort) -> Visits | None:
    """The sequence with a new run or further visits within a stretch that is too short, if it can have either."""
    if conflict.lacking_s < 0:
        return None
    if split := _split(problem, visits, conflict):
        return split
    valuation = Valuation(problem, visits)
    losses = valuation.overlaps.field_losses()
    # Dropping a field would shorten the revisits around its visits in turn, so all of those are at stake.
    slack_s = visits.start_s - visits.start_s[windows.previous] - windows.revisit_s
    across = (windows.previous >= 0) & (windows.previous <= conflict.last) & (np.arange(len(visits)) > conflict.first)
    tight = np.unique(visits.field[across & (slack_s < visits.exposure_s[conflict.first])])
    at_stake = max(losses[tight].sum(), losses[visits.field[[conflict.first, conflict.last]]].min())

    key = (len(visits), int(visits.field[conflict.first]), int(visits.field[conflict.last]))
    if effort.fills_left > 0 and key not in effort.filled:
        effort.fills_left -= 1
        effort.filled.add(key)
        spare_s = _spare_s(problem, visits, windows, conflict.first)
        if filled := fill_wait(problem, visits, conflict.first, conflict.last, conflict.lacking_s, spare_s):
            added_s = filled.exposure_s.sum() - visits.exposure_s.sum() + problem.slew_s * (len(filled) - len(visits))
            gain = Valuation(problem, filled).total - valuation.total + at_stake
            if gain > problem.hourly_floor(valuation.total) * added_s / 3600:
                return filled
    return _without_a_run(problem, visits, conflict, losses, at_stake)


def _without_a_run(problem: Problem, visits: Visits, conflict: Conflict, losses: Floats, most: float) -> Visits | None:
    """Free a queue for the conflict, by dropping the fields of another run of its night, if they are worth less."""
    night = problem.telescope.night_of(visits.start_s)
    runs = set(visits.run[night == night[conflict.first]].tolist()) - {int(visits.run[conflict.first])}
    choices = [np.unique(visits.field[visits.run == run]) for run in sorted(runs)]
    fields = min(choices, key=lambda each: losses[each].sum(), default=None)
    return None if fields is None or losses[fields].sum() >= most else visits[~np.isin(visits.field, fields)]


def _merged(problem: Problem, visits: Visits, windows: Windows, conflict: Conflict) -> Visits | None:
    """One run in place of two, if an earlier run holds a late visit back. Its revisits then need less in hand."""
    run = visits.run[conflict.last]
    night = problem.telescope.night_of(visits.start_s)
    if visits.run[conflict.first] == run or night[conflict.first] != night[conflict.last]:
        return None
    merged, merged_windows = time_runs(problem, replace(visits, run=visits.run - (visits.run >= run)))
    return merged if _total_violation_s(merged, merged_windows) < _total_violation_s(visits, windows) - 1 else None


def _moved(problem: Problem, visits: Visits, windows: Windows, conflict: Conflict) -> Visits | None:
    """The best shift or swap of either visit among its neighbours in the same filter, if that eases the run."""
    rows = np.flatnonzero(visits.run == visits.run[conflict.last])
    stretch = np.cumsum(np.diff(visits.band[rows], prepend=-1) != 0)
    orders = [np.arange(len(rows))]
    for place in {max(conflict.first - rows[0], 0), conflict.last - rows[0]}:
        for other in np.flatnonzero((stretch == stretch[place]) & (np.abs(orders[0] - place) <= _REACH)).tolist():
            swapped = orders[0].copy()
            swapped[[place, other]] = other, place
            orders += [swapped, np.insert(np.delete(orders[0], place), other, place)]
    order = np.array(orders)
    violation_s = _violation_s(visits, windows, rows, order)
    upheaval = np.abs(order - order[0]).sum(axis=1)  # a longer move takes longer slews
    for best in np.argsort(violation_s + _UPHEAVAL_S * upheaval, kind="stable")[:_MOVES_TRIED].tolist():
        if violation_s[best] > violation_s[0] - min(0.3 * abs(conflict.lacking_s), _SMALL_S):
            break
        new_rows = np.arange(len(visits))
        new_rows[rows] = rows[order[best]]
        moved, moved_windows = time_runs(problem, replace(visits[new_rows], start_s=visits.start_s))
        if _total_violation_s(moved, moved_windows) < _total_violation_s(visits, windows) - 1:
            return moved
    return None


def _breaches_s(visits: Visits, windows: Windows) -> tuple[Floats, Floats]:
    """By how much each visit comes too soon after its field's last, and too late for its window."""
    short_s = windows.revisit_s - (visits.start_s - visits.start_s[windows.previous])
    return np.maximum(short_s, 0) * (windows.previous >= 0), np.maximum(visits.start_s - windows.latest_s, 0)


def _total_violation_s(visits: Visits, windows: Windows) -> float:
    short_s, late_s = _breaches_s(visits, windows)
    return float(short_s.sum() + np.maximum.reduceat(late_s, run_starts(visits.run)).sum())


def _violation_s(visits: Visits, windows: Windows, rows: Ints, order: Ints) -> Floats:
    """[order]: the seconds of conflict in a run, were its visits reordered and its slews to stay as they are."""
    overhead_s = np.r_[windows.overhead_s[rows[1:]], 0]
    step_s = visits.exposure_s[rows][order] + overhead_s
    offset_s = np.empty(order.shape)
    np.put_along_axis(offset_s, order, np.cumsum(step_s, axis=1) - step_s, axis=1)
    earliest_s = (earliest_starts_s(visits, windows)[rows] - offset_s).max(axis=1, keepdims=True)
    late_s = np.maximum(earliest_s + offset_s - windows.latest_s[rows], 0).max(axis=1)
    second = np.flatnonzero(windows.previous[rows] >= rows[0])
    gap_s = offset_s[:, second] - offset_s[:, windows.previous[rows[second]] - rows[0]]
    return late_s + np.maximum(windows.revisit_s[rows[second]] - gap_s, 0).sum(axis=1)


def _split(problem: Problem, visits: Visits, conflict: Conflict) -> Visits | None:
    """A new run within the conflict, if the night may have another; at a change of filter if there is one."""
    night = problem.telescope.night_of(visits.start_s)
    if visits.run[conflict.first] != visits.run[conflict.last]:
        return None
    if len(np.unique(visits.run[night == night[conflict.first]])) >= problem.allocation.max_queues:
        return None
    within = np.arange(conflict.first + 1, conflict.last + 1)
    changes = within[visits.band[within] != visits.band[within - 1]]
    waits_for_rising = visits.field[conflict.first] != visits.field[conflict.last]
    after = np.arange(len(visits)) >= (conflict.last if waits_for_rising or not len(changes) else changes[-1])
    start_s = visits.start_s - conflict.lacking_s * (
        waits_for_rising & ~after & (visits.run == visits.run[conflict.first])
    )
    return replace(visits, start_s=start_s, run=visits.run + after)


def _sacrificed(problem: Problem, visits: Visits, windows: Windows, conflict: Conflict) -> Visits:
    """The sequence without whatever costs least to lose and eases the conflict."""
    ends = np.unique([conflict.first, conflict.last])
    if conflict.lacking_s > 0:
        return _dropped(problem, visits, windows, ends, 0.0)
    # Dropping the visit that is late ends its conflict outright, unless the one before it is nearly as late.
    rows = np.arange(conflict.first, conflict.last + 1)
    late_s = np.maximum(visits.start_s - windows.latest_s, 0)[rows]
    eased_s = np.zeros(len(rows))
    eased_s[-1] = late_s[-1] - late_s[:-1].max(initial=0)
    return _dropped(problem, visits, windows, rows, -conflict.lacking_s, eased_s)


def _dropped(
    problem: Problem, visits: Visits, windows: Windows, rows: Ints, excess_s: float, eased_s: Floats | float = 0.0
) -> Visits:
    """Drop the optional visits or whole fields that add least for the time that they free among `rows`.

    Dropping shortens slews and raises the neighbours' worth, so only half of the excess goes before a fresh timing.
    """
    valuation = Valuation(problem, visits)
    freed_s = np.maximum((visits.exposure_s + np.minimum(windows.overhead_s, problem.slew_s))[rows], eased_s)
    fields, number = np.unique(visits.field[rows], return_inverse=True)
    optional = np.flatnonzero(is_optional(problem, visits)[rows])
    # The choices are each optional visit, and then each field.
    field = np.r_[visits.field[rows[optional]], fields]
    loss = np.r_[valuation.visit_losses(rows[optional]), valuation.overlaps.field_losses()[fields]]
    freed_s = np.r_[freed_s[optional], np.bincount(number, freed_s)]
    order = np.argsort(loss / np.minimum(freed_s, max(excess_s, 1.0)), kind="stable")
    order = order[np.sort(np.unique(field[order], return_index=True)[1])]  # one choice for each field
    chosen = order[: 1 + np.sum(np.cumsum(freed_s[order])[1:] < excess_s / 2)]
    gone = np.isin(visits.field, field[chosen[chosen >= len(optional)]])
    gone[rows[optional[chosen[chosen < len(optional)]]]] = True
    return visits[~gone]
