"""`greedy`: always take the request with the most volume per second (Bellm et al. 2019, equation 2)."""

import numpy as np

from ...telescope.visibility import Span, length_s
from ...util.arrays import Floats, Ints
from ..history import History
from ..model import BlockDesign, Survey
from ..night import Night, Taken
from ..state import round_up_ms
from .requests import Requests

_WAIT_S = 60.0  # before looking again, when nothing can be observed


def greedy_night(survey: Survey, night: Night, history: History) -> Taken:
    """It has the same requests, shares, spacing and fallback as `ilp`, and lacks only the look ahead."""
    assert isinstance(survey.design, BlockDesign)
    name = survey.telescope.name
    requests = Requests(survey.telescope, survey.design, night, history)
    for span in night.open(name):
        now_s = span[0]
        while now_s < span[1]:
            ahead = night.ahead(name, now_s)
            sets = np.flatnonzero(~requests.fallback & (requests.up.end_s.max(axis=1) > now_s))
            owed_s = requests.used_s + requests.allowances_s(sets, length_s(ahead))
            now_s = fill(requests, (now_s, span[1]), now_s + survey.design.block_s, owed_s)
    return requests.state.taken()


def fill(
    requests: Requests, span: Span, until_s: float, owed_s: Floats | None = None, band: int | None = None
) -> float:
    """Observe greedily from the start of a span to about `until_s`, and return the time reached.

    Programmes that have used less than `owed_s` come first, then the others, and then the fallback. Without
    `owed_s` only the fallback is used. It leaves the filter `band` only where it would else be idle.
    """
    now_s = span[0]
    while now_s < min(until_s, span[1]):
        is_ready = requests.need.any(axis=1) & (requests.ready_s <= now_s)
        if owed_s is None:
            sets = np.flatnonzero(is_ready & requests.fallback)
            rank = np.zeros(len(is_ready), int)
        else:
            sets = np.flatnonzero(is_ready)
            is_behind = (requests.used_s < owed_s)[requests.programme]
            rank = np.select([requests.fallback, is_behind], [0, 2], default=1)
        observed = _take_best(requests, sets, rank, (now_s, span[1]), band)
        now_s = requests.state.free_s if observed else now_s + _WAIT_S
    return now_s


def _take_best(requests: Requests, sets: Ints, rank: Ints, span: Span, kept: int | None) -> bool:
    """Observe the best of the sets of the highest rank, in the filter `kept` if possible; return whether any fitted.

    The two-dimensional arrays are [set, filter].
    """
    state = requests.state
    rows = requests.row[sets]
    overhead_s = state.slew_to_s(rows)[:, None] + [state.change_s(name) for name in requests.filters]
    start_s = round_up_ms(np.maximum(state.free_s + overhead_s, span[0]))
    possible = (requests.need[sets] > 0) & np.transpose([requests.fits(sets, each, span) for each in start_s.T])
    possible &= (rows != state.row)[:, None]  # another programme's visit straight after would tell nothing new
    if kept is not None and possible[:, kept].any():
        possible &= np.arange(len(requests.filters)) == kept
    if not possible.any():
        return False
    possible &= (rank[sets] == rank[sets[possible.any(axis=1)]].max())[:, None]
    rate = requests.volumes(sets, span[0])[:, 0] / (requests.exposure_s[sets, None] + overhead_s)
    best, band = np.unravel_index(np.where(possible, rate, -1).argmax(), rate.shape)
    requests.observe(sets[[best]], int(band), start_s[[best], band], overhead_s[[best], band])
    return True
