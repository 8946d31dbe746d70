"""The last steps of every strategy: from visits at rough times to a valid sequence in a few unbroken runs."""

from ..problem.model import Problem
from ..problem.visits import Visits
from .exposures import without_tokens
from .repair import cut_into_runs, repair
from .route import route
from .stretch import stretch
from .value import trim


def finish(problem: Problem, visits: Visits, reroute: bool = False) -> Visits:
    """Drop the fields that do not pay, close the waits, and mend whatever that breaks."""
    visits = cut_into_runs(problem, trim(problem, without_tokens(problem, visits)))
    if reroute and len(visits):
        visits = route(problem, visits)
    return repair(problem, visits)


def finish_with_stretching(problem: Problem, visits: Visits, price: float) -> Visits:
    """`finish`, for a strategy that varies exposures. `price` is what a second is worth to other programmes."""
    visits = cut_into_runs(problem, trim(problem, without_tokens(problem, visits)))
    if not len(visits):
        return visits
    visits = route(problem, visits, weigh_times=True)
    for may_drop in (True, False):  # the second pass sees the slews and depths at the times of the first
        visits = stretch(problem, visits, price, may_drop)
        if not len(visits):
            return visits
    return repair(problem, visits)
