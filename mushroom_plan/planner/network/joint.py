"""Three ways to plan several telescopes. In come the sites' subproblems, and out comes a candidate for each way.

==========  ======================================================================================================
`joint`     With a few sites, each makes its best response to the others' plans, and a local search combines them.
            With more, Lagrangian decomposition divides the sky, and each site plans around the others' shares.
`sequence`  Sequential greedy: the site that finds most plans first, and each later one adds what it can.
`pooled`    Each site plans as if it were alone.
==========  ======================================================================================================
"""

from collections.abc import Callable, Sequence

import numpy as np

from ...plans.plan import combined
from ..candidates import Candidate, judge
from .division import divide
from .sites import SitePlan, Sites, Task

FEW_SITES = 3  # a larger network gets only the joint plan, since the others would double its time
_AT_ONCE = 2  # sites that plan side by side; fixed, so that the plan does not depend on the machine
_AS_EXPECTED = 0.9  # a site plans again if the one beside it left it less than this share of its gain
_TOLERANCE = 0.005  # of the pooled plan's gain; a site does not plan again for less
_IN_TURN_LENIENCE = 4  # the sites have each planned twice by then, and a third plan seldom differs much
_GREEDY_S = 0.3  # kept for each site that is yet to plan, should the time limit be near

Plans = dict[int, SitePlan]


class Network:
    def __init__(self, sites: Sites, deadline: float, progress: Callable[[str], None]) -> None:
        self.sites = sites
        self.deadline = deadline
        self.progress = progress

    def candidates(self) -> dict[str, Candidate]:
        """Each way's own plan. Any of them may be the best."""
        if len(self.sites) > FEW_SITES:
            return {"joint": self._judge("joint", self.divided())}
        sites = self.sites
        self.progress("planning each telescope alone")
        pooled = self.pooled()
        pooled_candidate = self._judge("pooled", pooled)
        tolerance = _TOLERANCE * sites.total(sites.found(pooled) - sites.before)
        self.respond(pooled, tolerance)
        best_first = sorted(pooled, key=lambda site: -sites.adds(pooled[site], sites.before))
        sequence = self.in_turn(best_first, _IN_TURN_LENIENCE * tolerance)
        joint = self._judge("joint", self.exchanged(pooled))
        return {"joint": joint, "pooled": pooled_candidate, "sequence": self._judge("sequence", sequence)}

    def divided(self) -> Plans:
        """Each site plans around the sites before it, and leaves to those after it what they do better."""
        sites = self.sites
        division = divide(sites.problems, sites.before)
        plans: Plans = {}
        waiting = division.order
        while waiting:
            # At first the bound has the other core, and a second site would mostly have to plan again.
            count = _AT_ONCE if plans else 1
            now, waiting = waiting[:count], waiting[count:]
            self.progress(f"planning {', '.join(sites.problems[site].telescope.name for site in now)}")
            taken = np.maximum(sites.found(plans), division.left_to([], waiting))
            tasks = [Task(site, np.maximum(taken, division.left_to([*set(now) - {site}], []))) for site in now]
            deadline = self.deadline - _GREEDY_S * (len(now) + len(waiting))
            plans.update(zip(now, sites.solve(tasks, deadline), strict=True))
            if len(now) > 1:
                # Fields are coarser than the division, so the second site may have taken the first one's sky.
                expected = sites.adds(plans[now[1]], tasks[1].elsewhere)
                actual = sites.adds(plans[now[1]], np.maximum(taken, plans[now[0]].found))
                if actual < _AS_EXPECTED * expected:
                    del plans[now[1]]
                    waiting = [now[1], *waiting]
        return plans

    def pooled(self) -> Plans:
        tasks = [Task(site, self.sites.before) for site in range(len(self.sites))]
        return dict(enumerate(self.sites.solve(tasks, self.deadline - _GREEDY_S * len(tasks))))

    def respond(self, plans: Plans, tolerance: float) -> None:
        """Let each site make its best response to the others' plans, for `exchanged` to choose from."""
        others = [{other: plans[other] for other in plans if other != site} for site in plans]
        tasks = [Task(site, self.sites.found(each)) for site, each in zip(plans, others, strict=True)]
        self.sites.solve(tasks, self.deadline, tolerance)

    def in_turn(self, order: Sequence[int], tolerance: float = 0.0) -> Plans:
        plans: Plans = {}
        for site in order:
            (plans[site],) = self.sites.solve([Task(site, self.sites.found(plans))], self.deadline, tolerance)
        return plans

    def exchanged(self, plans: Plans) -> Plans:
        """Local search: one site at a time swaps its plan for another that it has made, while that helps."""
        while True:
            swaps = [plans | {site: other} for site in plans for other in self.sites.known_plans(site)]
            best = max(swaps, key=self._merit)
            if self._merit(best) <= self._merit(plans):
                return plans
            plans = best

    def _merit(self, plans: Plans) -> float:
        return self.sites.total(self.sites.found(plans)) - sum(
            self.sites.penalty(plans[site]) for site in sorted(plans)
        )

    def _judge(self, name: str, plans: Plans) -> Candidate:
        request = self.sites.request
        candidate = judge(combined(plans[site].plan for site in sorted(plans)), request)
        self.progress(f"{name}: {request.objective.name} {request.objective.value(candidate.scores):.1%}")
        return candidate
