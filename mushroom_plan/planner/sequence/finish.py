"""The last steps of every strategy: from visits at rough times to a valid sequence in a few unbroken runs."""

from ..problem.model import Problem
from ..problem.visits import Visits
from .cuts import cut_into_runs
from .exposures import without_tokens
from .repair import repair
from .route import route
from .stretch import stretch
from .value import trim


def finish(problem: Problem, visits: Visits, reroute: bool = False, keep_fillers: bool = False) -> Visits:
    """Drop the fields that do not pay, unless they fill waits; close the waits; and mend whatever that breaks."""
    visits = _in_runs(problem, visits, keep_fillers)
    if reroute and len(visits):
        visits = route(problem, visits)
    return repair(problem, visits)


def finish_with_stretching(problem: Problem, visits: Visits, price: float, keep_fillers: bool = False) -> Visits:
    """`finish`, for a strategy that varies exposures. `price` is what a second is worth to other programmes."""
    visits = _in_runs(problem, visits, keep_fillers)
    if len(visits):
        visits = route(problem, visits, weigh_times=True)
    for may_drop in (True, False):  # the second pass sees the slews and depths at the times of the first
        if len(visits):
            visits = stretch(problem, visits, price, may_drop)
    return repair(problem, visits)


def _in_runs(problem: Problem, visits: Visits, keep_fillers: bool) -> Visits:
    visits = without_tokens(problem, visits)
    return cut_into_runs(problem, visits if keep_fillers else trim(problem, visits))
