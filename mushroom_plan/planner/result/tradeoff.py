"""What a plan would score if it were cut down to its best fields."""

import numpy as np

from ...plans.plan import Plan, pointing_numbers
from ...plans.sightings import Sightings
from ...util.arrays import Floats
from ..problem.cells import greedy_cover, merge
from ..request import Request

_SHARES = (0.1, 0.25, 0.5, 0.75, 1.0)


def score_by_hours(
    plan: Plan, seen: Sightings, found: Floats, time_s: float, request: Request
) -> list[dict[str, float]]:
    """Scores at several shares of the plan's time, and the `--penalty` that would stop at each.

    `seen` are the plan's sightings, and `found` each source's chance. Planning again with `--max-time` does
    better as a rule, because it can also shorten exposures.
    """
    scorer, number = request.scorer, pointing_numbers(seen.plan)[1]
    new = np.isin(seen.plan.start_s, plan.start_s) & np.isin(seen.plan.telescope, plan.telescope)
    overhead_s = (time_s - plan.exposure_s.sum()) / max(len(plan), 1)
    cost_s = np.bincount(number, new * (seen.plan.exposure_s + overhead_s))
    pointings, own = np.flatnonzero(cost_s), seen.among(new)
    keys = np.unique(np.searchsorted(pointings, number[own.row]) * len(found) + own.source)
    cells, members, cell = merge(*np.divmod(keys, max(len(found), 1)), len(pointings))
    before = request.objective.found(scorer, seen.among(~new))
    weight = np.bincount(cell, (scorer.sources.weight * (found - before))[members], cells.count)
    ranked = list(greedy_cover(cells, weight, cost=cost_s[pointings]))
    order = pointings[[field for field, _ in ranked]]
    spent_s = np.cumsum(cost_s[order])

    curve = []
    for count in np.unique(np.searchsorted(spent_s, np.multiply(_SHARES, time_s) - 1)).tolist() if len(plan) else []:
        rows = ~new | np.isin(number, order[: count + 1])
        score = scorer.sources.weight @ (found if rows.all() else request.objective.found(scorer, seen.among(rows)))
        point = {"hours": spent_s[count] / 3600, "score": score, "penalty": ranked[count][1]}
        curve.append({"fields": count + 1} | {key: float(value) for key, value in point.items()})
    return curve
