"""Play a list as ZTF's scheduler does (``ListQueueManager`` in ztf_sim), and find the fields that come to harm."""

import numpy as np

from ...telescope.ephemeris import point
from ...util.arrays import Floats
from .sky import Entry, ListSky


def play(sky: ListSky, entries: list[Entry], opens_s: float, late_s: float, overheads: float) -> Floats:
    """[entry]: when each is taken; NaN if never.

    Each run begins `late_s` after it could, as when another programme's exposure is under way. Slews and filter
    changes take `overheads` times as long as in the telescope's profile.
    """
    fields = np.array([entry.field for entry in entries])
    filters = np.array([entry.filter for entry in entries])
    pickable = sky.pickable[fields]
    start_s = np.full(len(entries), np.nan)
    now_s = opens_s
    last = None
    while (left := np.isnan(start_s)).any():
        rises_s = np.where(left, pickable.first_from(now_s), np.inf)
        if np.isinf(rises_s.min()):
            break
        if last is None or rises_s.min() > now_s:
            now_s = rises_s.min() + late_s
            rises_s = np.where(left, pickable.first_from(now_s), np.inf)
            if rises_s.min() > now_s:
                continue
        taken = int(np.argmax(rises_s <= now_s))
        if last is not None:
            now_s += overheads * float(sky.overheads_s(last, fields[[taken]], filters[[taken]], now_s)[0])
        start_s[taken] = now_s
        last = entries[taken]
        now_s += last.exposure_s
    return start_s


def harmed_fields(sky: ListSky, entries: list[Entry], start_s: Floats) -> set[int]:
    """The fields that lose an exposure, are revisited too soon, or are taken too near the Moon."""
    fields = np.array([entry.field for entry in entries])
    if np.isnan(start_s).any():
        return set(fields[np.isnan(start_s)].tolist())
    order = np.lexsort((start_s, fields))
    too_soon = (np.diff(fields[order]) == 0) & (np.diff(start_s[order]) < sky.rules.revisit_s)
    end_s = start_s + [entry.exposure_s for entry in entries]
    targets = sky.fields[fields]
    pointing = point(sky.telescope.site, targets.ra_deg, targets.dec_deg, np.stack([start_s, end_s]))
    near_moon = (sky.telescope.limits.margins_deg(pointing)["moon"] < 0).any(axis=0)
    return {*fields[order][1:][too_soon].tolist(), *fields[near_moon | (start_s < sky.ready_s[fields])].tolist()}
