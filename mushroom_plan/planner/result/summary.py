"""A finished plan with everything that is known about it, and its summary."""

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from ..._version import __version__
from ...plans.injection import inject, recover
from ...plans.plan import Plan, combined, pointing_numbers
from ...plans.rules import telescope_time_s
from ...plans.score import Scores
from ...plans.sightings import Sightings
from ...sky.distance import mean_and_spread
from ...sky.galaxies import Hosts
from ...sky.sphere import lonlat_deg
from ...telescope.visibility import dark_spans
from ...util.arrays import Floats
from ...util.times import iso
from ..candidates import Candidate
from ..objectives.choice import REAL_CHANCE
from ..pipeline import Outcome
from ..request import Request
from .obstacles import OBSTACLES, obstacles, why_nothing, with_dust
from .tradeoff import score_by_hours

SUMMARY_VERSION = 1
_LISTED_HOSTS = 20
_EVERY = 4  # obstacles are worked out for one in this many positions


@dataclass(frozen=True, eq=False)
class Result:
    """What `plan` returns.

    Attributes
    ----------
    plan
        The exposures to take; empty if nothing can be observed.
    scores
        The plan's scores, together with any exposures already taken.
    bound
        No valid plan under the same settings can exceed this on the objective.
    summary
        The content of summary.json.
    """

    plan: Plan
    scores: Scores
    bound: float
    summary: dict[str, Any]
    _request: Request


def request_of(result: Result) -> Request:
    """What a result was planned for. This is for the package's own exports and reports, and no part of the API."""
    return result._request


def conclude(request: Request, outcome: Outcome) -> Result:
    scorer, best = request.scorer, outcome.best
    plan, seen = best.plan, scorer.sightings(best.plan)
    rest, found = _rest(request, seen), request.objective.found(scorer, seen)
    summary = {
        "format_version": SUMMARY_VERSION,
        **describe_event(request),
        "strategy": request.settings.strategy,
        "chosen": outcome.chosen,
        "objective": request.objective.name,
        "objective_reason": request.objective_reason,
        **_candidate(best, request),
        "first_exposure": iso(plan.start_s[0]) if len(plan) else None,
        "last_exposure_end": iso(plan.end_s.max()) if len(plan) else None,
        "bound": outcome.bound,
        "candidates": {name: _candidate(each, request) for name, each in outcome.candidates.items()},
        "telescopes": {name: _telescope(name, plan, seen, found, request) for name in request.rules.allocations},
        "replan": replan_scores(best.scores, request),
        "curve": score_by_hours(plan, seen, found, best.telescope_time_s, request),
        "rest": rest,
        **describe_hosts(plan, request),
        "reason": None if len(plan) else why_nothing(request, rest),
        "warnings": [*request.notes, *outcome.notes, *_little_hope(request, outcome)],
        "settings": request.settled,
        "version": __version__,
    }
    if best.scores.detection:
        summary["detection"]["injections"] = recover(plan, inject(scorer.sources, request.settings.seed), scorer)
    return Result(plan, best.scores, outcome.bound, summary, request)


def _little_hope(request: Request, outcome: Outcome) -> list[str]:
    if not request.objective.needs_distances or not len(outcome.best.plan) or outcome.bound >= REAL_CHANCE:
        return []
    hosts = "" if request.hosts else ", and --galaxies helps a small camera"
    return [f"no plan has a {REAL_CHANCE:.1%} chance of detection; --objective coverage covers the most sky{hosts}"]


def describe_event(request: Request) -> dict[str, Any]:
    skymap, rules = request.skymap, request.rules
    distance = skymap.distance and mean_and_spread(*skymap.distance, skymap.probability)
    return {
        "event": skymap.name,
        "event_time": iso(request.scorer.event_s),
        "skymap": skymap.origin,
        "skymap_sha256": skymap.checksum,
        "area_90_deg2": skymap.area_deg2(0.9),
        "distance_mpc": distance and {"mean": distance[0], "std": distance[1]},
        "galaxies": request.hosts and _galaxies(request.hosts, request),
        "window": {"start": iso(rules.start_s), "end": iso(rules.end_s), "start_reason": request.start_reason},
    }


def _galaxies(hosts: Hosts, request: Request) -> dict[str, Any]:
    """How the scores are weighted. `share` is the part of the probability that the hosts hold."""
    return {
        "catalogue": request.settings.galaxies,
        "rows": hosts.rows,
        "count": len(hosts.sources),
        "share": float(hosts.sources.weight.sum()),
        "weighted_by": hosts.weighted_by,
    }


def describe_hosts(plan: Plan, request: Request) -> dict[str, Any]:
    """The likeliest hosts, then the likeliest of the others that are covered; and how many are covered in all."""
    if (hosts := request.hosts) is None:
        return {"hosts": [], "hosts_covered": None}
    scorer = replace(request.scorer, sources=hosts.sources)
    covered, weight = scorer.covered(scorer.sightings(plan)), hosts.sources.weight
    order = np.argsort(-weight, kind="stable")
    listed = order[
        (np.arange(len(order)) < _LISTED_HOSTS) | covered[order] & (np.cumsum(covered[order]) <= _LISTED_HOSTS)
    ]
    rows = [
        {
            "name": hosts.name(row) or f"{ra_deg:.4f} {dec_deg:+.4f}",
            "ra": round(float(ra_deg), 6),
            "dec": round(float(dec_deg), 6),
            "distance_mpc": float(hosts.distance_mpc[row]),
            "probability": float(weight[row]),
            "covered": bool(covered[row]),
        }
        for row, ra_deg, dec_deg in zip(listed, *lonlat_deg(hosts.sources.xyz[listed]), strict=True)
    ]
    return {"hosts": rows, "hosts_covered": int(covered.sum())}


def describe_scores(scores: Scores) -> dict[str, Any]:
    by_model = {name: asdict(each) for name, each in scores.by_model.items()}
    detection = scores.detection and asdict(scores.detection) | {"by_model": by_model}
    return {"imaged": scores.imaged, "coverage": scores.coverage, "detection": detection}


def replan_scores(total: Scores, request: Request) -> dict[str, Any] | None:
    """The scores of the exposures already taken, what the plan adds, and the total."""
    if not len(request.rules.observed):
        return None
    before, after = (
        {"coverage": scores.coverage, **(asdict(scores.detection) if scores.detection else {})}
        for scores in (request.scorer.scores(combined([])), total)
    )
    added = {name: after[name] - before[name] for name in after}
    return {"observed_exposures": len(request.rules.observed), "before": before, "added": added, "total": after}


def _candidate(candidate: Candidate, request: Request) -> dict[str, Any]:
    return {
        "fields": len(pointing_numbers(candidate.plan)[0]),
        "exposures": len(candidate.plan),
        "telescope_time_s": candidate.telescope_time_s,
        "score": request.objective.value(candidate.scores),
        **describe_scores(candidate.scores),
    }


def _telescope(name: str, plan: Plan, seen: Sightings, found: Floats, request: Request) -> dict[str, Any]:
    """One telescope's part. `adds` is what the objective would lose without it."""
    rules, own = request.rules, plan[plan.telescope == name]
    others = seen.among((seen.plan.telescope != name) | ~np.isin(seen.plan.start_s, own.start_s))
    allocation = rules.allocations[name]
    return {
        "nights": [[iso(a), iso(b)] for a, b in dark_spans(allocation.telescope, [(rules.start_s, rules.end_s)])],
        "filters": list(allocation.filters),
        "exposure_range_s": list(allocation.exposure_s),
        "fields": len(pointing_numbers(own)[0]),
        "exposures": len(own),
        "telescope_time_s": telescope_time_s(own, rules),
        "adds": float(request.scorer.sources.weight @ (found - request.objective.found(request.scorer, others))),
    }


def _rest(request: Request, seen: Sightings) -> dict[str, float]:
    """The share of the map that each obstacle keeps from being covered."""
    sources = request.scorer.sources
    left = sources[~request.scorer.covered(seen)]
    # A position stands for the run of positions that it begins. A heavy one, such as a galaxy, always begins one.
    heavy = left.weight * len(left) > _EVERY * left.weight.sum()
    firsts = np.flatnonzero(heavy | (np.arange(len(left)) % (_EVERY if len(left) > 4000 else 1) == 0))
    found = obstacles(request, left.xyz[firsts])
    if request.objective.needs_distances:
        found = with_dust(found, left.ebv[firsts])
    shares = np.bincount(found, np.add.reduceat(left.weight, firsts), len(OBSTACLES))
    rest = dict(zip(OBSTACLES, (shares * left.weight.sum() / max(shares.sum(), 1e-300)).tolist(), strict=True))
    rest["excluded"] += 1 - float(sources.weight.sum())
    return {name: share for name, share in sorted(rest.items(), key=lambda item: -item[1]) if share > 1e-9}
