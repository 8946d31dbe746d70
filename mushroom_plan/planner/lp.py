"""A linear or mixed-integer programme in HiGHS, built from arrays and solved again as it grows.

python-mip builds models a term at a time, which is too slow for programmes that change a hundred times a second.
"""

import highspy
import numpy as np
from numpy.typing import ArrayLike

from ..util.arrays import Floats, Ints

_NO_ENTRIES = (np.zeros(0, int), np.zeros(0, int), np.zeros(0))
Entries = tuple[ArrayLike, ArrayLike, ArrayLike]  # new row or column counted from 0, existing one, coefficient


class SolverError(RuntimeError):
    pass


class LinearProgram:
    """Maximise the columns' values, subject to rows that each have an upper limit."""

    def __init__(self) -> None:
        self._highs = highspy.Highs()
        # One thread keeps results repeatable, and HiGHS' thread pool would not survive a fork.
        self.set(output_flag=False, threads=1, presolve="off")
        self._highs.changeObjectiveSense(highspy.ObjSense.kMaximize)

    def set(self, **options: bool | int | float | str) -> None:
        for name, value in options.items():
            self._highs.setOptionValue(name, value)

    def add_rows(self, limit: ArrayLike, entries: Entries = _NO_ENTRIES, exact: bool = False) -> Ints:
        """Rows whose sums may not pass their upper limits, or with `exact` must equal them."""
        limit = np.asarray(limit, float)
        first = self._highs.getNumRow()
        floor = limit if exact else np.full(len(limit), -np.inf)
        self._highs.addRows(len(limit), floor, limit, *_packed(len(limit), entries))
        return first + np.arange(len(limit))

    def add_columns(self, value: ArrayLike, low: ArrayLike, high: ArrayLike, entries: Entries = _NO_ENTRIES) -> Ints:
        value, low, high = _floats(value, low, high)
        first = self._highs.getNumCol()
        self._highs.addCols(len(value), value, low, high, *_packed(len(value), entries))
        return first + np.arange(len(value))

    def set_values(self, columns: Ints, value: ArrayLike) -> None:
        self._highs.changeColsCost(len(columns), columns.astype(np.int32), _floats(columns, value)[1])

    def set_bounds(self, columns: Ints, low: ArrayLike, high: ArrayLike) -> None:
        self._highs.changeColsBounds(len(columns), columns.astype(np.int32), *_floats(columns, low, high)[1:])

    def set_upper_limits(self, rows: Ints, limit: ArrayLike) -> None:
        for row, value in zip(rows.tolist(), _floats(rows, limit)[1].tolist(), strict=True):
            self._highs.changeRowBounds(row, -np.inf, value)

    def remove_columns(self, columns: Ints) -> None:
        self._highs.deleteCols(len(columns), columns.astype(np.int32))

    def solve(self) -> tuple[float, Floats, Floats]:
        """The optimum, each column's amount, and each row's dual."""
        self._highs.run()
        if self._highs.getModelStatus() not in (
            highspy.HighsModelStatus.kOptimal,
            highspy.HighsModelStatus.kModelEmpty,
        ):
            self._highs.clearSolver()  # a warm start can lose its footing
            self._highs.run()
            if (status := self._highs.getModelStatus()) != highspy.HighsModelStatus.kOptimal:
                raise SolverError(f"HiGHS ended with: {self._highs.modelStatusToString(status)}")
        solution = self._highs.getSolution()
        return self._highs.getObjectiveValue(), np.array(solution.col_value), np.maximum(solution.row_dual, 0.0)

    def solve_mip(self, columns: Ints, nodes: int, gap: float, start: Floats | None = None) -> Floats:
        """The best amounts found, with `columns` whole numbers, in a search of at most `nodes` nodes."""
        self._highs.changeColsIntegrality(len(columns), columns.astype(np.int32), np.ones(len(columns), np.uint8))
        self.set(presolve="on", mip_max_nodes=nodes, mip_rel_gap=gap)
        if start is not None:
            self._highs.setSolution(len(start), np.arange(len(start), dtype=np.int32), start)
        self._highs.run()
        if not (solution := self._highs.getSolution()).value_valid:
            raise SolverError(f"HiGHS ended with: {self._highs.modelStatusToString(self._highs.getModelStatus())}")
        return np.array(solution.col_value)


def stacked(*parts: Entries) -> tuple[Ints, Ints, Floats]:
    """Join groups of entries; within a group the three arrays broadcast."""
    new, existing, coefficient = zip(*(map(np.ravel, np.broadcast_arrays(*part)) for part in parts), strict=True)
    return np.concatenate(new), np.concatenate(existing), np.concatenate(coefficient)


def _floats(*arrays: ArrayLike) -> list[Floats]:
    return [np.array(each, float) for each in np.broadcast_arrays(*arrays)]


def _packed(count: int, entries: Entries) -> tuple[int, Ints, Ints, Floats]:
    """Entries in compressed form, with repeats summed."""
    new, existing, coefficient = stacked(entries)
    keys, which = np.unique(new.astype(np.int64) << 32 | existing, return_inverse=True)
    starts = np.searchsorted(keys >> 32, np.arange(count)).astype(np.int32)
    return len(keys), starts, (keys & 0xFFFFFFFF).astype(np.int32), np.bincount(which, coefficient).astype(float)
