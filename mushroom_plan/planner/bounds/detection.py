"""A ceiling on the chance of detection of any valid plan. docs/mathematics.md gives the proof.

Every source offers a fee to each exposure that detects it, and time has a price. Whatever the fees and prices,
no plan can beat: what the sources keep, plus the worth of all the time, plus the most profit that each field
could make. The search here only looks for fees and prices that make this sum small.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...telescope.depth import exposure_gain_mag, hindrances
from ...util.arrays import Floats, Ints
from ...util.times import DAY_S
from ..problem.model import Problem
from .tables import Gains, detection_tables

_ROUNDS = 60
_ROUGH_RUNGS, _FINE_RUNGS = 6, 64
_SAMPLES = 5  # times in each bin at which the sky is worked out
_BETWEEN_SAMPLES_MAG = 0.005
_MOST_BINS = 120


@dataclass(frozen=True, eq=False)
class _Bins:
    """Spans of time, each holding the middles of at most `repeats` visits of a field.

    `level` [light curve, option] is the best that 30 s can reach, for every option (field, bin, filter).
    Options come in order, a whole set of filters at a time.
    """

    room_s: Floats
    joins_next: Floats
    repeats: int
    field: Ints
    bin: Ints
    level: Floats
    longest_s: Floats

    def cheaper_neighbour(self, price: Floats) -> Ints:
        """Up to half of a visit may lie in the next bin or the one before. A lone bin is its own neighbour."""
        rows = np.arange(len(price))
        before, after = rows - np.roll(self.joins_next, 1), rows + self.joins_next
        return np.where((before == rows) | ((after != rows) & (price[after] < price[before])), after, before)

    def least_price(self, price: Floats) -> Floats:
        return (price + np.minimum(price, price[self.cheaper_neighbour(price)])) / 2

    def spilled(self, load_s: Floats, price: Floats) -> Floats:
        """The loads after visits have leant towards the cheaper bins."""
        neighbour = self.cheaper_neighbour(price)
        moved_s = load_s / 2 * np.clip(np.log(price / price[neighbour]) / 0.3, 0, 1)
        return load_s - moved_s + np.bincount(neighbour, moved_s, len(price))

    def __getitem__(self, rows: Ints) -> "_Bins":
        return replace(
            self,
            field=self.field[rows],
            bin=self.bin[rows],
            level=self.level[:, :, rows],
            longest_s=self.longest_s[rows],
        )


def bound_detection(problem: Problem) -> tuple[float, Floats]:
    """The most that a plan can add to the chance of detection, and [cell, light curve] the best level it can reach."""
    market = _Market(problem, _bins(problem))
    return min(market.ceiling(*market.search()), market.with_unlimited_time()), market.deepest


def _bins(problem: Problem) -> _Bins:
    low_s, high_s = problem.allocation.exposure_s
    readout_s, spans = problem.telescope.mount.readout_s, problem.maybe_up.spans()
    spacing_s = max(problem.revisit_s - (high_s - low_s) / 2 - 0.01, low_s + readout_s)  # between two visits' middles
    # A bin is at least half a visit wide, unless it is a whole span, so that a visit spills no further than the next.
    width_s = max(min(spacing_s, 1800), high_s + readout_s, sum(b - a for a, b in spans) / _MOST_BINS)
    edges = [
        np.linspace(a - readout_s / 2, b + readout_s / 2, 1 + int(np.ceil((b - a + readout_s) / width_s)))
        for a, b in spans
    ]
    begin_s, end_s = np.concatenate([each[:-1] for each in edges]), np.concatenate([each[1:] for each in edges])
    longest_s = np.minimum(problem.maybe_up.longest_within(begin_s - high_s / 2, end_s + high_s / 2), high_s)
    field, bin_of = np.nonzero((problem.maybe_up.longest_within(begin_s, end_s) > 0) & (longest_s >= low_s - 1e-6))

    samples = max(_SAMPLES, int(width_s / 400))
    pointing = problem.pointing(
        np.arange(len(problem.fields))[:, None, None], np.linspace(begin_s, end_s, samples, axis=1)[None]
    )
    least = [np.broadcast_to(each.min(axis=2), longest_s.shape)[field, bin_of] for each in hindrances(pointing)]
    days = [(edge_s - problem.scorer.event_s) / DAY_S for edge_s in (begin_s, end_s)]
    level = []
    for name, colour in zip(problem.filters, problem.colours, strict=True):
        each = problem.telescope.filters[name]
        limit = each.depth.under(least) + _BETWEEN_SAMPLES_MAG - colour * problem.ebv[1, field]
        level.append([limit - model.brightest(each.band, *days)[bin_of] for model in problem.scorer.models])
    repeats = int(np.ceil((end_s - begin_s).max() / spacing_s - 1e-9))
    joins_next = np.r_[begin_s[1:] == end_s[:-1], False]
    return _Bins(
        end_s - begin_s,
        joins_next,
        repeats,
        field,
        bin_of,
        np.array(level, np.float32).swapaxes(0, 1),
        longest_s[field, bin_of],
    )


class _Market:
    """Sources are grouped as [visits needed, cell, light curve, step of level]; `fee` is the share that each offers."""

    def __init__(self, problem: Problem, bins: _Bins) -> None:
        from scipy.sparse import csr_array

        self.problem, self.bins, cells = problem, bins, problem.cells
        self.gains = gains = detection_tables(problem)
        self.holds: Any = csr_array((np.ones(len(cells.cell), np.float32), (cells.field, cells.cell)))
        self.held_by: Any = self.holds.T.tocsr()
        tables = [(gains.pair, 2)] + ([] if gains.single is None else [(gains.single, 1)])
        self.needs = np.array([need for _, need in tables], np.float32)[:, None, None, None]
        self.mass = np.maximum(np.stack([np.diff(table, prepend=np.float32(0)) for table, _ in tables]), 0)
        self.cap_s = min(problem.allocation.max_time_s, bins.room_s.sum())

    def search(self) -> tuple[Floats, Floats, float]:
        """Raise the fee of sources that too few visits reach, and the price of times that too many want."""
        bins, problem = self.bins, self.problem
        ladder_s = np.unique(np.geomspace(*problem.allocation.exposure_s, _ROUGH_RUNGS))
        capped = self.cap_s < bins.room_s.sum()
        guess = 0.1 * self.with_unlimited_time() / self.cap_s + 1e-30
        fee, price, cap_price = (
            np.full(self.mass.shape, 0.5, np.float32),
            np.full(len(bins.room_s), guess),
            guess * capped,
        )
        for step in np.geomspace(0.9, 0.04, _ROUNDS).tolist():
            unit_price = bins.least_price(price)[bins.bin] + cap_price
            cost = unit_price.astype(np.float32) * self._seconds(ladder_s)[:, None]
            profit = self._income(self._offers(fee), bins, ladder_s) - cost
            band, rung, taken = self._choose(profit, cost, step)
            rows = np.arange(len(band))
            level = bins.level[:, band, rows] + exposure_gain_mag(ladder_s)[rung]
            visits = (self.held_by @ self._reaching(level, taken)).reshape(self.mass.shape[1:])
            fee *= np.exp(np.float32(step) * np.clip(1 - visits / self.needs, -1, 1))
            np.minimum(fee, 1, out=fee)
            load_s = bins.spilled(np.bincount(bins.bin, taken * self._seconds(ladder_s)[rung], len(price)), price)
            price = price * np.exp(0.4 * step * np.clip(load_s / bins.room_s - 1, -1, 1))
            cap_price *= np.exp(0.4 * step * np.clip(load_s.sum() / self.cap_s - 1, -1, 1))
        return fee, price, cap_price

    def ceiling(self, fee: Floats, price: Floats, cap_price: float) -> float:
        """The sum that no plan can beat. Each rung earns as its longest exposure, and pays as its shortest."""
        offers, unit_price = self._offers(fee, upper=True), self.bins.least_price(price) + cap_price

        def profits(bins: _Bins, rungs: int) -> Floats:
            ladder_s = np.geomspace(*self.problem.allocation.exposure_s, rungs + 1)
            cost = unit_price[bins.bin] * self._seconds(ladder_s[:-1])[:, None]
            profit = self._income(offers, bins, ladder_s[1:]) - cost
            return np.where(ladder_s[:-1, None] <= bins.longest_s + 1e-6, profit, -np.inf).max(axis=1)

        profit = profits(self.bins, 8)
        paying = np.flatnonzero(profit.max(axis=0) > 0)
        profit[:, paying] = profits(self.bins[paying], _FINE_RUNGS)
        best, field, fields = np.maximum(profit.max(axis=0), 0), self.bins.field, len(self.problem.fields)
        # A field must be seen in each filter, even in one that pays less than another, or nothing.
        regret = np.full((fields, len(profit)), np.inf)
        np.minimum.at(regret, field, (best - profit).T)
        regret = np.where(self.problem.needed > 0, regret, 0).max(axis=1)
        earned = np.maximum(self.bins.repeats * np.bincount(field, best, fields) - regret, 0).sum()
        kept = np.sum(self.mass * (1 - fee), dtype=float)
        return float(kept + price @ self.bins.room_s + cap_price * self.cap_s + earned) * (1 + 1e-5)

    @cached_property
    def deepest(self) -> Floats:
        cells = self.problem.cells
        level = np.full((cells.fields, len(self.bins.level)), -np.inf)
        np.maximum.at(level, self.bins.field, (self.bins.level.max(axis=1) + exposure_gain_mag(self.bins.longest_s)).T)
        deepest = np.full((cells.count, level.shape[1]), -np.inf)
        np.maximum.at(deepest, cells.cell, level[cells.field])
        return deepest

    def with_unlimited_time(self) -> float:
        """Every cell seen twice, as deeply as any of its fields ever can be."""
        gains = self.gains
        table = self._with_slack(gains.whole, np.float32(1))
        return float(gains.at(table, np.arange(len(table)), self.deepest.T).sum(dtype=float)) * (1 + 1e-5)

    def _seconds(self, ladder_s: Floats) -> Floats:
        return (ladder_s + self.problem.telescope.mount.readout_s).astype(np.float32)

    def _offers(self, fee: Floats, upper: bool = False) -> Floats:
        """[field, light curve, level]: the fees that one visit collects by reaching each level."""
        share = fee / self.needs
        table = (self.mass * share).sum(axis=0)
        if upper:
            table = self._with_slack(table.cumsum(axis=2), share.max(axis=0)[..., 1:])
        table = (self.holds @ table.reshape(len(table), -1)).reshape(-1, *table.shape[1:])
        return table if upper else table.cumsum(axis=2)

    def _with_slack(self, table: Floats, share: Floats | np.float32) -> Floats:
        """Raise the nodes until straight lines between them lie above the true curve."""
        gains: Gains = self.gains
        assert gains.slack is not None
        slack = np.pad(gains.slack * share, ((0, 0), (0, 0), (1, 1)))
        return np.maximum.accumulate(table + np.maximum(slack[..., :-1], slack[..., 1:]), axis=2)

    def _income(self, offers: Floats, bins: _Bins, ladder_s: Floats) -> Floats:
        """[filter, rung, option]"""
        level = bins.level[:, :, None] + exposure_gain_mag(ladder_s).astype(np.float32)[:, None]
        return self.gains.at(offers, bins.field, level).sum(axis=0)

    def _choose(self, profit: Floats, cost: Floats, step: float) -> tuple[Ints, Ints, Floats]:
        """Each option's best filter and rung, and how far it is taken: softly, so that the search can settle."""
        flat = profit.reshape(-1, profit.shape[2])
        best, rows = flat.argmax(axis=0), np.arange(flat.shape[1])
        band, rung = np.divmod(best, profit.shape[1])
        margin = flat[best, rows] / (cost[rung, rows] * (0.02 + 0.8 * step) + 1e-37)
        return band, rung, self.bins.repeats * (0.5 + 0.5 * np.tanh(margin))

    def _reaching(self, level: Floats, taken: Floats) -> Floats:
        """[field, (light curve, step of level)]: how many visits reach each step, counting part steps."""
        gains, (models, nodes) = self.gains, self.mass.shape[2:]
        node, part = gains.position(level)
        key = ((self.bins.field * models + np.arange(models)[:, None]) * nodes + node).ravel()
        size = len(self.problem.fields) * models * nodes
        ends = np.bincount(key, (taken * (1 - part)).ravel(), size) + np.bincount(key + 1, (taken * part).ravel(), size)
        return ends.reshape(-1, nodes)[:, ::-1].cumsum(axis=1, dtype=np.float32)[:, ::-1].reshape(-1, models * nodes)
