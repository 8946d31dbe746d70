"""What drafting and playing a list need to know of one telescope's fields. Each array is [field] unless it says."""

from dataclasses import dataclass, field

import numpy as np

from ...plans.plan import Plan
from ...plans.rules import Allocation, Rules
from ...telescope.ephemeris import point
from ...telescope.footprint import imaged
from ...telescope.model import Fields, Telescope
from ...telescope.visibility import Intervals, Span, dark_spans, pickable, visibility, without
from ...util.arrays import Floats, Ints
from ..request import Request, allowed_fields

_ANGLES_STEP_S = 120.0  # slews are worked out for the nearest multiple of this, which is good to about a second


@dataclass(frozen=True)
class Entry:
    """One exposure of a list. `field` is a row of `ListSky.fields`. An `extra` one is beyond the listed filters."""

    field: int
    filter: str
    exposure_s: float
    extra: bool = False
    planned_s: float = -np.inf  # when the plan would have started it


@dataclass(frozen=True, eq=False)
class ListSky:
    """Every field that a list may hold.

    Attributes
    ----------
    pickable
        When the telescope would take the field if it came to it.
    usable
        When an exposure of it breaks no rule.
    ready_s
        When it may next be visited, given the exposures already taken.
    value
        Its part of the plan's score. Sky that several of the plan's fields hold is shared among them. Any other field
        is worth the probability that it would add, at the plan's mean score for each unit of probability.
    """

    allocation: Allocation
    rules: Rules
    nights: list[Span]
    fields: Fields
    pickable: Intervals
    usable: Intervals
    ready_s: Floats
    value: Floats
    _angles_deg: dict[int, Floats] = field(default_factory=dict)

    @property
    def telescope(self) -> Telescope:
        return self.allocation.telescope

    def overheads_s(self, before: Entry, fields: Ints, filters: np.ndarray, time_s: float) -> Floats:
        """The slew and any filter change from one entry to each of some others."""
        mount = self.telescope.mount
        step = round(time_s / _ANGLES_STEP_S)
        if step not in self._angles_deg:
            pointing = point(self.telescope.site, self.fields.ra_deg, self.fields.dec_deg, step * _ANGLES_STEP_S)
            self._angles_deg[step] = mount.angles_deg(pointing)
        angles_deg = self._angles_deg[step]
        change_s = np.where(filters != before.filter, mount.filter_change_s, 0)
        return mount.slew_s(angles_deg[before.field], angles_deg[fields]) + change_s

    def dawn_after(self, time_s: float) -> float:
        """The end of the night that holds or follows a time."""
        return next((end_s for _, end_s in self.nights if end_s >= time_s), np.inf)


def list_sky(request: Request, plan: Plan) -> ListSky:
    """For the one telescope of a request, which must have a grid."""
    rules = request.rules
    (allocation,) = rules.allocations.values()
    telescope = allocation.telescope
    grid = request.grids[telescope.name]
    allowed = allowed_fields(telescope.name, request)
    for name in allocation.filters:
        allowed = allowed & telescope.has_reference(grid.id, name)
    fields = grid[allowed]
    nights = dark_spans(telescope, without([(rules.start_s, rules.end_s)], allocation.closed))
    return ListSky(
        allocation=allocation,
        rules=rules,
        nights=nights,
        fields=fields,
        pickable=pickable(telescope, fields, nights),
        usable=visibility(telescope, fields, nights)[0],
        ready_s=_ready_s(fields, rules),
        value=_value(fields, plan, request, telescope),
    )


def _ready_s(fields: Fields, rules: Rules) -> Floats:
    ready_s = np.full(len(fields), -np.inf)
    rows = fields.rows_of(rules.observed.field_id)
    np.maximum.at(ready_s, rows[rows >= 0], rules.observed.start_s[rows >= 0] + rules.revisit_s)
    return ready_s


def _value(fields: Fields, plan: Plan, request: Request, telescope: Telescope) -> Floats:
    sources = request.solver_sources
    row, source = imaged(telescope.footprint, fields.ra_deg, fields.dec_deg, sources.xyz)
    is_planned = np.isin(fields.id, plan.field_id)[row]
    sharers = np.bincount(source[is_planned], minlength=len(sources))[source]
    share = np.where(is_planned, 1 / np.maximum(sharers, 1), sharers == 0)
    scorer = request.solver_scorer
    found = request.objective.found(scorer, scorer.sightings(plan))[source]
    weight = sources.weight[source] * share
    mean_found = weight[is_planned] @ found[is_planned] / max(weight[is_planned].sum(), 1e-12)
    return np.bincount(row, weight * np.where(is_planned, found, mean_found), len(fields))
