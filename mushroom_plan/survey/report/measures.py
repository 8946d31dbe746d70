"""What a run did, measured from its plan: for each exposure, for each request set and for each point of the sky."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from ...plans.plan import combined, middle_s
from ...plans.rules import overheads_s
from ...sky.sphere import finest_shift, index_to_vector, lonlat_deg, separation_deg, unit_vectors
from ...telescope.ephemeris import point
from ...telescope.footprint import imaged
from ...telescope.model import Telescope
from ...util.arrays import Bools, Floats, Ints
from ..meridian.scheduler import DEEP
from ..model import Programme, ScanDesign, Survey
from ..run import Record

LONGEST_GAP = 64  # nights; longer gaps, which span a season, are counted as this long
_BATCH = 50  # nights measured at once
_PAUSE_S = 600.0  # after a longer pause, the move to the next field is not a slew of the survey's
_ORDER = 5  # 12,288 points, 1.8° apart
_NEIGHBOURS = 16  # points in a patch 7° across


@dataclass(frozen=True, eq=False)
class Exposures:
    """Every exposure but the deep fields'. The slews are NaN after a pause, and leave out filter changes."""

    airmass: Floats
    depth_mag: Floats
    hour_angle_deg: Floats
    moon_separation_deg: Floats  # NaN if the Moon is down
    moon_lit: Floats
    slew_s: Floats
    slew_deg: Floats
    filter_changed: Floats


def measure_exposures(survey: Survey, records: Sequence[Record]) -> Exposures:
    batches = (records[first : first + _BATCH] for first in range(0, len(records), _BATCH))
    parts = [_columns(telescope, batch) for batch in batches for telescope in survey.telescopes.values()]
    names = [field.name for field in fields(Exposures)]
    nothing = np.zeros(0, np.float32)
    return Exposures(**{name: np.concatenate([nothing, *(part[name] for part in parts if part)]) for name in names})


def _columns(telescope: Telescope, records: Sequence[Record]) -> dict[str, Floats]:
    """The columns of `Exposures` for one telescope, in single precision to save memory; none if it took nothing."""
    plan = combined(record.taken.plan for record in records)
    own = plan.telescope == telescope.name
    if not own.any():
        return {}
    plan = plan[own]
    is_wide = np.concatenate([record.taken.programme != DEEP for record in records])[own]
    pointing = point(telescope.site, plan.ra_deg, plan.dec_deg, middle_s(plan))
    xyz = unit_vectors(plan.ra_deg, plan.dec_deg)
    follows = np.r_[False, plan.start_s[1:] - plan.end_s[:-1] < _PAUSE_S]
    changed = np.r_[False, plan.filter[1:] != plan.filter[:-1]]
    slew_s = overheads_s(plan, telescope) - telescope.mount.filter_change_s * changed
    columns = {
        "airmass": plan.airmass,
        "depth_mag": plan.depth_mag,
        "hour_angle_deg": pointing.hour_angle_deg,
        "moon_separation_deg": np.where(pointing.sky.moon_alt_deg > 0, pointing.moon_separation_deg, np.nan),
        "moon_lit": (1 + np.cos(np.radians(pointing.sky.moon_phase_deg))) / 2,
        "slew_s": np.where(follows, slew_s, np.nan),
        "slew_deg": np.where(follows, separation_deg(xyz, np.roll(xyz, 1, axis=0)), np.nan),
        "filter_changed": np.where(follows, changed, np.nan),
    }
    return {name: column[is_wide].astype(np.float32) for name, column in columns.items()}


def filter_changes(record: Record) -> int:
    """In one telescope's night."""
    return int(np.sum(record.taken.plan.filter[1:] != record.taken.plan.filter[:-1]))


@dataclass(frozen=True, eq=False)
class Sequences:
    """One programme's request sets that were begun: the share of each that was taken, and the nights between."""

    completion: Floats
    gap_nights: Ints


def measure_sequences(programme: Programme, records: Sequence[Record]) -> Sequences:
    own = [record.taken.plan.field_id[record.good & (record.taken.programme == programme.name)] for record in records]
    night = np.repeat([record.number for record in records], [len(each) for each in own])
    begun, visits = np.unique([np.concatenate(own), night], axis=1, return_counts=True)
    return Sequences(visits / len(programme.filters), np.diff(begun[1])[np.diff(begun[0]) == 0])


@dataclass(frozen=True, eq=False)
class Coverage:
    """What the scans did for points spread evenly over the sky. `inside` marks those well within the footprint.

    `visits` and `flux` are [point, filter]; `flux` is the sum of 10^(0.8 depth). `gaps` is [point, filter, nights]
    and counts the gaps of each length; its last filter is any filter.
    """

    ra_deg: Floats
    dec_deg: Floats
    inside: Bools
    filters: tuple[str, ...]
    visits: Ints
    flux: Floats
    gaps: Ints

    @property
    def median_gaps(self) -> Floats:
        """[point inside, filter], in nights; NaN for a point with fewer than two nights."""
        total = np.cumsum(self.gaps[self.inside], axis=2)
        return np.where(total[..., -1] > 0, np.argmax(2 * total >= total[..., -1:], axis=2), np.nan)

    @property
    def spreads(self) -> tuple[float, float] | None:
        """The scatter of visits over their mean: in the whole footprint, and within patches a few tiles across."""
        visits = self.visits.sum(axis=1)
        patches = visits.reshape(-1, _NEIGHBOURS)[self.inside.reshape(-1, _NEIGHBOURS).all(axis=1)]
        if not patches.any():
            return None
        local = np.sqrt(patches.var(axis=1, ddof=1).mean()) / patches.mean()
        return float(visits[self.inside].std() / visits[self.inside].mean()), float(local)


def measure_coverage(telescope: Telescope, scans: ScanDesign, records: Sequence[Record]) -> Coverage:
    xyz = index_to_vector((np.arange(12 * 4**_ORDER) << finest_shift(_ORDER)) + (3 << finest_shift(_ORDER + 1)))
    ra_deg, dec_deg = lonlat_deg(xyz)
    filters = tuple(dict.fromkeys(scans.filters))
    low, high = scans.dec_deg
    if low > -90:
        low += telescope.footprint.radius_deg
    if high < 90:
        high -= telescope.footprint.radius_deg
    shape = (len(xyz), len(filters))
    visits = np.zeros(shape, int)
    flux = np.zeros(shape)
    last = np.full((shape[0], shape[1] + 1), -1)
    gaps = np.zeros((*last.shape, LONGEST_GAP + 1), np.int32)
    for record in (each for each in records if len(each.good)):
        plan = record.taken.plan[record.good & (record.taken.programme != DEEP)]
        row, hit = imaged(telescope.footprint, plan.ra_deg, plan.dec_deg, xyz)
        band = (plan.filter[:, None] == filters).argmax(axis=1)[row]
        np.add.at(visits, (hit, band), 1)
        np.add.at(flux, (hit, band), 10 ** (0.8 * plan.depth_mag)[row])
        for column in (band, np.full(len(hit), len(filters))):
            again = last[hit, column] >= 0
            # A point that is hit twice in a night is named twice here, and so is counted once.
            gaps[hit[again], column[again], np.minimum(record.number - last[hit, column][again], LONGEST_GAP)] += 1
            last[hit, column] = record.number
    return Coverage(ra_deg, dec_deg, (low <= dec_deg) & (dec_deg <= high), filters, visits, flux, gaps)
