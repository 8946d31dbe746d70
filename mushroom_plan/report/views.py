"""Choose how to look at the sky: where to centre the whole of it, and what to enlarge."""

from dataclasses import dataclass

import numpy as np

from ..plans.plan import Plan
from ..sky.skymap import SkyMap
from ..sky.sphere import finest_shift, index_to_vector, lonlat_deg, separation_deg, unit_vectors
from ..telescope.footprint import Footprint, tangent_axes
from ..util.arrays import Floats

_WIDEST_DEG = 65.0  # a close-up wider than this shows little more than the whole sky does
_CLUSTER_DEG = 40.0  # the radius of a crowd of fields,
_CLUSTER_SHARE = 0.5  # which gets a close-up if it holds this share of them
_NEAR_DEG = 10.0  # a field that is farther than this from the credible region is a stray
_STRAY_ZOOM = 1.5  # strays are shown if that widens the view by less than this
_MARGIN = 1.12
_LEAST_DEG = 0.02
_EDGE_DEG = 40.0  # within about this of the whole sky's edge, shapes are hard to read
_UNUSUAL_COST = 0.05  # the share of the points that another centre than 12 h must save from the edge


@dataclass(frozen=True)
class CloseUp:
    """Sizes are on a stereographic plane. `whole` if it holds the credible region and every field."""

    ra_deg: float
    dec_deg: float
    half_width_deg: float
    half_height_deg: float
    whole: bool

    @property
    def size_deg(self) -> float:
        return max(self.half_width_deg, self.half_height_deg)


def credible_density(skymap: SkyMap, level: float) -> float:
    """The probability per deg² at the edge of a credible region."""
    density = skymap.probability / skymap.pixel_deg2
    best = np.argsort(-density)
    return float(density[best[np.searchsorted(np.cumsum(skymap.probability[best])[:-1], level)]])


def region(skymap: SkyMap, level: float) -> Floats:
    """Directions in a credible region's pixels, the most probable first."""
    density = skymap.probability / skymap.pixel_deg2
    rows = np.flatnonzero(density >= credible_density(skymap, level))
    rows = rows[np.argsort(-density[rows], kind="stable")][:: 1 + len(rows) // 20_000]
    return index_to_vector(skymap.first_finest[rows] + (3 << finest_shift(skymap.order[rows])) // 4)


def outlines(plan: Plan, footprint: Footprint) -> Floats:
    """[row, point, xyz]: a closed line round each row's field, fine enough to bend with a projection."""
    corners = np.radians(footprint.outline_deg)
    steps = np.linspace(0, len(corners), len(corners) * (1 + 24 // len(corners)) + 1)
    x, y = (np.interp(steps, np.arange(len(corners)), each, period=len(corners))[:, None] for each in corners.T)
    along, east, north = (axis[:, None] for axis in tangent_axes(plan.ra_deg, plan.dec_deg, plan.position_angle_deg))
    xyz = along + x * east + y * north
    return xyz / np.linalg.norm(xyz, axis=-1, keepdims=True)


def central_ra_deg(*sets: Floats) -> float:
    """The usual 12 h, unless another centre lets the edge of the map cut much less of these sets of directions."""
    centres = (180 + np.arange(0, 360, 45)) % 360
    from_edge = (np.abs((lonlat_deg(xyz)[0] - centres[:, None]) % 360 - 180) for xyz in sets if len(xyz))
    cut = sum(np.exp(-((each / _EDGE_DEG) ** 2)).mean(axis=1) for each in from_edge)
    return float(centres[np.argmin(cut + _UNUSUAL_COST * (centres != 180))])


def close_up(credible: Floats, fields: Floats) -> CloseUp | None:
    """A view of the credible region and the fields' outlines.

    Stray fields are left out where they would shrink the region. If the region is too wide, the view is of the
    fields alone, or of the most crowded of them.
    """
    everything = _fit_view(np.concatenate([credible, fields]), whole=True)
    if alone := _fit_view(credible, whole=False):
        away_deg = separation_deg(fields, unit_vectors(alone.ra_deg, alone.dec_deg))
        tight = (
            _fit_view(np.concatenate([credible, fields[away_deg < alone.size_deg + _NEAR_DEG]]), whole=False) or alone
        )
        return everything if everything and everything.size_deg < _STRAY_ZOOM * tight.size_deg else tight
    if not len(fields):
        return None
    sample = fields[:: 1 + len(fields) // 500]
    crowded = sample[(separation_deg(sample[:, None], sample) < _CLUSTER_DEG).sum(axis=1).argmax()]
    near = separation_deg(fields, crowded) < _CLUSTER_DEG
    view = _fit_view(fields, whole=False)
    if view is None and near.mean() >= _CLUSTER_SHARE:
        view = _fit_view(fields[near], whole=False)
    return view


def _fit_view(xyz: Floats, whole: bool) -> CloseUp | None:
    """A view of some directions [point, 3], or None if they are too far apart."""
    # Stepping ever less far towards the farthest point closes in on the centre of the smallest circle.
    centre = xyz[0]
    for step in range(2, 120):
        centre = centre + (xyz[np.argmin(xyz @ centre)] - centre) / step
    ra_deg, dec_deg = lonlat_deg(centre)
    if separation_deg(xyz, unit_vectors(ra_deg, dec_deg)).max() > _WIDEST_DEG:
        return None
    along, east, north = (xyz @ axis for axis in tangent_axes(ra_deg, dec_deg))
    reaches = (np.degrees(2 * np.abs(each) / (1 + along)).max() for each in (east, north))
    width, height = (max(_MARGIN * float(reach), _LEAST_DEG) for reach in reaches)
    return CloseUp(float(ra_deg), float(dec_deg), width, height, whole)
