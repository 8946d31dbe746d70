"""Make one plan, with our planner or with gwemopt, and measure it with the campaign's yardstick."""

import time
from collections.abc import Callable
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..planner.pipeline import solve
from ..planner.request import Request, settle
from ..plans.injection import Injections, inject, recover
from ..plans.plan import Plan, pointing_numbers
from ..plans.rules import telescope_time_s
from ..plans.score import Scorer
from ..settings import read_settings
from ..sky import distance
from ..sky.dust import reddening
from ..sky.galaxies import with_hosts
from ..sky.read import read_skymap
from ..sky.skymap import SkyMap
from ..sky.sources import Sources, draw_sources
from ..sky.sphere import index_to_vector
from ..telescope.ephemeris import sky_at
from ..util.times import iso, parse_time
from . import gwemopt
from .store import Record


def plan_and_score(path: Path, spec: Record) -> Record:
    began_s = time.monotonic()
    skymap = _at_epoch(path, spec)
    request = _request(skymap, spec["options"])
    outcome = solve(request, began_s + request.settings.time_limit_s, lambda line: None)
    own = {
        "objective": request.objective.name,
        "score": request.objective.value(outcome.best.scores),
        "bound": outcome.bound,
        "wall_s": time.monotonic() - began_s,
        "cpu_s": gwemopt.cpu_s(),
        "warnings": "; ".join([*request.notes, *outcome.notes]),
    }
    yardstick = request if spec["yardstick"] == spec["options"] else _request(skymap, spec["yardstick"])
    return _measures(outcome.best.plan, yardstick, spec["truth"]) | own


def run_gwemopt(path: Path, spec: Record) -> Record:
    event_s = _at_epoch(path, spec).event_s
    assert event_s is not None
    if (found := gwemopt.version(spec["python"])) != spec["version"]:
        return {"fatal": f"a worker has gwemopt {found} where another has {spec['version']}; install the same on all"}
    return asdict(gwemopt.run(spec["python"], spec["settings"], path, event_s, spec["window_s"]))


def score_gwemopt(path: Path, spec: Record) -> Record:
    request, run = _request(_at_epoch(path, spec), spec["yardstick"]), gwemopt.Run(**spec["run"])
    ztf = request.rules.allocations[gwemopt.TELESCOPE].telescope
    whole = gwemopt.read_schedule(run.schedule, ztf)
    plan = gwemopt.within_limits(whole, ztf)
    own = {"dropped": len(whole) - len(plan), "wall_s": run.wall_s, "cpu_s": run.cpu_s}
    return _measures(plan, request, spec["truth"]) | own | {"warnings": "; ".join(request.notes)}


KINDS: dict[str, Callable[[Path, Record], Record]] = {
    "plan": plan_and_score,
    "gwemopt": run_gwemopt,
    "score": score_gwemopt,
}


def injections_for(request: Request) -> Injections:
    """The same for every arm. They are not drawn from the scorer's positions, which a small camera refines."""
    sources = with_hosts(draw_sources(request.skymap), request.hosts)
    return inject(sources[~request.mask.hides(sources.xyz)], request.settings.seed)


def _at_epoch(path: Path, spec: Record) -> SkyMap:
    skymap = read_skymap(path)
    if skymap.checksum != spec["checksum"]:
        raise InputError("the map changed while the campaign ran; run the command again")
    event_s = parse_time(spec["event_time"], "--event-time") if spec["event_time"] else skymap.event_s
    if event_s is None:
        raise InputError("the map has no event time; give --event-time")
    return replace(skymap, event_s=event_s + spec["delay_s"])


def _request(skymap: SkyMap, options: Record) -> Request:
    return settle(skymap, read_settings({**options, "start": "event"}))


def _measures(plan: Plan, request: Request, truth: Record | None) -> Record:
    scorer, rules = request.scorer, request.rules
    scores = scorer.scores(plan)
    times_s = {name: telescope_time_s(plan[plan.telescope == name], rules) for name in rules.allocations}
    record: Record = {
        **_circumstances(request),
        "fields": len(pointing_numbers(plan)[0]),
        "exposures": len(plan),
        "time_by_telescope_s": times_s,
        "imaged": scores.imaged,
        "coverage": scores.coverage,
    }
    if scores.detection:
        injected = recover(plan, injections_for(request), scorer)
        record |= asdict(scores.detection) | {f"injected_{times}": injected[times] for times in ("once", "twice")}
        for name, each in scores.by_model.items():
            record |= {f"once_{name}": each.once, f"twice_{name}": each.twice}
    return record | (_true_source(plan, scorer, **truth) if truth else {})


def _circumstances(request: Request) -> Record:
    skymap, event_s = request.skymap, request.scorer.event_s
    site = next(iter(request.rules.allocations.values())).telescope.site
    return {
        "event_time": iso(event_s),
        "area_90_deg2": skymap.area_deg2(0.9),
        "distance_mpc": skymap.distance and distance.mean_and_spread(*skymap.distance, skymap.probability)[0],
        "moon_illumination": float(1 + np.cos(np.radians(sky_at(site, [event_s]).moon_phase_deg[0]))) / 2,
    }


def _true_source(plan: Plan, scorer: Scorer, index: int, distance_mpc: float) -> Record:
    """Whether the true position was covered, and the share of the light curves with which it was detected there."""
    where = np.array([index])
    source = Sources(where, index_to_vector(where), np.ones(1), reddening(where), None)
    found = recover(plan, Injections(source, distance.modulus(np.array([distance_mpc])), 1), scorer)
    covered = replace(scorer, sources=source).scores(plan).coverage
    return {"true_covered": covered, "true_once": found["once"], "true_twice": found["twice"]}
