"""The state of one telescope through one night: where it points, when it is free, and what it has taken."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ..plans.plan import predicted_plan
from ..sky.sphere import unit_vectors
from ..telescope.ephemeris import Pointing, Sky, apparent_place, sky_at
from ..telescope.model import Fields, Telescope
from ..telescope.visibility import Span
from ..util.arrays import Floats, Ints
from ..util.times import DAY_S
from .night import Taken

_TURN_RAD_PER_S = 2 * np.pi * 1.00273781191135448 / DAY_S  # the Earth rotation angle's rate (IERS)
_SPARE_S = 0.06  # added to each slew, for rounded times, the drift of apparent places and `_CONVERGED_S`
_CONVERGED_S = 0.045  # `earliest_starts` stops when no slew changes by more than this


class TelescopeState:
    """Exposures are named by their row of `fields`. `pause_s` is added between any two.

    Attributes
    ----------
    row, filter
        Those of the last exposure; None before the first.
    free_s
        When the last exposure ended.
    """

    def __init__(self, telescope: Telescope, fields: Fields, span: Span, pause_s: float = 0.0) -> None:
        self.telescope = telescope
        self.fields = fields
        self.pause_s = pause_s
        self.row: int | None = None
        self.filter: str | None = None
        self.free_s = span[0]
        self._middle_s = (span[0] + span[1]) / 2
        self._sky = sky_at(telescope.site, self._middle_s)
        self._place = apparent_place(fields.ra_deg, fields.dec_deg, self._middle_s)
        self._log: list[list[np.ndarray]] = []

    def pointing(self, rows: ArrayLike, sky: Sky) -> Pointing:
        return Pointing(sky, self._place[np.asarray(rows)], self.fields.dec_deg[np.asarray(rows)])

    def mount_pointing(self, rows: ArrayLike, time_s: ArrayLike) -> Pointing:
        """Quicker than `pointing`, but good only for the mount's angles: the Sun and the Moon are not moved."""
        sidereal = self._sky.sidereal_rad + _TURN_RAD_PER_S * (np.asarray(time_s) - self._middle_s)
        zenith = unit_vectors(np.degrees(sidereal), self.telescope.site.latitude_deg)
        return self.pointing(rows, replace(self._sky, sidereal_rad=sidereal, zenith=zenith))

    def slew_table_s(self, rows: Ints, time_s: ArrayLike) -> Floats:
        """[..., from, to]: the slews among some rows. Several times, as a column, give a table each."""
        angles = self.telescope.mount.angles_deg(self.mount_pointing(rows, time_s))
        return self.telescope.mount.slew_s(angles[..., :, None, :], angles[..., None, :, :])

    def slew_to_s(self, rows: Ints) -> Floats:
        """The time needed between the last exposure and one of each row, in the same filter."""
        if self.row is None:
            return np.zeros(len(rows))
        angles = self.telescope.mount.angles_deg(self.mount_pointing(np.r_[self.row, rows], self.free_s))
        return self.telescope.mount.slew_s(angles[0], angles[1:]) + self.pause_s + _SPARE_S

    def change_s(self, filter_name: str) -> float:
        return 0.0 if self.filter in (None, filter_name) else self.telescope.mount.filter_change_s

    def earliest_starts(
        self, rows: Ints, filters: ArrayLike, exposure_s: ArrayLike, ready_s: ArrayLike
    ) -> tuple[Floats, Floats]:
        """The earliest starts of some exposures in order, none before its `ready_s`; and the overhead before each.

        A slew depends on when it starts, which depends on the slews before it, so this is a fixed-point iteration.
        Unlike the planner's, it is vectorised, since a survey has millions of exposures.
        """
        mount = self.telescope.mount
        exposure_s = np.broadcast_to(exposure_s, len(rows))
        filters = np.broadcast_to(filters, len(rows))
        previous_rows = np.r_[rows[0] if self.row is None else self.row, rows[:-1]]
        previous_filters = np.r_[[self.filter or filters[0]], filters[:-1]]
        moves = np.stack([previous_rows, rows])
        fixed_s = self.pause_s + _SPARE_S + mount.filter_change_s * (filters != previous_filters)
        overhead_s = fixed_s + mount.readout_s + mount.settle_s
        for _ in range(len(rows) + 2):
            offset_s = np.cumsum(overhead_s + exposure_s) - exposure_s  # each start, were there no waiting
            start_s = offset_s + np.maximum.accumulate(np.maximum(ready_s - offset_s, self.free_s))
            leave_s = np.r_[self.free_s, (start_s + exposure_s)[:-1]]
            needed_s = mount.slew_s(*mount.angles_deg(self.mount_pointing(moves, leave_s))) + fixed_s
            if np.abs(needed_s - overhead_s).max() < _CONVERGED_S:
                break
            overhead_s = needed_s
        return round_up_ms(start_s), overhead_s

    def take(
        self,
        rows: Ints,
        filters: ArrayLike,
        start_s: Floats,
        exposure_s: ArrayLike,
        overhead_s: Floats,
        programme: ArrayLike,
    ) -> None:
        """Log some exposures. Any of the arguments but `rows` may be one value for them all."""
        if not len(rows):
            return
        filters = np.broadcast_to(filters, len(rows))
        exposure_s = np.broadcast_to(np.asarray(exposure_s, float), len(rows))
        self._log.append(list(np.broadcast_arrays(rows, filters, start_s, exposure_s, overhead_s, programme)))
        self.row = int(rows[-1])
        self.filter = str(filters[-1])
        self.free_s = float(start_s[-1] + exposure_s[-1])

    def taken(self) -> Taken:
        nothing = [np.zeros(0, kind) for kind in (int, str, float, float, float, str)]
        columns = map(np.concatenate, zip(nothing, *self._log, strict=True))
        rows, filters, start_s, exposure_s, overhead_s, programme = columns
        plan = predicted_plan(self.telescope, self.fields[rows], filters, start_s, exposure_s)
        return Taken(plan, programme, exposure_s + overhead_s)


def round_up_ms(time_s: Floats) -> Floats:
    """Plans are stored to the millisecond, and rounding a start down could cut a slew short."""
    return np.ceil(time_s * 1000) / 1000
