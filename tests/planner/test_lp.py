import numpy as np
import pytest
from scipy.optimize import linprog

from mushroom_plan.planner.lp import LinearProgram, SolverError


@pytest.mark.parametrize("seed", range(3))
def test_a_programme_built_in_pieces_is_solved_as_scipy_solves_it(seed):
    rng = np.random.default_rng(seed)
    uses, room, value = rng.random((4, 8)), rng.uniform(1, 2, 4), rng.random(8)
    programme = LinearProgram()
    rows = programme.add_rows(room[:2])
    columns = programme.add_columns(value, 0, 1, (np.arange(8), rows[:, None], uses[:2]))
    programme.solve()
    programme.add_rows(room[2:], (np.arange(2)[:, None], np.tile(columns, 2), np.tile(uses[2:] / 2, 2)))  # repeats add
    theirs = linprog(-value, uses, room, bounds=(0, 1))
    assert np.hstack(programme.solve()) == pytest.approx(
        np.r_[-theirs.fun, theirs.x, -theirs.ineqlin.marginals], abs=1e-7
    )

    every = np.arange(256)[:, None] >> np.arange(8) & 1
    whole = max(value @ chosen for chosen in every if (uses @ chosen <= room).all())
    assert value @ programme.solve_mip(columns, 1000, 0) == pytest.approx(whole)


def test_a_programme_with_no_solution_is_an_error():
    programme = LinearProgram()
    programme.add_rows([-1], (0, programme.add_columns([1], 0, 1), 1))
    with pytest.raises(SolverError, match="Infeasible"):
        programme.solve()
