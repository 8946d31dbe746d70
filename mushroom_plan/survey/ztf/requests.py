"""What the programmes ask for tonight, and how much time each is owed (Bellm et al. 2019, section 4)."""

import numpy as np
from numpy.typing import ArrayLike

from ...telescope.depth import exposure_gain_mag, observing_conditions
from ...telescope.ephemeris import sky_at
from ...telescope.model import Telescope
from ...telescope.visibility import Span, visibility
from ...util.arrays import Bools, Floats, Ints
from ..history import History
from ..model import BlockDesign
from ..night import Night, night_date
from ..state import TelescopeState


def volume(depth_mag: Floats) -> Floats:
    """The volume of space that an exposure probes, against one that reaches magnitude 21 (their equation 1)."""
    return 10 ** (0.6 * (depth_mag - 21))


def allowances_s(share: Floats, used_s: Floats, wanted_s: Floats, time_s: float) -> Floats:
    """Divide some time so that the programmes end as near to their shares as their requests allow.

    This is water-filling, by bisection on the level. The arrays are by programme.
    """
    low = 0.0
    high = ((used_s + wanted_s) / np.where(share > 0, share, np.inf)).max(initial=0)
    for _ in range(50):
        level = (low + high) / 2
        if np.clip(share * level - used_s, 0, wanted_s).sum() < time_s:
            low = level
        else:
            high = level
    return np.clip(share * high - used_s, 0, wanted_s)


class Requests:
    """Tonight's request sets, each one programme's visits to one field, and what is left of them.

    Attributes
    ----------
    row, programme, exposure_s, fallback, up
        [set]: its row of ``state.fields``, its programme's number and settings, and when its field is up.
    need
        [set, filter]: the visits that it still lacks.
    ready_s
        [set]: when its next visit may start; −inf until it is under way.
    used_s
        [programme]: telescope time so far this month.
    """

    def __init__(self, telescope: Telescope, design: BlockDesign, night: Night, history: History) -> None:
        assert telescope.fields is not None
        self.design = design
        self.telescope = telescope
        programmes = design.programmes
        self.filters = list(dict.fromkeys(name for each in programmes for name in each.filters))
        due = [each.fields.id[_due(design, number, night, history)] for number, each in enumerate(programmes)]
        ids, row = np.unique(np.concatenate(due), return_inverse=True)
        fields = telescope.fields[telescope.fields.rows_of(ids)]
        programme = np.repeat(np.arange(len(due)), [len(each) for each in due])
        need = np.array([[each.filters.count(name) for name in self.filters] for each in programmes])[programme]
        exposure_s = np.array([each.exposure_s for each in programmes])[programme]

        up = visibility(telescope, fields, night.ahead(telescope.name, night.span[0]))[0][row]
        keep = up.holds(need.sum(axis=1), exposure_s.max(initial=0), design.revisit_s)
        self.row = row[keep]
        self.programme = programme[keep]
        self.need = need[keep]
        self.exposure_s = exposure_s[keep]
        self.up = up[keep]
        self.fallback = np.array([each.fallback for each in programmes])[self.programme]
        self.ready_s = np.full(len(self.row), -np.inf)
        self.used_s = np.array([history.month_s(each.name, night.number) for each in programmes])
        self.state = TelescopeState(telescope, fields, night.span)

    @property
    def started(self) -> Bools:
        return np.isfinite(self.ready_s)

    @property
    def cost_s(self) -> Floats:
        """The telescope time that one visit of each set is expected to take."""
        return self.exposure_s + self.design.overhead_s

    def allowances_s(self, sets: Ints, time_s: float) -> Floats:
        """Each programme's part of the time that is left, given the sets that could still use it."""
        programmes = self.design.programmes
        wanted_s = np.bincount(self.programme[sets], (self.need.sum(axis=1) * self.cost_s)[sets], len(programmes))
        return allowances_s(np.array([each.share for each in programmes]), self.used_s, wanted_s, time_s)

    def volumes(self, sets: Ints, time_s: ArrayLike) -> Floats:
        """[set, time, filter]: the weight of one visit."""
        sky = sky_at(self.telescope.site, np.atleast_1d(time_s))
        conditions = observing_conditions(self.state.pointing(self.row[sets, None], sky))
        depth_mag = np.stack(
            [self.telescope.filters[name].depth.in_conditions(conditions) for name in self.filters], axis=-1
        )
        return volume(depth_mag + exposure_gain_mag(self.exposure_s[sets, None, None]))

    def fits(self, sets: Ints, start_s: Floats, span: Span) -> Bools:
        """Would each visit end within the span, with its field up throughout?"""
        rise_s, set_s = self.up[sets].nearest(start_s)
        return (rise_s <= start_s) & (start_s + self.exposure_s[sets] <= np.minimum(set_s, span[1]))

    def observe(self, sets: Ints, band: int, start_s: Floats, overhead_s: Floats) -> None:
        names = np.array([each.name for each in self.design.programmes])[self.programme[sets]]
        self.state.take(self.row[sets], self.filters[band], start_s, self.exposure_s[sets], overhead_s, names)
        self.need[sets, band] -= 1
        self.ready_s[sets] = start_s + self.design.revisit_s
        np.add.at(self.used_s, self.programme[sets], self.exposure_s[sets] + overhead_s)


def _due(design: BlockDesign, number: int, night: Night, history: History) -> Bools:
    programme = design.programmes[number]
    rested = night.number - history.visits(programme.name, programme.fields.id).last_night >= programme.gap_nights
    return rested & (night_date(night.number).month in programme.months)
