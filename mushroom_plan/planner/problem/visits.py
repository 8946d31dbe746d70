"""A solver's sequence of exposures, as arrays."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ...util.arrays import Floats, Ints, run_starts


@dataclass(frozen=True, eq=False)
class Visits:
    """Exposures in order. `field` counts the problem's fields, and `band` its filters.

    Visits with the same `run` follow one another without a wait. It is 0 until the sequence is cut into runs.
    """

    field: Ints
    band: Ints
    start_s: Floats
    exposure_s: Floats
    run: Ints

    def __len__(self) -> int:
        return len(self.field)

    def __getitem__(self, rows: NDArray | slice) -> "Visits":
        return Visits(self.field[rows], self.band[rows], self.start_s[rows], self.exposure_s[rows], self.run[rows])

    @staticmethod
    def of(rows: list[tuple[int, int, float, float]]) -> "Visits":
        """From (field, band, start, exposure) rows in any order."""
        field, band, start_s, exposure_s = np.array(sorted(rows, key=lambda row: row[2]), float).reshape(-1, 4).T
        return Visits(field.astype(int), band.astype(int), start_s, exposure_s, np.zeros(len(rows), int))

    @property
    def middle_s(self) -> Floats:
        return self.start_s + self.exposure_s / 2

    @property
    def end_s(self) -> Floats:
        return self.start_s + self.exposure_s

    @property
    def run_rows(self) -> list[Ints]:
        """The rows of each run."""
        return np.split(np.arange(len(self)), run_starts(self.run)[1:])

    @property
    def previous(self) -> Ints:
        """The row of the same field's visit before each one, or −1."""
        order = np.argsort(self.field, kind="stable")
        repeats = np.flatnonzero(np.diff(self.field[order]) == 0)
        previous = np.full(len(self), -1)
        previous[order[repeats + 1]] = order[repeats]
        return previous

    def with_visit(self, row: int, field: int, band: int, exposure_s: float) -> "Visits":
        """The sequence with one more visit after `row`, in the same run."""
        longer = self[np.insert(np.arange(len(self)), row, row)]
        is_new = np.arange(len(longer)) == row + 1
        return replace(
            longer,
            field=np.where(is_new, field, longer.field),
            band=np.where(is_new, band, longer.band),
            start_s=np.where(is_new, longer.end_s, longer.start_s),
            exposure_s=np.where(is_new, exposure_s, longer.exposure_s),
        )
