"""The fields that each telescope may choose from: its own grid, or a tiling made for this map and window."""

from collections.abc import Iterable
from dataclasses import replace
from functools import reduce

import numpy as np

from ...plans.plan import Plan, pointing_numbers, position_keys
from ...plans.rules import Allocation, Rules
from ...sky.dust import reddening
from ...sky.galaxies import mixed, pixel_rows
from ...sky.nested import nested_index
from ...sky.skymap import SkyMap
from ...sky.sources import Sources
from ...sky.sphere import dot, lonlat_deg
from ...telescope.ephemeris import point
from ...telescope.footprint import Footprint, imaged, tangent_axes
from ...telescope.model import Fields, Telescope
from ...telescope.tiling import Targets, numbered, tile_map
from ...telescope.visibility import Span, dark_spans, without
from ...util.arrays import Bools, Floats

LEAST_TILES, MOST_TILES = 1500, 6000
_SPARE = 4  # tiles kept for each that the window could hold
_PROBES = 1024
_PROBE_TIMES = 60
_OFF_TILING_ID = 1_000_000
_THIN = 100  # a map's points in the best tile
_FINER_POINTS = 40_000


def tiling_for(allocation: Allocation, rules: Rules, targets: Targets) -> Fields:
    """The best tiles that are up, and every pointing already observed."""
    telescope = allocation.telescope
    spans = dark_spans(telescope, without([(rules.start_s, rules.end_s)], allocation.closed))
    open_s = min(allocation.max_time_s, sum(end_s - begin_s for begin_s, end_s in spans))
    field_s = len(allocation.filters) * (allocation.exposure_s[0] + telescope.mount.readout_s)
    most = int(np.clip(_SPARE * open_s / field_s, LEAST_TILES, MOST_TILES))
    targets = replace(targets, value=targets.value * _is_up(telescope, targets.xyz, spans))
    tiles = tile_map(telescope.footprint, targets, most)
    return _with_observed(tiles, rules.observed[rules.observed.telescope == telescope.name])


def _is_up(telescope: Telescope, xyz: Floats, spans: list[Span]) -> Bools:
    """Roughly which points are ever within the limits, judged by their neighbours, and erring towards yes."""
    if not spans or not len(xyz):
        return np.zeros(len(xyz), bool)
    stride = 1 + len(xyz) // _PROBES
    ra_deg, dec_deg = lonlat_deg(np.r_[xyz[::stride], xyz[-1:]])
    time_s = np.concatenate([np.linspace(a + 5, b - 5, 2 + int((b - a) / 1800)) for a, b in spans])
    time_s = np.random.default_rng(0).permutation(time_s)[:_PROBE_TIMES]
    margins = telescope.limits.margins_deg(point(telescope.site, ra_deg[:, None], dec_deg[:, None], time_s))
    del margins["twilight"]
    up = reduce(np.minimum, margins.values()).max(axis=1) > -telescope.footprint.radius_deg
    return np.repeat(up[:-1] | up[1:], stride)[: len(xyz)]


def _with_observed(tiles: Fields, observed: Plan) -> Fields:
    """A field that was seen once can only get its missing visit if it is still a field."""
    earlier = observed[np.sort(pointing_numbers(observed)[0])]
    keys = position_keys(tiles.ra_deg, tiles.dec_deg)
    earlier = earlier[~np.isin(position_keys(earlier.ra_deg, earlier.dec_deg), keys)]
    tiles, extra = tiles[np.sort(np.unique(keys, return_index=True)[1])], numbered(earlier.ra_deg, earlier.dec_deg)
    columns = (extra.id + _OFF_TILING_ID, extra.ra_deg, extra.dec_deg, extra.grid)
    return Fields(*(np.r_[ours, theirs] for ours, theirs in zip(vars(tiles).values(), columns, strict=True)))


def finer_under(tilings: Iterable[tuple[Footprint, Fields]], sample: Sources, skymap: SkyMap) -> Sources:
    """The map's sample, drawn again under the tiles that hold only a few of its points.

    A solver would pick the tiles that have a point too many by luck, and a 15′ camera on a wide map would
    score many times what it covers. So each such tile gets the same pattern of points, weighted by the map.
    """
    cameras: dict[float, tuple[Footprint, list[Floats]]] = {}
    for footprint, tiles in tilings:
        area_deg2, where = footprint.area_deg2, np.stack([tiles.ra_deg, tiles.dec_deg])
        if len(tiles) and skymap.density_at(nested_index(tiles.xyz)).max() * area_deg2 * len(sample) < _THIN:
            cameras.setdefault(area_deg2, (footprint, []))[1].append(where)
    for _, (footprint, wheres) in sorted(cameras.items(), reverse=True):  # the smallest needs the finest, so is last
        ra_deg, dec_deg = np.unique(np.hstack(wheres), axis=1)
        count = int(np.clip(_FINER_POINTS / len(cameras) / len(ra_deg), 3, 24))
        fine = _points_under(footprint, ra_deg, dec_deg, count, skymap)
        outside = np.ones(len(sample), bool)
        outside[imaged(footprint, ra_deg, dec_deg, sample.xyz)[1]] = False
        rest = sample.weight * outside
        rest *= max(1 - fine.weight.sum(), 0) / max(rest.sum(), 1e-300)
        sample = mixed(replace(sample, weight=rest)[rest > 0], fine)
        sample = replace(sample, weight=sample.weight / sample.weight.sum())
    return sample


def _points_under(footprint: Footprint, ra_deg: Floats, dec_deg: Floats, count: int, skymap: SkyMap) -> Sources:
    """`count` points on the detectors of each pointing. Where pointings overlap, they share the probability."""
    # An additive sequence on the plastic number spreads any number of points evenly.
    offsets = ((0.5 + np.arange(4000)[:, None] * (0.7548776662, 0.5698402910)) % 1 * 2 - 1) * footprint.radius_deg
    east, north = np.radians(offsets[footprint.contains(*offsets.T)][:count]).T
    along, to_east, to_north = (axis[:, None] for axis in tangent_axes(ra_deg, dec_deg))
    xyz = (along + east[:, None] * to_east + north[:, None] * to_north).reshape(-1, 3)
    xyz /= np.sqrt(dot(xyz, xyz))[:, None]
    order = np.argsort(index := nested_index(xyz), kind="stable")
    index, xyz = index[order], xyz[order]
    sharing = np.bincount(imaged(footprint, ra_deg, dec_deg, xyz)[1], minlength=len(xyz))
    weight = skymap.density_at(index) * footprint.area_deg2 / max(len(east), 1) / np.maximum(sharing, 1)
    row = pixel_rows(skymap, index)
    distance = skymap.distance and (skymap.distance[0][row], skymap.distance[1][row])
    return Sources(index, xyz, weight, reddening(index), distance)[weight > 0]
