"""Fill a wait inside a run with an exposure, since a queue never waits and the telescope should not be given away."""

import numpy as np

from ...plans.rules import TOKEN_SHARE
from ...util.arrays import Bools, Floats, Ints
from ..problem.model import Problem
from ..problem.visits import Visits
from .exposures import longest_allowed_s
from .value import Valuation

_PLACES = 12  # within the wait, at which a filler is tried
_SLACK_S = 60.0  # for slews that are not known yet
_NEARNESS = 1e-6  # among fields that add nothing, this makes the nearest win


def with_filler(
    problem: Problem, visits: Visits, first: int, last: int, lacking_s: float, spare_s: float
) -> Visits | None:
    """The sequence with one more visit between `first` and `last`, if any field can take it in the spare time.

    It is a first visit of the best field that is not yet planned, or else a further visit of a planned one.
    """
    exposure_s = float(np.clip(np.ceil(lacking_s), *problem.exposure_s))
    after = np.unique(np.linspace(first, last - 1, _PLACES).round().astype(int))
    start_s = visits.end_s[after] + problem.slew_s
    is_up = problem.up.throughout(start_s - lacking_s - _SLACK_S, start_s + exposure_s + _SLACK_S)  # [field, place]
    planned = np.bincount(visits.field, minlength=len(problem.fields)) > 0
    overlaps = Valuation(problem, visits).overlaps
    fields = np.arange(len(problem.fields))
    adds = overlaps.changes(fields, np.broadcast_to(overlaps.reach.max(axis=1, keepdims=True), overlaps.reach.shape))
    appeal = adds[:, None] + _NEARNESS * overlaps.total * problem.fields.xyz @ problem.fields.xyz[visits.field[after]].T

    def new_field() -> Visits | None:
        if spare_s < len(problem.allocation.filters) * (exposure_s + problem.slew_s):
            return None
        usable = is_up & ~(planned | problem.started)[:, None]
        for field, place in _best_first(appeal, usable)[:_PLACES]:
            if longer := _with_new_field(problem, visits, int(after[place]), field, exposure_s):
                return longer
        return None

    def further_visit() -> Visits | None:
        if spare_s < exposure_s + problem.slew_s:
            return None
        usable = is_up & planned[:, None] & _is_due(problem, visits, start_s)
        for field, place in _best_first(overlaps.field_losses()[:, None] + 0 * appeal, usable)[:1]:
            allowed_s = longest_allowed_s(problem, visits)[visits.field == field].min()
            return visits.with_visit(after[place], field, visits.band[after[place]], min(exposure_s, allowed_s))
        return None

    return further_visit() or new_field()


def _best_first(appeal: Floats, usable: Bools) -> list[tuple[int, int]]:
    field, place = np.nonzero(usable)
    order = np.lexsort((-place, -appeal[field, place]))
    return list(zip(field[order].tolist(), place[order].tolist(), strict=True))


def _is_due(problem: Problem, visits: Visits, start_s: Floats) -> Bools:
    """[field, start]: is it the revisit time away from all of the field's visits?"""
    least_s = problem.safe_revisit_s + problem.margins.late_start_s
    too_near: Ints = np.zeros((len(problem.fields), len(start_s)), int)
    np.add.at(too_near, visits.field, np.abs(visits.start_s[:, None] - start_s) < least_s)
    return too_near == 0


def _with_new_field(problem: Problem, visits: Visits, row: int, field: int, exposure_s: float) -> Visits | None:
    """A visit after `row`, and each other visit that the field needs at the end of a stretch in its filter."""
    lacking = problem.needed[field].copy()
    visits = visits.with_visit(row, field, visits.band[row], exposure_s)
    lacking[visits.band[row]] -= 1
    short_s = max(problem.exposure_s[0], float(np.ceil(TOKEN_SHARE * exposure_s)))
    for band in np.repeat(np.arange(len(lacking)), np.maximum(lacking, 0)).tolist():
        is_up = problem.up[np.array([field])].throughout(visits.end_s, visits.end_s + short_s + _SLACK_S)[0]
        apart_s = np.abs(visits.end_s[:, None] - visits.start_s[visits.field == field]).min(axis=1)
        suits = is_up & (visits.band == band)
        if not suits.any():
            return None
        visits = visits.with_visit(int(np.where(suits, apart_s, -1).argmax()), field, band, short_s)
    return visits
