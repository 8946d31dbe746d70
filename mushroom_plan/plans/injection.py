"""Injection and recovery: put kilonovae in the sky and count those that a plan finds.

It estimates the same chances as the scorer's sums, by another route, as the MUSHROOMS paper does.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..sky import distance
from ..sky.sources import Sources
from ..util.arrays import Floats
from .plan import Plan
from .score import Scorer

INJECTIONS = 10_000


@dataclass(frozen=True, eq=False)
class Injections:
    """Kilonovae in the open sky. `count` includes those that fell in masked sky, which no plan finds."""

    sources: Sources
    modulus: Floats
    count: int


def inject(sources: Sources, seed: int, count: int = INJECTIONS) -> Injections:
    assert sources.distance
    place, depth = np.random.default_rng(seed).random((2, count))
    rows = np.searchsorted(np.cumsum(sources.weight), np.sort(place))
    drawn = sources[rows[rows < len(sources)]]
    assert drawn.distance
    return Injections(drawn, distance.modulus(distance.ppf(depth[: len(drawn)], *drawn.distance)), count)


def recover(plan: Plan, injections: Injections, scorer: Scorer) -> dict:
    """The shares detected once and twice, with their standard errors: over all light curves, and by each."""
    scorer, count = replace(scorer, sources=injections.sources), len(injections.sources)
    seen = scorer.sightings(plan)
    limit, start_s = scorer.limit_mag(seen), seen.plan.start_s[seen.row]
    found = np.zeros((len(scorer.models), 2, injections.count))
    for outcome, model in zip(found, scorer.models, strict=True):
        bright = scorer.absolute_mag(seen.plan, model)[seen.row] + injections.modulus[seen.source] <= limit
        first, last = (seen.largest(np.where(bright, sign * start_s, -np.inf), count) for sign in (-1, 1))
        outcome[:, :count] = np.isfinite(last), last + first >= scorer.least_gap_s
    by_model = {model.name: _shares(outcome) for model, outcome in zip(scorer.models, found, strict=True)}
    return {"count": injections.count, **_shares(found.mean(axis=0)), "by_model": by_model}


def _shares(found: Floats) -> dict[str, float]:
    (once, twice), errors = found.mean(axis=1).tolist(), (found.std(axis=1) / np.sqrt(found.shape[1])).tolist()
    return {"once": once, "once_error": errors[0], "twice": twice, "twice_error": errors[1]}
