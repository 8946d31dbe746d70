"""Telescope time that is spoken for: the minutes that other events' plans hold, and what each night has used."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ...plans.plan import Plan, combined
from ...plans.rules import ROUNDING_S, overheads_s
from ...settings import PerTelescope
from ...telescope.model import Telescope
from ...telescope.visibility import Span, union
from ...util.arrays import Bools

Night = tuple[str, int]  # a telescope's name, and the number of one of its nights

_LATE_STARTS = 2  # a queue's window outlasts its exposures by this many times the expected late start


def rows_of_night(plan: Plan, telescope: Telescope, night: int) -> Bools:
    return (plan.telescope == telescope.name) & (telescope.night_of(plan.start_s) == night)


def time_by_night(plan: Plan, telescopes: Mapping[str, Telescope]) -> dict[Night, float]:
    """Exposures and overheads, as the checker counts them against --max-nightly."""
    totals: dict[Night, float] = {}
    for name, telescope in telescopes.items():
        own = plan[plan.telescope == name]
        if len(own):
            seconds = own.exposure_s + overheads_s(own, telescope)
            nights = telescope.night_of(own.start_s)
            totals |= {(name, night): float(seconds[nights == night].sum()) for night in np.unique(nights).tolist()}
    return totals


def busy_spans(plan: Plan, telescope: Telescope, margin_s: float) -> list[Span]:
    """The times within a margin of a plan's exposures on one telescope."""
    own = plan[plan.telescope == telescope.name]
    return union(zip((own.start_s - margin_s).tolist(), (own.end_s + margin_s).tolist(), strict=True))


def held_spans(plan: Plan, telescope: Telescope) -> list[Span]:
    """The times at which a plan keeps other events from one telescope: there is room for a late queue, and a slew."""
    handover_s = _LATE_STARTS * telescope.margins.late_start_s + telescope.mount.longest_overhead_s
    return busy_spans(plan, telescope, handover_s)


@dataclass(frozen=True, eq=False)
class Bookings:
    """`exposures` are those still to be taken. `used_s` is each night's time, theirs and that already spent."""

    telescopes: Mapping[str, Telescope]
    max_nightly_s: PerTelescope
    exposures: Plan
    used_s: Mapping[Night, float]

    def with_time(self, seconds: Mapping[Night, float]) -> "Bookings":
        used_s = Counter(self.used_s)
        used_s.update(seconds)
        return replace(self, used_s=used_s)

    def with_plans(self, *plans: Plan) -> "Bookings":
        booked = replace(self, exposures=combined([self.exposures, *plans]))
        for plan in plans:
            booked = booked.with_time(time_by_night(plan, self.telescopes))
        return booked

    def left_s(self, night: Night) -> float:
        """What is left of a night's cap."""
        return max(self.max_nightly_s.last(night[0], math.inf) - self.used_s.get(night, 0), 0)

    def admits(self, plan: Plan) -> bool:
        """Whether a plan keeps clear of the booked minutes, and within each night's cap."""
        for name, telescope in self.telescopes.items():
            own = plan[plan.telescope == name]
            for begin_s, end_s in held_spans(self.exposures, telescope):
                if np.any((own.start_s < end_s - ROUNDING_S) & (own.end_s > begin_s + ROUNDING_S)):
                    return False
        needed_s = time_by_night(plan, self.telescopes)
        return all(seconds <= self.left_s(night) + ROUNDING_S for night, seconds in needed_s.items())
