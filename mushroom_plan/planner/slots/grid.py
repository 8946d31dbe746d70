"""The night cut into time slots, and the filters that each slot allows."""

from dataclasses import dataclass, replace

import numpy as np

from ...telescope.visibility import Span
from ...util.arrays import Bools, Floats, Ints
from ..spans import even_pieces

_SHARED_SLOT_S = 280.0  # exposures shorter than this share a slot


@dataclass(frozen=True, eq=False)
class Slots:
    """Spans of time, in order.

    Attributes
    ----------
    allows : [slot, filter]
        What may be used when.
    room_s
        What is left for visits and their slews.
    first_band, changes
        The filter with which each slot begins, and the changes of filter within it or just before it.
    """

    begin_s: Floats
    end_s: Floats
    allows: Bools
    room_s: Floats
    first_band: Ints
    changes: Ints

    def __len__(self) -> int:
        return len(self.begin_s)

    @property
    def middle_s(self) -> Floats:
        return (self.begin_s + self.end_s) / 2

    @property
    def follows(self) -> Bools:
        """Does each slot begin as the one before it ends?"""
        return np.r_[False, np.isclose(self.begin_s[1:], self.end_s[:-1], rtol=0, atol=1)]

    def with_pattern(self, pattern: Ints, in_run: Bools, change_s: float) -> "Slots":
        """`pattern` [2, slot] is the filter as each slot begins and ends. Where they differ, the slot pays for it."""
        allows = (pattern[..., None] == np.arange(self.allows.shape[1])).any(axis=0) & in_run[:, None]
        room_s = np.maximum(self.end_s - self.begin_s - change_s * (pattern[0] != pattern[1]), 0)
        used = pattern.T[in_run].ravel()
        changes = np.zeros(len(self), int)
        changes[in_run] = (np.diff(used, prepend=used[:1]) != 0).reshape(-1, 2).sum(axis=1)
        return replace(self, allows=allows, room_s=room_s, first_band=pattern[0], changes=changes)


def even_slots(spans: list[Span], width_s: float, bands: int) -> Slots:
    """Slots of at least this width, except in a span that is shorter, with every filter allowed throughout."""
    begin_s, end_s = even_pieces(spans, width_s)
    none = np.zeros(len(begin_s), int)
    return Slots(begin_s, end_s, np.ones((len(begin_s), bands), bool), end_s - begin_s, none, none)


def single_filter_slots(begin_s: Floats, room_s: Floats, band: Ints, bands: int) -> Slots:
    """Slots of one filter each, with real gaps between them for the changes."""
    changes = (np.diff(band, prepend=band[:1]) != 0).astype(int)
    return Slots(begin_s, begin_s + room_s, band[:, None] == np.arange(bands), room_s, band, changes)


def steps_in_slot(step_s: float) -> int:
    return int(np.ceil(_SHARED_SLOT_S / step_s))
