"""A search for good Lagrange multipliers: subgradient steps on a smoothed dual, with column generation.

In comes a `Relaxation`, and out come `Multipliers`. Any multipliers give a true bound, so no step need be trusted.

A *column* is a visit with an exposure. Each step takes every column by an amount that rises smoothly with its profit.
Then a threshold rises where too many visits pass it, and a price rises where too much time is wanted.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ...util.arrays import Bools, Floats, Ints, run_starts
from .regions import NODES
from .relaxation import Multipliers, Relaxation, renumbered

_TINY = 1e-30
_LEAST_LOG_ODDS = -30.0  # smaller numbers would be denormal in float32, and slow
_BEYOND = np.hstack([np.tri(NODES), np.tri(NODES) * np.arange(NODES)[:, None]]).astype(np.float32)


@dataclass(frozen=True)
class Tuning:
    """Every multiplier moves in its logarithm or its log-odds, since regions differ in probability a thousandfold."""

    most_steps: int = 48
    least_steps: int = 26
    work: int = 13_000_000  # steps × links
    steps_in_stage: int = 12  # columns are chosen afresh for each stage
    first_step: float = 0.7
    last_step: float = 0.03
    price_step: float = 0.4  # prices move slower than thresholds, or the two chase each other
    alternative_step: float = 4.0  # its gradient is a small difference of two values
    temperature: float = 0.35  # times the step and a column's cost: the profit over which its amount goes from 0 to 1
    income_temperature: float = 0.3  # income counts too, for when time is free
    spill_temperature: float = 0.3
    first_price: float = 0.2  # of the value with unlimited time, spread over all the time
    first_filter_fee: float = 0.05
    columns: int = 3000
    period_s: float = 3 * 3600.0  # a field keeps columns in each such period, or it could not change its mind
    least_return: float = 0.6  # a column that earns less of its cost will not come to pay within a stage
    rungs: int = 6  # exposures tried for each visit
    noise: float = 1.5  # times the step; it spreads the fields' columns over bins that are nearly as good


TUNING = Tuning()


@dataclass(frozen=True, eq=False)
class _Variables:
    """The multipliers without their limits, changed in place. A threshold is `best` × (1 − exp(`headroom`))."""

    headroom: Floats
    side: Floats
    alternative: Floats
    log_filter_fee: Floats
    log_price: Floats


def search(relaxation: Relaxation) -> Multipliers:
    variables = _first_guess(relaxation)
    pricing = _Pricing(relaxation)
    for stage in _step_sizes(relaxation):
        columns = _Columns(relaxation, *pricing.columns(_multipliers(relaxation, variables), stage[0]))
        for step in stage:
            _take_step(relaxation, columns, variables, step)
    return _multipliers(relaxation, variables)


def _step_sizes(relaxation: Relaxation) -> list[list[float]]:
    """For each stage. A large problem gets fewer steps, and so a looser bound."""
    count = np.clip(TUNING.work // len(relaxation.links.curve), TUNING.least_steps, TUNING.most_steps)
    sizes = np.geomspace(TUNING.first_step, TUNING.last_step * TUNING.most_steps / count, count)
    return [stage.tolist() for stage in np.array_split(sizes, int(np.ceil(count / TUNING.steps_in_stage)))]


def _first_guess(relaxation: Relaxation) -> _Variables:
    capacity = relaxation.capacity
    price = TUNING.first_price * relaxation.with_unlimited_time() / capacity.limit_s[: capacity.bins].sum()
    return _Variables(
        headroom=np.full(relaxation.best.shape, -0.5, np.float32),
        side=np.zeros((len(relaxation.role_term), relaxation.best.shape[1]), np.float32),
        alternative=np.full(relaxation.best.shape, -1, np.float32),
        log_filter_fee=np.full(relaxation.visits_due.shape, np.log(TUNING.first_filter_fee), np.float32),
        log_price=np.full(len(capacity.limit_s), np.log(price + _TINY)),
    )


def _logistic(log_odds: Floats) -> Floats:
    return 0.5 + 0.5 * np.tanh(0.5 * log_odds)


def _multipliers(relaxation: Relaxation, variables: _Variables) -> Multipliers:
    together = _logistic(variables.alternative[relaxation.alternative]) * (relaxation.alternative >= 0)[:, None]
    weight = np.where(relaxation.counts_all[:, None], 3 * together, 1 - together)
    weight *= relaxation.term_weight[:, None].astype(np.float32)
    # Opposite roles have shares that add up to 1. One that is its own opposite has 1 over the detections it needs.
    odds = _logistic((variables.side - variables.side[relaxation.opposite]) / 2)
    factor = np.where(relaxation.role_needs == 1, 1, 2 / relaxation.role_needs).astype(np.float32)
    share = odds * factor[:, None] * weight[relaxation.role_term]
    threshold = relaxation.best * (1 - np.exp(variables.headroom))
    filter_fee = _fee_fractions(relaxation, variables) * (weight * threshold).sum(axis=0)
    return Multipliers(threshold, weight, share, filter_fee, np.exp(variables.log_price))


def _fee_fractions(relaxation: Relaxation, variables: _Variables) -> Floats:
    fraction = np.exp(variables.log_filter_fee) * (relaxation.visits_due > 0)
    return fraction / np.maximum(fraction.sum(axis=0), 1)


class _Pricing:
    """The pricing problem: which columns earn most for their cost. `ladder_s` [rung, visit] has the exposures tried."""

    def __init__(self, relaxation: Relaxation) -> None:
        visits, capacity = relaxation.visits, relaxation.capacity
        self.relaxation = relaxation
        self.rng = np.random.default_rng(0)
        self.ladder_s = np.geomspace(visits.shortest_s, visits.longest_s, TUNING.rungs).astype(np.float32)
        self.seconds = self.ladder_s + visits.readout_s.astype(np.float32)
        period = (np.cumsum(capacity.limit_s[: capacity.bins]) // TUNING.period_s).astype(int)[visits.bin]
        filters = len(relaxation.visits_due)
        self.block = (visits.field * filters + relaxation.filter) * (period.max() + 1) + period

    def columns(self, multipliers: Multipliers, step: float) -> tuple[Ints, Floats]:
        """Visits and their exposures: the best overall, the best of each bin, and each field's best at every rung."""
        relaxation, visits = self.relaxation, self.relaxation.visits
        tables = relaxation.income_tables(multipliers)
        income = np.stack([relaxation.entries.income(tables, exposure_s) for exposure_s in self.ladder_s])
        income += relaxation.flat_income(multipliers)
        price = relaxation.capacity.unit_price(multipliers.price).astype(np.float32)[visits.bin]
        returns = income / (price * self.seconds + _TINY)
        noise = self.rng.random(returns.shape, np.float32)
        returns *= 1 + TUNING.noise * step * noise
        returns[:, visits.taken] = 0
        merit = np.minimum(returns, 1 + TUNING.noise * step * noise)
        plausible = merit > TUNING.least_return
        least_merit = np.partition(merit.ravel(), -min(TUNING.columns, merit.size))[-min(TUNING.columns, merit.size)]
        chosen = plausible & (merit >= least_merit)
        for rung, own in enumerate(returns):
            chosen[rung] |= _is_best(own, self.block) & plausible[rung]
            chosen[rung] |= _is_best(merit[rung], visits.bin) & ~visits.taken
        chosen[1:, visits.shortest_s == visits.longest_s] = False
        return np.nonzero(chosen.T)[0], self.ladder_s.T[chosen.T]


def _is_best(values: Floats, owner: Ints) -> Bools:
    """Is each value above 0, and the greatest of its owner's?"""
    best = np.full(owner.max() + 2, _TINY, np.float32)
    np.maximum.at(best, owner, values)
    return values == best[owner]


class _Columns:
    """Some columns, in order of visit. `matrix` [column, (line, node)] interpolates their incomes from the tables.

    The exposures already taken follow as further rows of the matrix.
    """

    def __init__(self, relaxation: Relaxation, visit: Ints, exposure_s: Floats) -> None:
        visits, capacity = relaxation.visits, relaxation.capacity
        self.visit = visit
        self.bin = visits.bin[visit]
        self.seconds = (exposure_s + visits.readout_s[visit]).astype(np.float32)
        self.runs = run_starts(visits.field[visit] * capacity.bins + capacity.exclusive_runs()[self.bin])
        self.run_counts = np.diff(np.r_[self.runs, len(visit)])
        self.repeats = capacity.repeats[self.bin].astype(np.float32)

        taken = np.flatnonzero(visits.taken)
        entries = relaxation.entries.of(np.r_[visit, taken])
        lines, line = renumbered(entries.line, len(relaxation.links.starts) - 1)
        self.links = relaxation.links.among(lines)
        self.link_line = np.repeat(np.arange(len(lines)), np.diff(self.links.starts))
        position = entries.position(np.r_[exposure_s, visits.longest_s[taken]])
        node = position.astype(np.int32)
        position -= node.astype(np.float32)
        node += line * NODES
        weights = np.stack([1 - position, position], axis=1).ravel()
        places = np.stack([node, node + 1], axis=1).ravel()
        starts = 2 * np.r_[entries.firsts, len(node)].astype(np.int32)
        self.matrix: Any = csr_array((weights, places, starts), shape=(len(entries.counts), len(lines) * NODES))

    def amounts(self, income: Floats, cost: Floats, step: float) -> Floats:
        """A softmax over the columns of one field that exclude each other, and over taking none of them."""
        profit = income - cost
        scale = np.add.reduceat(cost + TUNING.income_temperature * income, self.runs) / self.run_counts
        temperature = (TUNING.temperature * step * scale + _TINY).astype(np.float32)
        most = np.maximum(np.maximum.reduceat(profit, self.runs), 0)
        log_odds = (profit - np.repeat(most, self.run_counts)) / np.repeat(temperature, self.run_counts)
        odds = np.exp(np.maximum(log_odds, _LEAST_LOG_ODDS))
        of_none = self.run_counts * np.exp(np.maximum(-most / temperature, _LEAST_LOG_ODDS))
        return self.repeats * odds / np.repeat(np.add.reduceat(odds, self.runs) + of_none, self.run_counts)

    def supply(self, amount: Floats, excess: Floats, multipliers: Multipliers) -> tuple[Floats, Floats]:
        """[role, region]: how many visits pass the threshold, and about how much probability they reach beyond it."""
        links = self.links
        with_taken = np.r_[amount, np.ones(self.matrix.shape[0] - len(amount), np.float32)]
        beyond = ((with_taken @ self.matrix).reshape(-1, NODES) @ _BEYOND).ravel()
        first_node = np.where(excess[:, -1] > 0, (excess > 0).argmax(axis=1), NODES - 1)
        place = self.link_line * (2 * NODES) + first_node[links.curve]
        count = beyond.take(place)
        position = np.minimum(beyond[NODES:].take(place) / (count + _TINY), NODES - 1.001)
        node = position.astype(np.int32)
        position -= node.astype(np.float32)
        node += links.curve * NODES
        below = excess.ravel().take(node)
        reached = count * (below + position * (excess.ravel()[1:].take(node) - below))
        in_last_segment = multipliers.threshold.ravel()[links.term_region] > links.below
        count /= np.where(in_last_segment, links.fraction, 1)[links.curve]

        def by_role(values: Floats) -> Floats:
            total = np.bincount(links.role_region, values, multipliers.share.size)
            return total.astype(np.float32).reshape(multipliers.share.shape)

        return by_role(count), by_role(reached)


def _take_step(relaxation: Relaxation, columns: _Columns, variables: _Variables, step: float) -> None:
    capacity = relaxation.capacity
    multipliers = _multipliers(relaxation, variables)
    excess = columns.links.excess(multipliers)
    income = columns.matrix @ columns.links.income_tables(multipliers, excess).ravel()
    income = income[: len(columns.visit)] + relaxation.flat_income(multipliers, columns.visit)
    cost = capacity.unit_price(multipliers.price).astype(np.float32)[columns.bin] * columns.seconds
    amount = columns.amounts(income, cost, step)
    count, reached = columns.supply(amount, excess, multipliers)

    unvisited = 1 - relaxation.share_of_due(columns.visit, amount)
    roles_of_term = (relaxation.role_term == np.arange(len(relaxation.best))[:, None]).astype(np.float32)
    lacking = 1 - roles_of_term @ (multipliers.share * count) / multipliers.weight
    lacking -= (_fee_fractions(relaxation, variables) * unvisited).sum(axis=0)
    _move(variables.headroom, step, lacking, -12, 0)
    _move(variables.log_filter_fee, step, unvisited, -12, 0)
    _move(variables.side, step, _contrast(reached[relaxation.opposite], reached), -6, 6)

    if relaxation.counts_all.any():
        value = multipliers.threshold + roles_of_term @ (multipliers.share * reached) / multipliers.weight
        gates_of_term = (relaxation.alternative == np.arange(len(value))[:, None]) & ~relaxation.counts_all
        looser_apart = _contrast(gates_of_term.astype(np.float32) @ value, 3 * value)
        _move(variables.alternative, TUNING.alternative_step * step, looser_apart, -6, 6)

    by_bin_s = np.bincount(columns.bin, amount * columns.seconds, capacity.bins)
    load_s = capacity.load_s(by_bin_s, multipliers.price, TUNING.spill_temperature * step)
    _move(variables.log_price, TUNING.price_step * step, load_s / capacity.limit_s - 1, -np.inf, np.inf)


def _contrast(first: Floats, second: Floats) -> Floats:
    return (first - second) / (first + second + _TINY)


def _move(values: Floats, step: float, direction: Floats, least: float, most: float) -> None:
    values += step * np.clip(direction, -1, 1)
    np.clip(values, least, most, out=values)
