"""Why each part of the sky map cannot be observed, and when that changes."""

from functools import reduce

import numpy as np

from ...plans.rules import Allocation
from ...sky.dust import EXTINCTION_PER_EBV
from ...sky.sphere import lonlat_deg
from ...telescope.ephemeris import point
from ...telescope.footprint import imaged
from ...telescope.model import Fields, Telescope
from ...telescope.visibility import dark_spans
from ...util.arrays import Bools, Floats, Ints
from ...util.times import DAY_S, brief_duration, brief_time
from ..request import Request, allowed_fields

# From the mildest to the worst. A position that several fields hold has the mildest of their obstacles.
OBSTACLES = {
    "no_time": "no time",
    "dust": "behind Galactic dust",
    "chip_gaps": "between CCDs or fields",
    "excluded": "excluded",
    "no_reference": "no reference",
    "too_brief": "up too briefly",
    "moon": "Moon",
    "closed": "closed",
    "daylight": "daylight",
    "never_rises": "never rises",
}
_RANK = {name: rank for rank, name in enumerate(OBSTACLES)}
_STEP_S = 600.0
_MOST_TIMES = 600


def obstacles(request: Request, xyz: Floats) -> Ints:
    """For positions in NESTED order, the place in `OBSTACLES` of what would keep a plan from covering each."""
    return reduce(np.minimum, (_obstacles(each, request, xyz) for each in request.rules.allocations.values()))


def with_dust(found: Ints, ebv: Floats) -> Ints:
    """Name the reason why a plan for detection passes over sky that is up: a magnitude or more of dust in r."""
    return np.where((found == _RANK["no_time"]) & (EXTINCTION_PER_EBV["r"] * ebv >= 1), _RANK["dust"], found)


def _obstacles(allocation: Allocation, request: Request, xyz: Floats) -> Ints:
    telescope = allocation.telescope
    grid = request.grids[telescope.name]
    field, inside = imaged(telescope.footprint, grid.ra_deg, grid.dec_deg, xyz)
    of_field = np.zeros(len(grid), int)
    holding = np.unique(field)
    allowed = allowed_fields(telescope.name, request)
    of_field[holding] = _of_fields(grid[holding], allowed[holding], allocation, request)
    found = np.full(len(xyz), len(OBSTACLES))
    np.minimum.at(found, inside, of_field[field])

    # A position in no field takes the obstacle that the sky presents at a neighbouring one of them.
    outside = np.flatnonzero(found == len(OBSTACLES))
    stride = 1 + len(outside) // (200 if telescope.fields is not None else 1500)
    at_probe = in_the_sky(*lonlat_deg(xyz[outside[::stride]]), allocation, request)
    found[outside] = np.maximum(np.repeat(at_probe, stride)[: len(outside)], _RANK[_unheld(telescope, request)])
    return found


def _unheld(telescope: Telescope, request: Request) -> str:
    """The obstacle for sky that is up but in no field. Without a grid, one more pointing would always cover it."""
    if telescope.fields is not None:
        return "chip_gaps"
    return "excluded" if request.settings.include_fields.every(telescope.name) else "no_time"


def _of_fields(fields: Fields, allowed: Bools, allocation: Allocation, request: Request) -> Ints:
    referenced = np.all([allocation.telescope.has_reference(fields.id, name) for name in allocation.filters], axis=0)
    found = in_the_sky(fields.ra_deg, fields.dec_deg, allocation, request)
    return np.maximum(found, np.maximum(_RANK["no_reference"] * ~referenced, _RANK["excluded"] * ~allowed))


def in_the_sky(ra_deg: Floats, dec_deg: Floats, allocation: Allocation, request: Request) -> Ints:
    """The place in `OBSTACLES` of what the sky and the clock put in the way of a pointing at each position."""
    telescope, rules = allocation.telescope, request.rules
    step_s = max(_STEP_S, (rules.end_s - rules.start_s) / _MOST_TIMES)
    nights = dark_spans(telescope, [(rules.start_s, rules.end_s)])
    night_s = np.concatenate([[], *(np.linspace(a + 5, b - 5, 2 + int((b - a) / step_s)) for a, b in nights)])
    margins = telescope.limits.margins_deg(point(telescope.site, ra_deg[:, None], dec_deg[:, None], night_s))
    up = (margins["airmass"] > 0) & (margins["mount"] > 0)
    is_open = _is_open(allocation, night_s)
    never_rises = np.logical_not(up.any(axis=1))
    never_rises[never_rises] = ~_rises(telescope, dec_deg[never_rises], rules.start_s)
    clear = up & is_open & (margins["moon"] > 0)
    first_s, last_s = (
        -np.where(clear, -night_s, -np.inf).max(1, initial=-np.inf),
        np.where(clear, night_s, -np.inf).max(1, initial=-np.inf),
    )
    needed_s = (len(allocation.filters) - 1) * rules.revisit_s + allocation.exposure_s[0]
    causes = {
        "never_rises": never_rises,
        "daylight": ~up.any(axis=1),
        "closed": ~(up & is_open).any(axis=1),
        "moon": ~clear.any(axis=1),
        "too_brief": last_s - first_s + step_s / 2 < needed_s,
    }
    return np.select(list(causes.values()), [_RANK[name] for name in causes], _RANK["no_time"])


def _is_open(allocation: Allocation, time_s: Floats) -> Bools:
    return np.all([(time_s < a) | (time_s > b) for a, b in allocation.closed], axis=0)


def _rises(telescope: Telescope, dec_deg: Floats, time_s: float) -> Bools:
    """Is each declination within the limits at any hour angle?"""
    distinct, which = np.unique(dec_deg, return_inverse=True)
    margins = telescope.limits.margins_deg(point(telescope.site, np.arange(0.0, 360, 2), distinct[:, None], time_s))
    return np.minimum(margins["airmass"], margins["mount"]).max(axis=1)[which] > 0


def why_nothing(request: Request, rest: dict[str, float]) -> str:
    """Why a plan is empty, given where the probability is."""
    rules, telescopes = request.rules, [each.telescope for each in request.rules.allocations.values()]
    if not rest:
        return "the exposures already taken cover the whole map"
    if rest.get("no_time", 0) + rest.get("dust", 0) > 0:
        return (
            f"no field that is up adds enough, or can have its visits {brief_duration(rules.revisit_s)} apart in the "
            "time allowed; lengthen --window or --max-time, or lower --penalty"
        )
    worst = max(rest, key=lambda name: (name != "chip_gaps", rest[name]))
    if worst in _REMEDIES:
        return _REMEDIES[worst]
    cause = _CAUSES[worst]
    if worst != "never_rises" and not any(dark_spans(each, [(rules.start_s, rules.end_s)]) for each in telescopes):
        cause = "it is never dark in the window"
    times_s = [time_s for each in rules.allocations.values() if (time_s := _next_chance_s(each, request)) is not None]
    if not times_s:
        return f"{cause}; that does not change within a year, so use another telescope"
    return (
        f"{cause}; part of the map is next observable at about {brief_time(min(times_s))} UTC (see --start, --window)"
    )


_REMEDIES = {
    "chip_gaps": "the probability falls between the CCDs of every field",
    "excluded": "the settings mask the map or exclude its fields; relax them",
    "no_reference": "the fields that are up have no reference images; try --references none",
}
_CAUSES = {
    "too_brief": "the map is not up long enough for a revisit",
    "moon": "the map is too near the Moon",
    "closed": "the telescope is closed or busy while the map is up",
    "daylight": "the map is not up during the window's dark time",
    "never_rises": "the map never rises high enough at the site",
}


def _next_chance_s(allocation: Allocation, request: Request) -> float | None:
    """The first time after the window at which one of a sample of positions stays observable for a revisit."""
    telescope, sources, steps = allocation.telescope, request.scorer.sources, 1 + int(request.rules.revisit_s / _STEP_S)
    ra_deg, dec_deg = lonlat_deg(sources.xyz[:: 1 + len(sources) // 40])
    rises = _rises(telescope, dec_deg, request.rules.end_s)
    for first_day, days in [(0, 2), *((day, 15) for day in range(1, 366, 14))] if rises.any() else []:
        time_s = request.rules.end_s + np.arange(first_day * DAY_S, (first_day + days) * DAY_S, _STEP_S)
        pointing = point(telescope.site, ra_deg[rises, None], dec_deg[rises, None], time_s)
        up = (reduce(np.minimum, telescope.limits.margins_deg(pointing).values()) > 0) & _is_open(allocation, time_s)
        if (lasting := (up[:, :-steps] & up[:, steps:]).any(axis=0)).any():
            return float(time_s[lasting.argmax()])
    return None
