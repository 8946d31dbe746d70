"""A network's global level: divide the sky, and each site's night, among the sites.

Every hour at every site has a price. Each small part of the map goes to the site, hour and exposure that finds most
there for the time that it costs, and the prices rise or fall until every site's time is just used up.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import takewhile

import numpy as np

from ...sky import distance
from ...telescope.depth import exposure_gain_mag
from ...util.arrays import Floats, Ints, run_starts
from ..problem.cells import greedy_cover
from ..problem.model import Problem
from ..slots.grid import even_slots

_PARTS = 2048
_HOUR_S, _MOST_HOURS = 3000.0, 16
_RUNGS = 5
_ROUNDS = 50
_TRUST = 0.95  # a site is counted on for this share of what it promises


@dataclass(frozen=True, eq=False)
class Division:
    """`owner` is the site that gets each part of the map, or −1, and `part_of` each source's part.

    `chance` [site, light curve, part] is what each site would make of each part at its prices, and `surplus`
    [site, part] the share of that which is left once the time is paid for. `order` lists the sites, those that
    find most first.
    """

    part_of: Ints
    owner: Ints
    chance: Floats
    surplus: Floats
    order: list[int]

    def left_to(self, alongside: Sequence[int], later: Sequence[int]) -> Floats:
        """[light curve, source]: the chance that one site should beat, to take a source from others yet to plan.

        A site that plans later can spend the time elsewhere, so only its surplus is lost. One that plans at the
        same moment cannot, so on its own parts all that it finds counts.
        """
        claim = np.zeros(self.surplus.shape, np.float32)
        claim[list(later)] = self.surplus[list(later)]
        for site in alongside:
            claim[site] = self.owner == site
        return (_TRUST * self.chance * claim[:, None]).max(axis=0)[:, self.part_of]


def divide(problems: Sequence[Problem], before: Floats) -> Division:
    """`before` [light curve, source] is the chance that the exposures already taken give."""
    weight = problems[0].scorer.sources.weight
    firsts = run_starts(np.floor(np.cumsum(weight) / weight.sum() * _PARTS))
    stalls = [_Stall(problem, firsts, before[:, firsts]) for problem in problems]
    scale = np.max([stall.gain.max(axis=1) for stall in stalls], axis=0) + 1e-30
    for step in np.geomspace(0.9, 0.05, _ROUNDS).tolist():
        profit = np.array([*(stall.choose() for stall in stalls), 0 * scale])  # the last leaves the part alone
        # Sites that do about as well share a part, so that the prices can settle.
        odds = np.exp((profit - profit.max(axis=0)) / (0.1 * step * scale))
        for stall, share in zip(stalls, odds / odds.sum(axis=0), strict=False):
            stall.reprice(share, step)

    gain = np.array([stall.chosen(stall.gain) for stall in stalls])
    # Where sites tie, as twins do, each gets a stretch of the map rather than scattered parts.
    draw = np.linspace(0, 1, len(firsts), endpoint=False)
    owner = np.minimum((np.cumsum(odds / odds.sum(axis=0), axis=0) < draw + 1e-6).sum(axis=0), len(stalls))
    finds = np.round((gain * odds[:-1] / odds.sum(axis=0)).sum(axis=1), 9)
    return Division(
        part_of=np.repeat(np.arange(len(firsts)), np.diff(np.r_[firsts, len(weight)])),
        owner=np.where(owner < len(stalls), owner, -1),
        chance=np.array([stall.chosen(stall.chance) for stall in stalls]),
        surplus=np.maximum(profit[:-1], 0) / (gain + 1e-30),
        order=np.argsort(-finds, kind="stable").tolist(),
    )


class _Stall:
    """One site's offers, as tables of [part, option], and its prices. An option is an hour and an exposure."""

    def __init__(self, problem: Problem, firsts: Ints, before: Floats) -> None:
        weight, dark_s = problem.scorer.sources.weight, sum(end_s - begin_s for begin_s, end_s in problem.spans)
        hours = even_slots(problem.spans, max(_HOUR_S, dark_s / _MOST_HOURS), 1)
        ladder_s = np.unique(np.geomspace(*problem.exposure_s, _RUNGS))
        field, field_weight = _covering_fields(problem, firsts)
        up = problem.up[field].longest_within(hours.begin_s, hours.end_s) >= np.minimum(hours.room_s / 2, _HOUR_S)
        up &= (problem.cell_of[firsts] >= 0)[:, None]
        chance = _chance(problem, firsts, field, hours.middle_s, ladder_s) * up[..., None]
        self.chance = chance.reshape(*before.shape, -1).astype(np.float32)

        part_weight = np.add.reduceat(weight, firsts)
        self.gain = (part_weight[:, None] * np.maximum(self.chance - before[..., None], 0).mean(axis=0)).astype("f4")
        # A part pays for its share of its field.
        field_s = len(problem.allocation.filters) * (ladder_s + problem.slew_s)
        self.seconds = np.outer(part_weight / field_weight, np.tile(field_s, len(hours))).astype("f4")
        self.hour, self.room_s, self.cap_s = (
            np.repeat(np.arange(len(hours)), len(ladder_s)),
            hours.room_s,
            problem.budget_s,
        )
        # Each part sees slightly different prices, or all would crowd one hour.
        jitter = np.random.default_rng(0).normal(0, 0.1, (len(firsts), len(hours)))
        self.cost = self.seconds * np.exp(jitter, dtype="f4")[:, self.hour]
        guess = 0.1 * self.gain.max(axis=1).sum() / self.cap_s + 1e-30
        self.price, self.cap_price = np.full(len(hours), guess), guess * (self.cap_s < dark_s)
        self.option = np.zeros(len(firsts), int)

    def choose(self) -> Floats:
        """Take each part's best option at today's prices, and return its profit."""
        profit = self.gain - self.cost * (self.price + self.cap_price).astype("f4")[self.hour]
        self.option = profit.argmax(axis=1)
        return self.chosen(profit)

    def chosen(self, table: Floats) -> Floats:
        return table[..., np.arange(len(self.option)), self.option]

    def reprice(self, share: Floats, step: float) -> None:
        used_s = share * self.chosen(self.seconds) * (self.chosen(self.gain) > 0)
        load_s = np.bincount(self.hour[self.option], used_s, len(self.price))
        self.price *= np.exp(step * np.clip(load_s / self.room_s - 1, -1, 1))
        self.cap_price *= np.exp(step * np.clip(load_s.sum() / self.cap_s - 1, -1, 1))


def _covering_fields(problem: Problem, sources: Ints) -> tuple[Ints, Floats]:
    """The field with which a greedy cover reaches each of these sources, and the probability that it adds."""
    cells, held = problem.cells, problem.cell_of >= 0
    weight = np.bincount(problem.cell_of[held], problem.scorer.sources.weight[held], cells.count)
    field_of, adds = np.full(cells.count, -1), np.ones(cells.fields)
    for field, gain in takewhile(lambda taken: taken[1] > 0, greedy_cover(cells, weight)):
        own = cells.of_field[field]
        field_of[own[field_of[own] < 0]], adds[field] = field, gain
    covering = field_of[problem.cell_of[sources]]
    return covering, adds[covering]


def _chance(problem: Problem, rows: Ints, field: Ints, time_s: Floats, ladder_s: Floats) -> Floats:
    """[light curve, source, time, exposure]: the chance of detection by two visits in the best filter."""
    level = problem.levels(field[:, None], time_s[None, :]).max(axis=1)[..., None] + exposure_gain_mag(ladder_s)
    sources = problem.scorer.sources[rows]
    if not problem.objective.needs_distances or sources.distance is None:
        return np.ones(level.shape)
    mu, sigma, ebv = (each[:, None, None] for each in (*sources.distance, sources.ebv))
    return distance.cdf(distance.from_modulus(level - problem.extinction * ebv), mu, sigma)
