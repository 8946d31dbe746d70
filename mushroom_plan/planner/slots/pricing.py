"""The pricing problem: for each field, the column of visits that gains most beyond the price of its time.

It is solved for all fields at once by local search. One move takes a visit out of a column and puts in the best of a
sample of (slot, filter, exposure) options, or none. The other scales several exposures together, which the first
cannot do, since a pair of visits reaches only as far as its shallower one.
"""

from dataclasses import dataclass

import numpy as np

from ...plans.rules import TOKEN_SHARE
from ...util.arrays import Bools, Floats, Ints
from .columns import NO_SLOT, Columns, ColumnValues

_BARRED = np.float32(1e6)  # a cost beyond any value, which is a probability


@dataclass(frozen=True, eq=False)
class Effort:
    """How many options an insertion tries, and how many scalings a rescaling."""

    options: int
    scalings: int


class PricingProblem:
    """`price` is [column, slot, filter]: what a second costs to each of the columns that are being improved."""

    def __init__(self, values: ColumnValues, allows: Bools, effort: Effort, rng: np.random.Generator) -> None:
        self.values = values
        self.allows = allows
        self.effort = effort
        self._rng = rng
        usable = values.is_up[:, :, None] & allows  # [field, slot, filter]
        self._options = np.r_[np.nonzero(usable.reshape(len(usable), -1))[1], 0]  # slot * filters + filter
        self._counts = usable.sum(axis=(1, 2))
        self._firsts = np.cumsum(self._counts) - self._counts
        time_s = values.time_s[:, None]
        self._first_s = np.where(usable, time_s, np.inf).min(axis=1)  # [field, filter]
        self._last_s = np.where(usable, time_s, -np.inf).max(axis=1)

    def construct(self, field: Ints, price: Floats) -> Columns:
        """New columns: a promising first visit, the best answers to it, and the best first visit given those."""
        values = self.values
        columns = self._opening(field, price)
        for _ in range(max(values.problem.needed[field].sum(axis=1).max(initial=0), 2) - 1):
            columns = self._insert(columns, price)
        if values.problem.objective.needs_distances:
            columns = self._insert(
                columns.without(np.zeros(len(field), int)), price, columns, np.zeros(len(field), int)
            )
        return columns

    def improve(self, columns: Columns, price: Floats, steps: int) -> Columns:
        """Reinsert some of each column's visits, try for one more, and rescale."""
        count = np.maximum(columns.counts, 1)
        turn = self._rng.integers(0, count)
        for step in range(steps):
            # A visit in a slot that is closed to it goes first.
            barred = columns.present & ~self.allows[columns.slot, columns.band]
            place = np.where(barred.any(axis=1), barred.argmax(axis=1), (turn + step) % np.maximum(columns.counts, 1))
            columns = self._insert(columns.without(place), price, columns, place)
        if self.values.problem.objective.needs_distances:
            columns = self._insert(columns, price)
        return self._rescale(columns, price) if len(self.values.exposures_s) > 1 else columns

    def _sample(self, field: Ints) -> tuple[Ints, Ints]:
        """[option, column]: slots and filters spread evenly over those that each field can use."""
        count = max(min(self.effort.options, int(self._counts[field].max(initial=0))), 1)
        share = (np.arange(count)[:, None] + self._rng.random(len(field))) / count
        option = self._options[self._firsts[field] + (share * self._counts[field]).astype(int)]
        return np.divmod(option, self.allows.shape[1])

    def _opening(self, field: Ints, price: Floats) -> Columns:
        """One visit, chosen as if it earned its share of a pair as good as itself."""
        values = self.values
        slot, band = self._sample(field)
        rung = np.arange(len(values.exposures_s))[:, None] + np.zeros(len(field), int)
        reach = values.options(field, slot, band).reach + values.gain_mag[rung][:, None, None]
        share = self._rng.uniform(0.25, 0.6, len(field)).astype(np.float32)
        profit = share * values.of_reach(field, np.broadcast_to(reach, (len(values.gates.names), *reach.shape)))
        profit -= self._costs(field, slot, band, rung, price)
        lacking = values.problem.needed[field].T[:, None] - (band == np.arange(self.allows.shape[1])[:, None, None])
        time_s = values.time_s[slot]
        has_room = (time_s >= self._first_s[field].T[:, None] + values.revisit_s) | (
            time_s <= self._last_s[field].T[:, None] - values.revisit_s
        )
        profit -= _BARRED * ((lacking > 0) & ~has_room).any(axis=0)
        return _with_best(Columns.empty(field, values.most_visits), profit, slot, band, rung, np.True_)

    def _insert(
        self, base: Columns, price: Floats, before: Columns | None = None, place: Ints | None = None
    ) -> Columns:
        """The columns with their best further visit, if one pays. The one at `place` in `before` may return."""
        values, field, each = self.values, base.field, np.arange(len(base))
        slot, band = self._sample(field)
        centre = (base.by_visit[2] * (base.by_visit[0] != NO_SLOT)).max(axis=0)
        if before is not None and place is not None:
            had = before.present[each, place]
            slot = np.vstack([np.where(had, before.slot[each, place], slot[0]), slot])
            band = np.vstack([np.where(had, before.band[each, place], band[0]), band])
            centre = np.where(had, before.rung[each, place], centre)
        rung = self._rungs_around(centre)

        earlier, planned = values.problem.earlier.of_fields(field), values.visits(base)
        reach_now = values.gates.reach(earlier, planned)
        options = values.options(field, slot, band)
        reach = values.gates.reach_with(earlier.followed_by(planned), options, values.gain_mag[rung])
        np.maximum(reach, reach_now[:, None, None], out=reach)
        kept = 1 - values.risk(base)
        risk = values.tightness[base.by_visit[0][:, None], slot].sum(axis=0)
        profit = values.of_reach(field, reach) * (kept - risk) - self._costs(field, slot, band, rung, price)
        profit -= _BARRED * ~self._keeps_the_rules(base, slot, band, rung)

        best = profit.max(axis=(0, 1))
        pays = best > kept * values.of_reach(field, reach_now[:, None, None])[0, 0]
        wanted = (best > -_BARRED / 2) & (pays | ~values.is_valid(base)) & (base.counts < values.most_visits)
        return _with_best(base, profit, slot, band, rung, wanted)

    def _rungs_around(self, centre: Ints) -> Ints:
        """[exposure, column]: that exposure, and a longer and a shorter one."""
        rungs = len(self.values.exposures_s)
        if rungs <= 3:
            return np.arange(rungs)[:, None] + 0 * centre
        shorter = centre - self._rng.integers(1, 1 + np.maximum(centre, 1))
        longer = np.where(centre == rungs - 1, centre - 1, centre + 1)
        return np.stack([centre, longer, np.where(centre == 0, 2, shorter)])

    def _costs(self, field: Ints, slot: Ints, band: Ints, rung: Ints, price: Floats) -> Floats:
        """[exposure, option, column]"""
        values = self.values
        cost = price[np.arange(len(field)), slot, band] * values.length_s[rung][:, None] + values.delay_cost(
            field, slot
        )
        fits = values.exposures_s[rung][:, None] <= values.up_s[field, slot]
        return cost + _BARRED * ~(fits & self.allows[slot, band])

    def _keeps_the_rules(self, base: Columns, slot: Ints, band: Ints, rung: Ints) -> Bools:
        """[exposure, option, column]: the revisit time, the filters that are lacking, and no token visits."""
        values, each = self.values, np.arange(len(base))
        clashes = values.too_near[base.by_visit[0][:, None], slot]  # [visit, option, column]
        lacking = values.lacking(base) > 0
        keeps = ~clashes.any(axis=0) & (lacking[band, each] | ~lacking.any(axis=0))
        if not values.problem.allocation.no_token_visits or len(lacking) == 1:
            return keeps[None]
        longest_s = values.longest_s(base)
        is_own = np.eye(len(longest_s), dtype=bool)[:, :, None]
        others_most_s = np.where(is_own, 0, longest_s).max(axis=1)[:, None]
        others_least_s = np.where(is_own | (longest_s == 0), np.inf, longest_s).min(axis=1)[:, None]
        own_s = np.maximum(longest_s[:, None], values.exposures_s[rung])  # [filter, exposure, column]
        balanced = np.minimum(own_s, others_least_s) >= TOKEN_SHARE * np.maximum(own_s, others_most_s) - 1e-3
        return keeps & balanced[band, :, each].transpose(2, 0, 1)

    def _rescale(self, columns: Columns, price: Floats) -> Columns:
        """The best of some scalings: none, all longer, all shorter, and random groups of visits either way."""
        values, count = self.values, self.effort.scalings
        steps = (self._rng.random((count, *columns.slot.shape)) < 0.55) * np.resize([1, -1], count)[:, None, None]
        steps[:3] = np.array([0, 1, -1])[:, None, None]
        which = np.tile(np.arange(len(columns)), count)
        tried = columns[which].with_rungs(
            (columns.rung + steps).reshape(len(which), -1).clip(0, len(values.exposures_s) - 1)
        )
        cost = (price[which[:, None], tried.slot, tried.band] * values.seconds(tried)).sum(axis=1)
        profit = (values.of(tried) - cost - _BARRED * ~values.exposures_suit(tried)).reshape(count, -1)
        return tried[profit.argmax(axis=0) * len(columns) + np.arange(len(columns))]


def _with_best(base: Columns, profit: Floats, slot: Ints, band: Ints, rung: Ints, wanted: Bools | np.bool_) -> Columns:
    """Add to each wanted column the visit with the most profit [exposure, option, column]."""
    each = np.arange(len(base))
    exposure, option = np.divmod(profit.reshape(-1, len(base)).argmax(axis=0), profit.shape[1])
    return base.with_visit(np.where(wanted, slot[option, each], NO_SLOT), band[option, each], rung[exposure, each])
