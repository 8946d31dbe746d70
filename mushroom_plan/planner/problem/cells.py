"""Cells: the sets of source positions that lie in the same fields. Solvers count overlaps on these."""

import heapq
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...util.arrays import Floats, Ints, sum_by


@dataclass(frozen=True, eq=False)
class Cells:
    """Which cells each field holds, as (field, cell) pairs in order of field."""

    field: Ints
    cell: Ints
    fields: int
    count: int

    @cached_property
    def of_field(self) -> list[Ints]:
        return np.split(self.cell, np.searchsorted(self.field, np.arange(1, self.fields)))

    @cached_property
    def by_cell(self) -> Ints:
        """The order that sorts the pairs by cell."""
        return np.argsort(self.cell, kind="stable")

    @cached_property
    def sharing(self) -> Ints:
        """How many fields hold each cell."""
        return np.bincount(self.cell, minlength=self.count)

    def field_sums(self, values: Floats) -> Floats:
        return sum_by(self.field, values[self.cell], self.fields)

    def among(self, fields: Ints) -> tuple["Cells", Ints, Ints]:
        """The coarser cells of some fields, given in rising order; the old cells in them; and the new one of each."""
        keep = np.isin(self.field, fields)
        return merge(np.searchsorted(fields, self.field[keep]), self.cell[keep], len(fields))


def merge(field: Ints, member: Ints, fields: int) -> tuple[Cells, Ints, Ints]:
    """Group members that lie in the same fields. Also return the members, by cell, and the cell of each."""
    signature = np.zeros(member.max(initial=-1) + 1, np.uint64)
    np.add.at(signature, member, np.random.default_rng(0).integers(1, 2**64, fields, np.uint64)[field])
    members = np.flatnonzero(signature)
    members = members[np.argsort(signature[members], kind="stable")]
    opens = np.r_[True, signature[members[1:]] != signature[members[:-1]]][: len(members)]
    cell_of_leader = np.full(len(signature), -1)
    cell_of_leader[members[opens]] = np.arange(opens.sum())
    leads = cell_of_leader[member] >= 0
    return Cells(field[leads], cell_of_leader[member[leads]], fields, int(opens.sum())), members, np.cumsum(opens) - 1


def greedy_cover(
    cells: Cells, weight: Floats, accept: Callable[[int], bool] = lambda field: True, cost: Floats | None = None
) -> Iterator[tuple[int, float]]:
    """Fields in turn, each with the most weight that is still uncovered for its cost (Nemhauser et al. 1978).

    A field that `accept` refuses is passed over. Gains only fall, so stale ones can wait in the heap.
    """
    left, costs = weight.astype(float), [1.0] * cells.fields if cost is None else cost.tolist()
    heap = [(-gain / costs[field], field) for field, gain in enumerate(cells.field_sums(left).tolist())]
    heapq.heapify(heap)
    while heap:
        field = heapq.heappop(heap)[1]
        gain = float(left[cells.of_field[field]].sum())
        if heap and gain / costs[field] < -heap[0][0] * (1 - 1e-9):
            heapq.heappush(heap, (-gain / costs[field], field))
        elif accept(field):
            left[cells.of_field[field]] = 0
            yield field, gain
