"""Greedy insertion: fill a wait inside a run with exposures, since a queue cannot wait."""

import numpy as np

from ...plans.rules import TOKEN_SHARE
from ...util.arrays import Bools, Floats, Ints
from ..problem.model import Problem
from ..problem.visits import Visits
from .exposures import longest_allowed_s
from .value import Valuation

_SLACK_S = 60.0  # for slews that are not known yet
_NEARNESS = 1e-6  # among fields that add nothing, this makes the nearest win
_TRIES = 8  # new fields that may fail to find their other visits


def fill_wait(problem: Problem, visits: Visits, first: int, last: int, wait_s: float, spare_s: float) -> Visits | None:
    """The sequence with about `wait_s` more between two visits, if any field can take a visit in the spare time.

    The fillers go at the end of the first visit's filter run. They are further visits of the most valuable planned
    fields, and then first visits of the best new ones, whose other visits go where they are farthest from those.
    """
    count = int(np.ceil(wait_s / (problem.exposure_s[1] + problem.slew_s)))
    exposure_s = float(np.clip(np.ceil(wait_s / count - problem.slew_s / 2), *problem.exposure_s))
    step_s = exposure_s + problem.slew_s
    changes = np.flatnonzero(visits.band[first + 1 : last + 1] != visits.band[first])
    row = first + int(changes[0]) if len(changes) else last - 1
    band, begin_s = int(visits.band[row]), visits.end_s[row : row + 1]
    is_up = problem.up.throughout(begin_s - _SLACK_S, begin_s + count * step_s + _SLACK_S)[:, 0]
    planned = np.bincount(visits.field, minlength=len(problem.fields)) > 0
    overlaps, before = Valuation(problem, visits).overlaps, len(visits)

    if problem.allocation.extra_visits:
        is_due = _is_due(problem, visits, float(begin_s[0]))
        allowed_s = longest_allowed_s(problem, visits)
        field_allowed_s = {field: allowed_s[visits.field == field].min() for field in np.flatnonzero(planned).tolist()}
        for field in _best_first(overlaps.field_losses(), is_up & planned & is_due)[
            : int(min(count, max(spare_s, 0) / step_s))
        ]:
            visits = visits.with_visit(row, field, band, min(exposure_s, field_allowed_s[field]))
            row, count, spare_s = row + 1, count - 1, spare_s - step_s

    as_deep = np.broadcast_to(overlaps.reach.max(axis=1, keepdims=True), overlaps.reach.shape)
    nearness = problem.fields.xyz @ problem.fields.xyz[visits.field[row]]
    appeal = overlaps.changes(np.arange(len(planned)), as_deep) + _NEARNESS * (overlaps.total + 1e-9) * nearness
    field_s = len(problem.allocation.filters) * step_s
    for field in _best_first(appeal, is_up & ~planned & ~problem.started)[: count + _TRIES]:
        if count > 0 and spare_s >= field_s and (longer := _with_new_field(problem, visits, row, field, exposure_s)):
            visits, row = longer
            count, spare_s = count - 1, spare_s - field_s
    return visits if len(visits) > before else None


def _best_first(appeal: Floats, usable: Bools) -> list[int]:
    fields = np.flatnonzero(usable)
    return list(fields[np.argsort(-appeal[fields], kind="stable")].tolist())


def _is_due(problem: Problem, visits: Visits, start_s: float) -> Bools:
    """[field]: is this start the revisit time away from all of its visits?"""
    too_near = np.abs(visits.start_s - start_s) < problem.safe_revisit_s + problem.margins.late_start_s
    return np.bincount(visits.field, too_near, len(problem.fields)) == 0


def _with_new_field(
    problem: Problem, visits: Visits, row: int, field: int, exposure_s: float
) -> tuple[Visits, int] | None:
    """The sequence with all of a field's visits, the first after `row`; and the row that this first one gets."""
    lacking: Ints = problem.needed[field].copy()
    lacking[visits.band[row]] -= 1
    visits = visits.with_visit(row, field, visits.band[row], exposure_s)
    row += 1
    short_s = max(problem.exposure_s[0], float(np.ceil(TOKEN_SHARE * exposure_s)))
    for band in np.repeat(np.arange(len(lacking)), np.maximum(lacking, 0)).tolist():
        is_up = problem.up[np.array([field])].throughout(visits.end_s, visits.end_s + short_s + _SLACK_S)[0]
        own = np.flatnonzero(visits.field == field)
        places_apart = np.abs(np.arange(len(visits))[:, None] + 0.5 - own).min(axis=1)
        suits = is_up & (visits.band == band)
        if not suits.any():
            return None
        after = int(np.where(suits, places_apart, -1).argmax())
        visits = visits.with_visit(after, field, band, short_s)
        row += after < row
    return visits, row
