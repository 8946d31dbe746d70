"""The rules of a valid plan, and the checker.

The checker works from the plan's rows alone: it uses none of the solvers' intervals or slew tables.
"""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ..sky.sphere import separation_deg, unit_vectors
from ..telescope.ephemeris import FASTEST_DEG_PER_S, point
from ..telescope.model import Telescope
from ..telescope.visibility import Span
from ..util.arrays import Bools, Floats, Ints
from ..util.times import brief_duration, iso
from .plan import Plan, combined, concatenated, pointing_numbers

ROUNDING_S = 0.005  # plans are stored to the millisecond
TOKEN_SHARE = 1 / 3
MAX_QUEUES = 3  # about as many as an operator will enter and watch in a night
_OFF_GRID_DEG = 0.01
_CLOSE_LOOKS = 61
_LIMIT_TEXT = {
    "twilight": "the Sun is too high",
    "airmass": "the field is too low",
    "mount": "the mount cannot point there",
    "moon": "the Moon is too near",
}


@dataclass(frozen=True, eq=False)
class Allocation:
    """One telescope and what it is allowed. Each field gets a visit in each of `filters`, in any order.

    With `no_token_visits`, a field's longest exposure in each of them is at least `TOKEN_SHARE` of its longest in
    any. `max_queues`, the most unbroken runs in a night, guides the planner and is no rule.
    """

    telescope: Telescope
    filters: tuple[str, ...]
    exposure_s: tuple[float, float]
    max_time_s: float = math.inf
    closed: tuple[Span, ...] = ()
    max_nightly_s: float = math.inf
    max_queues: int = MAX_QUEUES
    no_token_visits: bool = False


@dataclass(frozen=True, eq=False)
class Rules:
    """`observed` holds exposures already taken, and `usable` marks those of them that count as a visit."""

    start_s: float
    end_s: float
    revisit_s: float
    allocations: dict[str, Allocation]
    observed: Plan = field(default_factory=lambda: combined([]))
    usable: Bools = field(default_factory=lambda: np.zeros(0, bool))


@dataclass(frozen=True)
class Violation:
    """A broken rule.

    Attributes
    ----------
    rule
        telescope, field, window, closed, exposure, reference, twilight, airmass, mount, moon, overhead,
        revisit, filters, token, max-time or max-nightly.
    row
        The exposure at fault, counted from 0 in time order.
    message
        The exposure and what is wrong with it, in words.
    """

    rule: str
    row: int
    message: str


Fault = tuple[str, int, str]


def broken_rules(plan: Plan, rules: Rules) -> list[Violation]:
    faults: list[Fault] = []
    for name in np.unique(plan.telescope).tolist():
        rows = np.flatnonzero(plan.telescope == name)
        if name not in rules.allocations:
            faults.append(("telescope", int(rows[0]), f"no profile was given for {name}"))
            continue
        own, allocation = plan[rows], rules.allocations[name]
        for check in _CHECKS:
            faults += [(rule, int(rows[row]), text) for rule, row, text in check(own, allocation, rules)]
    return [
        Violation(rule, row, f"{iso(plan.start_s[row])[:19]} field {plan.field_id[row]} {plan.filter[row]}: {text}")
        for rule, row, text in sorted(faults, key=lambda fault: fault[1])
    ]


def overheads_s(plan: Plan, telescope: Telescope) -> Floats:
    """The time that one telescope needs before each exposure: the slew, and any filter change."""
    mount, leave_s = telescope.mount, plan.end_s[:-1]
    before = mount.angles_deg(point(telescope.site, plan.ra_deg[:-1], plan.dec_deg[:-1], leave_s))
    after = mount.angles_deg(point(telescope.site, plan.ra_deg[1:], plan.dec_deg[1:], leave_s))
    between = mount.slew_s(before, after) + mount.filter_change_s * (plan.filter[1:] != plan.filter[:-1])
    return np.r_[mount.readout_s, between][: len(plan)]


def telescope_time_s(plan: Plan, rules: Rules) -> float:
    """Exposures and overheads, summed over telescopes. Idle time is free for other programmes and does not count."""
    parts = ((plan[plan.telescope == name], allocation.telescope) for name, allocation in rules.allocations.items())
    return float(sum(own.exposure_s.sum() + overheads_s(own, telescope).sum() for own, telescope in parts))


def _where(rule: str, broken: Bools, text: str) -> Iterator[Fault]:
    return ((rule, row, text) for row in np.flatnonzero(broken).tolist())


def _field_faults(plan: Plan, allocation: Allocation, rules: Rules) -> Iterator[Fault]:
    telescope = allocation.telescope
    if telescope.fields is not None:
        rows = telescope.fields.rows_of(plan.field_id)
        centre = unit_vectors(telescope.fields.ra_deg[rows], telescope.fields.dec_deg[rows])
        astray = ~(separation_deg(centre, unit_vectors(plan.ra_deg, plan.dec_deg)) <= _OFF_GRID_DEG)
        yield from _where("field", (rows < 0) | astray, "the grid has no such field at this position")
    earlier = rules.observed[rules.observed.telescope == telescope.name]
    for name in sorted({*plan.filter.tolist(), *allocation.filters}):
        # An earlier visit stands in for a listed filter only if it too can be compared with a reference.
        relied_on = (name in allocation.filters) & np.isin(plan.field_id, earlier.field_id[earlier.filter == name])
        missing = ((plan.filter == name) | relied_on) & ~telescope.has_reference(plan.field_id, name)
        yield from _where("reference", missing, f"there is no reference image in {name}")


def _time_faults(plan: Plan, allocation: Allocation, rules: Rules) -> Iterator[Fault]:
    begin_s, end_s = plan.start_s + ROUNDING_S, plan.end_s - ROUNDING_S
    yield from _where("window", (begin_s < rules.start_s) | (end_s > rules.end_s), "it is outside the window")
    for first_s, last_s in allocation.closed:
        yield from _where("closed", (begin_s < last_s) & (end_s > first_s), "the telescope is closed or busy")
    low_s, high_s = allocation.exposure_s
    allowed = (low_s - ROUNDING_S <= plan.exposure_s) & (plan.exposure_s <= high_s + ROUNDING_S)
    yield from _where("exposure", ~allowed, f"the exposure is outside {low_s:g} to {high_s:g} s")


def _pointing_faults(plan: Plan, allocation: Allocation, rules: Rules) -> Iterator[Fault]:
    margins = _least_margins_deg(plan, allocation.telescope, 3)
    # Between those moments, a field that is near a limit could cross it and come back.
    near = np.min([*margins.values()], axis=0) < FASTEST_DEG_PER_S * plan.exposure_s / 4
    for rule, closer in _least_margins_deg(plan[near], allocation.telescope, _CLOSE_LOOKS).items():
        margins[rule][near] = closer
        yield from _where(rule, margins[rule] < 0, _LIMIT_TEXT[rule])


def _least_margins_deg(plan: Plan, telescope: Telescope, looks: int) -> dict[str, Floats]:
    times_s = np.linspace(plan.start_s, plan.end_s, looks)
    margins = telescope.limits.margins_deg(point(telescope.site, plan.ra_deg, plan.dec_deg, times_s))
    return {rule: np.broadcast_to(margin, times_s.shape).min(axis=0) for rule, margin in margins.items()}


def _sequence_faults(plan: Plan, allocation: Allocation, rules: Rules) -> Iterator[Fault]:
    needed_s = overheads_s(plan, allocation.telescope)
    allowed_s = np.r_[np.inf, plan.start_s[1:] - plan.end_s[:-1]]
    for row in np.flatnonzero(allowed_s < needed_s - ROUNDING_S).tolist():
        yield "overhead", row, f"the slew and filter need {needed_s[row]:.2f} s but have {allowed_s[row]:.2f} s"
    if (over := np.cumsum(plan.exposure_s + needed_s) > allocation.max_time_s + ROUNDING_S).any():
        yield "max-time", int(over.argmax()), f"the plan passes {brief_duration(allocation.max_time_s)} here"
    night = allocation.telescope.night_of(plan.start_s)
    for rows in np.split(np.arange(len(plan)), np.flatnonzero(np.diff(night)) + 1):
        over = np.cumsum(plan.exposure_s[rows] + needed_s[rows]) > allocation.max_nightly_s + ROUNDING_S
        for row in rows[over][:1].tolist():
            yield "max-nightly", row, f"the night passes {brief_duration(allocation.max_nightly_s)} here"

    earlier = rules.observed[rules.observed.telescope == allocation.telescope.name]
    rows, number, start_s = _with_earlier(plan, earlier)
    order = np.lexsort((start_s, number))
    rows, gap_s = rows[order], np.diff(start_s[order])
    for at in np.flatnonzero((np.diff(number[order]) == 0) & (gap_s < rules.revisit_s - ROUNDING_S)):
        if (row := int(rows[at : at + 2].max())) >= 0:
            yield "revisit", row, f"it is only {gap_s[at] / 60:.1f} min from another visit of the field"


def _filter_faults(plan: Plan, allocation: Allocation, rules: Rules) -> Iterator[Fault]:
    if allocation.filters:
        unasked = ~np.isin(plan.filter, allocation.filters)
        yield from _where("filters", unasked, f"the filter is not among {','.join(allocation.filters)}")
    earlier = rules.observed[rules.usable & (rules.observed.telescope == allocation.telescope.name)]
    _, number, _ = _with_earlier(plan, earlier)
    filters, first_rows = np.r_[plan.filter, earlier.filter], np.unique(number[: len(plan)], return_index=True)[1]
    for name, wanted in Counter(allocation.filters).items():
        visits = np.bincount(number, filters == name)[number]
        for row in first_rows[visits[first_rows] < wanted].tolist():
            yield "filters", row, f"the field has {visits[row]:.0f} of its {wanted} visits in {name}"


def _token_faults(plan: Plan, allocation: Allocation, rules: Rules) -> Iterator[Fault]:
    """An earlier exposure counts too, but for no more than the plan is allowed, or nothing could match it."""
    if not allocation.no_token_visits:
        return
    earlier = rules.observed[rules.usable & (rules.observed.telescope == allocation.telescope.name)]
    _, number, _ = _with_earlier(plan, earlier)
    filters = np.r_[plan.filter, earlier.filter]
    exposure_s = np.r_[plan.exposure_s, np.minimum(earlier.exposure_s, allocation.exposure_s[1])]
    names = list(dict.fromkeys(allocation.filters))
    longest_s = np.zeros((len(names), number.max() + 1))
    for own, name in zip(longest_s, names, strict=True):
        np.maximum.at(own, number, exposure_s * (filters == name))
    for row in np.unique(number[: len(plan)], return_index=True)[1].tolist():
        own = longest_s[:, number[row]]
        if 0 < own.min() < TOKEN_SHARE * own.max() - ROUNDING_S:  # a missing filter breaks another rule
            shortest = f"{own.min():g} s in {names[own.argmin()]}"
            yield (
                "token",
                row,
                f"the field's {shortest} is under a third of its {own.max():g} s in {names[own.argmax()]}",
            )


def _with_earlier(plan: Plan, earlier: Plan) -> tuple[Ints, Ints, Floats]:
    """Row (−1 if earlier), pointing number and start of the plan's exposures, followed by the earlier ones."""
    both = concatenated([plan, earlier])
    return np.r_[np.arange(len(plan)), np.full(len(earlier), -1)], pointing_numbers(both)[1], both.start_s


_CHECKS = (_field_faults, _time_faults, _pointing_faults, _sequence_faults, _filter_faults, _token_faults)
