"""A proven ceiling on the objective, for any valid plan under the same settings."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...plans.plan import combined
from ...util.arrays import Floats
from ..objectives.choice import DETECTION
from ..problem.model import Problem
from .coverage import bound_coverage
from .detection import bound_detection


def upper_bound(problems: Sequence[Problem]) -> float:
    """The most that these telescopes can score, with the exposures already taken. No problem may be a shortlist.

    Together they add no more than the sum of what each could, and no source does better than with the best of them.
    """
    scorer = problems[0].scorer
    if len(problems[0].objective.gates(scorer)) > 1:  # no gate is passed without two detections
        problems = [replace(problem, objective=DETECTION) for problem in problems]
    before = problems[0].objective.found_by_term(scorer, scorer.sightings(combined([])))
    added, best = 0.0, before
    for problem in problems:
        most, chance = _limits(problem)
        added, best = added + most, np.maximum(best, chance)
    weight = scorer.sources.weight
    return float(min(before.mean(axis=0) @ weight + added, best.mean(axis=0) @ weight * (1 + 1e-5), 1))


def _limits(problem: Problem) -> tuple[float, Floats]:
    """The most that one telescope can add, and the best chance that it can give each [light curve, source]."""
    held = problem.cell_of >= 0
    if not problem.objective.needs_distances:
        return bound_coverage(problem), held[None].astype(float)
    most, deepest = bound_detection(problem)
    modulus = deepest[problem.cell_of].T - problem.extinction * problem.scorer.sources.ebv
    return most, np.array([problem.scorer.chance(each) for each in np.where(held, modulus, -np.inf)])


ceiling = upper_bound
