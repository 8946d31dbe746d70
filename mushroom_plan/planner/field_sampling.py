"""Sample a sky map finely under given pointings: multiple importance sampling, then raking to each field's total.

A plain sample puts only a few points in a small field, or in any field in the map's tail. A solver would then pick
the fields that got a point too many by luck, and a 15′ camera would score many times what it covers.

In: a sky map and some pointings. Out: weighted `Sources` for the whole map, whose weights sum to 1.

1. Points are drawn from the map, and an even pattern of points is laid on the detectors of each pointing.
2. A point's weight is the map's density there over the density of all the draws (Veach and Guibas's balance
   heuristic), so a sum over any part of the sky is unbiased.
3. Where fields overlap, the stray points of its neighbours blur a field's sum. Iterative proportional fitting
   brings each sum back to the integral over the field's own pattern.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..sky.galaxies import pixel_rows
from ..sky.nested import nested_index
from ..sky.skymap import SkyMap
from ..sky.sources import Sources, draw_sources, sources_at, stratified_positions
from ..sky.sphere import dot, index_to_vector
from ..telescope.footprint import Footprint, imaged, tangent_axes
from ..util.arrays import Floats, Ints, ranges, rank_in_run

_LEAST_POINTS = 6  # in a pattern: enough to tell whether a neighbour overlaps much of the field
_LEAST_FOR_TOTAL = 32  # points from which a field's total is worked out, though fewer may be kept
_PATTERN_ADVANTAGE = 4.0  # a point of a pattern is worth about this many drawn ones, which edges cut at random
_MOST_POINTS = 8192  # in a pattern: its error is then near 0.1%
_MOST_TRIALS = 2**20  # of a sparse camera's outline, in search of points on its detectors
_RANK_OFFSET = 10  # the best few fields get about as many points as each other
_RAKING_ROUNDS = 12
_MOST_RAKED = 2.0  # a field whose sum is off by a larger factor has a poor total too
# Steps of an additive sequence on the plastic number. Any run of its terms is spread evenly over the unit square.
_SEQUENCE_STEP = np.array([0.7548776662466927, 0.5698402909980532])


@dataclass(frozen=True, eq=False)
class Pointings:
    """One camera's pointings. `rank` says how likely each is to be in the plan, with 0 for the likeliest."""

    footprint: Footprint
    ra_deg: Floats
    dec_deg: Floats
    angle_deg: Floats
    rank: Floats

    def __len__(self) -> int:
        return len(self.rank)


def sampling_scatter(points: Floats) -> Floats:
    """The standard deviation of the number of a plain sample's points in a field that should hold `points`.

    Only the strata that an edge cuts can err, and their number grows as the square root. Chip gaps are narrower
    than strata, so the tenth of a camera that they take errs as in a random sample.
    """
    return np.sqrt(0.5 * np.sqrt(points) + 0.1 * points)


def sample_under(cameras: Sequence[Pointings], skymap: SkyMap, count: int, seed: int) -> Sources:
    """`count` points from the map, and about as many again under the pointings."""
    rng = np.random.default_rng(seed)
    cameras = [camera for camera in cameras if len(camera)]
    if not cameras:
        return draw_sources(skymap, count, seed)
    sizes = _pattern_sizes(cameras, count)
    full_sizes = [np.maximum(size, _LEAST_FOR_TOTAL) for size in sizes]
    pattern = _Pattern.under(cameras, full_sizes, skymap, rng)
    if not pattern.density.any():
        return draw_sources(skymap, count, seed)
    draw = _MapDraw.of(skymap, count, pattern.density.max())
    pixel_deg2 = skymap.pixel_deg2
    pixel_density = skymap.probability / pixel_deg2
    drawn_index, _ = stratified_positions(skymap, draw.rate(pixel_density) * pixel_deg2, count, rng)

    size = np.concatenate(sizes)
    kept = (rank_in_run(pattern.field) < size[pattern.field]) & (pattern.density > 0)
    index = np.r_[drawn_index, pattern.index[kept]]
    order = np.argsort(index, kind="stable")
    index = index[order]
    xyz = np.r_[index_to_vector(drawn_index), pattern.xyz[kept]][order]
    pixel = pixel_rows(skymap, index)
    density = pixel_density[pixel]

    field, point, per_deg2 = _imaged_by_all(cameras, xyz)
    weight = density / (draw.rate(density) + np.bincount(point, size[field] * per_deg2, len(index)))

    drawn = order[point] < count
    full_size = np.concatenate(full_sizes)
    total = _field_totals(pattern, full_size, draw, field[drawn], density[point[drawn]], per_deg2[drawn])
    weight = _rake(weight, field, point, total, trust=size)
    return sources_at(skymap, index, pixel, xyz, weight / weight.sum())


@dataclass(frozen=True, eq=False)
class _Pattern:
    """Points spread evenly over each field's detectors, field by field, with the map's `density` per deg² at each.

    `per_deg2` is one over the field's area of sky, as it is stretched at that point.
    """

    field: Ints
    xyz: Floats
    index: Ints
    density: Floats
    per_deg2: Floats

    @staticmethod
    def under(cameras: Sequence[Pointings], sizes: list[Ints], skymap: SkyMap, rng: np.random.Generator) -> "_Pattern":
        parts = [_even_points(camera, size, rng) for camera, size in zip(cameras, sizes, strict=True)]
        xyz, per_deg2 = (np.concatenate(column) for column in zip(*parts, strict=True))
        size = np.concatenate(sizes)
        index = nested_index(xyz)
        return _Pattern(np.repeat(np.arange(len(size)), size), xyz, index, skymap.density_at(index), per_deg2)


@dataclass(frozen=True)
class _MapDraw:
    """`count` points, of which half follow the map, and half the map clipped at `most_density`.

    When the pointings lie in the map's tail, the second half is not spent on a peak that none of them holds.
    """

    count: int
    most_density: float
    clipped_probability: float

    @staticmethod
    def of(skymap: SkyMap, count: int, most_density: float) -> "_MapDraw":
        clipped = np.minimum(skymap.probability, most_density * skymap.pixel_deg2)
        return _MapDraw(count, most_density, float(clipped.sum()))

    def rate(self, density: Floats) -> Floats:
        """Points per deg² where the map has this density."""
        return self.count / 2 * (density + np.minimum(density, self.most_density) / self.clipped_probability)


def _field_totals(
    pattern: _Pattern, size: Ints, draw: _MapDraw, field: Ints, density: Floats, per_deg2: Floats
) -> Floats:
    """[field]: the probability in each, by the power heuristic. The last three arguments are of the drawn points.

    The pattern alone is nearly exact on a smooth map. The drawn points take over in a peak that is narrow beside it.
    """

    def pattern_share(pattern_rate: Floats, map_density: Floats) -> Floats:
        return 1 / (1 + (draw.rate(map_density) / pattern_rate / _PATTERN_ADVANTAGE) ** 2)

    rate = size[pattern.field] * pattern.per_deg2
    from_pattern = pattern_share(rate, pattern.density) * pattern.density / rate
    from_draw = (1 - pattern_share(size[field] * per_deg2, density)) * density / draw.rate(density)
    return np.bincount(pattern.field, from_pattern) + np.bincount(field, from_draw, len(size))


def _pattern_sizes(cameras: Sequence[Pointings], count: int) -> list[Ints]:
    """How many points each pointing gets. A short plan has only the best fields, so those need the most."""
    claims = [(camera.rank + _RANK_OFFSET) ** -0.5 for camera in cameras]
    per_claim = count / sum(claim.sum() for claim in claims)
    return [np.clip(claim * per_claim, _LEAST_POINTS, _MOST_POINTS).astype(int) for claim in claims]


def _even_points(camera: Pointings, size: Ints, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """`size` points on the detectors of each pointing in turn, as [point, 3]; and `_per_deg2` at each.

    Each pointing takes another run of the sequence, or a regular grid would repeat one error in every overlap.
    """
    footprint = camera.footprint
    corner = footprint.outline_deg.min(axis=0)
    extent = np.ptp(footprint.outline_deg, axis=0)
    trials = min(int(2 * _MOST_POINTS * extent.prod() / footprint.area_deg2), _MOST_TRIALS)
    offset_deg = corner + extent * ((rng.random(2) + np.arange(trials)[:, None] * _SEQUENCE_STEP) % 1)
    live = np.radians(offset_deg[footprint.contains(*offset_deg.T)])
    first = rng.integers(0, np.maximum(len(live) - size, 1))
    east, north = live[ranges(first, size) % len(live)].T

    pointing = np.repeat(np.arange(len(camera)), size)
    along, to_east, to_north = tangent_axes(camera.ra_deg, camera.dec_deg, camera.angle_deg)
    xyz = along[pointing] + east[:, None] * to_east[pointing] + north[:, None] * to_north[pointing]
    cosine = 1 / np.sqrt(dot(xyz, xyz))
    return xyz * cosine[:, None], _per_deg2(footprint, cosine)


def _per_deg2(footprint: Footprint, cosine: Floats) -> Floats:
    """The density on the sky of one point spread over the detectors, at this cosine of the angle off the axis."""
    return 1 / (footprint.area_deg2 * cosine**3)


def _imaged_by_all(cameras: Sequence[Pointings], xyz: Floats) -> tuple[Ints, Ints, Floats]:
    """Every (field, point) that is imaged, with fields counted through all the cameras; and `_per_deg2` there."""
    fields, points, per_deg2 = [], [], []
    first = 0
    for camera in cameras:
        field, point = imaged(camera.footprint, camera.ra_deg, camera.dec_deg, xyz, camera.angle_deg)
        along = tangent_axes(camera.ra_deg, camera.dec_deg)[0]
        fields.append(first + field)
        points.append(point)
        per_deg2.append(_per_deg2(camera.footprint, dot(along[field], xyz[point])))
        first += len(camera)
    return np.concatenate(fields), np.concatenate(points), np.concatenate(per_deg2)


def _rake(weight: Floats, field: Ints, point: Ints, total: Floats, trust: Ints) -> Floats:
    """Scale the weights until each field's sum nears its `total`. A shared point heeds fields by their `trust`."""
    say = trust[field] / np.bincount(point, trust[field])[point]
    for _ in range(_RAKING_ROUNDS):
        held = np.bincount(field, weight[point], len(total))
        ratio = np.divide(total, held, out=np.ones(len(total)), where=held > 0)
        step = np.log(np.clip(ratio, 1 / _MOST_RAKED, _MOST_RAKED))
        weight = weight * np.exp(np.bincount(point, say * step[field], len(weight)))
    return weight
