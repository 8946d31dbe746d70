"""The summary's account of a galaxy catalogue: how it weights the scores, and which likely hosts are covered."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...plans.plan import Plan
from ...sky.sphere import lonlat_deg
from ..request import Request

_LISTED_HOSTS = 20


def describe_catalogue(request: Request) -> dict[str, Any] | None:
    """`share` is the part of the probability that the hosts hold."""
    hosts = request.hosts
    if hosts is None:
        return None
    return {
        "catalogue": request.settings.galaxies,
        "rows": hosts.rows,
        "count": len(hosts.sources),
        "share": float(hosts.sources.weight.sum()),
        "weighted_by": hosts.weighted_by,
    }


def describe_hosts(plan: Plan, request: Request) -> dict[str, Any]:
    """The likeliest hosts, then the likeliest of the others that are covered; and how many are covered in all."""
    hosts = request.hosts
    if hosts is None:
        return {"hosts": [], "hosts_covered": None}
    scorer = replace(request.scorer, sources=hosts.sources)
    covered = scorer.covered(scorer.sightings(plan))
    weight = hosts.sources.weight
    order = np.argsort(-weight, kind="stable")
    is_likeliest = np.arange(len(order)) < _LISTED_HOSTS
    is_likeliest_covered = covered[order] & (np.cumsum(covered[order]) <= _LISTED_HOSTS)
    listed = order[is_likeliest | is_likeliest_covered]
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
