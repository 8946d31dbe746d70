"""The MUSHROOMS pipeline: prune, divide into blocks, route each block, time it, and rerun if it overran."""

from collections.abc import Iterator
from dataclasses import replace
from importlib import import_module

import numpy as np

from ...util.arrays import Bools, Floats, Ints
from ..problem.model import Problem, Visits
from ..prune import Simple, simplify
from ..sequence.route import tour
from ..sequence.timing import earliest, finished, overheads_s
from .model import Blocks, BlockSpec, Freedom, load_mip, solve_blocks, unrestricted
from .warm_start import first_blocks

MAX_RERUNS = 3
_SMALL_MODEL = 60  # with this many binaries or fewer, the whole model is solved
_FREE_FIELDS = 36
_PLAY_S = 600.0  # how far the solver may move the ends of a block
_NODES = 20


def blocks(problem: Problem) -> Iterator[tuple[Problem, Visits]]:
    """Valid plans, the later ones better as a rule."""
    simple = simplify(problem)
    problem = simple.problem.among(np.flatnonzero(np.isfinite(simple.problem.up.begin_s).any(axis=1)))
    simple = replace(simple, problem=problem, weight=problem.cell_weights(simple.exposure_s))
    spec, settings, wait = block_spec(simple), problem.settings, problem.objective.needs_distances
    layout = first_blocks(spec, settings.seed)
    yield problem, finished(problem, sequenced(simple, spec, layout)[0], wait)
    for _ in range(1 + MAX_RERUNS):
        layout = _improved(spec, layout, settings.solver)
        visits, block = sequenced(simple, spec, layout)
        yield problem, finished(problem, visits, wait)
        if not len(visits) or earliest(problem, visits, wait=False)[1].max() <= 0:
            return
        spec, layout = _with_room(spec, layout, _overruns_s(simple, spec, visits, block))


def preload() -> None:
    """Import what `blocks` needs, for a process that will fork many solvers."""
    load_mip()
    for name in ("mip.highs", "networkx"):
        import_module(name)


def block_spec(simple: Simple) -> BlockSpec:
    problem, filters = simple.problem, simple.problem.allocation.filters
    field, interval = np.nonzero(np.isfinite(problem.up.begin_s))
    rise_s, set_s = (edge[field, interval] - problem.scorer.rules.start_s for edge in vars(problem.up).values())
    return BlockSpec(
        problem.cells,
        simple.weight,
        simple.least_gain,
        field,
        rise_s,
        set_s,
        passes=len(filters),
        step_s=simple.step_s,
        slew_s=problem.slew_s,
        change_s=problem.telescope.mount.filter_change_s * (len(set(filters)) > 1),
        revisit_s=problem.revisit_s,
        gaps_s=np.full(problem.settings.max_blocks, problem.slew_s),
        max_time_s=problem.allocation.max_time_s,
    )


def _improved(spec: BlockSpec, layout: Blocks, solver: str) -> Blocks:
    """Solve the MILP from a layout: all of it if it is small, or else the part that is in doubt."""
    small = layout.holds.size <= _SMALL_MODEL
    freedom = unrestricted(spec) if small else _near(spec, layout)
    if not (freedom.may_hold & ~freedom.must_hold).any() or not spec.weight.any():
        return layout
    found = solve_blocks(spec, freedom, solver, layout, *((2000, 1e-6) if small else (_NODES, 2e-3)))
    return found if found.value(spec) > layout.value(spec) + 1e-12 else layout


def _near(spec: BlockSpec, layout: Blocks) -> Freedom:
    """Let the blocks' ends move a little, the weakest fields leave, and the strongest of the others enter."""
    size = layout.holds.sum(axis=1)
    play_s = np.array([[-_PLAY_S], [_PLAY_S]])
    start_s, end_s = layout.start_s + play_s, layout.start_s + spec.length_s(size) + play_s
    fits = (spec.rise_s <= start_s[1, :, None]) & (spec.set_s >= end_s[0, :, None]) & (size > 0)[:, None]
    chosen = np.isin(np.arange(spec.cells.fields), spec.field[layout.holds.any(axis=0)])
    depth = np.bincount(spec.cells.cell, chosen[spec.cells.field], spec.cells.count)
    adds = np.where(chosen, *(spec.cells.field_sums(spec.weight * (depth == times)) for times in (1, 0)))
    enters = ~chosen & np.isin(np.arange(len(chosen)), spec.field[fits.any(axis=0)])
    free = (_top(-adds, chosen) | _top(adds, enters))[spec.field]
    return Freedom(start_s, end_s, layout.holds | (fits & free), layout.holds & ~free)


def _top(merit: Floats, among: Bools) -> Bools:
    rows = np.flatnonzero(among)
    return np.isin(np.arange(len(among)), rows[np.argsort(-merit[rows], kind="stable")[:_FREE_FIELDS]])


def sequenced(simple: Simple, spec: BlockSpec, layout: Blocks) -> tuple[Visits, Ints]:
    """The blocks' exposures at their nominal times, and the block of each.

    Every pass follows the same tour, so revisits are evenly spaced. The filters' order is reversed from one block
    to the next, which saves a change.
    """
    problem, mount = simple.problem, simple.problem.telescope.mount
    bands = [problem.filters.index(name) for name in problem.allocation.filters]
    rows, block_of = list[tuple[int, int, float, float]](), list[int]()
    for block in np.flatnonzero(layout.holds.any(axis=1)).tolist():
        fields, start_s = spec.field[layout.holds[block]], problem.scorer.rules.start_s + layout.start_s[block]
        stops, pass_s = np.r_[rows[-1][0] if rows else fields[0], fields], float(spec.pass_s(len(fields)))
        angles = problem.angles_deg(stops, start_s + pass_s * (np.arange(len(bands))[:, None] + 0.5))
        slew_s = mount.slew_s(angles[:, :, None], angles[:, None, :]).mean(axis=0)
        slew_s[0] = slew_s[:, 0] = slew_s[0] * bool(rows)
        for place, field in enumerate(stops[tour(slew_s)[1:]].tolist()):
            lacking = problem.needed[field] + (problem.needed[field].sum() == 0) * (
                np.arange(len(problem.filters)) == 0
            )
            for turn, band in enumerate(bands):
                if lacking[band] > 0:  # a field that has been started needs only its missing visits
                    lacking[band] -= 1
                    rows.append((field, band, start_s + turn * pass_s + place * spec.step_s, simple.exposure_s))
                    block_of.append(block)
        bands.reverse()
    return Visits.of(rows), np.array(block_of, int)


def _overruns_s(simple: Simple, spec: BlockSpec, visits: Visits, block: Ints) -> Floats:
    """How much longer each block's true slews take than the model assumed."""
    problem = simple.problem
    change_s = problem.telescope.mount.filter_change_s * np.r_[False, np.diff(visits.band) != 0]
    excess_s = overheads_s(problem, visits) - change_s - spec.slew_s
    return np.maximum(np.bincount(block, excess_s, len(spec.gaps_s)), 0)


def _with_room(spec: BlockSpec, layout: Blocks, overrun_s: Floats) -> tuple[BlockSpec, Blocks]:
    """The model with gaps that absorb the overruns, and the layout cut down until it is feasible there.

    A gap protects the next block. The overrunning block's own fields must stay up for as long, too.
    """
    gaps_s = np.maximum(spec.gaps_s, spec.slew_s + overrun_s + 1)
    set_s = spec.set_s - np.where(layout.holds.any(axis=0), (gaps_s - spec.gaps_s) @ layout.holds, 0)
    spec, holds, start_s = replace(spec, gaps_s=gaps_s, set_s=set_s), layout.holds.copy(), layout.start_s.copy()
    worth, free_s = spec.cells.field_sums(spec.weight)[spec.field], spec.rise_s.min()
    for block, own in enumerate(holds):
        start_s[block] = max(start_s[block], free_s)
        while own.any() and start_s[block] + spec.length_s(own.sum()) > set_s[own].min():
            own[np.where(own, worth, np.inf).argmin()] = False
        free_s = start_s[block] + spec.length_s(own.sum()) + gaps_s[block] * own.any()
    return spec, Blocks(start_s, holds)
