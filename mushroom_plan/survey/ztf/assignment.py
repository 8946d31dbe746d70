"""The integer programme that gives each block a filter and its requests (Bellm et al. 2019, equations 3 to 7)."""

import math
from collections.abc import Iterator

import numpy as np

from ...planner.lp import LinearProgram, stacked
from ...util.arrays import Bools, Floats, Ints
from .requests import Requests

_PATTERNS_TRIED = 24  # by local search, each at the cost of one LP
_NODES = 50  # of branch and bound, which has only the few fractional sets to decide
_GAP = 2e-3
_INTEGER_TOLERANCE = 1e-6
# Rewards for a visit, beside its volume, which is at most 1. Each outweighs that, and they rank the three aims.
_UNDER_WAY_REWARD = 3
_OWN_SHARE_REWARD = 2
_PASSED_ON_REWARD = 1


class Assignment:
    """The rest of the night, with each block's filter among those marked in `options` [block, filter].

    It departs from the paper twice. A programme's allowance earns a reward instead of being a cap, so time
    that one programme cannot use goes to another before it goes to the fallback. And sets that are under way
    earn a reward for each visit that they still need.

    The columns are `_visit` (one for each possible set, block and filter, which `_which`, `_block` and `_band` give),
    `_chosen` [set] and `_filter` [block, filter].
    """

    def __init__(self, requests: Requests, begin_s: Floats, end_s: Floats, options: Bools) -> None:
        self._requests = requests
        self._options = options
        self._length_s = end_s - begin_s
        self._lp = LinearProgram()
        self._sets, possible = _candidates(requests, begin_s, end_s, options)
        self._which, self._block, self._band = np.nonzero(possible)
        self._set = self._sets[self._which]
        volume = requests.volumes(self._sets, (begin_s + end_s) / 2)[possible]
        weight = volume / volume.max(initial=1e-30)  # so that the paper's w, the value of a lost exposure, is 1
        self._visit = self._lp.add_columns(weight + _UNDER_WAY_REWARD * requests.started[self._set], 0, 1)
        self._chosen = self._lp.add_columns(np.zeros(len(self._sets)), requests.started[self._sets], 1)
        self._filter = self._lp.add_columns(np.zeros(options.size), 0, options.ravel()).reshape(options.shape)
        self._complete_sets()
        self._spaced_visits()
        self._block_lengths(self._filter_changes())
        self._shares()

    def best_filters(self) -> Ints:
        """A filter for each block: round the LP relaxation one block at a time, and improve that by local search."""
        pattern = np.full(len(self._length_s), -1)
        while (pattern < 0).any():
            amount = np.where((pattern < 0)[:, None] & self._options, self._lp.solve()[1][self._filter], -1)
            block, band = np.unravel_index(amount.argmax(), amount.shape)
            pattern[block] = band
            self._fix(pattern)
        best = self._lp.solve()[0]
        tried = {pattern.tobytes()}
        for _ in range(_PATTERNS_TRIED):
            other = next((each for each in _neighbours(pattern) if each.tobytes() not in tried), None)
            if other is None:
                break
            tried.add(other.tobytes())
            self._fix(other)
            if (value := self._lp.solve()[0]) > best:
                best = value
                pattern = other
        return pattern

    def visits(self) -> tuple[Ints, Ints]:
        """The set and block of each visit, when `options` leave each block one filter.

        The LP solution is then integral but for a few dozen columns, and only those are searched.
        """
        self._fix(self._options.argmax(axis=1))
        amount = self._lp.solve()[1]
        columns = np.r_[self._visit, self._chosen]
        is_integral = np.abs(amount - amount.round()) < _INTEGER_TOLERANCE
        if not is_integral[columns].all():
            fractional = np.zeros(len(self._sets), bool)
            fractional[self._which[~is_integral[self._visit]]] = True
            fixed = columns[~np.r_[fractional[self._which], fractional]]
            self._lp.set_bounds(fixed, amount[fixed].round(), amount[fixed].round())
            amount = self._lp.solve_mip(columns, _NODES, gap=_GAP)
        used = amount[self._visit] > 0.5
        return self._set[used], self._block[used]

    def _fix(self, pattern: Ints) -> None:
        chosen = pattern[:, None] == np.arange(self._options.shape[1])
        allowed = chosen | ((pattern < 0)[:, None] & self._options)
        self._lp.set_bounds(self._filter.ravel(), chosen.ravel(), allowed.ravel())
        self._lp.set_bounds(self._visit, 0, allowed[self._block, self._band])

    def _complete_sets(self) -> None:
        """Equation 4: a chosen set gets exactly its visits in each filter. One under way may fall short."""
        need = self._requests.need[self._sets]
        for started in (False, True):
            among = (need > 0) & (self._requests.started[self._sets, None] == started)
            number = np.cumsum(among).reshape(among.shape) - 1
            own = among[self._which, self._band]
            visits = (number[self._which, self._band][own], self._visit[own], 1)
            wanted = (number[among], self._chosen[np.nonzero(among)[0]], -need[among])
            self._lp.add_rows(np.zeros(among.sum()), stacked(visits, wanted), exact=not started)

    def _spaced_visits(self) -> None:
        """A set has at most one visit in any run of blocks that is as long as the revisit time.

        For a run of one block whole numbers imply it, but the relaxation would pack half a set into its best block.
        """
        requests = self._requests
        run = max(math.ceil(requests.design.revisit_s / requests.design.block_s), 1)
        need = requests.need[self._set]
        own = np.flatnonzero((need.sum(axis=1) if run > 1 else need.max(axis=1)) > 1)
        keys = (self._which[own] * (len(self._length_s) + run) + self._block[own])[:, None] + np.arange(run)
        _, first, number = np.unique(keys, return_index=True, return_inverse=True)
        chosen = (np.arange(len(first)), self._chosen[self._which[own[first // run]]], -1)
        self._lp.add_rows(
            np.zeros(len(first)), stacked((number.reshape(keys.shape), self._visit[own, None], 1), chosen)
        )

    def _filter_changes(self) -> Ints:
        """Equations 3 and 5: one filter a block, and a penalty of the exposures that each change costs."""
        requests = self._requests
        blocks, bands = self._options.shape
        lost = requests.telescope.mount.filter_change_s / self._usual_s
        change = self._lp.add_columns(np.full(blocks, -lost), 0, 1)
        self._lp.add_rows(np.ones(blocks), (np.arange(blocks)[:, None], self._filter, 1))
        # A block pays for a change if it has a filter that the block before it, or the telescope now, lacks.
        number = np.arange(blocks * bands).reshape(blocks, bands)
        ceiling = np.zeros((blocks, bands))
        ceiling[0] = [requests.state.filter in (None, name) for name in requests.filters]
        entries = (number, self._filter, 1), (number[1:], self._filter[:-1], -1), (number, change[:, None], -1)
        self._lp.add_rows(ceiling.ravel(), stacked(*entries))
        return change

    def _block_lengths(self, change: Ints) -> None:
        """Equation 6: a block holds its exposures and its filter change, and only exposures in its own filter."""
        cost_s = self._requests.cost_s[self._set]
        number = np.arange(self._options.size).reshape(self._options.shape)
        change_s = self._requests.telescope.mount.filter_change_s
        room_s = np.array([self._length_s, np.maximum(self._length_s - change_s, 0)])  # without a change, and with one
        if len(np.unique(cost_s)) == 1:  # then no part of a visit fits, and the relaxation should not think so
            room_s -= room_s % cost_s[0]
        changes = (np.arange(len(change)), change, room_s[0] - room_s[1])
        self._lp.add_rows(room_s[0], stacked((self._block, self._visit, cost_s), changes))
        if self._options.sum() > len(self._options):
            visits = (number[self._block, self._band], self._visit, cost_s)
            self._lp.add_rows(np.zeros(number.size), stacked(visits, (number, self._filter, -self._length_s[:, None])))

    def _shares(self) -> None:
        """Equation 7. A visit within its programme's own share comes first, then one in time that others passed on."""
        requests = self._requests
        time_s = self._length_s.sum()
        allowed_s = requests.allowances_s(self._sets, time_s)
        share = np.array([each.share for each in requests.design.programmes])
        own_s = np.clip(share * (requests.used_s.sum() + time_s) - requests.used_s, 0, allowed_s)
        entries = [(requests.programme[self._set], self._visit, -requests.cost_s[self._set])]
        for reward, most_s in ((_OWN_SHARE_REWARD, own_s), (_PASSED_ON_REWARD, allowed_s - own_s)):
            owed = self._lp.add_columns(np.full(len(share), reward / self._usual_s), 0, most_s)
            entries.append((np.arange(len(share)), owed, np.ones(len(share))))
        self._lp.add_rows(np.zeros(len(share)), stacked(*entries))

    @property
    def _usual_s(self) -> float:
        design = self._requests.design
        return min(each.exposure_s for each in design.programmes) + design.overhead_s


def _candidates(requests: Requests, begin_s: Floats, end_s: Floats, options: Bools) -> tuple[Ints, Bools]:
    """The sets that are under way or could still be completed, and [set, block, filter]: where each may go."""
    in_time = requests.up.throughout(begin_s, end_s) & ((requests.ready_s + requests.cost_s)[:, None] < end_s)
    possible = in_time[:, :, None] & options & (requests.need > 0)[:, None, :]
    whole = (possible.sum(axis=1) >= requests.need).all(axis=1) & (in_time.sum(axis=1) >= requests.need.sum(axis=1))
    sets = np.flatnonzero(~requests.fallback & possible.any(axis=(1, 2)) & (whole | requests.started))
    return sets, possible[sets]


def _neighbours(pattern: Ints) -> Iterator[Ints]:
    """Patterns with one block moved across a filter change, those that save changes first."""
    others = []
    for block in np.flatnonzero(np.diff(pattern)):
        for pair in ((block, block), (block + 1, block + 1), (block + 1, block)):
            others.append(pattern.copy())
            others[-1][block : block + 2] = pattern[list(pair)]
    return iter(sorted(others, key=lambda each: np.count_nonzero(np.diff(each))))
