"""The block MILP of the MUSHROOMS paper (Parazin et al. 2022, appendix A), in python-mip.

A block is a set of fields, toured once for each filter. Equation numbers are the paper's. It differs from the
paper in four ways: A19 and A24 have their indices put right; a field may have several intervals; a block too
small to fill the revisit time waits, so there is no least size (A16); and the telescope time can be capped.
"""

import os
from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...util.arrays import Bools, Floats, Ints
from ..lp import SolverError
from ..problem.cells import Cells


@dataclass(frozen=True, eq=False)
class BlockSpec:
    """The model's parameters. Times count from the start of the window.

    A *chance* is one interval of one field: `field`, `rise_s` and `set_s` list them.
    """

    cells: Cells
    weight: Floats
    penalty: float
    field: Ints
    rise_s: Floats
    set_s: Floats
    passes: int
    step_s: float  # an exposure and the assumed slew
    slew_s: float
    change_s: float
    revisit_s: float
    gaps_s: Floats  # the time to leave after each block
    max_time_s: float = np.inf

    def pass_s(self, size: Any) -> Any:
        """From a field's visit to its next."""
        return np.maximum(size * self.step_s + self.change_s, self.revisit_s)

    def length_s(self, size: Any) -> Any:
        """From the start of a block's first exposure to the end of its last."""
        return np.where(size > 0, (self.passes - 1) * self.pass_s(size) + size * self.step_s - self.slew_s, 0.0)

    def busy_s(self, size: Any) -> Any:
        return self.passes * size * self.step_s + (self.passes - 1) * self.change_s * (size > 0)


@dataclass(frozen=True, eq=False)
class Blocks:
    """Each block's start, and [block, chance] whether it holds that field in that interval."""

    start_s: Floats
    holds: Bools

    def value(self, spec: BlockSpec) -> float:
        fields = spec.field[self.holds.any(axis=0)]
        covered = np.unique(spec.cells.cell[np.isin(spec.cells.field, fields)])
        return float(spec.weight[covered].sum() - spec.penalty * len(fields))


@dataclass(frozen=True, eq=False)
class Freedom:
    """What the solver may change. Narrow ranges of time make the big-M rows tight, or needless."""

    start_s: Floats  # [2, block]: earliest and latest
    end_s: Floats  # [2, block]
    may_hold: Bools
    must_hold: Bools


def unrestricted(spec: BlockSpec) -> Freedom:
    span_s = np.repeat([[spec.rise_s.min()], [spec.set_s.max() + spec.gaps_s.sum() + 1]], len(spec.gaps_s), axis=1)
    anything = np.ones((len(spec.gaps_s), len(spec.field)), bool)
    return Freedom(span_s, span_s, anything, ~anything)


def load_mip() -> Any:
    # python-mip would load HiGHS from highspy, which hides the functions that it needs.
    if box := find_spec("highsbox"):
        for library in sorted(Path(str(box.origin)).parent.glob("*/lib*/libhighs.*"))[:1]:
            os.environ.setdefault("PMIP_HIGHS_LIBRARY", str(library))
    return import_module("mip")


def new_model(solver: str) -> Any:
    mip = load_mip()
    try:
        model = mip.Model(
            sense=mip.MAXIMIZE, solver_name={"highs": mip.HIGHS, "cbc": mip.CBC, "gurobi": mip.GUROBI}[solver]
        )
    except Exception as error:  # each back end fails in its own way
        raise InputError(f"--solver {solver} cannot be loaded; install and license it, or choose another") from error
    model.verbose, model.threads = 0, 1
    if solver == "highs":
        # The search starts from a good plan, so HiGHS' own heuristics mostly cost time.
        for heuristic in ("rins", "rens", "root_reduced_cost", "feasibility_jump"):
            model.solver._lib.Highs_setBoolOptionValue(
                model.solver._model, f"mip_heuristic_run_{heuristic}".encode(), 0
            )
        model.solver._lib.Highs_setBoolOptionValue(model.solver._model, b"mip_allow_restart", 0)
        model.solver._lib.Highs_setIntOptionValue(model.solver._model, b"mip_pscost_minreliable", 0)
    return model


def solve_blocks(
    spec: BlockSpec, freedom: Freedom, solver: str, start: Blocks | None = None, nodes: int = 10**6, gap: float = 1e-6
) -> Blocks:
    """The best blocks found in a search of at most `nodes` nodes."""
    built = _Model(new_model(solver), spec, freedom)
    if start is not None:
        built.start_from(start)
    built.model.max_mip_gap, built.model.max_mip_gap_abs = gap, 0
    built.model.optimize(max_nodes=nodes)
    if not built.model.num_solutions:
        raise SolverError(f"{solver} ended with: {built.model.status.name.lower()}")
    holds = freedom.must_hold.copy()
    for (block, chance), variable in built.holds.items():
        holds[block, chance] = variable.x > 0.5
    return Blocks(np.array([variable.x for variable in built.start_s]) * built.unit_s, holds)


class _Model:
    """The variables, and a method for each family of constraints. Time is in units of one step."""

    def __init__(self, model: Any, spec: BlockSpec, freedom: Freedom) -> None:
        import mip

        self.model, self.spec, self.freedom, self.sum, self.unit_s = model, spec, freedom, mip.xsum, spec.step_s
        self.blocks = range(len(spec.gaps_s))
        free = np.argwhere(freedom.may_hold & ~freedom.must_hold).tolist()
        self.holds = {(block, chance): model.add_var(var_type=mip.BINARY) for block, chance in free}  # A12
        self.used = [model.add_var(var_type=mip.BINARY) for _ in self.blocks]  # A14
        self.start_s = [model.add_var(lb=low, ub=high) for low, high in freedom.start_s.T / self.unit_s]  # A15
        self.end_s = [model.add_var(lb=low, ub=high) for low, high in freedom.end_s.T / self.unit_s]
        self.size = [model.add_var(var_type=mip.INTEGER, ub=int(row.sum())) for row in freedom.may_hold]
        self.of_field: dict[int, list[Any]] = {}
        for (_, chance), variable in self.holds.items():
            self.of_field.setdefault(int(spec.field[chance]), []).append(variable)
        self.covered: list[tuple[Any, Ints]] = []
        self.count_fields()
        self.fit_the_passes()
        self.keep_fields_up()
        self.keep_blocks_apart()
        self.cap_the_time()
        self.maximise_coverage()

    def count_fields(self) -> None:
        """A17: a block with a field is in use. A field goes in one block at most."""
        for block, size in enumerate(self.size):
            own = [variable for (which, _), variable in self.holds.items() if which == block]
            self.model += size == self.sum(own) + int(self.freedom.must_hold[block].sum())
            self.model += size <= size.ub * self.used[block]
        for variables in self.of_field.values():
            if len(variables) > 1:
                self.model += self.sum(variables) <= 1

    def fit_the_passes(self) -> None:
        """A block lasts for all its passes, and each but the last takes at least the revisit time."""
        spec, waits = self.spec, self.spec.passes - 1
        for start, end, size, used in zip(self.start_s, self.end_s, self.size, self.used, strict=True):
            self.model += end >= start + spec.passes * size + (waits * spec.change_s - spec.slew_s) / self.unit_s * used
            self.model += end >= start + size + (waits * spec.revisit_s - spec.slew_s) / self.unit_s * used

    def keep_fields_up(self) -> None:
        """A20, A22: a block lies within the interval of each of its fields."""
        earliest, latest = self.freedom.start_s[0] / self.unit_s, self.freedom.end_s[1] / self.unit_s
        for block, chance in np.argwhere(self.freedom.may_hold).tolist():
            held = self.holds.get((block, chance), 1)
            rises, sets = self.spec.rise_s[chance] / self.unit_s, self.spec.set_s[chance] / self.unit_s
            if rises > earliest[block]:
                self.model += self.start_s[block] >= earliest[block] + (rises - earliest[block]) * held
            if sets < latest[block]:
                self.model += self.end_s[block] <= latest[block] - (latest[block] - sets) * held

    def keep_blocks_apart(self) -> None:
        """A24: a block starts after the one before it, and its gap."""
        for block in self.blocks[1:]:
            gap = self.spec.gaps_s[block - 1] / self.unit_s
            self.model += self.start_s[block] >= self.end_s[block - 1] + gap * self.used[block - 1]

    def cap_the_time(self) -> None:
        spec = self.spec
        if np.isfinite(spec.max_time_s):
            changes = (spec.passes - 1) * spec.change_s / self.unit_s * self.sum(self.used)
            self.model += spec.passes * self.sum(self.size) + changes <= spec.max_time_s / self.unit_s

    def maximise_coverage(self) -> None:
        """A19: a cell counts if one of its fields is in a block. Each field pays the penalty."""
        spec, free = self.spec, np.array(sorted(self.of_field), int)
        settled = np.isin(spec.cells.field, spec.field[self.freedom.must_hold.any(axis=0)])
        left = np.where(np.isin(np.arange(spec.cells.count), spec.cells.cell[settled]), 0, spec.weight)
        cells, members, cell = spec.cells.among(free)
        weight, scale = np.bincount(cell, left[members], cells.count), 1000 / spec.weight.sum()
        own = cells.field_sums(weight * (cells.sharing == 1)) - spec.penalty
        terms = [scale * gain * held for field, gain in zip(free, own, strict=True) for held in self.of_field[field]]
        holders = np.split(free[cells.field[cells.by_cell]], np.cumsum(cells.sharing)[:-1])
        for shared in np.flatnonzero((cells.sharing > 1) & (weight > 0)):
            covered = self.model.add_var(ub=1)  # A13; it need not be an integer
            self.model += covered <= self.sum(held for field in holders[shared] for held in self.of_field[field])
            self.covered.append((covered, holders[shared]))
            terms.append(scale * weight[shared] * covered)
        self.model.objective = self.sum(terms)

    def start_from(self, blocks: Blocks) -> None:
        size, fields = blocks.holds.sum(axis=1), set(self.spec.field[blocks.holds.any(axis=0)].tolist())
        times = np.r_[blocks.start_s, blocks.start_s + self.spec.length_s(size)] / self.unit_s
        start = [(variable, blocks.holds[key]) for key, variable in self.holds.items()]
        start += zip([*self.start_s, *self.end_s, *self.size, *self.used], np.r_[times, size, size > 0], strict=True)
        start += [(variable, not fields.isdisjoint(holders.tolist())) for variable, holders in self.covered]
        self.model.start = [(variable, float(value)) for variable, value in start]
