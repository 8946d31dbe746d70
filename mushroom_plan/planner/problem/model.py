"""One telescope's problem, as plain arrays: the fields worth considering, when they are up, and what they gain."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...plans.plan import Plan, position_keys, predicted_plan
from ...plans.rules import Allocation, Rules
from ...plans.score import Scorer
from ...settings import Settings
from ...sky.dust import EXTINCTION_PER_EBV
from ...telescope.depth import exposure_gain_mag, hindrances
from ...telescope.ephemeris import Pointing, apparent_place, sky_at
from ...telescope.footprint import imaged
from ...telescope.model import Fields, Telescope
from ...telescope.visibility import Intervals, Span, dark_spans, visibility, without
from ...util.arrays import Bools, Floats, Ints
from ...util.times import DAY_S
from ..objectives.base import Objective
from .cells import Cells, greedy_cover, merge
from .gains import Gains, coverage_gains, detection_gains


@dataclass(frozen=True, eq=False)
class Visits:
    """A solver's exposures in order. `field` counts the problem's fields, and `band` its filters."""

    field: Ints
    band: Ints
    start_s: Floats
    exposure_s: Floats

    def __len__(self) -> int:
        return len(self.field)

    def __getitem__(self, rows: NDArray | slice) -> "Visits":
        return Visits(self.field[rows], self.band[rows], self.start_s[rows], self.exposure_s[rows])

    @staticmethod
    def of(rows: list[tuple[int, int, float, float]]) -> "Visits":
        """From (field, band, start, exposure) rows in any order."""
        field, band, start_s, exposure_s = np.array(sorted(rows, key=lambda row: row[2]), float).reshape(-1, 4).T
        return Visits(field.astype(int), band.astype(int), start_s, exposure_s)

    @property
    def middle_s(self) -> Floats:
        return self.start_s + self.exposure_s / 2


@dataclass(frozen=True, eq=False)
class Problem:
    """`up` is when a field is surely observable and `maybe_up` when it may be; plans use one, the bound the other.

    `needed` [field, filter] counts the visits that a field still lacks, and `started` marks the fields that
    have one already. `ebv` [2, field] is each field's mean and least reddening. `cell_of` is each source's cell, or −1.
    """

    allocation: Allocation
    scorer: Scorer
    settings: Settings
    objective: Objective
    fields: Fields
    up: Intervals
    maybe_up: Intervals
    needed: Ints
    started: Bools
    ebv: Floats
    cells: Cells
    cell_of: Ints
    gains: Gains

    @property
    def telescope(self) -> Telescope:
        return self.allocation.telescope

    @property
    def filters(self) -> list[str]:
        """The distinct filters."""
        return list(dict.fromkeys(self.allocation.filters))

    @property
    def revisit_s(self) -> float:
        return self.scorer.rules.revisit_s

    @property
    def exposure_s(self) -> tuple[float, float]:
        """The exposures worth considering. Depth adds nothing to coverage."""
        low_s, high_s = self.allocation.exposure_s
        return low_s, low_s if not self.objective.needs_distances else high_s

    @cached_property
    def spans(self) -> list[Span]:
        """When there is something to observe."""
        return self.up.spans()

    @property
    def budget_s(self) -> float:
        """The most telescope time that a plan can use."""
        readout_s = self.telescope.mount.readout_s
        return min(self.allocation.max_time_s, sum(end_s - begin_s + readout_s for begin_s, end_s in self.spans))

    @cached_property
    def slew_s(self) -> float:
        """A typical overhead on a good route: a step of about one and a half fields."""
        mount = self.telescope.mount
        step_deg = np.full(len(mount.axes), 2.2 * self.telescope.footprint.radius_deg)
        return float(mount.slew_s(0 * step_deg, step_deg))

    @cached_property
    def _place(self) -> Floats:
        return apparent_place(self.fields.ra_deg, self.fields.dec_deg, self.spans[0][0] if self.spans else 0.0)

    def pointing(self, field: Ints, time_s: ArrayLike) -> Pointing:
        return Pointing(sky_at(self.telescope.site, time_s), self._place[field], self.fields.dec_deg[field])

    def angles_deg(self, field: Ints, time_s: ArrayLike) -> Floats:
        return self.telescope.mount.angles_deg(self.pointing(field, time_s))

    def levels(self, field: Ints, time_s: Floats) -> Floats:
        """[light curve, filter, …]: the level that 30 s centred on each time reaches. The arguments broadcast."""
        if not self.objective.needs_distances:
            return np.zeros((1, len(self.filters), *np.broadcast_shapes(field.shape, time_s.shape)), np.float32)
        hindrance, days = hindrances(self.pointing(field, time_s)), (time_s - self.scorer.event_s) / DAY_S
        levels = []
        for name, colour in zip(self.filters, self.colours, strict=True):
            each = self.telescope.filters[name]
            limit = each.depth.under(hindrance) - colour * self.ebv[0, field]
            levels.append([limit - model.magnitude(each.band, days) for model in self.scorer.models])
        return np.array(levels, np.float32).swapaxes(0, 1)

    @property
    def extinction(self) -> float:
        """The least reddened filter's extinction per E(B−V)."""
        return float(_extinctions(self.allocation).min())

    @property
    def colours(self) -> Floats:
        """Each filter's extinction per E(B−V), less that of the least reddened filter."""
        return _extinctions(self.allocation) - self.extinction

    @cached_property
    def _typical_levels(self) -> Floats:
        """[light curve, field]: what a pair of 30 s visits reaches, on average over the times that a field is up."""
        time_s = np.concatenate([np.linspace(begin_s, end_s, 9) for begin_s, end_s in self.spans])
        time_s = time_s[:: 1 + len(time_s) // 40]
        share = self.up.longest_within(time_s - 1800, time_s + 1800) + 1e-3
        levels = self.levels(np.arange(len(self.fields))[:, None], time_s[None, :]).min(axis=1)
        return (np.maximum(levels, self.gains.first_level - 3) * share).sum(axis=-1) / share.sum(axis=-1)

    def cell_weights(self, exposure_s: float) -> Floats:
        """What covering each cell gains with this exposure at a typical time: the simple strategies' objective."""
        level = self._typical_levels[:, self.cells.field] + exposure_gain_mag(exposure_s)
        weight = np.zeros(self.cells.count)
        np.maximum.at(weight, self.cells.cell, self.gains.at(self.gains.whole, self.cells.cell, level).sum(axis=0))
        return weight

    def cell_values(self, deepest: Floats, second: Floats) -> Floats:
        """[light curve, (field, cell) pair]: the gains if each field's two best visits reach these levels, or −inf."""
        gains, cell, field = self.gains, self.cells.cell, self.cells.field
        second = deepest if not self.objective.needs_distances else second
        value = gains.at(gains.pair, cell, second[:, field]) * np.isfinite(second[:, field])
        if gains.single is not None:
            value += gains.at(gains.single, cell, deepest[:, field]) * np.isfinite(deepest[:, field])
        return value

    def among(self, rows: Ints) -> "Problem":
        """The problem on some of its fields, given in rising order."""
        cells, members, cell = self.cells.among(rows)
        per_field = {name: getattr(self, name)[rows] for name in ("fields", "up", "maybe_up", "needed", "started")}
        gains = self.gains.grouped(members, cell, cells.count)
        cell_of = _lookup(members, cell, self.cells.count + 1)[self.cell_of]
        return replace(self, **per_field, ebv=self.ebv[:, rows], cells=cells, cell_of=cell_of, gains=gains)

    def given(self, elsewhere: Floats) -> "Problem":
        """The problem of adding to what other telescopes find: the chance of each [light curve, source]."""
        members = np.argsort(self.cell_of, kind="stable")[np.sum(self.cell_of < 0) :]
        grouping = members, self.cell_of[members], self.cells.count
        return replace(self, gains=_gains(self.allocation, self.scorer, self.objective, grouping, elsewhere))

    def shortlist(self, count: int, exposure_s: float) -> "Problem":
        """The pruner: the best fields by greedy maximum coverage, `count` of them unless the user set a number."""
        count = self.settings.max_fields or count
        if len(self.fields) <= count:
            return self
        ranked = greedy_cover(self.cells, self.cell_weights(exposure_s))
        return self.among(np.sort([next(ranked)[0] for _ in range(count)]))

    def plan(self, visits: Visits) -> Plan:
        filters = np.array(self.filters)[visits.band]
        return predicted_plan(self.telescope, self.fields[visits.field], filters, visits.start_s, visits.exposure_s)


def open_spans(allocation: Allocation, rules: Rules) -> list[Span]:
    """The dark parts of the window in which the telescope is not closed."""
    return dark_spans(allocation.telescope, without([(rules.start_s, rules.end_s)], allocation.closed))


def build_problem(
    allocation: Allocation, fields: Fields, scorer: Scorer, settings: Settings, objective: Objective
) -> Problem | None:
    """The problem of observing some of `fields`, or None if none of them can add anything."""
    telescope, sources = allocation.telescope, scorer.sources
    fields = fields[np.all([telescope.has_reference(fields.id, name) for name in allocation.filters], axis=0)]
    field, source = imaged(telescope.footprint, fields.ra_deg, fields.dec_deg, sources.xyz)
    holding = np.flatnonzero(np.bincount(field, minlength=len(fields)))
    up, maybe_up = visibility(telescope, fields[holding], open_spans(allocation, scorer.rules))
    needed, started, ready_s = _history(fields[holding], allocation, scorer.rules)
    up, maybe_up = up.after(ready_s), maybe_up.after(ready_s)
    fits = maybe_up.holds(np.maximum(needed.sum(axis=1), 1), allocation.exposure_s[0], scorer.rules.revisit_s)
    if not up[fits].spans():
        return None

    keep = np.isin(field, holding[fits])
    field, source, count = np.searchsorted(holding[fits], field[keep]), source[keep], int(fits.sum())
    cells, members, cell = merge(field, source, count)
    weight, ebv = sources.weight[source], sources.ebv[source]
    least_ebv = np.minimum.reduceat(ebv, np.searchsorted(field, np.arange(count)))
    dust = np.stack([np.bincount(field, weight * ebv) / np.bincount(field, weight), least_ebv])
    gains = _gains(allocation, scorer, objective, (members, cell, cells.count), None)
    per_field = (fields[holding[fits]], up[fits], maybe_up[fits], needed[fits], started[fits], dust)
    return Problem(
        allocation, scorer, settings, objective, *per_field, cells, _lookup(members, cell, len(sources)), gains
    )


def _lookup(members: Ints, cell: Ints, size: int) -> Ints:
    cell_of = np.full(size, -1)
    cell_of[members] = cell
    return cell_of


def _history(fields: Fields, allocation: Allocation, rules: Rules) -> tuple[Ints, Bools, Floats]:
    """The visits that each field lacks by filter, whether it has had any, and when it may next be visited."""
    own = rules.observed.telescope == allocation.telescope.name
    earlier, usable = rules.observed[own], rules.usable[own]
    keys, earlier_keys = (position_keys(each.ra_deg, each.dec_deg) for each in (fields, earlier))
    row, order = np.flatnonzero(np.isin(earlier_keys, keys)), np.argsort(keys)
    field = order[np.searchsorted(keys[order], earlier_keys[row])]
    wanted = Counter(allocation.filters)
    had = np.stack([np.bincount(field, usable[row] & (earlier.filter[row] == name), len(fields)) for name in wanted], 1)
    ready_s = np.full(len(fields), -np.inf)
    np.maximum.at(ready_s, field, earlier.start_s[row] + rules.revisit_s)
    return np.maximum(list(wanted.values()) - had, 0).astype(int), had.sum(axis=1) > 0, ready_s


def _extinctions(allocation: Allocation) -> Floats:
    filters = allocation.telescope.filters
    return np.array([EXTINCTION_PER_EBV[filters[name].band] for name in dict.fromkeys(allocation.filters)])


def _gains(
    allocation: Allocation,
    scorer: Scorer,
    objective: Objective,
    grouping: tuple[Ints, Ints, int],
    elsewhere: Floats | None,
) -> Gains:
    if not objective.needs_distances:
        return coverage_gains(scorer, *grouping, elsewhere)
    filters = [allocation.telescope.filters[name] for name in allocation.filters]
    days = [np.array((time_s - scorer.event_s) / DAY_S) for time_s in (scorer.rules.start_s, scorer.rules.end_s)]
    best = max(each.depth.zenith_mag - model.brightest(each.band, *days) for each in filters for model in scorer.models)
    best_level = float(best + exposure_gain_mag(allocation.exposure_s[1])) + 0.001
    return detection_gains(scorer, *grouping, elsewhere, float(_extinctions(allocation).min()), best_level)
