"""Time a sequence as a queue runs it: back to back within each run, on true slews, with margins.

A run has one free number, its start. Each visit has a window of starts in which its field is up, and must follow its
field's last visit by the revisit time. Both are narrowed by the *drift*: how far a run can get ahead or behind if its
overheads are not quite as the profile says.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...plans.runs import LONGEST_PAUSE_S
from ...util.arrays import Floats, Ints, run_starts
from ..problem.model import Problem
from ..problem.visits import Visits

SPARE_S = 0.02  # covers rounding to the millisecond
BETWEEN_RUNS_S = LONGEST_PAUSE_S + 5  # any less, and two runs would be sent as one queue
_PASSES = 40  # slews depend on the times and the times on the slews; a few passes settle both


@dataclass(frozen=True, eq=False)
class Windows:
    """What each visit's start must keep to, worked out at the visits' present times.

    Attributes
    ----------
    overhead_s
        The slew and filter change before it.
    earliest_s, latest_s
        Its field is up from when the telescope turns to it until the shutter closes, whatever the drift.
    safe_s
        The latest start at which it is still taken if its queue starts late.
    previous, revisit_s
        The row of its field's last visit, or −1, and the time that must pass after that.
    """

    overhead_s: Floats
    earliest_s: Floats
    latest_s: Floats
    safe_s: Floats
    previous: Ints
    revisit_s: Floats


def overheads_s(problem: Problem, visits: Visits) -> Floats:
    """The slew and filter change before each visit, at the visits' present times."""
    mount = problem.telescope.mount
    before, after = problem.angles_deg(np.stack([visits.field[:-1], visits.field[1:]]), visits.end_s[:-1])
    between_s = mount.slew_s(before, after) + mount.filter_change_s * (np.diff(visits.band) != 0)
    return np.r_[mount.readout_s, between_s][: len(visits)]


def windows_of(problem: Problem, visits: Visits, overhead_s: Floats) -> Windows:
    margins = problem.margins
    drift_s = margins.overhead_share * _sum_in_run(visits, overhead_s)
    rise_s, set_s = problem.up[visits.field].nearest(visits.middle_s)
    # The telescope decides on a field before it slews. Without margins, nothing is kept in hand for that.
    lead_s = overhead_s if margins.overhead_share else np.zeros(len(visits))
    drift_before_s = drift_s - margins.overhead_share * overhead_s
    latest_s = set_s - np.maximum(visits.exposure_s, drift_before_s - lead_s + problem.exposure_s[0]) - SPARE_S
    safe_s = np.minimum(latest_s, set_s + lead_s - margins.late_start_s)

    previous = visits.previous
    same_run = visits.run == visits.run[previous]
    across_runs_s = np.maximum(drift_s, drift_s[previous]) + margins.late_start_s
    margin_s = margins.revisit_s + np.where(same_run, drift_s - drift_s[previous], across_runs_s)
    revisit_s = problem.revisit_s + (margin_s + SPARE_S if problem.revisit_s else 0 * margin_s)
    return Windows(overhead_s, rise_s + lead_s + drift_before_s + SPARE_S, latest_s, safe_s, previous, revisit_s)


def offsets_s(visits: Visits, overhead_s: Floats) -> Floats:
    """Each visit's start, counted from the first start of its run."""
    step_s = np.r_[0, visits.exposure_s[:-1]] + overhead_s
    step_s[run_starts(visits.run)] = 0
    return _sum_in_run(visits, step_s)


def time_runs(problem: Problem, visits: Visits) -> tuple[Visits, Windows]:
    """Close every wait within a run, and start each run as near to its present time as its windows allow.

    Where no start suits all of a run's visits, some are left outside their windows, for `repair` to mend.
    """
    overhead_s = overheads_s(problem, visits) + 2 * SPARE_S
    for attempt in range(_PASSES):
        windows = windows_of(problem, visits, overhead_s)
        visits = replace(visits, start_s=_starts_s(visits, windows))
        true_s = overheads_s(problem, visits) + SPARE_S
        if (true_s <= overhead_s).all() and (attempt > 2 or (overhead_s - true_s).max() < 0.5):
            break
        overhead_s = (true_s if attempt < 3 else np.maximum(overhead_s, true_s)) + SPARE_S * 2 ** min(attempt, 8)
    return visits, windows


def _sum_in_run(visits: Visits, values: Floats) -> Floats:
    total = np.cumsum(values)
    firsts = run_starts(visits.run)
    return total - np.repeat((total - values)[firsts], np.diff(np.r_[firsts, len(values)]))


def _starts_s(visits: Visits, windows: Windows) -> Floats:
    offset_s, runs = offsets_s(visits, windows.overhead_s), visits.run_rows
    revisits = np.flatnonzero((windows.previous >= 0) & (visits.run != visits.run[windows.previous]))
    pause_s = windows.overhead_s + BETWEEN_RUNS_S

    # Backwards: the latest that each run can start and leave the later ones their room.
    latest_s = windows.latest_s.copy()
    run_latest_s = []
    for rows in reversed(runs):
        run_latest_s.append(start_s := float((latest_s - offset_s)[rows].min()))
        if (first := rows[0]) > 0:
            latest_s[first - 1] = min(latest_s[first - 1], start_s - pause_s[first] - visits.exposure_s[first - 1])
            later = revisits[visits.run[revisits] == visits.run[first]]
            np.minimum.at(latest_s, windows.previous[later], start_s + (offset_s - windows.revisit_s)[later])

    # Forwards: no visit may be too early, so any conflict shows as a visit that is too late.
    starts_s = visits.start_s.copy()
    for rows, last_s in zip(runs, reversed(run_latest_s), strict=True):
        earliest_s = earliest_starts_s(replace(visits, start_s=starts_s), windows)
        safe_s = (windows.safe_s - offset_s)[rows].min()
        present_s = np.median((visits.start_s - offset_s)[rows])
        starts_s[rows] = max((earliest_s - offset_s)[rows].max(), min(present_s, last_s, safe_s)) + offset_s[rows]
    return starts_s


def earliest_starts_s(visits: Visits, windows: Windows) -> Floats:
    """The earliest start of each visit, given its field's rising and the visits of earlier runs."""
    previous = windows.previous
    in_earlier_run = (previous >= 0) & (visits.run != visits.run[previous])
    due_s = np.where(in_earlier_run, visits.start_s[previous] + windows.revisit_s, -np.inf)
    firsts = run_starts(visits.run)[1:]
    due_s[firsts] = np.maximum(due_s[firsts], visits.end_s[firsts - 1] + windows.overhead_s[firsts] + BETWEEN_RUNS_S)
    return np.maximum(windows.earliest_s, due_s)


def overruns(problem: Problem, visits: Visits) -> bool:
    """Would a field set, if each visit were put off for as long as the true slews before it need?"""
    length_s = np.r_[0, visits.exposure_s[:-1] + overheads_s(problem, visits)[1:]]
    elapsed_s = np.cumsum(length_s)
    start_s = elapsed_s + np.maximum.accumulate(visits.start_s - elapsed_s)
    return bool((start_s + visits.exposure_s > problem.up[visits.field].nearest(visits.middle_s)[1] + SPARE_S).any())
