"""Cut a sequence into runs: choose, greedily, the few waits in each night that stay. All others will be closed.

Closing waits moves visits away from their times and shortens the revisits across them. Each cut is made where it
saves most of that harm.
"""

from dataclasses import replace

import numpy as np

from ...util.arrays import Floats, Ints, run_starts
from ..problem.model import Problem
from ..problem.visits import Visits
from .timing import overheads_s
from .value import Valuation

_CANDIDATES = 40  # places at which a cut is tried in each night
_MENDABLE_S = 900.0  # a revisit that is this much too soon is as good as lost
_HARMFUL_SHIFT_S = 6 * 3600.0  # a visit that moves this far is too
_SETTING_S = 600.0  # and one that ends up this far outside its field's interval
_WORTH_A_QUEUE = 0.002  # a cut must save this share of the night's value


def cut_into_runs(problem: Problem, visits: Visits) -> Visits:
    if not len(visits):
        return visits
    wait_s = np.r_[0, visits.start_s[1:] - visits.end_s[:-1] - overheads_s(problem, visits)[1:]]
    field_value = Valuation(problem, visits).overlaps.field_losses()
    worth = (field_value / np.maximum(np.bincount(visits.field, minlength=len(field_value)), 1))[visits.field]
    opens = np.zeros(len(visits), bool)
    for rows in np.split(np.arange(len(visits)), run_starts(problem.telescope.night_of(visits.start_s))[1:]):
        opens[rows[_best_cuts(problem, visits[rows], wait_s[rows], worth[rows] + 0.1 * worth.mean() + 1e-30)]] = True
    return replace(visits, run=np.cumsum(opens))


def _best_cuts(problem: Problem, visits: Visits, wait_s: Floats, worth: Floats) -> Ints:
    """The rows at which one night's runs begin."""
    promise_s = wait_s + _MENDABLE_S / 2 * (np.diff(visits.band, prepend=-1) != 0)
    candidates = 1 + np.argsort(-promise_s[1:], kind="stable")[:_CANDIDATES]
    cuts = np.zeros(1, int)
    for _ in range(min(problem.allocation.max_queues - 1, len(candidates))):
        tried = np.column_stack([np.tile(cuts, (len(candidates) + 1, 1)), np.r_[0, candidates]])  # the first adds none
        harm = _harm(problem, visits, wait_s, worth, tried)
        if harm.min() > harm[0] - _WORTH_A_QUEUE * worth.sum():
            break
        cuts = tried[harm.argmin()]
    return cuts


def _harm(problem: Problem, visits: Visits, wait_s: Floats, worth: Floats, cuts: Ints) -> Floats:
    """[choice]: about the value that is lost if the runs begin at the rows [choice, cut], and have no waits."""
    run = np.sum(np.arange(len(visits)) >= cuts[:, :, None], axis=1)  # [choice, visit]
    waited_s = np.cumsum(np.r_[0, wait_s[1:]])
    key = (run + (cuts.shape[1] + 1) * np.arange(len(cuts))[:, None]).ravel()
    weights = np.tile(worth, len(cuts))
    mean_s = np.bincount(key, weights * np.tile(waited_s, len(cuts))) / np.maximum(np.bincount(key, weights), 1e-300)
    shift_s = mean_s[key].reshape(run.shape) - waited_s  # each run stays centred on its visits' times
    start_s = visits.start_s + shift_s

    rise_s, set_s = problem.up[visits.field].nearest(visits.middle_s)
    outside_s = np.maximum(np.maximum(rise_s - start_s, start_s + visits.exposure_s - set_s), 0)
    previous = visits.previous
    short_s = np.maximum(problem.safe_revisit_s - (start_s - start_s[:, previous]), 0)
    short_s *= (previous >= 0) & (run == run[:, previous])
    lost = (
        np.abs(shift_s) / _HARMFUL_SHIFT_S
        + np.minimum(outside_s / _SETTING_S, 1)
        + 2 * np.minimum(short_s / _MENDABLE_S, 1)
    )
    return lost @ worth
