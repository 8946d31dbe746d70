from itertools import combinations

import numpy as np
import pytest

from mushroom_plan.planner.problem.cells import greedy_cover, merge


def sample(seed):
    """[field, source] and each source's weight; and the same as cells."""
    rng = np.random.default_rng(seed)
    holds, weight = rng.random((9, 300)) < rng.uniform(0.02, 0.4, (9, 1)), rng.dirichlet(np.ones(300))
    cells, members, cell = merge(*np.nonzero(holds), 9)
    return holds, weight, cells, np.bincount(cell, weight[members])


def covered(cells, weight, fields):
    return weight[np.unique(cells.cell[np.isin(cells.field, fields)])].sum()


@pytest.mark.parametrize("seed", range(3))
def test_cells_are_the_fewest_that_keep_every_sets_coverage(seed):
    holds, weight, cells, cell_weight = sample(seed)
    assert cells.count == len({tuple(column) for column in holds.T if column.any()})
    for fields in map(list, (*combinations(range(9), 1), *combinations(range(9), 4))):
        assert covered(cells, cell_weight, fields) == pytest.approx(weight @ holds[fields].any(axis=0))
    fewer, members, cell = cells.among(np.array([1, 4, 7]))
    assert fewer.count <= 7
    merged = np.bincount(cell, cell_weight[members])
    assert covered(fewer, merged, [0, 2]) == pytest.approx(weight @ holds[[1, 7]].any(axis=0))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("cost", [None, np.linspace(1, 3, 9)])
def test_the_pruner_takes_the_field_that_adds_most_each_time(seed, cost):
    holds, left, cells, cell_weight = sample(seed)
    ranked = list(greedy_cover(cells, cell_weight, lambda field: field != 2, cost))
    assert sorted(field for field, _ in ranked) == [0, 1, 3, 4, 5, 6, 7, 8]
    for field, gain in ranked:
        merit = holds @ left / (1 if cost is None else cost)
        assert (gain, merit[field]) == pytest.approx((holds[field] @ left, np.delete(merit, 2).max()))
        left = left * ~holds[field]
