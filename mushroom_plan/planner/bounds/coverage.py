"""A ceiling on the coverage of any valid plan. docs/mathematics.md gives the proof.

Within any set of times, only so many exposures fit. A field whose first visit, or last, or any, can fall
nowhere else must spend one of them there. A linear programme maximises coverage under those limits.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...telescope.visibility import Intervals
from ...util.arrays import Floats, Ints
from ..lp import Programme, stacked
from ..problem.cells import greedy_cover
from ..problem.model import Problem
from .tables import open_weight

_SIDEREAL_DAY_S = 86164.09
_ORIGINS = 48
_ROUNDS = 12
_MOST_OVERLAPS = 4000


@dataclass(frozen=True, eq=False)
class _Limits:
    """Sets of times that grow from several origins. Of the visits in the order `visit[origin]`, the first k + 1
    lie within a set that has room for `room[origin, k]` exposures."""

    visit: Ints
    room: Floats


def bound_coverage(problem: Problem) -> float:
    """The most that a plan can add to the coverage."""
    weight, cells = open_weight(problem), problem.cells
    field, windows = _visit_windows(problem)
    step_s = problem.exposure_s[0] + problem.telescope.mount.readout_s
    families = [_limits(problem, windows, period_s, step_s) for period_s in _periods_s(problem)]
    visits = np.bincount(field)
    most = min(families[0].room.max(), np.floor(min(problem.allocation.max_time_s / step_s, 1e9) + 1e-9))
    uses, rooms = [visits], [most]

    programme, observed, shared, rows = _coverage_programme(problem, _contenders(problem, most / visits.min()))
    limit_rows = programme.add_rows(rooms, (0, observed, visits))
    for round_number in range(_ROUNDS):
        _, amount, dual = programme.solve()
        cuts = [cut for family in families for cut in _broken(family, field, amount[observed])]
        if not cuts or round_number == _ROUNDS - 1:
            break
        cut, column = np.nonzero(new := np.array([use for use, _ in cuts]))
        added = programme.add_rows([room for _, room in cuts], (cut, observed[column], new[cut, column]))
        uses, rooms, limit_rows = uses + list(new), rooms + [room for _, room in cuts], np.r_[limit_rows, added]

    # Any prices give a ceiling, so it is worked out here, on every field, and rests on no solver's word.
    cell_price, price = weight.copy(), dual[limit_rows] / 1e4
    cell_price[shared] = np.clip(weight[shared] - dual[rows] / 1e4, 0, None)
    profit = cells.field_sums(cell_price) - price @ np.array(uses)
    return float((weight - cell_price).sum() + price @ rooms + np.maximum(profit, 0).sum())


def _visit_windows(problem: Problem) -> tuple[Ints, Intervals]:
    """Each visit that a field needs, with the times left to it by the revisits before and after."""
    count = np.maximum(problem.needed.sum(axis=1), 1)
    field = np.repeat(np.arange(len(count)), count)
    before = np.arange(len(field)) - np.repeat(np.cumsum(count) - count, count)
    up = problem.maybe_up[field]
    first_s = up.begin_s.min(axis=1) + before * problem.revisit_s
    last_s = up.end_s.max(axis=1) - (count[field] - 1 - before) * problem.revisit_s
    begin_s, end_s = np.maximum(up.begin_s, first_s[:, None]), np.minimum(up.end_s, last_s[:, None])
    real = end_s - begin_s >= problem.exposure_s[0] - 1e-6
    return field, Intervals(np.where(real, begin_s, np.nan), np.where(real, end_s, np.nan))


def _periods_s(problem: Problem) -> list[float]:
    """Sets are spans of time; over several nights also spans of sidereal time, since fields return daily."""
    spans = problem.maybe_up.spans()
    return [3 * (spans[-1][1] - spans[0][0] + 1)] + [_SIDEREAL_DAY_S] * (len(spans) > 1)


def _limits(problem: Problem, windows: Intervals, period_s: float, step_s: float) -> _Limits:
    spans = problem.maybe_up.spans()
    # Origins are where fields rise, more closely spaced where those fields hold more.
    rises_s = np.sort((windows.begin_s[np.isfinite(windows.begin_s)] - spans[0][0]) % period_s)
    picks = np.linspace(0, len(rises_s) - 1, _ORIGINS).astype(int)
    origin_s = spans[0][0] + np.unique(np.r_[0, rises_s[picks]])[:, None] - 1e-3
    reach_s = (windows.begin_s - origin_s[..., None]) % period_s + windows.end_s - windows.begin_s
    length_s = np.minimum(np.fmax.reduce(reach_s, axis=2, initial=0), period_s)
    visit = np.argsort(length_s, axis=1, kind="stable")
    length_s, room = np.take_along_axis(length_s, visit, axis=1), np.zeros(visit.shape)
    for begin_s, end_s in spans:
        first_s = origin_s + period_s * np.floor((begin_s - origin_s) / period_s)
        for repeat in range(2 + int((end_s - begin_s) / period_s)):
            piece_s = np.minimum(first_s + repeat * period_s + length_s, end_s) - np.maximum(
                first_s + repeat * period_s, begin_s
            )
            room += np.floor(np.maximum(piece_s + problem.telescope.mount.readout_s, 0) / step_s + 1e-9)
    whole = sum(
        np.floor((end_s - begin_s + problem.telescope.mount.readout_s) / step_s + 1e-9) for begin_s, end_s in spans
    )
    return _Limits(visit, np.where(length_s >= period_s, whole, room))


def _broken(limits: _Limits, field: Ints, amount: Floats) -> Iterator[tuple[Floats, float]]:
    """Some of the limits that the amounts break: the visits of each field that count, and the room."""
    excess = np.cumsum(amount[field[limits.visit]], axis=1) - limits.room
    last = (excess / (limits.room + 1)).argmax(axis=1)
    worst = np.take_along_axis(excess, last[:, None], axis=1)[:, 0]
    for origin in np.argsort(-worst, kind="stable")[: min(12, np.sum(worst > 0.01))]:
        room = limits.room[origin, last[origin]]
        inside = limits.visit[origin, : np.searchsorted(np.maximum.accumulate(limits.room[origin]), room, side="right")]
        yield np.bincount(field[inside], minlength=len(amount)), room


def _contenders(problem: Problem, room: float) -> Ints:
    """The fields that hold enough to matter. Leaving one out can only loosen the ceiling."""
    weight = open_weight(problem)
    gains = [gain for _, gain in greedy_cover(problem.cells, weight)]
    return np.flatnonzero(problem.cells.field_sums(weight) >= gains[min(int(4 * room), len(gains) - 1)])


def _coverage_programme(problem: Problem, contenders: Ints) -> tuple[Programme, Ints, Ints, Ints]:
    """Each field gains all that it holds, and a cell gives back its weight for every field after the first."""
    cells, weight, programme = problem.cells, 1e4 * open_weight(problem), Programme()
    contends = np.isin(np.arange(cells.fields), contenders)
    observed = programme.add_columns(cells.field_sums(weight), 0, contends)
    shared = np.flatnonzero(np.bincount(cells.cell, contends[cells.field]) > 1)
    shared = np.sort(shared[np.argsort(-weight[shared], kind="stable")[:_MOST_OVERLAPS]])
    pairs = np.isin(cells.cell, shared)
    rows = programme.add_rows(
        np.ones(len(shared)), stacked((np.searchsorted(shared, cells.cell[pairs]), observed[cells.field[pairs]], 1))
    )
    programme.add_columns(-weight[shared], 0, cells.sharing[shared], (np.arange(len(shared)), rows, -1))
    return programme, observed, shared, rows
