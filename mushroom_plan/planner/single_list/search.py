"""A multi-start search for the best list that holds.

In goes a request for one telescope and its best plan; out comes a valid plan whose rows, played as one list from the
start of the window, lose no exposure and keep every revisit and the Moon limit. Its times are those at which they
would be taken.

A list starts when its first field is up, so the only way to start later is to leave out the fields that rise first.
Several such starts are tried, each under several drafting policies. A draft that fails is repaired by dropping fields.
"""

import math
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from ...plans.plan import Plan, predicted_plan
from ...plans.rules import broken_rules, overheads_s, telescope_time_s
from ...plans.runs import run_numbers
from ..pipeline import solve
from ..request import Request
from .draft import Draft, Policy, draft_list
from .playback import harmed_fields, play
from .sky import Entry, ListSky, list_sky

_GOOD_ENOUGH = 0.97  # of the score of the plan with times; short of this, other plans are tried
_MOST_VARIANTS = 2  # each costs a run of the optimiser
_STARTS = 8  # how many starts are tried; fields rise in groups, so more add little
_MOST_DRAFTS = 16  # for one start and policy
_MOST_SPARED = 4  # times that a field which sets too soon is saved by dropping a poorer one ahead of it
_LAST_RESORT = Policy(keeps_filter=False, passes_dawn=False, pads_with_filter_changes=True)
_POLL_S = 20.0  # an idle telescope looks at its list this often
_FRAGILE_COST = 0.1  # the share of its score that a list forfeits if it holds on time, but not when late or slow
_SPARE_S = 0.01  # added to each slew, since times are stored to the millisecond
_TIMING_ROUNDS = 4  # slews depend on the times, and the times on the slews


@dataclass(frozen=True, eq=False)
class _Found:
    plan: Plan | None = None
    merit: float = -math.inf


def best_list(request: Request, plan: Plan, strategy: str, deadline: float) -> Plan | None:
    """The best list that was found, or None. `plan` is the best with times, and `strategy` the one that made it.

    Once there is a list, the search stops when `time.monotonic` passes the deadline.
    """
    sky = list_sky(request, plan)
    found = _improved(_Found(), request, sky, plan, deadline)
    good_enough = _GOOD_ENOUGH * _merit(plan, request)
    for variant in _variants(request, sky, plan, strategy):
        if found.merit >= good_enough or time.monotonic() > deadline:
            break
        other = solve(variant, deadline, lambda line: None).best.plan
        if len(other):
            found = _improved(found, request, list_sky(request, other), other, deadline)
    return found.plan


def _variants(request: Request, sky: ListSky, plan: Plan, strategy: str) -> Iterator[Request]:
    """Requests whose plans are more like a list, which cannot wait for the best hours or for the next night.

    Each has a window that opens a little before the plan's first field, or the best field of one of its runs, comes
    up. It lasts for one night or the time allowed, leaves out the fields that are up sooner, and spends time freely.
    """
    allocation = sky.allocation
    rows = sky.fields.rows_of(plan.field_id)
    rises_s = sky.pickable.first_from(sky.rules.start_s)
    run = run_numbers(plan, sky.telescope)
    best_rows = {max(rows[run == number], key=lambda row: sky.value[row]) for number in np.unique(run)}
    opened = set()
    ranked = sorted(best_rows, key=lambda row: -sky.value[row])
    if math.isinf(min(allocation.max_time_s, allocation.max_nightly_s)):
        ranked.insert(0, rows[rises_s[rows].argmin()])  # with time to spare, no field need be left out
    for row in ranked[:_MOST_VARIANTS]:
        dusk_s, dawn_s = next(night for night in sky.nights if night[1] >= rises_s[row])
        opens_s = max(rises_s[row] - sky.rules.revisit_s, dusk_s)
        if opens_s in opened:
            continue
        opened.add(opens_s)
        allowed_s = min(allocation.max_time_s, allocation.max_nightly_s) + sky.telescope.margins.late_start_s
        rules = replace(sky.rules, start_s=opens_s, end_s=min(opens_s + allowed_s, dawn_s))
        too_early = (None, tuple(sky.fields.id[rises_s < opens_s].tolist()))
        excluded = request.settings.exclude_fields
        settings = replace(
            request.settings,
            strategy=strategy,
            objective=request.objective.name,
            min_gain=0.0,
            exclude_fields=replace(excluded, entries=(*excluded.entries, too_early)),
        )
        yield replace(request, settings=settings, scorer=replace(request.scorer, rules=rules))


def _improved(found: _Found, request: Request, sky: ListSky, plan: Plan, deadline: float) -> _Found:
    """The better of what has been found and the lists that can be made of a plan."""
    for draft in _distinct_drafts(sky, plan, request.settings.max_fields):
        timed = _timed(sky, draft)
        merit = _merit(timed, request)
        if merit > found.merit and not _is_sturdy(sky, draft):
            merit -= _FRAGILE_COST * abs(merit)
        if merit > found.merit and not broken_rules(timed, request.rules):
            found = _Found(timed, merit)
        if found.plan is not None and time.monotonic() > deadline:
            break
    return found


def _distinct_drafts(sky: ListSky, plan: Plan, max_fields: int | None) -> Iterator[Draft]:
    entries = [entry for entry in _entries(sky, plan) if sky.allocation.extra_visits or not entry.extra]
    rises_s = sky.pickable.first_from(sky.rules.start_s)
    seen = []
    for start_s in _starts_s(rises_s[[entry.field for entry in entries]], sky):
        later = [entry for entry in entries if rises_s[entry.field] >= start_s]
        passes_dawn = (False, True) if sky.dawn_after(start_s) < sky.nights[-1][1] else (False,)
        policies = [Policy(keeps_filter, passes) for keeps_filter, passes in product((True, False), passes_dawn)]
        policies += [Policy(keeps_filter=False, passes_dawn=passes, keeps_times=True) for passes in passes_dawn]
        drafts = [draft for policy in policies if (draft := _repaired(sky, later, policy, max_fields))]
        if not drafts and (draft := _repaired(sky, later, _LAST_RESORT, max_fields)):
            drafts = [draft]
        for draft in drafts:
            if draft.entries not in seen:
                seen.append(draft.entries)
                yield draft


def _entries(sky: ListSky, plan: Plan) -> list[Entry]:
    """The plan's rows, in whole seconds as SkyPortal stores them. A field's longest visits are those that it needs."""
    low_s, high_s = sky.allocation.exposure_s
    exposure_s = np.clip(np.round(plan.exposure_s), min(math.ceil(low_s), high_s), max(math.floor(high_s), low_s))
    rows = sky.fields.rows_of(plan.field_id)
    wanted = Counter(sky.allocation.filters)
    counted: Counter[tuple[int, str]] = Counter()
    extra = np.zeros(len(plan), bool)
    for at in np.argsort(-exposure_s, kind="stable"):
        counted[rows[at], plan.filter[at]] += 1
        extra[at] = counted[rows[at], plan.filter[at]] > wanted[plan.filter[at]]
    return [
        Entry(int(rows[at]), str(plan.filter[at]), float(exposure_s[at]), bool(extra[at]), float(plan.start_s[at]))
        for at in range(len(plan))
    ]


def _starts_s(rises_s: np.ndarray, sky: ListSky) -> list[float]:
    """Some of the times at which a plan's fields come up: mostly the early ones, and the first of each night."""
    distinct_s = np.unique(rises_s)
    chosen = np.unique(np.geomspace(1, len(distinct_s), _STARTS).round().astype(int)) - 1
    nightly = np.searchsorted(distinct_s, [begin_s for begin_s, _ in sky.nights])
    return distinct_s[np.union1d(chosen, nightly[nightly < len(distinct_s)])].tolist()


def _repaired(sky: ListSky, entries: list[Entry], policy: Policy, max_fields: int | None) -> Draft | None:
    """Draft again and again, without the fields that were in the way, until the list holds."""
    dropped: set[int] = set()
    spared = 0
    for _ in range(_MOST_DRAFTS):
        kept = [entry for entry in entries if entry.field not in dropped]
        if not kept:
            return None
        planned = {entry.field for entry in kept}
        draft = draft_list(sky, kept, policy, dropped)
        if draft.too_early:
            dropped |= draft.too_early
        elif draft.too_late and spared < _MOST_SPARED:
            spared += 1
            field, length = min(draft.too_late.items(), key=lambda item: item[1])
            ahead = {entry.field for entry in draft.entries[:length]} & planned
            dropped.add(min(ahead | {field}, key=lambda row: sky.value[row]))
        elif draft.too_late:
            dropped |= draft.too_late.keys()
        elif not draft.entries:
            return None
        elif excess := _fields_over_caps(sky, draft, max_fields):
            dropped |= set(sorted(planned, key=lambda row: sky.value[row])[:excess])
        elif harmed := _harmed_on_time(sky, draft):
            dropped |= harmed
        else:
            return draft
    return None


def _fields_over_caps(sky: ListSky, draft: Draft, max_fields: int | None) -> int:
    """About how many fields must go for the list to fit the caps on time and on fields."""
    plan = _timed(sky, draft)
    allocation = sky.allocation
    used_s = plan.exposure_s + overheads_s(plan, sky.telescope)
    night = sky.telescope.night_of(plan.start_s)
    nightly_s = np.bincount(night - night.min(), used_s)
    excess_s = max(used_s.sum() - allocation.max_time_s, nightly_s.max() - allocation.max_nightly_s, 0)
    count = len(np.unique(plan.field_id))
    return max(math.ceil(excess_s / used_s.sum() * count), count - (max_fields or count))


def _harmed_on_time(sky: ListSky, draft: Draft) -> set[int]:
    """What goes wrong if the list opens at the start of the window, or at its first exposure."""
    harmed = set()
    for opens_s, late_s in product((sky.rules.start_s, draft.start_s[0]), (0, _POLL_S)):
        harmed |= harmed_fields(sky, draft.entries, play(sky, draft.entries, opens_s, late_s, overheads=1))
    return harmed


def _is_sturdy(sky: ListSky, draft: Draft) -> bool:
    """Whether the list also holds when it is late, slow or fast, by the telescope's margins."""
    margins = sky.telescope.margins
    trials = ((margins.late_start_s, 1), (0, 1 + margins.overhead_share), (0, 1 - margins.overhead_share))
    played = (play(sky, draft.entries, sky.rules.start_s, late_s, overheads) for late_s, overheads in trials)
    return not any(harmed_fields(sky, draft.entries, start_s) for start_s in played)


def _timed(sky: ListSky, draft: Draft) -> Plan:
    """The draft as a plan in which each exposure follows the one before by exactly the slew."""
    targets = sky.fields[np.array([entry.field for entry in draft.entries])]
    filters = np.array([entry.filter for entry in draft.entries])
    exposure_s = np.array([entry.exposure_s for entry in draft.entries])
    drafted_s = np.array(draft.start_s)
    run_first = np.flatnonzero(draft.opens_run)[np.cumsum(draft.opens_run) - 1]
    plan = predicted_plan(sky.telescope, targets, filters, drafted_s, exposure_s)
    for _ in range(_TIMING_ROUNDS):
        elapsed_s = np.cumsum(overheads_s(plan, sky.telescope) + _SPARE_S + exposure_s) - exposure_s
        plan = replace(plan, start_s=drafted_s[run_first] + elapsed_s - elapsed_s[run_first])
    return predicted_plan(sky.telescope, targets, filters, plan.start_s.round(3), exposure_s)


def _merit(plan: Plan, request: Request) -> float:
    """The objective, on the solvers' sample, less what the user charges for fields and for hours."""
    settings = request.settings
    value = request.objective.value(request.solver_scorer.scores(plan))
    hours = telescope_time_s(plan, request.rules) / 3600
    return value / (1 + settings.min_gain * hours) - settings.penalty * len(np.unique(plan.field_id))
