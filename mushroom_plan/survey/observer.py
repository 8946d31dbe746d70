"""One telescope through one night: where it points, when it is free, and what it has taken."""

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
_SPARE_S = 0.06  # added to each slew, for rounded times, the drift of apparent places, and `timed` to settle within


class Observer:
    """Exposures are named by their row of `fields`. `pause_s` is added between any two."""

    def __init__(self, telescope: Telescope, fields: Fields, span: Span, pause_s: float = 0.0) -> None:
        self.telescope, self.fields, self.pause_s = telescope, fields, pause_s
        self.row: int | None = None
        self.filter: str | None = None
        self.free_s = span[0]
        self._middle_s = (span[0] + span[1]) / 2
        self._sky = sky_at(telescope.site, self._middle_s)
        self._place = apparent_place(fields.ra_deg, fields.dec_deg, self._middle_s)
        self._log: list[list[np.ndarray]] = []

    def pointing(self, rows: ArrayLike, sky: Sky) -> Pointing:
        return Pointing(sky, self._place[np.asarray(rows)], self.fields.dec_deg[np.asarray(rows)])

    def turned(self, rows: ArrayLike, time_s: ArrayLike) -> Pointing:
        """Quicker than `pointing`, but good only for the mount's angles: the Sun and the Moon are not moved."""
        sidereal = self._sky.sidereal_rad + _TURN_RAD_PER_S * (np.asarray(time_s) - self._middle_s)
        zenith = unit_vectors(np.degrees(sidereal), self.telescope.site.latitude_deg)
        return self.pointing(rows, replace(self._sky, sidereal_rad=sidereal, zenith=zenith))

    def slew_table_s(self, rows: Ints, time_s: ArrayLike) -> Floats:
        """[..., from, to]: the slews among some rows. Several times, as a column, give a table each."""
        angles = self.telescope.mount.angles_deg(self.turned(rows, time_s))
        return self.telescope.mount.slew_s(angles[..., :, None, :], angles[..., None, :, :])

    def reach_s(self, rows: Ints) -> Floats:
        """The time needed between the last exposure and one of each row, in the same filter."""
        if self.row is None:
            return np.zeros(len(rows))
        angles = self.telescope.mount.angles_deg(self.turned(np.r_[self.row, rows], self.free_s))
        return self.telescope.mount.slew_s(angles[0], angles[1:]) + self.pause_s + _SPARE_S

    def change_s(self, filter_name: str) -> float:
        return 0.0 if self.filter in (None, filter_name) else self.telescope.mount.filter_change_s

    def timed(self, rows: Ints, filters: ArrayLike, exposure_s: ArrayLike, ready_s: ArrayLike) -> tuple[Floats, Floats]:
        """The earliest starts of some exposures in order, none before its `ready_s`; and the overhead before each.

        A slew depends on when it starts, which depends on the slews before it. A few rounds settle both.
        """
        mount, exposure_s = self.telescope.mount, np.broadcast_to(exposure_s, len(rows))
        pairs = np.stack([np.r_[rows[0] if self.row is None else self.row, rows[:-1]], rows])
        filters = np.broadcast_to(filters, len(rows))
        changes = filters != np.r_[[self.filter or filters[0]], filters[:-1]]
        fixed_s = self.pause_s + _SPARE_S + mount.filter_change_s * changes
        overhead_s = fixed_s + mount.readout_s + mount.settle_s
        for _ in range(len(rows) + 2):
            packed_s = np.cumsum(overhead_s + exposure_s) - exposure_s
            start_s = packed_s + np.maximum.accumulate(np.maximum(ready_s - packed_s, self.free_s))
            angles = mount.angles_deg(self.turned(pairs, np.r_[self.free_s, (start_s + exposure_s)[:-1]]))
            needed_s = mount.slew_s(*angles) + fixed_s
            if np.abs(needed_s - overhead_s).max() < _SPARE_S - 0.015:
                break
            overhead_s = needed_s
        return np.ceil(start_s * 1000) / 1000, overhead_s

    def take(
        self,
        rows: Ints,
        filters: ArrayLike,
        start_s: Floats,
        exposure_s: ArrayLike,
        overhead_s: Floats,
        programme: ArrayLike,
    ) -> None:
        if len(rows):
            entry = np.broadcast_arrays(rows, filters, start_s, np.asarray(exposure_s, float), overhead_s, programme)
            self._log.append(list(entry))
            self.row, self.filter, self.free_s = int(rows[-1]), str(entry[1][-1]), float(start_s[-1] + entry[3][-1])

    def taken(self) -> Taken:
        nothing = [np.zeros(0, kind) for kind in (int, str, float, float, float, str)]
        rows, filters, start_s, exposure_s, overhead_s, programme = map(
            np.concatenate, zip(nothing, *self._log, strict=True)
        )
        plan = predicted_plan(self.telescope, self.fields[rows], filters, start_s, exposure_s)
        return Taken(plan, programme, exposure_s + overhead_s)
