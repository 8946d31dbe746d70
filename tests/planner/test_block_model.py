"""The block MILP against every assignment of fields to blocks."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from mushroom_plan.planner.blocks.evolution import evolve_blocks
from mushroom_plan.planner.blocks.model import solve_blocks, unrestricted
from mushroom_plan.planner.blocks.spec import BlockSpec
from mushroom_plan.planner.problem.cells import Cells


def tiny(seed):
    """Five fields that share cells and are up for little more than a revisit. One of them is up twice."""
    rng = np.random.default_rng(seed)
    holds = np.hstack([np.eye(5, dtype=bool), rng.random((5, 6)) < 0.4])
    passes, field = int(rng.choice([2, 2, 3])), np.sort(np.r_[:5, rng.integers(5)])
    rise_s = rng.uniform(0, 2500, 6) + 9000 * np.r_[False, np.diff(field) == 0]
    return BlockSpec(
        Cells(*np.nonzero(holds), *holds.shape),
        weight=rng.dirichlet(np.ones(11)),
        penalty=rng.choice([0, 0.06]),
        field=field,
        rise_s=rise_s,
        set_s=rise_s + 1800 * (passes - 1) + rng.uniform(300, 4000, 6),
        passes=passes,
        step_s=rng.choice([310, 610]),
        slew_s=10,
        change_s=rng.choice([0, 135]),
        revisit_s=1800,
        gaps_s=rng.choice([10, 400], rng.integers(1, 4)),
        max_time_s=rng.choice([np.inf, np.inf, 2700]),
    )


def is_feasible(spec, blocks, starts_s=None):
    """Play the blocks out, a pass at a time: each as early as it can be, or at its given start."""
    fields, free_s, busy_s = [spec.field[interval] for block in blocks for interval in block], -np.inf, np.zeros(2)
    for number, block in enumerate(blocks):
        if not len(block):
            continue
        now_s = max(free_s, spec.rise_s[block].max())
        if starts_s is not None:
            if starts_s[number] < now_s - 0.01:
                return False
            now_s = starts_s[number]
        night = int(now_s // 86400)
        for turn in range(spec.passes):
            began_s, now_s = now_s, now_s + len(block) * spec.step_s
            busy_s[night] += now_s - began_s
            if turn < spec.passes - 1:
                now_s = max(now_s + spec.change_s, began_s + spec.revisit_s)
                busy_s[night] += spec.change_s
        if now_s - spec.slew_s > spec.set_s[block].min() + 0.01:
            return False
        free_s = now_s - spec.slew_s + spec.gaps_s[number]
    within_caps = busy_s.sum() <= spec.max_time_s + 1e-6 and busy_s.max() <= spec.max_nightly_s + 1e-6
    return within_caps and len(set(fields)) == len(fields)


def worth(spec, blocks):
    fields = {spec.field[interval] for block in blocks for interval in block}
    cells = {cell for field, cell in zip(spec.cells.field, spec.cells.cell, strict=True) if field in fields}
    return spec.weight[list(cells)].sum() - spec.penalty * len(fields)


def brute_force(spec):
    count = len(spec.gaps_s)
    layouts = (
        [[interval for interval, own in enumerate(choice) if own == block] for block in range(count)]
        for choice in product(range(-1, count), repeat=len(spec.field))
    )
    return max(worth(spec, blocks) for blocks in layouts if is_feasible(spec, blocks))


def checked(spec, layout):
    blocks = [np.flatnonzero(row) for row in layout.holds]
    assert is_feasible(spec, blocks, layout.start_s)
    assert layout.value(spec) == pytest.approx(worth(spec, blocks))
    return layout.value(spec)


@pytest.mark.parametrize("seed", range(12))
def test_both_solvers_find_the_best_blocks_from_a_cold_or_a_warm_start(seed):
    spec = tiny(seed)
    best, first = brute_force(spec), evolve_blocks(spec, seed)
    assert 0 < checked(spec, first) <= best + 1e-9
    for solver, start in product(("highs", "cbc"), (None, first)):
        assert checked(spec, solve_blocks(spec, unrestricted(spec), solver, start)) == pytest.approx(best), solver


@pytest.mark.parametrize("seed", range(4))
def test_each_night_keeps_to_its_cap(seed):
    free = replace(tiny(seed), max_time_s=np.inf, gaps_s=np.full(3, 10), penalty=0)
    later_s = 86400 * (np.arange(6) >= 3)
    free = replace(free, rise_s=free.rise_s + later_s, set_s=free.set_s + later_s)
    spec = replace(free, max_nightly_s=free.passes * free.step_s + 300)
    best, first = brute_force(spec), evolve_blocks(spec, seed)
    assert 0 < checked(spec, first) <= best + 1e-9 < brute_force(free)
    assert checked(spec, solve_blocks(spec, unrestricted(spec), "highs", first)) == pytest.approx(best)


@pytest.mark.parametrize("solver", ["highs", "cbc"])
def test_a_lone_field_makes_a_block_if_it_pays_the_penalty_and_stays_up(solver):
    one, up_s = Cells(np.array([0]), np.array([0]), 1, 1), np.array([[0.0], [2100]])
    spec = BlockSpec(one, np.array([0.5]), 0, np.array([0]), *up_s, 2, 310, 10, 135, 1800, np.ones(2))
    for changes, value in (({}, 0.5), ({"penalty": 0.6}, 0), ({"set_s": np.array([2099.0])}, 0)):
        changed = replace(spec, **changes)
        assert checked(changed, solve_blocks(changed, unrestricted(changed), solver)) == value
