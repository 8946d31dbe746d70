"""Share the telescopes between events, by equalising the marginal value of an hour.

In go one event to plan, the other events' standing plans, and the time already spent. Out come that event's plan and
the events that must give way to it; each of those is replanned afterwards, in the time that is left.

1. The event is planned alone. If that plan clashes with no other, it stands.
2. It is planned around the others. If that costs it next to nothing, it stands, and nobody is disturbed.
3. Otherwise each event's plan alone gives its score against hours. Hours are handed out in order of what they add
   until a night is full, which gives each event a quota. The events are then planned in turn within their quotas, in
   either order, and the best total wins, if it beats step 2's.

An event's score is weighted by the chance that it has a neutron star, so the total is the expected chance of success.
"""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

from ...planner.result.summary import Result, request_of
from ...plans.plan import Plan, combined
from .bookings import Bookings, Night, busy_spans, time_by_night
from .event_planner import EventPlanner

WORTH_A_CHANGE = 0.02  # of what the event adds alone: a smaller loss or gain disturbs no other event's queues
_MOST_RIVALS = 2  # that one plan may displace, since each costs a few more solves
# Coverage is no chance of finding a kilonova, so an event that is planned for it gets what the others have no use for.
_COVERAGE_WEIGHT = 1e-3


@dataclass(frozen=True, eq=False)
class Contender:
    """An event that wants telescope time. `weight` is the chance that there is something to find."""

    name: str
    weight: float
    planner: EventPlanner


@dataclass(frozen=True, eq=False)
class Share:
    """`alone` is the plan that the event would have had with the telescopes to itself."""

    result: Result
    alone: Result
    displaced: Sequence[str] = ()

    @property
    def squeezed(self) -> bool:
        return gain(self.result) < (1 - WORTH_A_CHANGE) * gain(self.alone)


def gain(result: Result, plan: Plan | None = None) -> float:
    """What a result's plan, or another for the same request, adds to the score of the exposures already taken."""
    request = request_of(result)
    scores = result.scores if plan is None else request.scorer.scores(plan)
    return request.objective.value(scores) - request.objective.value(request.scorer.scores(combined([])))


def share(
    event: Contender,
    alone: Result,
    spent: Bookings,
    standing: Mapping[str, Plan],
    load_rival: Callable[[str], Contender | None],
    deadline: float,
) -> Share:
    """`standing` is what is left of each other event's plan. `load_rival` gives None for one that must not be moved.

    No further division is tried once `time.monotonic` has passed the deadline.
    """
    everyone = spent.with_plans(*standing.values())
    if everyone.admits(alone.plan):
        return Share(alone, alone)
    ours = _Bid.of(event, alone)
    around = Share(ours.planner.solve(everyone), alone)
    if not around.squeezed:
        return around

    clashing = [name for name, plan in standing.items() if _competes(plan, alone.plan, spent, everyone)]
    clashing.sort(key=lambda name: -standing[name].exposure_s.sum())
    rivals = list(filter(None, map(load_rival, clashing[:_MOST_RIVALS])))
    moving = {rival.name for rival in rivals}
    fixed = spent.with_plans(*(plan for name, plan in standing.items() if name not in moving))
    if not rivals or time.monotonic() > deadline:
        return around
    if not fixed.admits(alone.plan):
        ours = _Bid.of(event, ours.planner.solve(fixed))
    theirs = [_Bid.of(rival, rival.planner.solve(fixed)) for rival in rivals]

    known_plans = [around.result.plan, *(standing[name] for name in moving)]
    quotas = _quotas([ours, *theirs], known_plans, fixed)
    as_things_are = sum(bid.weight * gain(bid.wanted, standing[bid.name]) for bid in theirs)
    best_total = as_things_are + ours.weight * (gain(around.result) + WORTH_A_CHANGE * gain(alone))
    best = around
    for order in ([ours, *theirs], [*theirs, ours]):
        if time.monotonic() > deadline:
            break
        results = _plan_in_turn(order, quotas, fixed)
        total = sum(bid.weight * gain(results[bid.name]) for bid in order)
        result = results[event.name]
        if total > best_total and gain(result) > gain(around.result):
            best_total = total
            best = Share(result, alone, _displaced(result.plan, {name: standing[name] for name in moving}, fixed))
    return best


@dataclass(frozen=True, eq=False)
class _Bid:
    """An event, and the plan that it wants."""

    name: str
    weight: float
    planner: EventPlanner
    wanted: Result

    @classmethod
    def of(cls, event: Contender, wanted: Result) -> "_Bid":
        objective = request_of(wanted).objective
        weight = event.weight if objective.needs_distances else event.weight * _COVERAGE_WEIGHT
        return cls(event.name, weight, event.planner.with_objective(objective.name), wanted)

    def steps(self) -> list[tuple[float, float]]:
        """Its score against hours, in steps: what an hour adds in each, and the step's share of the plan's time."""
        curve = self.wanted.summary["curve"]
        before = self.wanted.summary["score"] - gain(self.wanted)
        points = [(0.0, before), *((point["hours"], point["score"]) for point in curve)]
        steps = []
        rate = math.inf
        for (hours, score), (more_hours, higher_score) in pairwise(points):
            if more_hours > hours:
                # A later step cannot be had without the earlier ones, so it is never ranked above them.
                rate = min(rate, self.weight * (higher_score - score) / (more_hours - hours))
                steps.append((rate, (more_hours - hours) / curve[-1]["hours"]))
        return steps


def _competes(theirs: Plan, ours: Plan, spent: Bookings, everyone: Bookings) -> bool:
    """Whether a plan holds minutes that ours wants, or some of a night whose cap ours would pass."""
    if not spent.with_plans(theirs).admits(ours):
        return True
    needed_s = time_by_night(ours, spent.telescopes)
    return any(needed_s.get(night, 0) > everyone.left_s(night) for night in time_by_night(theirs, spent.telescopes))


def _quotas(bids: Sequence[_Bid], known_plans: Sequence[Plan], fixed: Bookings) -> dict[str, dict[Night, float]]:
    """Each event's seconds on each night that cannot hold all that is wanted: a fractional knapsack for each night."""
    wanted_s = {bid.name: time_by_night(bid.wanted.plan, fixed.telescopes) for bid in bids}
    steps = sorted(((rate, part, bid.name) for bid in bids for rate, part in bid.steps()), key=lambda step: -step[0])
    useful_s = _useful_time_s(combined([*known_plans, *(bid.wanted.plan for bid in bids)]), fixed)
    quotas: dict[str, dict[Night, float]] = {bid.name: {} for bid in bids}
    for night, seconds in useful_s.items():
        room_s = min(seconds, fixed.left_s(night))
        if sum(own.get(night, 0) for own in wanted_s.values()) <= room_s:
            continue
        for quota in quotas.values():
            quota[night] = 0.0
        for _, part, name in steps:
            granted_s = min(part * wanted_s[name].get(night, 0), room_s)
            quotas[name][night] += granted_s
            room_s -= granted_s
    return quotas


def _useful_time_s(plans: Plan, bookings: Bookings) -> dict[Night, float]:
    """For each night, the length of the times that any of some plans has a use for."""
    seconds: dict[Night, float] = {}
    for name, telescope in bookings.telescopes.items():
        for begin_s, end_s in busy_spans(plans, telescope, telescope.mount.longest_overhead_s / 2):
            night = name, int(telescope.night_of((begin_s + end_s) / 2))
            seconds[night] = seconds.get(night, 0) + end_s - begin_s
    return seconds


def _plan_in_turn(
    order: Sequence[_Bid], quotas: Mapping[str, Mapping[Night, float]], booked: Bookings
) -> dict[str, Result]:
    """Each event is planned around those before it. The last needs no quota, and has whatever is left."""
    results = {}
    for bid in order:
        quota_s = {} if bid is order[-1] else quotas[bid.name]
        needed_s = time_by_night(bid.wanted.plan, booked.telescopes)
        fits_quota = all(seconds <= quota_s.get(night, math.inf) + 1 for night, seconds in needed_s.items())
        keeps_its_plan = fits_quota and booked.admits(bid.wanted.plan)
        results[bid.name] = bid.wanted if keeps_its_plan else bid.planner.solve(booked, quota_s)
        booked = booked.with_plans(results[bid.name].plan)
    return results


def _displaced(plan: Plan, standing: Mapping[str, Plan], fixed: Bookings) -> list[str]:
    """The events whose standing plans no longer fit beside a new one."""
    booked = fixed.with_plans(plan)
    displaced = []
    for name in sorted(standing):
        if booked.admits(standing[name]):
            booked = booked.with_plans(standing[name])
        else:
            displaced.append(name)
    return displaced
