"""A telescope, as data."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ..errors import unknown
from ..sky.sphere import unit_vectors
from ..util.arrays import Bools, Floats, Ints, Strings
from .depth import Depth
from .ephemeris import Pointing, Site
from .footprint import Footprint
from .limits import Limits
from .mount import Mount


@dataclass(frozen=True, eq=False)
class Fields:
    """Pointings in ICRS degrees, in order of id. `grid` names the part of the grid that each belongs to."""

    id: Ints
    ra_deg: Floats
    dec_deg: Floats
    grid: Strings

    def __len__(self) -> int:
        return len(self.id)

    def __getitem__(self, rows: NDArray) -> "Fields":
        return Fields(self.id[rows], self.ra_deg[rows], self.dec_deg[rows], self.grid[rows])

    @property
    def xyz(self) -> Floats:
        return unit_vectors(self.ra_deg, self.dec_deg)

    def rows_of(self, ids: Ints) -> Ints:
        """The row of each id, or −1."""
        rows = np.searchsorted(self.id, ids)
        return np.where(np.r_[self.id, -1][rows] == ids, rows, -1)


@dataclass(frozen=True)
class Filter:
    """`band` names the light curves' and the dust's band that stands for this filter.

    A `nominal` depth was not fitted to the telescope's own exposures.
    """

    band: str
    depth: Depth
    nominal: bool = False


@dataclass(frozen=True, eq=False)
class Telescope:
    """`references` holds the ids of the fields with a reference image in each filter; None if none are needed."""

    name: str
    site: Site
    limits: Limits
    mount: Mount
    footprint: Footprint
    filters: dict[str, Filter]
    default_filters: tuple[str, ...]
    exposure_range_s: tuple[float, float]
    usual_exposure_s: float
    seeing_arcsec: float  # the seeing for which the depths hold
    fields: Fields | None
    references: dict[str, Ints] | None = None
    description: str = ""

    def filter_named(self, text: str) -> str:
        """The filter meant by ``g``, ``G`` or ``ztfg``."""
        plain = text.strip().lower()
        for name in sorted(self.filters, key=lambda name: name != text):
            if name.lower() in (plain, plain.removeprefix(self.name.lower()).lstrip("_-: ")):
                return name
        raise unknown(f"{self.name} filter", text, self.filters)

    def has_reference(self, field_ids: Ints, filter_name: str) -> Bools:
        if self.references is None:
            return np.ones(len(field_ids), bool)
        return np.isin(field_ids, self.references.get(filter_name, []))

    def depth_mag(self, pointing: Pointing, filters: Strings, exposure_s: Floats) -> Floats:
        depth = np.full(len(filters), np.nan)
        for name in set(filters) & self.filters.keys():
            depth = np.where(filters == name, self.filters[name].depth.limit_mag(pointing, exposure_s), depth)
        return depth

    def with_depth_shifted(self, magnitudes: float) -> "Telescope":
        shifted = {
            name: replace(each, depth=replace(each.depth, zenith_mag=each.depth.zenith_mag + magnitudes))
            for name, each in self.filters.items()
        }
        return replace(self, filters=shifted)
