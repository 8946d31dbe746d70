"""A network's master problem: divide the sky among the sites by Lagrangian decomposition.

Each hour of each site has a Lagrange multiplier, its price. Each small part of the map goes to the site, hour and
exposure whose gain most exceeds its cost, and subgradient steps move the prices until every site's time is just used.

In come the sites' problems. Out comes a `Division`, which tells each site what to expect of the others.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import takewhile

import numpy as np

from ...sky import distance
from ...telescope.depth import exposure_gain_mag
from ...telescope.visibility import length_s
from ...util.arrays import Floats, Ints, run_starts
from ..problem.cells import greedy_cover
from ..problem.model import Problem

_TINY = 1e-30


@dataclass(frozen=True)
class Tuning:
    parts: int = 2048  # of equal probability; several to a field, so that sites with unlike cameras can share
    hour_s: float = 3000.0
    most_hours: int = 16  # over several nights the hours lengthen
    rungs: int = 5  # exposures to choose from
    steps: int = 50
    first_step: float = 0.9
    last_step: float = 0.05
    temperature: float = 0.1  # times the step: sites whose profits differ by this share of a gain split the part
    first_price: float = 0.1  # of all that a site could gain, spread over its time
    price_scatter: float = 0.1  # each part sees slightly different prices, or all would crowd one hour
    fade_mag: float = 1.0  # by which a later night's visit falls short
    trust: float = 0.95  # a site is counted on for this share of what it promises


TUNING = Tuning()


@dataclass(frozen=True, eq=False)
class Division:
    """`owner` is the site that gets each part of the map, or −1, and `part_of` each source's part.

    `chance` [site, term, part] is what each site would make of each part at its prices, and `surplus` [site, part]
    the share of that which is left once the time is paid for. `order` lists the sites, those that find most first.
    """

    part_of: Ints
    owner: Ints
    chance: Floats
    surplus: Floats
    order: list[int]

    def left_to(self, alongside: Sequence[int], later: Sequence[int]) -> Floats:
        """[term, source]: the chance that one site should beat, to take a source from others yet to plan.

        A site that plans later can spend the time elsewhere, so only its surplus is lost. One that plans at the
        same moment cannot, so on its own parts all that it finds counts.
        """
        claim = np.zeros(self.surplus.shape, np.float32)
        claim[list(later)] = self.surplus[list(later)]
        for site in alongside:
            claim[site] = self.owner == site
        return (TUNING.trust * self.chance * claim[:, None]).max(axis=0)[:, self.part_of]


def divide(problems: Sequence[Problem], before: Floats) -> Division:
    """`before` [term, source] is the chance that the exposures already taken give."""
    weight = problems[0].scorer.sources.weight
    firsts = run_starts(np.floor(np.cumsum(weight) / weight.sum() * TUNING.parts))
    sites = [_SiteSubproblem(problem, firsts, before[:, firsts]) for problem in problems]
    best_gain = np.max([site.gain.max(axis=1) for site in sites], axis=0) + _TINY
    for step in np.geomspace(TUNING.first_step, TUNING.last_step, TUNING.steps).tolist():
        profit = np.array([site.solve() for site in sites])
        share = _softmax_with_nobody(profit, TUNING.temperature * step * best_gain)
        for site, own in zip(sites, share, strict=True):
            site.move_prices(own, step)

    gain = np.array([site.chosen(site.gain) for site in sites])
    # Where sites tie, as twins do, each gets a stretch of the map rather than scattered parts.
    along_map = np.linspace(0, 1, len(firsts), endpoint=False)
    owner = (np.cumsum(share, axis=0) < along_map + 1e-6).sum(axis=0)
    finds = np.round((gain * share).sum(axis=1), 9)
    return Division(
        part_of=np.repeat(np.arange(len(firsts)), np.diff(np.r_[firsts, len(weight)])),
        owner=np.where(owner < len(sites), owner, -1),
        chance=np.array([site.chosen(site.chance) for site in sites]),
        surplus=np.maximum(profit, 0) / (gain + _TINY),
        order=np.argsort(-finds, kind="stable").tolist(),
    )


def _softmax_with_nobody(profit: Floats, temperature: Floats) -> Floats:
    """[site, part]: each site's share of each part. The rest is left unobserved, for a profit of 0."""
    most = np.maximum(profit.max(axis=0), 0)
    odds = np.exp((profit - most) / temperature)
    return odds / (odds.sum(axis=0) + np.exp(-most / temperature))


class _SiteSubproblem:
    """One site's prices, and its tables of [part, option]. An option is an hour and an exposure."""

    def __init__(self, problem: Problem, firsts: Ints, before: Floats) -> None:
        """`firsts` holds each part's first source, which stands for the part."""
        begin_s, end_s = _hours(problem)
        ladder_s = np.unique(np.geomspace(*problem.exposure_s, TUNING.rungs))
        self.hour = np.repeat(np.arange(len(begin_s)), len(ladder_s))
        self.room_s = end_s - begin_s
        self.cap_s = problem.budget_s

        field, field_weight = _covering_fields(problem, firsts)
        up = problem.up[field].longest_within(begin_s, end_s) >= np.minimum(self.room_s / 2, TUNING.hour_s)
        up &= (problem.cell_of[firsts] >= 0)[:, None]
        chance = _chance(problem, firsts, field, (begin_s + end_s) / 2, ladder_s) * up[..., None]
        self.chance = chance.reshape(*before.shape, -1)
        part_weight = np.add.reduceat(problem.scorer.sources.weight, firsts).astype(np.float32)
        self.gain = part_weight[:, None] * np.maximum(self.chance - before[..., None], 0).mean(axis=0, dtype=np.float32)

        # A part pays for its share of its field.
        field_s = (len(problem.allocation.filters) + _can_see_a_fade(problem)) * (ladder_s + problem.slew_s)
        self.seconds = np.outer(part_weight / field_weight, np.tile(field_s, len(begin_s))).astype(np.float32)
        scatter = np.random.default_rng(0).normal(0, TUNING.price_scatter, (len(firsts), len(begin_s)))
        self.priced_seconds = self.seconds * np.exp(scatter, dtype=np.float32)[:, self.hour]

        first_price = TUNING.first_price * self.gain.max(axis=1).sum() / self.cap_s + _TINY
        self.price = np.full(len(begin_s), first_price)
        self.cap_price = first_price if self.cap_s < self.room_s.sum() else 0.0
        self.option = np.zeros(len(firsts), int)

    def solve(self) -> Floats:
        """Take each part's best option at the present prices, and return its profit."""
        profit = self.gain - self.priced_seconds * (self.price + self.cap_price).astype(np.float32)[self.hour]
        self.option = profit.argmax(axis=1)
        return self.chosen(profit)

    def chosen(self, table: Floats) -> Floats:
        """From […, part, option] to […, part]."""
        return table[..., np.arange(len(self.option)), self.option]

    def move_prices(self, share: Floats, step: float) -> None:
        """A subgradient step in the logarithm of each price."""
        used_s = np.where(self.chosen(self.gain) > 0, share * self.chosen(self.seconds), 0)
        load_s = np.bincount(self.hour[self.option], used_s, len(self.price))
        self.price *= np.exp(step * np.clip(load_s / self.room_s - 1, -1, 1))
        self.cap_price *= np.exp(step * np.clip(load_s.sum() / self.cap_s - 1, -1, 1))


def _hours(problem: Problem) -> tuple[Floats, Floats]:
    """The beginnings and ends of spans of about an hour, which fill the time when something is up."""
    open_s = length_s(problem.spans)
    hour_s = max(TUNING.hour_s, open_s / TUNING.most_hours)
    edges = [
        np.linspace(begin_s, end_s, 1 + max(round((end_s - begin_s) / hour_s), 1)) for begin_s, end_s in problem.spans
    ]
    return np.concatenate([each[:-1] for each in edges]), np.concatenate([each[1:] for each in edges])


def _can_see_a_fade(problem: Problem) -> bool:
    first, last = problem.telescope.night_of([problem.spans[0][0], problem.spans[-1][1]])
    return "fading" in problem.gates and bool(last > first)


def _covering_fields(problem: Problem, sources: Ints) -> tuple[Ints, Floats]:
    """The field with which a greedy cover reaches each of these sources, and the probability that it adds."""
    cells = problem.cells
    held = problem.cell_of >= 0
    weight = np.bincount(problem.cell_of[held], problem.scorer.sources.weight[held], cells.count)
    field_of = np.full(cells.count, -1)
    adds = np.ones(cells.fields)
    for field, gain in takewhile(lambda taken: taken[1] > 0, greedy_cover(cells, weight)):
        own = cells.of_field[field]
        field_of[own[field_of[own] < 0]] = field
        adds[field] = gain
    covering = field_of[problem.cell_of[sources]]
    return covering, adds[covering]


def _chance(problem: Problem, rows: Ints, field: Ints, time_s: Floats, ladder_s: Floats) -> Floats:
    """[term, source, time, exposure]: the chance of each gate from a visit in each filter at about that time."""
    by_filter = np.sort(problem.levels(field[:, None], time_s[None, :]), axis=1)
    best = by_filter[:, -1]
    sources = problem.scorer.sources[rows]
    if not problem.objective.needs_distances or sources.distance is None:
        return np.ones((*best.shape, len(ladder_s)), np.float32)
    reach = {"twice": best}
    if len(problem.filters) > 1:
        reach["colour"] = by_filter[:, -2]
        if "colour" in problem.gates:  # both filters are worth their time, so the pair is one of each
            reach["twice"] = reach["colour"]
    if _can_see_a_fade(problem):
        reach["fading"] = best - TUNING.fade_mag
    mu, sigma, ebv = (each[:, None, None] for each in (*sources.distance, sources.ebv))
    gain_mag = exposure_gain_mag(ladder_s) - problem.extinction * ebv
    chance = np.zeros((len(problem.gates), *best.shape, len(ladder_s)), np.float32)
    for own, gate in zip(chance, problem.gates, strict=True):
        if gate in reach:
            own[:] = distance.cdf(distance.from_modulus(reach[gate][..., None] + gain_mag), mu, sigma)
    return chance.reshape(-1, *chance.shape[2:])
