"""Plan several telescopes together: divide the sky among them, and let each site make its own sequence."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import permutations

import numpy as np

from ...plans.plan import Plan, combined, pointing_numbers
from ...util.arrays import Floats
from ...util.workers import Job, Stopped, Workers
from ..candidates import Candidate, Strategy, distinct, judge, plans_of, require_valid
from ..greedy import greedy
from ..problem.model import Problem
from ..request import Request
from .division import divide

_FEW_SITES = 3
_AT_ONCE = 2  # fixed, so that the plan does not depend on the machine
_AS_EXPECTED = 0.9
_GREEDY_S = 0.3  # kept for each site that is yet to plan, should the time limit be near


@dataclass(frozen=True, eq=False)
class Part:
    """One site's valid plan, and the chance that it gives each [light curve, source] without the other sites."""

    plan: Plan
    found: Floats


Parts = dict[int, Part]


def is_small(request: Request) -> bool:
    """Whether the telescopes are few enough to try every strategy, and every order of planning them in turn."""
    return len(request.rules.allocations) <= _FEW_SITES


class Network:
    """Sites are numbered by what they are, never by their names or the order in which they were given."""

    def __init__(
        self,
        request: Request,
        problems: Sequence[Problem],
        strategies: Mapping[str, Strategy],
        deadline: float,
        progress: Callable[[str], None],
    ) -> None:
        self.request, self.strategies, self.deadline, self.progress = request, strategies, deadline, progress
        self.problems, self.notes = sorted(problems, key=_nature), set[str]()
        self.before = self._part(combined([])).found

    def candidates(self) -> dict[str, Candidate]:
        """The joint plan, and for a small network the plans that it must beat."""
        starts = {"joint": self.divided()}
        found = {"joint": self._judged("joint", starts["joint"])}
        if is_small(self.request) and time.monotonic() < self.deadline:
            pooled, sequences = self.in_turn()
            starts |= {"pooled": pooled, "sequence": max(sequences, key=self._merit)}
            found["pooled"] = self._judged("pooled", pooled)
            found["sequence"] = max((self.judge(each) for each in sequences), key=lambda each: each.rank)
            polished = self._judged("joint", self.polished(starts[max(found, key=lambda name: found[name].rank)]))
            found["joint"] = max(*found.values(), polished, key=lambda each: each.rank)
        return found

    def divided(self) -> Parts:
        """Each site plans around the sites before it, and leaves to those after it what they do better."""
        division, parts, drafts = divide(self.problems, self.before), Parts(), Parts()
        later = division.order
        while later:
            now, later = later[:_AT_ONCE], later[_AT_ONCE:]
            self.progress(f"planning {', '.join(self.problems[site].telescope.name for site in now)}")
            left = np.maximum(self._found(parts), division.left_to([], later))
            tasks = [(site, np.maximum(left, division.left_to([*{*now} - {site}], []))) for site in now]
            if not parts and len(self.problems) > _FEW_SITES:
                # The bound has the other core, and the second site would mostly have to plan again.
                now, later, tasks = now[:1], now[1:] + later, tasks[:1]
            deadline = self.deadline - _GREEDY_S * (len(now) + len(later))
            for (site, elsewhere), part in zip(tasks, self._solve(tasks, deadline), strict=True):
                offers = [each for each in (drafts.get(site), part) if each] or self._parts(greedy, site, elsewhere)
                parts[site] = max(offers, key=partial(self._adds, elsewhere=elsewhere))
            # Fields are coarser than the division, so the second site may have taken the first one's sky.
            (site, expected), actual = tasks[-1], np.maximum(left, parts[now[0]].found)
            if len(now) > 1 and self._adds(parts[site], actual) < _AS_EXPECTED * self._adds(parts[site], expected):
                drafts[site], later = parts.pop(site), [site, *later]
        return parts

    def in_turn(self) -> tuple[Parts, list[Parts]]:
        """Each site planning alone, and the sites planning one after another in every order."""
        sites, after = range(len(self.problems)), {tuple[int, ...](): Parts()}
        for length in sites:
            orders = list(permutations(sites, length + 1))
            solved = self._solve([(order[-1], self._found(after[order[:-1]])) for order in orders], self.deadline)
            for order, part in zip(orders, solved, strict=True):
                after[order] = after[order[:-1]] | ({order[-1]: part} if part else {})
        pooled = {site: part for alone in sites for site, part in after[alone,].items()}
        return pooled, [after[order] for order in permutations(sites)]

    def polished(self, parts: Parts) -> Parts:
        """Let each site plan again around the others, and keep the changes that help."""
        sites = range(len(self.problems))
        tasks = [(site, self._found({other: parts[other] for other in parts if other != site})) for site in sites]
        changes = {site: part for site, part in zip(sites, self._solve(tasks, self.deadline), strict=True) if part}
        while changes:
            site = max(changes, key=lambda site: self._merit(parts | {site: changes[site]}))
            parts = max(parts, parts | {site: changes.pop(site)}, key=self._merit)
        return parts

    def judge(self, parts: Parts) -> Candidate:
        return judge(combined(parts[site].plan for site in sorted(parts)), self.request)

    def _judged(self, name: str, parts: Parts) -> Candidate:
        candidate, objective = self.judge(parts), self.request.objective
        self.progress(f"{name}: {objective.name} {objective.value(candidate.scores):.1%}")
        return candidate

    def _solve(self, tasks: Sequence[tuple[int, Floats]], deadline: float) -> list[Part | None]:
        """For each site and what others find, the best plan that any strategy makes in time."""
        keys = {f"{task} {name}": (task, name) for task in range(len(tasks)) for name in self.strategies}
        jobs: dict[str, Job] = {
            key: partial(self._parts, self.strategies[name], *tasks[task]) for key, (task, name) in keys.items()
        }
        offered: dict[str, list[Part]] = {key: [] for key in keys}
        with Workers(jobs) as workers:
            for key, item in workers.results(deadline):
                if isinstance(item, Stopped):
                    self.notes.add(f"the {keys[key][1]} solver {item.why}; kept the best plan so far")
                else:
                    offered[key].append(item)
        return [
            max(
                (part for key in keys if keys[key][0] == task for part in offered[key]),
                key=lambda part: self._adds(part, elsewhere),
                default=None,
            )
            for task, (_, elsewhere) in enumerate(tasks)
        ]

    def _parts(self, strategy: Strategy, site: int, elsewhere: Floats) -> Iterator[Part]:
        problem = self.problems[site] if elsewhere is self.before else self.problems[site].given(elsewhere)
        for plan in distinct(plans_of(strategy, problem)):
            require_valid(plan, self.request)
            yield self._part(plan)

    def _part(self, plan: Plan) -> Part:
        scorer = self.request.solver_scorer
        return Part(plan, self.request.objective.found_by_term(scorer, scorer.sightings(plan)).astype(np.float32))

    def _found(self, parts: Parts) -> Floats:
        """What the sites find, leaving out the few sources that only a visit from each of two sites would."""
        return np.max([self.before, *(part.found for part in parts.values())], axis=0) if parts else self.before

    def _adds(self, part: Part, elsewhere: Floats) -> float:
        gain = np.maximum(part.found - elsewhere, 0).mean(axis=0) @ self.request.solver_scorer.sources.weight
        return float(gain) - self.request.settings.penalty * len(pointing_numbers(part.plan)[0])

    def _merit(self, parts: Parts) -> float:
        fields = sum(len(pointing_numbers(part.plan)[0]) for part in parts.values())
        score = self._found(parts).mean(axis=0) @ self.request.solver_scorer.sources.weight
        return float(score) - self.request.settings.penalty * fields


def _nature(problem: Problem) -> tuple[float, ...]:
    telescope = problem.telescope
    depth_mag = telescope.filters[problem.filters[0]].depth.zenith_mag
    where = telescope.site.longitude_deg, telescope.site.latitude_deg
    return *where, telescope.footprint.radius_deg, depth_mag, problem.budget_s, problem.slew_s, *problem.exposure_s
