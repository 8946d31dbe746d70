"""The scorer: how much of the sky map a plan covers, and how likely it is to find the kilonova."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..sky import distance
from ..sky.dust import EXTINCTION_PER_EBV
from ..sky.lightcurves import LightCurve
from ..sky.sources import Sources
from ..telescope.footprint import imaged
from ..util.arrays import Bools, Floats, Ints, ranges, run_starts
from ..util.times import DAY_S
from .plan import Plan, combined, middle_s, pointing_numbers
from .rules import Rules

_LOG_ROUNDING_S = 0.5
_SPAN_MAG = 1000.0  # wider than any range of distance moduli


@dataclass(frozen=True)
class Detection:
    """The chance that the kilonova is brighter than the limit.

    Attributes
    ----------
    once
        In at least one exposure.
    twice
        In two exposures at least the revisit time apart, which is what raises a candidate.
    """

    once: float
    twice: float


@dataclass(frozen=True)
class Scores:
    """A plan's scores, each a share of the whole sky map.

    Attributes
    ----------
    imaged
        The source lies in at least one exposure.
    coverage
        It lies in two exposures of different filters, at least the revisit time apart. Where a telescope
        uses one filter only, any two of its exposures will do.
    by_model
        The chance of detection for each light curve; empty if the map has no distances.
    """

    imaged: float
    coverage: float
    by_model: dict[str, Detection]

    @property
    def detection(self) -> Detection | None:
        """The mean over the light curves, or None if the map has no distances."""
        if not self.by_model:
            return None
        return Detection(*np.mean([(each.once, each.twice) for each in self.by_model.values()], axis=0).tolist())


def objective_value(scores: Scores, objective: str) -> float:
    return scores.detection.twice if objective == "detection" and scores.detection else scores.coverage


@dataclass(frozen=True, eq=False)
class Sightings:
    """Every (source, exposure) in which the source lands on a detector, by source and then by time."""

    plan: Plan
    usable: Bools
    source: Ints
    row: Ints

    def among(self, rows: Bools) -> "Sightings":
        keep = rows[self.row]
        return Sightings(self.plan, self.usable, self.source[keep], self.row[keep])

    @cached_property
    def firsts(self) -> Ints:
        return run_starts(self.source)

    def largest(self, values: Floats, sources: int) -> Floats:
        """The largest value among each source's sightings; −inf where it has none."""
        best = np.full(sources, -np.inf)
        best[self.source[self.firsts]] = np.maximum.reduceat(values, self.firsts)
        return best


@dataclass(frozen=True, eq=False)
class Scorer:
    """Scores plans on one sky map. Each score includes the rules' exposures already taken."""

    sources: Sources
    models: tuple[LightCurve, ...]
    event_s: float
    rules: Rules

    def scores(self, plan: Plan) -> Scores:
        return self.scores_of(self.sightings(plan))

    def scores_of(self, seen: Sightings) -> Scores:
        weight = self.sources.weight
        by_model = {}
        if self.sources.distance:
            for model, reach in zip(self.models, self.reach(seen), strict=True):
                by_model[model.name] = Detection(*(float(self.chance(modulus) @ weight) for modulus in reach))
        return Scores(float(weight[seen.source[seen.firsts]].sum()), float(weight @ self.covered(seen)), by_model)

    def found(self, seen: Sightings, objective: str) -> Floats:
        """For each source, its chance under the objective, were it the true one."""
        return self.found_by_model(seen, objective).mean(axis=0)

    def found_by_model(self, seen: Sightings, objective: str) -> Floats:
        """[light curve, source]. Coverage counts as one light curve."""
        if objective == "coverage":
            return self.covered(seen).astype(float)[None]
        return np.array([self.chance(twice) for _, twice in self.reach(seen)])

    def sightings(self, plan: Plan) -> Sightings:
        observed = self.rules.observed
        order = np.argsort(np.r_[observed.start_s, plan.start_s], kind="stable")
        usable, plan = np.r_[self.rules.usable, np.ones(len(plan), bool)][order], combined([observed, plan])
        keys = [np.zeros(0, int)]
        for name, allocation in self.rules.allocations.items():
            rows = np.flatnonzero(plan.telescope == name)
            first, number = pointing_numbers(plan[rows])
            where = plan.ra_deg[rows[first]], plan.dec_deg[rows[first]]
            pointing, source = imaged(allocation.telescope.footprint, *where, self.sources.xyz)
            counts = np.bincount(pointing, minlength=len(first))
            inside = source[ranges((np.cumsum(counts) - counts)[number], counts[number])]
            keys.append(inside * len(plan) + np.repeat(rows, counts[number]))
        return Sightings(plan, usable, *np.divmod(np.sort(np.concatenate(keys)), max(len(plan), 1)))

    def covered(self, seen: Sightings) -> Bools:
        plan, count = seen.plan, len(self.sources)
        lone = [name for name, each in self.rules.allocations.items() if len(set(each.filters)) == 1]
        pairs_with_any = np.isin(plan.telescope, lone)
        covered = np.zeros(count, bool)
        for name in np.unique(plan.filter):
            early = np.where(seen.usable & (plan.filter == name), -plan.start_s, -np.inf)
            late = np.where(seen.usable & ((plan.filter != name) | pairs_with_any), plan.start_s, -np.inf)
            apart_s = seen.largest(late[seen.row], count) + seen.largest(early[seen.row], count)
            covered |= apart_s >= self.least_gap_s
        return covered

    @property
    def least_gap_s(self) -> float:
        """Two exposures make a pair if they start this far apart."""
        return max(self.rules.revisit_s - _LOG_ROUNDING_S, 1e-3)

    def reach(self, seen: Sightings) -> list[tuple[Floats, Floats]]:
        """For each light curve, the distance moduli out to which each source is found once, and twice."""
        start_s, count = seen.plan.start_s, len(self.sources)
        early_rows = np.searchsorted(start_s, start_s - self.least_gap_s, side="right")
        key = seen.source * (len(start_s) + 1)
        partner = np.searchsorted(key + seen.row, key + early_rows[seen.row]) - 1  # the last that is early enough
        paired = (partner >= 0) & (seen.source[partner] == seen.source)
        limit, offset = self.limit_mag(seen), seen.source * _SPAN_MAG
        reaches = []
        for model in self.models:
            modulus = np.maximum(limit - self.absolute_mag(seen.plan, model)[seen.row], 0)
            best_so_far = np.maximum.accumulate(modulus + offset) - offset
            both = np.where(paired, np.minimum(modulus, best_so_far[partner]), -np.inf)
            reaches.append((seen.largest(modulus, count), seen.largest(both, count)))
        return reaches

    def chance(self, modulus: Floats) -> Floats:
        """The chance that each source is nearer than its distance modulus."""
        assert self.sources.distance
        chance, seen = np.zeros(len(modulus)), np.flatnonzero(modulus > 0)
        mu, sigma = self.sources.distance
        chance[seen] = distance.cdf(distance.from_modulus(modulus[seen]), mu[seen], sigma[seen])
        return chance

    def limit_mag(self, seen: Sightings) -> Floats:
        """The faintest magnitude, outside the Galaxy's dust, that each sighting detects."""
        extinction = np.array([EXTINCTION_PER_EBV[band] for band in self._bands(seen.plan)])
        return seen.plan.depth_mag[seen.row] - extinction[seen.row] * self.sources.ebv[seen.source]

    def absolute_mag(self, plan: Plan, model: LightCurve) -> Floats:
        bands, days = np.array(self._bands(plan), str), (middle_s(plan) - self.event_s) / DAY_S
        magnitude = np.zeros(len(plan))
        for band in np.unique(bands).tolist():
            magnitude[bands == band] = model.magnitude(band, days[bands == band])
        return magnitude

    def _bands(self, plan: Plan) -> list[str]:
        rows = zip(plan.telescope.tolist(), plan.filter.tolist(), strict=True)
        return [self.rules.allocations[telescope].telescope.filters[name].band for telescope, name in rows]
