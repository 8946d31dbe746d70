"""How far each visit's exposure may change, or whether it may go, without breaking its field's filter rules."""

from dataclasses import replace

import numpy as np

from ...plans.rules import TOKEN_SHARE
from ...util.arrays import Bools, Floats
from ..problem.model import Problem
from ..problem.visits import Visits


def longest_s(problem: Problem, visits: Visits) -> Floats:
    """[field, filter]: the longest exposure, earlier ones included."""
    longest = problem.history.longest_s.copy()
    np.maximum.at(longest, (visits.field, visits.band), visits.exposure_s)
    return longest


def is_longest(problem: Problem, visits: Visits) -> Bools:
    """For each field and filter, the one visit that gives it its longest exposure, unless an earlier one does."""
    key = visits.field * len(problem.filters) + visits.band
    order = np.lexsort((visits.exposure_s, key))
    marked = np.zeros(len(visits), bool)
    marked[order[np.diff(key[order], append=-1) != 0]] = True
    return marked & (visits.exposure_s > problem.history.longest_s[visits.field, visits.band])


def shortest_allowed_s(problem: Problem, visits: Visits) -> Floats:
    """Any of the visits may be shortened to this at once."""
    least_s = np.full(len(visits), problem.exposure_s[0])
    if problem.allocation.no_token_visits:
        token_s = np.ceil(TOKEN_SHARE * longest_s(problem, visits).max(axis=1)[visits.field])
        least_s = np.maximum(least_s, token_s * is_longest(problem, visits))
    return np.minimum(least_s, visits.exposure_s)


def longest_allowed_s(problem: Problem, visits: Visits) -> Floats:
    """Any of the visits may be lengthened to this at once."""
    most_s = np.full(len(visits), problem.exposure_s[1])
    if problem.allocation.no_token_visits:
        most_s = np.minimum(most_s, np.floor(longest_s(problem, visits).min(axis=1)[visits.field] / TOKEN_SHARE))
    return np.maximum(most_s, visits.exposure_s)


def is_optional(problem: Problem, visits: Visits) -> Bools:
    """Which visits could go, one from a field, and leave that field's other visits valid."""
    key = visits.field * len(problem.filters) + visits.band
    optional = np.bincount(key)[key] > problem.needed[visits.field, visits.band]
    if problem.allocation.no_token_visits:
        leading = is_longest(problem, visits)
        next_longest_s = longest_s(problem, visits[~leading])[visits.field, visits.band]
        enough_s = TOKEN_SHARE * longest_s(problem, visits).max(axis=1)[visits.field]
        optional &= ~leading | (next_longest_s >= enough_s)
    return optional


def without_tokens(problem: Problem, visits: Visits) -> Visits:
    """Lengthen a visit in any filter that falls short of its field's longest; where none can be, shorten that."""
    if not problem.allocation.no_token_visits or not len(visits):
        return visits
    least_s = np.ceil(TOKEN_SHARE * longest_s(problem, visits).max(axis=1) - 1e-6)
    short = longest_s(problem, visits)[visits.field, visits.band] < least_s[visits.field]
    key = visits.field * len(problem.filters) + visits.band
    raised = np.lexsort((visits.exposure_s, key))[np.diff(np.sort(key), append=-1) != 0]
    raised = raised[short[raised]]
    exposure_s = visits.exposure_s.copy()
    exposure_s[raised] = np.minimum(least_s[visits.field[raised]], problem.exposure_s[1])
    visits = replace(visits, exposure_s=exposure_s)
    most_s = np.floor(longest_s(problem, visits).min(axis=1) / TOKEN_SHARE + 1e-6)
    visits = replace(visits, exposure_s=np.minimum(visits.exposure_s, most_s[visits.field].clip(problem.exposure_s[0])))
    longest = longest_s(problem, visits)  # an earlier token that this plan does not mend still breaks the rule
    return visits[(longest.min(axis=1) >= TOKEN_SHARE * longest.max(axis=1) - 1e-3)[visits.field]]
