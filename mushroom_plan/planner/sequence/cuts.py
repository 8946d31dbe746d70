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
_HARMFUL_SHIFT_S = 4 * 3600.0  # a visit that moves this far is too
_SETTING_S = 600.0  # and one that ends up this far outside its field's interval
_WORTH_A_QUEUE = 0.02  # a cut must save this share of the night's value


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
    # No run can cross a time in which nothing is up, so cuts there come first, if there are queues for them all.
    cuts = run_starts(np.searchsorted([begin_s for begin_s, _ in problem.spans], visits.middle_s).clip(1))
    if len(cuts) > problem.allocation.max_queues:
        cuts = cuts[:1]
    for _ in range(min(problem.allocation.max_queues - len(cuts), len(candidates))):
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
    rise_s, set_s = problem.up[visits.field].nearest(visits.middle_s)

    def breaches_s() -> tuple[Floats, Floats]:
        return np.maximum(rise_s - visits.start_s - shift_s, 0), np.maximum(visits.end_s + shift_s - set_s, 0)

    for sign, breach_s in zip((1, -1), breaches_s(), strict=True):  # as far as its fields' intervals allow
        worst_s = np.zeros(len(mean_s))
        np.maximum.at(worst_s, key, breach_s.ravel())
        shift_s += sign * worst_s[key].reshape(run.shape)
    outside_s = np.maximum(*breaches_s())

    # A revisit in another run needs the late start in hand as well, but can be put off if there is room after it.
    start_s, previous = visits.start_s + shift_s, visits.previous
    wanted_s = np.minimum(problem.safe_revisit_s, visits.start_s - visits.start_s[previous])  # routing mends the rest
    short_s = wanted_s - (start_s - start_s[:, previous])
    room_s = np.full(len(mean_s), np.inf)
    np.minimum.at(room_s, key, (set_s - visits.exposure_s - start_s).ravel())
    across_s = short_s + problem.margins.late_start_s - np.maximum(room_s[key].reshape(run.shape), 0)
    short_s = np.maximum(np.where(run == run[:, previous], short_s, across_s), 0) * (previous >= 0)
    lost = (
        np.minimum(np.square(shift_s / _HARMFUL_SHIFT_S), 1)
        + np.minimum(outside_s / _SETTING_S, 1)
        + 2 * np.minimum(short_s / _MENDABLE_S, 1)
    )
    return lost @ worth
