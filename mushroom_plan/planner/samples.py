"""Draw the source positions that scores are summed over, and each telescope's fields to go with them."""

from dataclasses import dataclass, replace

import numpy as np

from ..plans.plan import combined
from ..plans.rules import Allocation, Rules
from ..plans.score import Scorer
from ..sky.galaxies import Hosts, with_hosts
from ..sky.lightcurves import LightCurve, representative
from ..sky.mask import Mask
from ..sky.skymap import SkyMap
from ..sky.sources import POSITIONS, Sources, draw_sources
from ..telescope.model import Fields
from ..telescope.tiling import Targets
from .objectives.choice import perfect_chance
from .problem.grids import finer_under, tiling_for

_FAINT_VALUE = 0.2  # in choosing tiles, sky that is too far away or already covered still counts for this much


@dataclass(frozen=True, eq=False)
class Samples:
    """The positions that solvers fit their plans to, those that judge the plans, and each telescope's fields."""

    for_solvers: Sources
    for_scores: Sources
    grids: dict[str, Fields]


def draw_samples(
    skymap: SkyMap, hosts: Hosts | None, mask: Mask, models: tuple[LightCurve, ...], event_s: float, rules: Rules
) -> Samples:
    sample = draw_sources(skymap, POSITIONS // 2 if hosts else POSITIONS)
    scorer = Scorer(_unmasked(with_hosts(sample, hosts), mask), representative(models), event_s, rules)
    grids = {name: _grid(each, scorer, skymap, hosts) for name, each in rules.allocations.items()}
    telescopes = {name: each.telescope for name, each in rules.allocations.items()}
    tilings = [(each.footprint, grids[name]) for name, each in telescopes.items() if each.fields is None]
    if (finer := finer_under(tilings, sample, skymap)) is not sample:
        scorer = replace(scorer, sources=_unmasked(with_hosts(finer, hosts), mask))
    return Samples(scorer.sources, scorer.sources, grids)


def _unmasked(sources: Sources, mask: Mask) -> Sources:
    return sources[~mask.hides(sources.xyz)]


def _grid(allocation: Allocation, scorer: Scorer, skymap: SkyMap, hosts: Hosts | None) -> Fields:
    """It does not depend on the objective, so that a plan is checked on the sample that it was made on."""
    if allocation.telescope.fields is not None:
        return allocation.telescope.fields
    sources, value = scorer.sources, np.ones(len(scorer.sources))
    if sources.distance:
        value = perfect_chance(scorer, [allocation]) + _FAINT_VALUE
    if len(scorer.rules.observed):
        value = np.where(scorer.covered(scorer.sightings(combined([]))), _FAINT_VALUE * value, value)
    host = np.isin(sources.index, hosts.sources.index if hosts else np.zeros(0, int))
    density = skymap.density_at(sources.index) * (1 - hosts.sources.weight.sum() if hosts else 1)
    return tiling_for(allocation, scorer.rules, Targets(sources.xyz, sources.weight, value, host, density))
