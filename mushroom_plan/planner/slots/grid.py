"""The night cut into slots, and patterns of filters over them."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ...telescope.visibility import Span
from ...util.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Slots:
    """`allows` [slot, filter] says what may be used when, `room_s` what is left for visits and their slews,
    and `changes` how many filter changes that takes."""

    begin_s: Floats
    end_s: Floats
    allows: Bools
    room_s: Floats
    changes: float = 0

    def __len__(self) -> int:
        return len(self.begin_s)

    @property
    def middle_s(self) -> Floats:
        return (self.begin_s + self.end_s) / 2

    @property
    def follows(self) -> Bools:
        """Does each slot begin as the one before it ends?"""
        return np.r_[False, np.isclose(self.begin_s[1:], self.end_s[:-1], rtol=0, atol=1)]

    def with_pattern(self, pattern: Ints, change_s: float) -> "Slots":
        """`pattern` [2, slot] is the filter as each slot begins and ends. Where they differ, the slot pays for it."""
        allows = (pattern[..., None] == np.arange(self.allows.shape[1])).any(axis=0)
        room_s = np.maximum(self.end_s - self.begin_s - change_s * (pattern[0] != pattern[1]), 0)
        return replace(self, allows=allows, room_s=room_s, changes=int(np.count_nonzero(np.diff(pattern.T.ravel()))))


def even_slots(spans: list[Span], width_s: float, bands: int) -> Slots:
    """Slots of at least this width, except in a span that is shorter, with every filter allowed throughout."""
    edges = [np.linspace(begin_s, end_s, 1 + max(1, int((end_s - begin_s) / width_s))) for begin_s, end_s in spans]
    begin_s, end_s = np.concatenate([each[:-1] for each in edges]), np.concatenate([each[1:] for each in edges])
    return Slots(begin_s, end_s, np.ones((len(begin_s), bands), bool), end_s - begin_s)


def laid_out(slots: Slots, pattern: Ints, load_s: Floats, change_s: float, exposure_s: float, slew_s: float) -> Slots:
    """A pattern's runs as slots of one filter each, that hold whole exposures, with real gaps for the changes.

    `load_s` [slot, filter] says where within its slot each change falls.
    """
    rows: list[tuple[float, float, int]] = []
    step_s = exposure_s + slew_s
    for first, beyond in pairwise(np.r_[np.flatnonzero(~slots.follows), len(slots)]):
        time_s, last_s = slots.begin_s[first], slots.end_s[beyond - 1] + slew_s
        for slot in (*(first + np.flatnonzero(np.diff(pattern[:, first:beyond], axis=0))), None):
            band, steps = pattern[1, beyond - 1], int((last_s - time_s + 1e-6) / step_s)
            if slot is not None:
                band, (ours, theirs) = pattern[0, slot], load_s[slot, pattern[:, slot]] + 1e-3
                change_at_s = slots.begin_s[slot] + slots.room_s[slot] * ours / (ours + theirs)
                steps = min(steps, int(np.ceil((change_at_s - time_s) / step_s - 0.4)))
            if steps > 0:
                edges = np.linspace(0, steps, 1 + max(1, steps // steps_in_slot(step_s))).round()
                rows += [(*edge, band) for edge in pairwise(time_s + step_s * edges)]
                time_s += steps * step_s + change_s
    begin_s, end_s, used = np.array(rows).reshape(-1, 3).T
    allows = used[:, None] == np.arange(slots.allows.shape[1])
    return Slots(begin_s, end_s, allows, end_s - begin_s, int(np.count_nonzero(np.diff(used))))


def steps_in_slot(step_s: float) -> int:
    """Short exposures share a slot of about five minutes."""
    return int(np.ceil(280 / step_s))
