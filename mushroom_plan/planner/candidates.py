"""Turn a strategy's sequences into plans that have been checked and scored."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from ..plans.plan import Plan, pointing_numbers
from ..plans.rules import broken_rules, telescope_time_s
from ..plans.score import Scores
from .lp import SolverError
from .problem.model import Problem
from .problem.visits import Visits
from .request import Request

# A strategy may narrow the problem, so it gives each sequence with the problem whose fields it counts.
Strategy = Callable[[Problem], Iterator[tuple[Problem, Visits]]]


@dataclass(frozen=True, eq=False)
class Candidate:
    """A valid plan. The greater `rank` wins: the objective less the penalty, then the shorter, then the earlier."""

    plan: Plan
    scores: Scores
    telescope_time_s: float
    rank: tuple[float, float, float]


def require_valid(plan: Plan, request: Request) -> None:
    if broken := broken_rules(plan, request.rules):
        raise SolverError(f"its plan broke a rule: {broken[0].message}")


def judge(plan: Plan, request: Request) -> Candidate:
    require_valid(plan, request)
    scores, time_s = request.scorer.scores(plan), telescope_time_s(plan, request.rules)
    merit = request.objective.value(scores) - request.settings.penalty * len(pointing_numbers(plan)[0])
    return Candidate(plan, scores, time_s, (round(merit, 9), -round(time_s / 60), -float(plan.end_s.max(initial=0))))


def distinct(plans: Iterable[Plan]) -> Iterator[Plan]:
    """The plans, less any that repeats the one before it."""
    previous = None
    for plan in plans:
        if previous != (
            key := [each.tobytes() for each in (plan.field_id, plan.start_s, plan.filter, plan.exposure_s)]
        ):
            previous = key
            yield plan


def plans_of(strategy: Strategy, problem: Problem) -> Iterator[Plan]:
    return (narrowed.plan(visits) for narrowed, visits in strategy(problem))
