"""Score parts of one plan quickly and exactly.

A summary scores its plan many times over: night by night, with fewer fields, and started late. Only the sources that
the plan images can count, and those in the same exposures with the same dust and distance count alike. They are
merged once, which leaves a few thousand sources of the tens of thousands in a sample.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...plans.plan import Plan
from ...plans.score import Scorer, Scores
from ...plans.sightings import Sightings
from ...sky.sources import Sources
from ...util.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class PlanScorer:
    """A scorer that is exact for any plan made of one plan's pointings.

    Attributes
    ----------
    scorer
        Its sources are the merged ones.
    seen
        Their sightings by the plan and by the exposures already taken.
    is_new
        [row of ``seen.plan``]: whether the exposure is the plan's, and not one already taken.
    merged_into
        [source of the whole sample]: the merged source that stands for it, or −1 if it is not imaged.
    """

    scorer: Scorer
    seen: Sightings
    is_new: Bools
    merged_into: Ints

    def scores(self, rows: Bools) -> Scores:
        """The scores of some rows of ``seen.plan``."""
        return self.scorer.scores_of(self.seen.among(rows))

    def covered(self) -> Bools:
        """[source of the whole sample]: whether it is covered."""
        return np.append(self.scorer.covered(self.seen), False)[self.merged_into]


def scorer_for(plan: Plan, scorer: Scorer) -> PlanScorer:
    sources = scorer.sources
    seen = scorer.sightings(plan)
    imaged = seen.source[seen.firsts]
    _, leaders, group = seen.grouped(_dust_and_distance(sources))
    kept = np.sort(leaders)  # in NESTED order, for which finding sightings is quick
    merged_into = np.full(len(sources), -1)
    merged_into[imaged] = np.searchsorted(kept, leaders)[group]
    weight = np.bincount(merged_into[imaged], sources.weight[imaged], len(kept))

    is_kept = np.zeros(len(sources), bool)
    is_kept[kept] = True
    of_kept = is_kept[seen.source]
    merged_seen = replace(seen, source=merged_into[seen.source[of_kept]], row=seen.row[of_kept])
    merged_scorer = replace(scorer, sources=replace(sources[kept], weight=weight))

    taken = scorer.rules.observed
    time_order = np.argsort(np.r_[taken.start_s, plan.start_s], kind="stable")
    return PlanScorer(merged_scorer, merged_seen, time_order >= len(taken), merged_into)


def _dust_and_distance(sources: Sources) -> Floats:
    """[source]: a number that two sources share only if they have the same dust and distance distribution."""
    if sources.distance is None:
        return np.zeros(len(sources))
    mu, sigma = sources.distance
    return sources.ebv + np.pi * mu + np.sqrt(2) * sigma  # irrational factors, so that no differences cancel
