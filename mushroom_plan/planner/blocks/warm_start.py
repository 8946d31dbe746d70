"""A good first layout of blocks. Started cold, the block MILP is weak on open solvers.

Hundreds of layouts are filled greedily at once, and the best are varied again, for a fixed number of rounds.
"""

import numpy as np

from ...util.arrays import Bools, Floats, Ints
from ..problem.cells import greedy_cover
from .model import Blocks, BlockSpec

_LAYOUTS, _PARENTS, _ROUNDS = 300, 12, 24


def first_blocks(spec: BlockSpec, seed: int) -> Blocks:
    rng, count = np.random.default_rng(seed), len(spec.gaps_s)
    ranked = [
        (field, gain - spec.penalty) for field, gain in greedy_cover(spec.cells, spec.weight) if gain > spec.penalty
    ]
    if not ranked:
        return Blocks(np.full(count, spec.rise_s.min()), np.zeros((count, len(spec.field)), bool))
    fields, gains = np.array([field for field, _ in ranked]), np.array([gain for _, gain in ranked])
    odds = np.bincount(fields, gains, spec.cells.fields)[spec.field]
    odds = (odds + np.sqrt(odds * odds.mean())) / (odds + np.sqrt(odds * odds.mean())).sum()
    start_s, size = _laid_out(spec, *_drawn(spec, odds, (_LAYOUTS, count), rng))
    for _ in range(max(8, min(_ROUNDS, _ROUNDS * 200 // len(fields)))):
        best = _distinct_best(_fill(spec, fields, gains, start_s, size)[0])
        start_s, size = _laid_out(spec, *_varied(spec, odds, start_s[best], size[best], rng))
    value, choices = _fill(spec, fields, gains, start_s, size)
    holds, winner = np.zeros((count, len(spec.field)), bool), value.argmax()
    for field, block in zip(fields, choices[:, winner], strict=True):
        if block >= 0:
            fits = _fitting(spec, start_s[winner, block, None], size[winner, block, None])[0]
            holds[block, np.argmax(fits & (spec.field == field))] = True
    return Blocks(start_s[winner], holds)


def _distinct_best(value: Floats) -> Ints:
    return np.unique(-value, return_index=True)[1][:_PARENTS]


def _size_for(spec: BlockSpec, length_s: Floats) -> Ints:
    """The most fields that a block of this length holds."""
    waits, room_s = spec.passes - 1, length_s + spec.slew_s + 1e-6
    size = np.minimum((room_s - waits * spec.change_s) / spec.passes, room_s - waits * spec.revisit_s) / spec.step_s
    return np.clip(size, 0, spec.cells.fields).astype(int)


def _drawn(spec: BlockSpec, odds: Floats, shape: tuple[int, int], rng: np.random.Generator) -> tuple[Floats, Ints]:
    """Random blocks that begin as a likely field rises, or end as it sets."""
    chance = rng.choice(len(odds), shape, p=odds)
    up_s = spec.set_s[chance] - spec.rise_s[chance]
    size = np.ceil(_size_for(spec, up_s) * np.minimum(1, 1.3 * rng.random(shape))).astype(int)
    return spec.rise_s[chance] + (up_s - spec.length_s(size)) * np.clip(3 * rng.random(shape) - 1, 0, 1), size


def _varied(
    spec: BlockSpec, odds: Floats, start_s: Floats, size: Ints, rng: np.random.Generator
) -> tuple[Floats, Ints]:
    """The parents, followed by copies in which a block or two is moved, resized at one end, or drawn anew."""
    parents = len(size)
    pick = np.r_[np.arange(parents), (parents * rng.random(_LAYOUTS - parents) ** 2).astype(int)]
    start_s, size = start_s[pick], size[pick]
    kind = np.where(rng.random(size.shape) < 1.7 / size.shape[1], rng.integers(1, 6, size.shape), 0)
    kind[:parents] = 0
    step = rng.choice([-1, 1], size.shape) * np.ceil(rng.exponential(0.4 + size / 6)).astype(int)
    resized = np.where((kind == 1) | (kind == 2), np.maximum(size + step, 0), size)
    start_s = start_s - (kind == 2) * (spec.length_s(resized) - spec.length_s(size))
    start_s = start_s + (kind == 3) * rng.normal(0, 600, size.shape)
    start_s[:, 1:] = np.where(kind[:, 1:] == 4, start_s[:, :-1] + 1, start_s[:, 1:])  # close up to the one before
    new_start_s, new_size = _drawn(spec, odds, size.shape, rng)
    return np.where(kind == 5, new_start_s, start_s), np.where(kind == 5, new_size, resized)


def _laid_out(spec: BlockSpec, start_s: Floats, size: Ints) -> tuple[Floats, Ints]:
    """Put each layout's blocks in time order, push them apart, and end each before the last field sets."""
    order = np.argsort(start_s, axis=1, kind="stable")
    start_s, size = np.take_along_axis(start_s, order, 1), np.take_along_axis(size, order, 1)
    rises = np.argsort(spec.rise_s)
    last_set_s, free_s = np.maximum.accumulate(spec.set_s[rises]), np.full(len(size), spec.rise_s.min())
    for block, gap_s in enumerate(spec.gaps_s):
        start_s[:, block] = np.maximum(np.minimum(start_s[:, block], last_set_s[-1]), free_s)
        risen = np.searchsorted(spec.rise_s[rises], start_s[:, block], side="right") - 1
        size[:, block] = np.minimum(size[:, block], _size_for(spec, last_set_s[risen] - start_s[:, block]))
        free_s = start_s[:, block] + spec.length_s(size[:, block]) + gap_s * (size[:, block] > 0)
    return start_s, size


def _fitting(spec: BlockSpec, start_s: Floats, size: Ints) -> Bools:
    return (spec.rise_s <= start_s[..., None]) & (spec.set_s >= (start_s + spec.length_s(size))[..., None])


def _fill(spec: BlockSpec, fields: Ints, gains: Floats, start_s: Floats, size: Ints) -> tuple[Floats, Ints]:
    """Each layout's value, and [field, layout] the block that each field gets: the least wanted that it fits."""
    firsts = np.searchsorted(spec.field, np.arange(spec.cells.fields))
    fits = _fitting(spec, start_s, size).transpose(2, 0, 1)
    fits = np.logical_or.reduceat(fits, firsts)[fields] if len(fits) > len(firsts) else fits[fields]
    share = fits / np.maximum(np.einsum("flb,lb->fl", fits, size.astype(np.float32)), 1)[..., None]
    appeal = fits / (1e-30 + np.tensordot(gains.astype(np.float32), share, 1))
    room, layouts, choices = size.copy(), np.arange(len(size)), np.full((len(fields), len(size)), -1)
    left_s = np.full(len(size), spec.max_time_s)
    for rank, wanted in enumerate(appeal):
        wanted = wanted * (room > 0)
        block = wanted.argmax(axis=1)
        taken = wanted[layouts, block] > 0
        if np.isfinite(spec.max_time_s):
            filled = (size - room)[layouts, block]
            needed_s = spec.busy_s(filled + 1) - spec.busy_s(filled)
            taken &= needed_s <= left_s
            left_s -= needed_s * taken
        room[layouts, block] -= taken
        choices[rank] = np.where(taken, block, -1)
    # Between equal layouts, take the one with fewer blocks, and then the earlier one.
    tie = (room < size).sum(axis=1) + ((room < size) * start_s).max(axis=1) / (spec.set_s.max() + 1)
    return gains @ (choices >= 0) - 1e-7 * gains[0] * tie, choices
