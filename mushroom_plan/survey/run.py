"""Run a survey night after night, and check every night before it is kept."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from ..plans.plan import Plan, combined
from ..plans.rules import ROUNDING_S, Allocation, Rules, broken_rules
from ..telescope.visibility import Span, length_s, without
from ..util.arrays import Bools, Floats
from ..util.times import DAY_S
from .array.scheduler import array_night
from .history import History
from .meridian.scheduler import DEEP, meridian_night
from .model import ArrayDesign, Survey
from .night import Night, Taken, darkness, night_date, overlapping
from .weather import HAZE_MAG, Weather
from .ztf.greedy import greedy_night
from .ztf.ilp import ilp_night

STRATEGIES: dict[str, Callable[[Survey, Night, History], Taken]] = {
    "ilp": ilp_night,
    "greedy": greedy_night,
    "meridian": meridian_night,
    "array": array_night,
}


@dataclass(frozen=True, eq=False)
class Conditions:
    """What a run meets. By telescope, `closed` is known ahead to be taken, and a follow-up from `alert_s` is `busy`."""

    weather: Weather
    seed: int
    closed: dict[str, list[Span]] = field(default_factory=dict)
    busy: dict[str, list[Span]] = field(default_factory=dict)
    alert_s: float = -np.inf


@dataclass(frozen=True, eq=False)
class Record:
    """One night as it went. `good` marks the exposures that haze did not spoil. Times are summed over telescopes."""

    number: int
    taken: Taken
    good: Bools
    available_s: float
    open_s: float


def each_night(
    survey: Survey, history: History, count: int, conditions: Conditions
) -> Iterator[tuple[Record, History]]:
    """Each of the nights that follow a history, with the history as it then stands."""
    for number in range(history.next_night, history.next_night + count):
        night = _night(survey, number, conditions)
        open_s = sum(length_s(night.open(name)) for name in survey.telescopes)
        nothing = Taken(combined([]), np.zeros(0, str), np.zeros(0))
        # An array allocates its day before it knows the weather, and the share that it allocates is reported.
        working = open_s or isinstance(survey.design, ArrayDesign)
        taken = STRATEGIES[survey.strategy](survey, night, history) if working else nothing
        _require_valid(survey, night, taken)
        hazy = _hazy(taken.plan, night)
        taken = replace(taken, plan=replace(taken.plan, depth_mag=taken.plan.depth_mag - HAZE_MAG * hazy))
        history = history.after(number, taken, ~hazy)
        yield Record(number, taken, ~hazy, sum(map(length_s, night.available.values())), open_s), history


def night_span(survey: Survey, number: int) -> Span:
    """A night runs from mean noon on its date to the next. An array's runs from 00:00 UTC."""
    noon_s = round(DAY_S * (0.5 - survey.telescope.site.longitude_deg / 360))
    begin_s = number * DAY_S + (0 if isinstance(survey.design, ArrayDesign) else noon_s)
    return begin_s, begin_s + DAY_S


def revisit_gaps_s(taken: Taken) -> Floats:
    """The time from each visit to the same programme's next visit of the field, deep fields apart."""
    own = taken.programme != DEEP
    programme = taken.programme[own]
    field_id = taken.plan.field_id[own]
    start_s = taken.plan.start_s[own]
    order = np.lexsort((start_s, field_id, programme))
    same = (np.diff(field_id[order]) == 0) & (programme[order][1:] == programme[order][:-1])
    return np.diff(start_s[order])[same]


def _night(survey: Survey, number: int, conditions: Conditions) -> Night:
    span = night_span(survey, number)
    spans = conditions.weather.spans
    free = {}
    available = {}
    lost = {}
    hazy = {}
    for site, telescopes in survey.sites.items():
        dark = darkness(telescopes[0], span)
        for name in (telescope.name for telescope in telescopes):
            free[name] = without(dark, [*conditions.closed.get(name, []), *spans("maintenance", site, name, span)])
            available[name] = without(free[name], conditions.busy.get(name, []))
            lost[name] = [*spans("cloud", site, name, span), *spans("downtime", site, name, span)]
            hazy[name] = spans("haze", site, name, span)
    return Night(number, span, conditions.seed, conditions.alert_s, free, available, lost, hazy)


def _hazy(plan: Plan, night: Night) -> Bools:
    hazy = np.zeros(len(plan), bool)
    for name, spans in night.hazy.items():
        hazy |= (plan.telescope == name) & overlapping(spans, plan.start_s, plan.end_s)
    return hazy


def _require_valid(survey: Survey, night: Night, taken: Taken) -> None:
    """Programmes are independent of each other, so the revisit time holds within each and not across them."""
    allocations = {
        name: Allocation(each, (), each.exposure_range_s, closed=tuple(without([night.span], night.open(name))))
        for name, each in survey.telescopes.items()
    }
    faults = [each.message for each in broken_rules(taken.plan, Rules(*night.span, 0.0, allocations))]
    if (
        not isinstance(survey.design, ArrayDesign)
        and (revisit_gaps_s(taken) < survey.design.revisit_s - ROUNDING_S).any()
    ):
        faults.append("a revisit comes too soon")
    if faults:
        raise RuntimeError(f"{survey.strategy} broke a rule on {night_date(night.number)}, which is a bug: {faults[0]}")
