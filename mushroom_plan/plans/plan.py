"""The one table of exposures that every strategy, telescope and log shares."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from ..telescope.ephemeris import point
from ..telescope.model import Fields, Telescope
from ..util.arrays import Bools, Floats, Ints, Strings

if TYPE_CHECKING:
    from astropy.table import QTable

NO_FIELD = -1


@dataclass(frozen=True, eq=False)
class Plan:
    """Exposures in time order, as columns. Index it with a slice or a mask to select rows.

    Attributes
    ----------
    start_s
        POSIX time at which the shutter opens.
    telescope, field_id, ra_deg, dec_deg, filter, exposure_s
        What is observed. `field_id` is −1 for a logged pointing that is on no grid.
    airmass, depth_mag
        At mid-exposure. The depth is the 5σ limit before dust: measured if a log gave it, else predicted.
    """

    start_s: Floats
    telescope: Strings
    field_id: Ints
    ra_deg: Floats
    dec_deg: Floats
    filter: Strings
    exposure_s: Floats
    airmass: Floats
    depth_mag: Floats

    def __len__(self) -> int:
        return len(self.start_s)

    def __getitem__(self, rows: NDArray | slice) -> "Plan":
        return Plan(*(getattr(self, column.name)[rows] for column in fields(self)))

    @property
    def end_s(self) -> Floats:
        """POSIX time at which the shutter closes."""
        return self.start_s + self.exposure_s

    def to_table(self) -> "QTable":
        """The plan as an astropy table, with the columns of plan.ecsv."""
        from astropy.table import QTable
        from astropy.time import Time

        from .io.ecsv import format_plan

        table = QTable.read(format_plan(self, {}), format="ascii.ecsv")
        table["start"] = Time(table["start"], format="isot")
        return table


def middle_s(plan: Plan) -> Floats:
    return plan.start_s + plan.exposure_s / 2


def predicted_plan(
    telescope: Telescope, targets: Fields, filters: Strings, start_s: Floats, exposure_s: Floats
) -> Plan:
    """One exposure of each target, with the airmass and depth that the telescope's model predicts."""
    pointing = point(telescope.site, targets.ra_deg, targets.dec_deg, start_s + exposure_s / 2)
    names, depth = np.full(len(targets), telescope.name), telescope.depth_mag(pointing, filters, exposure_s)
    where = (targets.id, targets.ra_deg, targets.dec_deg)
    plan = Plan(start_s, names, *where, filters, exposure_s, pointing.airmass.round(3), depth.round(3))
    return plan[np.argsort(start_s, kind="stable")]


def concatenated(plans: Iterable[Plan]) -> Plan:
    """The rows of some plans, or of none, one plan after another."""
    numbers, text = np.zeros(0), np.zeros(0, str)
    parts = [Plan(numbers, text, np.zeros(0, int), numbers, numbers, text, numbers, numbers, numbers), *plans]
    return Plan(*(np.concatenate([getattr(part, column.name) for part in parts]) for column in fields(Plan)))


def combined(plans: Iterable[Plan]) -> Plan:
    """Every row of some plans, or of none, in time order."""
    plan = concatenated(plans)
    return plan[np.argsort(plan.start_s, kind="stable")]


def pointing_numbers(plan: Plan) -> tuple[Ints, Ints]:
    """The first row of each distinct telescope and pointing, and each row's number among those."""
    telescope = np.unique(plan.telescope, return_inverse=True)[1]
    keys = telescope * 10**16 + position_keys(plan.ra_deg, plan.dec_deg)
    return np.unique(keys, return_index=True, return_inverse=True)[1:]


def position_keys(ra_deg: Floats, dec_deg: Floats) -> Ints:
    """A number for each position, to the five decimals that plans are stored with."""
    return np.rint(ra_deg % 360 * 1e5).astype(int) * 10**8 + np.rint((dec_deg + 90) * 1e5).astype(int)


def spoiled(plan: Plan, telescope: Telescope) -> Bools:
    """Which of one telescope's exposures fell over a magnitude short of the predicted depth, as under cloud."""
    pointing = point(telescope.site, plan.ra_deg, plan.dec_deg, middle_s(plan))
    return plan.depth_mag < telescope.depth_mag(pointing, plan.filter, plan.exposure_s) - 1
