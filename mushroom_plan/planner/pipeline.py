"""Run the strategies side by side, and let the scorer choose among their plans."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

from ..plans.plan import combined
from ..util.workers import Job, Stopped, Workers
from .blocks.strategy import blocks, preload
from .bounds.combined import ceiling
from .candidates import Candidate, Strategy, distinct, judge, plans_of
from .greedy import greedy
from .network.joint import Network, is_small
from .problem.model import Problem, build_problem
from .request import Request, allowed_fields
from .slots.strategy import slots

Progress = Callable[[str], None]

STRATEGIES: dict[str, Strategy] = {"greedy": greedy, "blocks": blocks, "slots": slots}
_ENTRANTS = {
    "best": ("slots", "blocks", "greedy"),
    "hybrid": ("greedy", "blocks"),
    "slots": ("slots",),
    "blocks": ("blocks",),
    "greedy": ("greedy",),
}


@dataclass(frozen=True, eq=False)
class Outcome:
    """Each strategy's best plan, the name of the winner, and a ceiling on the objective of any valid plan."""

    candidates: dict[str, Candidate]
    chosen: str
    bound: float
    notes: tuple[str, ...]

    @property
    def best(self) -> Candidate:
        return self.candidates[self.chosen]


def solve(request: Request, deadline: float, progress: Progress) -> Outcome:
    """The best plans found before `time.monotonic` passes the deadline."""
    entrants, problems = _ENTRANTS[request.settings.strategy], problems_of(request)
    if not problems:
        nothing = judge(combined([]), request)
        score = request.objective.value(nothing.scores)
        return Outcome(dict.fromkeys(entrants, nothing), entrants[0], score, ())

    progress(f"choosing among {sum(len(problem.fields) for problem in problems)} fields")
    with Workers({"bound": lambda: [ceiling(problems)]}) as bounding:
        if len(problems) == 1:
            found, notes = _alone(problems[0], entrants, request, deadline, progress)
        else:
            network = Network(request, problems, _site_strategies(request), deadline, progress)
            found, notes = network.candidates(), network.notes
        bound = 1.0
        for _, item in bounding.results(deadline):
            if isinstance(item, Stopped):
                notes.add(f"the bound solver {item.why}; the bound may be loose")
            else:
                bound = item
    return Outcome(found, max(found, key=lambda name: found[name].rank), bound, tuple(sorted(notes)))


def problems_of(request: Request) -> list[Problem]:
    """A problem for each telescope that can add anything."""
    shared = request.scorer, request.settings, request.objective
    problems = (
        build_problem(allocation, request.grids[name][allowed_fields(name, request)], *shared)
        for name, allocation in request.rules.allocations.items()
    )
    return [problem for problem in problems if problem]


def _site_strategies(request: Request) -> dict[str, Strategy]:
    """In a large network, `best` saves time by running only the strategy that usually wins."""
    names: Sequence[str] = _ENTRANTS[request.settings.strategy]
    varied = all(low_s < high_s for low_s, high_s in (each.exposure_s for each in request.rules.allocations.values()))
    if "slots" in names and request.objective.needs_distances and varied and not is_small(request):
        names = ["slots"]
    if "blocks" in names:
        preload()
    return {name: STRATEGIES[name] for name in names}


def _alone(
    problem: Problem, entrants: Sequence[str], request: Request, deadline: float, progress: Progress
) -> tuple[dict[str, Candidate], set[str]]:
    """Each strategy's best plan for one telescope, and the warnings."""
    jobs: dict[str, Job] = {name: partial(_candidates, name, problem, request) for name in entrants if name != "greedy"}
    found: dict[str, Candidate] = {}
    notes = set()

    def consider(name: str, candidate: Candidate) -> None:
        if name not in found or candidate.rank > found[name].rank:
            found[name] = candidate
            progress(f"{name}: {request.objective.name} {request.objective.value(candidate.scores):.1%}")

    with Workers(jobs) as workers:
        # The baseline is quick and runs here, so there is a plan whatever becomes of the solvers.
        if "greedy" in entrants:
            consider("greedy", next(_candidates("greedy", problem, request)))
        for name, item in workers.results(deadline):
            if isinstance(item, Stopped):
                notes.add(f"the {name} solver {item.why}; kept the best plan so far")
            else:
                consider(name, item)
    if not found:
        consider("greedy", next(_candidates("greedy", problem, request)))
    return {name: found[name] for name in STRATEGIES if name in found}, notes


def _candidates(name: str, problem: Problem, request: Request) -> Iterator[Candidate]:
    return (judge(plan, request) for plan in distinct(plans_of(STRATEGIES[name], problem)))
