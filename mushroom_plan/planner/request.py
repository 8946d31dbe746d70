"""Settle everything that the user left open: times, objective, telescopes and what has been observed."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from ..errors import InputError, unknown
from ..plans.io.logs import read_exposures
from ..plans.plan import Plan, combined, spoiled
from ..plans.rules import Allocation, Rules
from ..plans.score import Scorer
from ..settings import Settings, Text
from ..sky.dust import EXTINCTION_PER_EBV
from ..sky.galaxies import Hosts, find_hosts, with_hosts
from ..sky.lightcurves import DEFAULT_MODELS, LightCurve, load_light_curve
from ..sky.mask import Mask, read_mask
from ..sky.skymap import SkyMap
from ..sky.sources import POSITIONS, Sources, draw_sources
from ..telescope.depth import exposure_gain_mag
from ..telescope.grid import read_references
from ..telescope.model import Fields, Telescope
from ..telescope.profile import load_telescope
from ..telescope.tiling import Targets
from ..telescope.visibility import Span
from ..util.arrays import Bools, Floats
from ..util.notes import collected_notes, note
from ..util.times import DAY_S, iso
from .problem.grids import finer_under, tiling_for

OLD_EVENT_S = 7 * DAY_S
REAL_CHANCE = 0.005  # below this, even with perfect conditions everywhere, `auto` plans for coverage
_FAINT_VALUE = 0.2  # in choosing tiles, sky that is too far away or already covered still counts for this much


@dataclass(frozen=True, eq=False)
class Request:
    """A sky map and settings, with nothing left open. `notes` are the warnings so far."""

    skymap: SkyMap
    settings: Settings
    scorer: Scorer
    mask: Mask
    grids: dict[str, Fields]
    objective: str
    objective_reason: str
    start_reason: str
    notes: tuple[str, ...]
    hosts: Hosts | None = None

    @property
    def rules(self) -> Rules:
        return self.scorer.rules

    @property
    def settled(self) -> dict[str, Text]:
        """The options as text, with the times fixed so that they give the same plan on another day."""
        return {**self.settings.text, "start": iso(self.rules.start_s), "event_time": iso(self.scorer.event_s)}


def settle(skymap: SkyMap, settings: Settings, checked: Plan | None = None) -> Request:
    """With `checked`, what was left open is settled in that plan's favour."""
    with collected_notes() as notes:
        request = _settle(skymap, settings, checked)
    return replace(request, notes=tuple(dict.fromkeys([*skymap.notes, *notes, *request.notes])))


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
    sample = draw_sources(skymap, POSITIONS // 2 if hosts else POSITIONS)
    models = _models(settings, rules, combined([observed, checked or observed]))
    scorer = Scorer(_unmasked(with_hosts(sample, hosts), mask), models, event_s, rules)
    grids = {name: _grid(each, scorer, skymap, hosts) for name, each in rules.allocations.items()}
    tilings = [(each.footprint, grids[name]) for name, each in telescopes.items() if each.fields is None]
    if (finer := finer_under(tilings, sample, skymap)) is not sample:
        scorer = replace(scorer, sources=_unmasked(with_hosts(finer, hosts), mask))
    objective, reason = _objective(settings.objective, scorer)
    if objective == "coverage" and (checked is None or settings.objective == "coverage"):
        scorer = replace(scorer, rules=_each_allocation(rules, partial(_usual_exposure, settings=settings)))
    warnings = tuple(_nominal_depths(scorer))
    return Request(skymap, settings, scorer, mask, grids, objective, reason, start_reason, warnings, hosts)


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


def _unmasked(sources: Sources, mask: Mask) -> Sources:
    return sources[~mask.hides(sources.xyz)]


def _grid(allocation: Allocation, scorer: Scorer, skymap: SkyMap, hosts: Hosts | None) -> Fields:
    """It does not depend on the objective, so that a plan is checked on the sample that it was made on."""
    if allocation.telescope.fields is not None:
        return allocation.telescope.fields
    sources, value = scorer.sources, np.ones(len(scorer.sources))
    if sources.distance:
        value = _perfect_chance(scorer, [allocation]) + _FAINT_VALUE
    if len(scorer.rules.observed):
        value = np.where(scorer.covered(scorer.sightings(combined([]))), _FAINT_VALUE * value, value)
    host = np.isin(sources.index, hosts.sources.index if hosts else np.zeros(0, int))
    density = skymap.density_at(sources.index) * (1 - hosts.sources.weight.sum() if hosts else 1)
    return tiling_for(allocation, scorer.rules, Targets(sources.xyz, sources.weight, value, host, density))


def _nominal_depths(scorer: Scorer) -> list[str]:
    names = [
        name
        for name, each in scorer.rules.allocations.items()
        if any(each.telescope.filters[used].nominal for used in each.filters)
    ]
    if not names:
        return []
    rough = "so depths and detection chances are rough" if scorer.sources.distance else "so its depths are rough"
    listed = ", ".join(sorted(names)[:5]) + f" and {len(names) - 5} more" * (len(names) > 5)
    return [f"the depth model of {listed} is nominal, {rough}; see tooplan telescopes fit"]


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
    low_s, high_s = settings.exposure_s.last(name, (least_s, most_s))
    if low_s < least_s or high_s > most_s:
        raise InputError(f"--exposure: {name} takes exposures of {least_s:g}s to {most_s:g}s; choose within that")
    # A point source's signal to noise falls in proportion to the seeing, and to the light that is lost.
    seeing = settings.seeing_arcsec.last(name, telescope.seeing_arcsec) / telescope.seeing_arcsec
    telescope = telescope.with_depth_shifted(2.5 * float(np.log10(settings.transparency.last(name, 1.0) / seeing)))
    max_time_s, closed = settings.max_time_s.last(name, np.inf), tuple(settings.closed.every(name))
    return Allocation(telescope, filters * 2 if len(filters) == 1 else filters, (low_s, high_s), max_time_s, closed)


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


def _usual_exposure(allocation: Allocation, settings: Settings) -> Allocation:
    """Coverage ignores depth, so left to itself it would always take the shortest exposure."""
    usual_s = allocation.telescope.usual_exposure_s
    return replace(allocation, exposure_s=settings.exposure_s.last(allocation.telescope.name, (usual_s, usual_s)))


def _models(settings: Settings, rules: Rules, taken: Plan) -> tuple[LightCurve, ...]:
    bands = {
        each.telescope.filters[name].band
        for telescope, each in rules.allocations.items()
        for name in (*each.filters, *np.unique(taken.filter[taken.telescope == telescope]))
    }
    models = [load_light_curve(name, sorted(bands)) for name in dict.fromkeys(settings.models or DEFAULT_MODELS)]
    if len({model.name for model in models}) < len(models):
        raise InputError("--model: two light curves have the same name; rename one of the files")
    return tuple(models)


def _objective(asked: str, scorer: Scorer) -> tuple[str, str]:
    if asked == "coverage":
        return asked, "as asked"
    if scorer.sources.distance is None:
        if asked == "detection":
            raise InputError("--objective detection needs distances, and this sky map has none; use coverage")
        return "coverage", "the map has no distances"
    if asked == "detection":
        return asked, "as asked"
    if scorer.rules.end_s <= scorer.event_s:
        return "coverage", "there is no kilonova yet"
    chance = _perfect_chance(scorer, list(scorer.rules.allocations.values()))
    if chance @ scorer.sources.weight < REAL_CHANCE * scorer.sources.weight.sum():
        return "coverage", f"the kilonova is too faint for any plan to have a {REAL_CHANCE:.1%} chance"
    return "detection", "the map has distances"


def _perfect_chance(scorer: Scorer, allocations: list[Allocation]) -> Floats:
    return np.mean([scorer.chance(_perfect_reach(scorer, allocations, model)) for model in scorer.models], axis=0)


def _perfect_reach(scorer: Scorer, allocations: list[Allocation], model: LightCurve) -> Floats:
    """Each source's distance modulus of detection: at the light curve's peak, overhead, in a dark sky."""
    rules = scorer.rules
    days = [np.array((time_s - scorer.event_s) / DAY_S) for time_s in (rules.start_s, rules.end_s)]
    reach = np.zeros(len(scorer.sources))
    for allocation in allocations:
        for each in (allocation.telescope.filters[name] for name in set(allocation.filters)):
            limit = each.depth.zenith_mag + exposure_gain_mag(allocation.exposure_s[1])
            dust = EXTINCTION_PER_EBV[each.band] * scorer.sources.ebv
            reach = np.maximum(reach, limit - dust - model.brightest(each.band, *days))
    return reach
