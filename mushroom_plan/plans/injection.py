"""Injection and recovery: put kilonovae in the sky and count those that a plan finds.

It estimates the same chances as the scorer's sums, by another route, as the MUSHROOMS paper does.
"""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from ..sky import distance
from ..sky.sources import Sources
from ..util.arrays import Bools, Floats, Ints
from .gates import GATES, LIMIT_SNR, fades_fast
from .plan import Plan
from .score import Scorer, in_batches
from .sightings import Sightings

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
    """The share that passes each gate, with its standard error: over all light curves, and by each."""
    scorer = replace(scorer, sources=injections.sources)
    seen = scorer.sightings(plan)
    absolute = scorer.absolute_mag(seen.plan)
    members = Counter(model.name for model in scorer.models)
    passed = {name: np.zeros((len(GATES), injections.count)) for name in members}
    for part in in_batches(seen):
        limit, pairs = scorer.limit_mag(part, injections.sources.ebv), scorer.pairs_by_gate(part)
        for model, by_row in zip(scorer.models, absolute, strict=True):
            apparent = by_row[part.row] + injections.modulus[part.source]
            passed[model.name] += _passes(part, pairs, apparent, limit, injections.count) / members[model.name]
    overall = _shares(np.mean(list(passed.values()), axis=0), scorer)
    return {"count": injections.count, **overall, "by_model": {name: _shares(passed[name], scorer) for name in passed}}


def _passes(seen: Sightings, pairs: tuple[Ints, Ints, Ints], apparent: Floats, limit: Floats, count: int) -> Bools:
    """[gate, injection]: judge each kilonova from its apparent magnitudes and error bars, as an observer does."""
    detected = apparent <= limit
    twice, colour, (first, second) = (each[:, detected[each[0]] & detected[each[1]]] for each in pairs)
    error_mag = 2.5 * np.log10(1 + 10 ** (0.4 * np.minimum(apparent - limit, 0)) / LIMIT_SNR)
    fade_mag = apparent[second] - apparent[first]
    gap_s = seen.plan.start_s[seen.row[second]] - seen.plan.start_s[seen.row[first]]
    faded = fades_fast(gap_s, fade_mag) & (fade_mag > error_mag[first] + error_mag[second])
    passes = np.zeros((len(GATES), count), bool)
    for gate, sightings in enumerate((detected, twice[0], colour[0], first[faded])):
        passes[gate, seen.source[sightings]] = True
    passes[GATES.index("colour")] &= passes[GATES.index("twice")]
    return passes


def _shares(passed: Floats, scorer: Scorer) -> dict[str, float]:
    outcomes = dict(zip(GATES, passed, strict=True))
    outcomes["evidence"] = np.mean([outcomes[gate] for gate in scorer.evidence_gates], axis=0)
    shares = {}
    for name, outcome in outcomes.items():
        shares[name] = float(outcome.mean())
        shares[f"{name}_error"] = float(outcome.std() / np.sqrt(len(outcome)))
    return shares
