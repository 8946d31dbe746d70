"""Time bins, and a proven limit on the depth that each field can be observed to in each.

In comes one telescope's problem. Out come its bins, and every (field, bin) in which a visit's middle can lie.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...plans.rules import ROUNDING_S
from ...telescope.depth import observing_conditions
from ...telescope.ephemeris import FASTEST_DEG_PER_S, Pointing
from ...util.arrays import Floats, Ints
from ...util.times import DAY_S
from ..problem.model import Problem

_DEPTH_ROUNDING_MAG = 0.0005  # plans store depths to three decimals
_MOON_DEG_PER_S = 1 / 3600  # against the stars or the Sun: 0.65° an hour at perigee, and up to 0.27° from parallax
_MOONLIGHT_PER_DEG = np.log(10) / 40  # the steepest fall of its logarithm with distance from the Moon
_DRIFT_DEG_PER_S = 1 / 3600 / DAY_S  # of a field's apparent place
_SKY_TURN_RAD_PER_S = np.radians(FASTEST_DEG_PER_S)
_WIDEST_S = 3600.0


@dataclass(frozen=True, eq=False)
class Bins:
    """Spans of one telescope's time, in order. The middles of a field's visits are `spacing_s` apart or more.

    A visit is its exposure with half a readout on either side. A bin is at least half a visit wide, unless it is a
    whole span, so a visit spills no further than the next bin.
    """

    begin_s: Floats
    end_s: Floats
    spacing_s: float

    def __len__(self) -> int:
        return len(self.begin_s)

    @property
    def width_s(self) -> Floats:
        return self.end_s - self.begin_s

    def repeats(self) -> Ints:
        """[bin]: the most visits of one field whose middles it holds."""
        return np.ceil(self.width_s / self.spacing_s).astype(int)

    def bins_before(self) -> Ints:
        """[bin]: how many bins, counted from the first, can hold an earlier visit of the same field."""
        return np.minimum(np.searchsorted(self.begin_s, self.end_s - self.spacing_s), np.arange(len(self)))

    def neighbours(self) -> Ints:
        """[2, bin]: the bins before and after that a visit can spill into; the bin itself where there is none."""
        touches = self.begin_s[1:] == self.end_s[:-1]
        own = np.arange(len(self))
        return np.stack([own - np.r_[False, touches], own + np.r_[touches, False]])


def time_bins(problem: Problem, wanted_s: float) -> Bins:
    """Bins about `wanted_s` wide. Where they can, they divide the spacing of visits evenly."""
    low_s, high_s = problem.allocation.exposure_s
    readout_s = problem.telescope.mount.readout_s
    spacing_s = max(problem.revisit_s - (high_s - low_s) / 2, low_s + readout_s) - 2 * ROUNDING_S
    half_visit_s = (high_s + readout_s) / 2
    width_s = min(wanted_s, _WIDEST_S)
    if width_s < spacing_s:
        width_s = spacing_s / round(spacing_s / width_s)
    edges = []
    for begin_s, end_s in problem.maybe_up.spans():
        length_s = end_s - begin_s + readout_s
        count = max(min(np.ceil(length_s / width_s), length_s // half_visit_s), 1)
        edges.append(np.linspace(begin_s - readout_s / 2, end_s + readout_s / 2, int(count) + 1))
    return Bins(np.concatenate([each[:-1] for each in edges]), np.concatenate([each[1:] for each in edges]), spacing_s)


def open_bins(problem: Problem, bins: Bins) -> tuple[Ints, Ints, Floats]:
    """Each (field, bin) that can hold the middle of a visit, by field and then by bin, and its longest exposure."""
    low_s, high_s = problem.allocation.exposure_s
    longest_s = np.zeros((len(problem.fields), len(bins)))
    for rise_s, set_s in zip(problem.maybe_up.begin_s.T, problem.maybe_up.end_s.T, strict=True):
        after_rise_s = 2 * (bins.end_s - rise_s[:, None])
        before_set_s = 2 * (set_s[:, None] - bins.begin_s)
        longest_s = np.maximum(longest_s, np.minimum(np.minimum(after_rise_s, before_set_s), (set_s - rise_s)[:, None]))
    field, bin_of = np.nonzero(longest_s >= low_s - ROUNDING_S)
    return field, bin_of, np.clip(longest_s[field, bin_of], low_s, high_s)


def best_depths_mag(problem: Problem, bins: Bins, field: Ints, bin_of: Ints) -> Floats:
    """[filter, (field, bin)]: no exposure of 30 s with its middle in the bin is deeper than this."""
    shape = len(problem.fields), len(bins)
    least = [np.broadcast_to(each, shape)[field, bin_of] for each in _best_conditions(problem, bins)]
    depths = [problem.telescope.filters[name].depth.in_conditions(least) for name in problem.filters]
    return np.array(depths) + _DEPTH_ROUNDING_MAG


def _best_conditions(problem: Problem, bins: Bins) -> tuple[Floats, Floats, Floats]:
    """[field, bin]: lower limits on airmass, moonlight and twilight throughout each bin.

    The sine of an altitude has a second derivative of at most ω², where the sky turns at ω. So within a bin of
    width w it strays at most (ω w)² / 8 from the line between its ends.
    """
    fields = np.arange(len(problem.fields))[:, None]
    middle_s = (bins.begin_s + bins.end_s) / 2
    begin, middle, end = (problem.pointing(fields, time_s[None]) for time_s in (bins.begin_s, middle_s, bins.end_s))
    sag = (_SKY_TURN_RAD_PER_S * bins.width_s) ** 2 / 8
    drift_deg = _DRIFT_DEG_PER_S * (bins.end_s[-1] - bins.begin_s[0])
    moon_travel_deg = _MOON_DEG_PER_S * bins.width_s / 2

    def lowest_deg(first_deg: Floats, last_deg: Floats) -> Floats:
        sine = np.sin(np.radians(np.minimum(first_deg, last_deg))) - sag
        return np.degrees(np.arcsin(np.maximum(sine, -1)))

    darkest = replace(
        middle.sky,
        sun_alt_deg=lowest_deg(begin.sky.sun_alt_deg, end.sky.sun_alt_deg),
        moon_alt_deg=lowest_deg(begin.sky.moon_alt_deg, end.sky.moon_alt_deg),
        moon_phase_deg=middle.sky.moon_phase_deg + moon_travel_deg,
    )
    _, moonlight, twilight = observing_conditions(Pointing(darkest, middle.place, middle.dec_deg))
    moonlight = moonlight * np.exp(-_MOONLIGHT_PER_DEG * (moon_travel_deg + drift_deg))
    highest_sine = 1 / np.minimum(begin.airmass, end.airmass) + sag + np.radians(drift_deg)
    return 1 / np.minimum(highest_sine, 1), moonlight, twilight
