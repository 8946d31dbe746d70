"""Settle everything that the user left open: times, objective, telescopes and what has been observed."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, unknown
from ..plans.io.logs import read_exposures
from ..plans.plan import Plan, combined, spoiled
from ..plans.rules import MAX_QUEUES, Allocation, Rules
from ..plans.score import Scorer
from ..settings import Settings, Text
from ..sky.galaxies import Hosts, find_hosts
from ..sky.lightcurves import DEFAULT_MODELS, LightCurve, load_models, representative
from ..sky.mask import Mask, read_mask
from ..sky.skymap import SkyMap
from ..sky.sources import Sources
from ..telescope.grid import read_references
from ..telescope.model import Fields, Telescope
from ..telescope.profile import load_telescope
from ..telescope.visibility import Span
from ..util.arrays import Bools
from ..util.notes import collected_notes, note
from ..util.times import DAY_S, iso
from .objectives.base import Objective
from .objectives.choice import OBJECTIVES, choose_objective
from .samples import draw_samples

OLD_EVENT_S = 7 * DAY_S


@dataclass(frozen=True, eq=False)
class Request:
    """A sky map and settings, with nothing left open. `notes` are the warnings so far.

    The solvers fit their plans to `solver_sources`, and `scorer` judges them on another sample of the map.
    """

    skymap: SkyMap
    settings: Settings
    scorer: Scorer
    solver_sources: Sources
    mask: Mask
    grids: dict[str, Fields]
    objective: Objective
    objective_reason: str
    start_reason: str
    notes: tuple[str, ...]
    hosts: Hosts | None = None

    @property
    def rules(self) -> Rules:
        return self.scorer.rules

    @property
    def solver_scorer(self) -> Scorer:
        """The scorer as the solvers see it: on their own sample, and on a few light curves of equal weight."""
        return replace(self.scorer, sources=self.solver_sources, models=representative(self.scorer.models))

    def with_objective(self, objective: Objective, reason: str) -> "Request":
        """The request under an objective, which has a say in each telescope's exposures."""

        def adjust(allocation: Allocation) -> Allocation:
            telescope = allocation.telescope
            exposure_s = self.settings.exposure_s.last(telescope.name, objective.default_exposure_s(telescope))
            return replace(allocation, exposure_s=exposure_s, no_token_visits=objective.forbids_token_visits)

        scorer = replace(self.scorer, rules=_each_allocation(self.rules, adjust))
        return replace(self, scorer=scorer, objective=objective, objective_reason=reason)

    @property
    def settled(self) -> dict[str, Text]:
        """The options as text, with the times fixed so that they give the same plan on another day."""
        return {**self.settings.text, "start": iso(self.rules.start_s), "event_time": iso(self.scorer.event_s)}


def settle(skymap: SkyMap, settings: Settings, checked: Plan | None = None) -> Request:
    """With `checked`, what was left open is settled in that plan's favour."""
    with collected_notes() as notes:
        request = _settle(skymap, settings, checked)
    return replace(request, notes=tuple(dict.fromkeys([*skymap.notes, *notes])))


def _settle(skymap: SkyMap, settings: Settings, checked: Plan | None) -> Request:
    if checked and settings.start is None:
        start_s = float(checked.start_s[0]) - 0.001
        settings = replace(settings, start=start_s, window_s=float(checked.end_s.max()) + 0.001 - start_s)
    telescopes = load_telescopes(settings)
    observed = _observed(settings, telescopes)
    event_s, start_s, start_reason = _times(skymap, settings, observed)
    if start_s + settings.window_s <= event_s:
        cause = "every exposure is from" if checked else "the window ends"
        note(f"{cause} before the event, at {iso(event_s)[:19]}; check {'the times' if checked else '--start'}")
    else:
        observed = since_the_event(observed, event_s)
    usable = _usable(observed, telescopes)
    allocations = {name: _allocation(telescope, settings) for name, telescope in telescopes.items()}
    rules = Rules(start_s, start_s + settings.window_s, settings.revisit_s, allocations, observed, usable)
    rules = _each_allocation(rules, partial(_closed_in_the_past, rules=rules, event_s=event_s))

    mask = read_mask(map(Path, settings.masks), settings.min_galactic_latitude_deg)
    hosts = find_hosts(Path(settings.galaxies), skymap, settings.incompleteness) if settings.galaxies else None
    models = _models(settings, rules, combined([observed, checked or observed]))
    samples = draw_samples(skymap, hosts, mask, models, event_s, rules)
    scorer = Scorer(samples.for_scores, models, event_s, rules)
    _note_nominal_depths(scorer)
    objective, reason = choose_objective(settings.objective, scorer)
    request = Request(
        skymap, settings, scorer, samples.for_solvers, mask, samples.grids, objective, reason, start_reason, (), hosts
    )
    return request if checked else request.with_objective(objective, reason)


def as_it_was_made(request: Request, meta: Mapping[str, Any]) -> Request:
    """A request for checking a plan, with the exposure rules of the objective that its metadata name.

    A log, or a plan from before the default range was shortened, may use any exposure that the telescope can take.
    """
    objective = OBJECTIVES.get(str(meta.get("objective")))
    is_current = "max_queues" in meta.get("settings", {})
    if objective and (is_current or not objective.needs_distances):
        rules = request.with_objective(objective, "as it was made").rules
    else:

        def widen(allocation: Allocation) -> Allocation:
            telescope = allocation.telescope
            return replace(
                allocation, exposure_s=request.settings.exposure_s.last(telescope.name, telescope.exposure_range_s)
            )

        rules = _each_allocation(request.rules, widen)
    return replace(request, scorer=replace(request.scorer, rules=rules))


def load_telescopes(settings: Settings) -> dict[str, Telescope]:
    telescopes: dict[str, Telescope] = {}
    for telescope in map(load_telescope, settings.telescopes):
        if telescope.name.lower() in map(str.lower, telescopes):
            raise InputError(f"--telescope: two telescopes are named {telescope.name!r}; give each its own name")
        if references := settings.references.last(telescope.name):
            if telescope.fields is None and references.lower() != "none":
                raise InputError(f"--references: {telescope.name} has no grid to list them on; write NAME=FILE")
            listed = None if references.lower() == "none" else read_references(Path(references), telescope)
            telescope = replace(telescope, references=listed)
        telescopes[telescope.name] = telescope
    for option in settings.per_telescope:
        option.require_known(telescopes)
    return telescopes


def allowed_fields(name: str, request: Request) -> Bools:
    """Which of a telescope's fields the settings let it observe."""
    settings, fields = request.settings, request.grids[name]
    include, exclude = (sum(option.every(name), ()) for option in (settings.include_fields, settings.exclude_fields))
    tiled = request.rules.allocations[name].telescope.fields is None  # a tile may have dropped out since the last plan
    for field_id in sorted({*include, *(() if tiled else exclude)} - {*fields.id.tolist()}):
        raise InputError(f"{name} has no field {field_id}; correct --include-fields or --exclude-fields")
    grid, parts = settings.grid.last(name, "all").lower(), [*np.unique(fields.grid).tolist(), "all"]
    if grid not in parts:
        raise unknown(f"--grid for {name}", grid, parts)
    allowed = ((fields.grid == grid) | (grid == "all")) & ~np.isin(fields.id, exclude)
    return allowed & np.isin(fields.id, include or fields.id) & ~request.mask.hides(fields.xyz)


def _note_nominal_depths(scorer: Scorer) -> None:
    names = [
        name
        for name, each in scorer.rules.allocations.items()
        if any(each.telescope.filters[used].nominal for used in each.filters)
    ]
    if not names:
        return
    rough = "so depths and detection chances are rough" if scorer.sources.distance else "so its depths are rough"
    listed = ", ".join(sorted(names)[:5]) + f" and {len(names) - 5} more" * (len(names) > 5)
    note(f"the depth model of {listed} is nominal, {rough}; see tooplan telescopes fit")


def _times(skymap: SkyMap, settings: Settings, observed: Plan) -> tuple[float, float, str]:
    event_s, now_s = skymap.event_s if settings.event_s is None else settings.event_s, float(int(time.time()))
    if isinstance(settings.start, float):
        start_s, reason = settings.start, "as given"
    elif settings.start == "event":
        if event_s is None:
            raise InputError("--start event: the sky map has no event time; give --event-time")
        start_s, reason = event_s, "the event"
    elif settings.start is None and event_s is not None and now_s - event_s > OLD_EVENT_S:
        start_s, reason = event_s, "the event, which is over 7 days old"
    else:
        start_s, reason = now_s, "now"
    if event_s is None:
        event_s = float(observed.start_s.min(initial=start_s))
        assumed = "the start of the window" if event_s == start_s else "the first observed exposure"
        note(f"the sky map has no event time; assumed {assumed} (set it with --event-time)")
    return round(event_s, 3), round(start_s, 3), reason


def _observed(settings: Settings, telescopes: dict[str, Telescope]) -> Plan:
    names = {name.lower(): name for name in telescopes}
    logs = [
        read_exposures(Path(path), telescopes, names[name] if name else None)
        for name, path in settings.observed.entries
    ]
    observed = combined(logs)
    keys = np.rec.fromarrays([np.rint(observed.start_s), observed.telescope, observed.field_id, observed.filter])
    return observed[np.sort(np.unique(keys, return_index=True)[1])]  # logs may overlap


def since_the_event(taken: Plan, event_s: float) -> Plan:
    if early := int(np.sum(taken.end_s <= event_s)):
        note(f"left out {early} exposures from before the event, at {iso(event_s)[:19]}; are the times in UTC?")
    return taken[taken.end_s > event_s]


def _usable(observed: Plan, telescopes: dict[str, Telescope]) -> Bools:
    usable = np.ones(len(observed), bool)
    for name, telescope in telescopes.items():
        usable[observed.telescope == name] = ~spoiled(observed[observed.telescope == name], telescope)
    if not usable.all():
        note(f"{np.sum(~usable)} observed exposures fell over 1 mag short, so they do not count as coverage")
    return usable


def _allocation(telescope: Telescope, settings: Settings) -> Allocation:
    name = telescope.name
    filters = tuple(map(telescope.filter_named, settings.filters.last(name, telescope.default_filters)))
    least_s, most_s = telescope.exposure_range_s
    low_s, high_s = settings.exposure_s.last(name, telescope.default_exposure_s)
    if low_s < least_s or high_s > most_s:
        raise InputError(f"--exposure: {name} takes exposures of {least_s:g}s to {most_s:g}s; choose within that")
    if high_s > telescope.default_exposure_s[1]:
        note(f"{name}'s depth is measured up to {telescope.trusted_exposure_s:g} s, and is extrapolated beyond that")
    # A point source's signal to noise falls in proportion to the seeing, and to the light that is lost.
    seeing = settings.seeing_arcsec.last(name, telescope.seeing_arcsec) / telescope.seeing_arcsec
    telescope = telescope.with_depth_shifted(2.5 * float(np.log10(settings.transparency.last(name, 1.0) / seeing)))
    return Allocation(
        telescope,
        filters * 2 if len(filters) == 1 else filters,
        (low_s, high_s),
        max_time_s=settings.max_time_s.last(name, np.inf),
        closed=tuple(settings.closed.every(name)),
        max_nightly_s=settings.max_nightly_s.last(name, np.inf),
        max_queues=settings.max_queues.last(name, MAX_QUEUES),
    )


def _each_allocation(rules: Rules, change: Callable[[Allocation], Allocation]) -> Rules:
    return replace(rules, allocations={name: change(each) for name, each in rules.allocations.items()})


def _closed_in_the_past(allocation: Allocation, rules: Rules, event_s: float) -> Allocation:
    """Nothing new happens before the merger, or before the telescope's last logged exposure and a slew from it."""
    telescope = allocation.telescope
    for begin_s, end_s in allocation.closed:
        if end_s <= rules.start_s or begin_s >= rules.end_s:
            note(f"--closed from {iso(begin_s)[:16]} lies outside the window, so it changes nothing")
    past: list[Span] = [(-np.inf, event_s)] if rules.start_s < event_s < rules.end_s else []
    if len(ends_s := rules.observed.end_s[rules.observed.telescope == telescope.name]):
        past.append((-np.inf, ends_s.max() + telescope.mount.longest_overhead_s))
        if ends_s.max() > rules.start_s + 1:
            note(f"{telescope.name}'s log runs to {iso(ends_s.max())[:19]}, so its plan starts after that")
    return replace(allocation, closed=(*allocation.closed, *past))


def _models(settings: Settings, rules: Rules, taken: Plan) -> tuple[LightCurve, ...]:
    bands = {
        each.telescope.filters[name].band
        for telescope, each in rules.allocations.items()
        for name in (*each.filters, *np.unique(taken.filter[taken.telescope == telescope]))
    }
    return load_models(settings.models or DEFAULT_MODELS, sorted(bands))
