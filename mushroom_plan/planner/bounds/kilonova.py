"""An upper bound on `detection` or `evidence`, by Lagrangian duality. docs/mathematics.md gives the proof."""

from collections.abc import Sequence

import numpy as np

from ...plans.plan import combined
from ..problem.model import Problem
from .capacity import find_capacity
from .pairs import find_patterns
from .regions import find_regions
from .relaxation import Relaxation
from .subgradient import search
from .visits import list_choices


def bound_kilonova(problems: Sequence[Problem]) -> float:
    """The most that these telescopes can score together, with the exposures already taken."""
    relaxation = relax(problems)
    if relaxation is None:
        return 0.0
    return min(relaxation.dual_value(search(relaxation)), relaxation.with_unlimited_time())


def relax(problems: Sequence[Problem]) -> Relaxation | None:
    """None if no pair of visits can pass a gate."""
    scorer = problems[0].scorer
    gates = problems[0].objective.gates(scorer)
    earlier = scorer.sightings(combined([]))
    regions = find_regions(problems, earlier)
    choices = list_choices(problems, earlier.plan)
    patterns = find_patterns(choices, regions, scorer, gates)
    if not patterns:
        return None
    group_weight = np.array([scorer.model_weights[group].sum() for group in choices.groups]) / len(gates)
    return Relaxation(regions, choices, patterns, find_capacity(problems, choices.bins), group_weight)
