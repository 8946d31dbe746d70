"""`ilp`: ZTF's scheduler (Bellm et al. 2019, PASP 131, 068003).

The filters of the night's blocks are chosen when the dome opens. At each block boundary the requests are
assigned again, so that those that were missed take up whatever time is left.
"""

import numpy as np

from ...planner.sequence.route import Timetable, improve, tour
from ...telescope.visibility import Span
from ...util.arrays import Floats, Ints
from ..history import History
from ..model import Blocks, Survey
from ..night import Night, Taken
from .assignment import Assignment
from .greedy import fill
from .requests import Requests

_CARRIED_S = 120.0  # time left in a block goes to the next one if it is less than this, and else to the fallback
_WALL = 1.0  # a revisit that would come a second early costs a second of waiting
_SAME_FIELD_S = 60.0  # the cost of two programmes' visits to a field in a row, which tell no more than one


def ilp_night(survey: Survey, night: Night, history: History) -> Taken:
    assert isinstance(survey.design, Blocks)
    name = survey.telescope.name
    requests = Requests(survey.telescope, survey.design, night, history)
    bands = np.arange(len(requests.filters))
    for span in night.open(name):
        begin_s, end_s = blocks(night.ahead(name, span[0]), survey.design.block_s)
        pattern = Assignment(requests, begin_s, end_s, np.ones((len(end_s), len(bands)), bool)).best_filters()
        now_s = span[0]
        for block in np.flatnonzero(begin_s < span[1]):
            if now_s >= min(end_s[block], span[1]):
                continue
            rest_s = np.r_[now_s, begin_s[block + 1 :]], end_s[block:]
            sets, when = Assignment(requests, *rest_s, pattern[block:, None] == bands).visits()
            _observe(requests, sets[when == 0], pattern[block], (now_s, span[1]))
            now_s = max(now_s, requests.observer.free_s)
            if now_s < end_s[block] - _CARRIED_S or end_s[block] >= span[1]:
                now_s = fill(requests, (now_s, span[1]), end_s[block], band=pattern[block])
    return requests.observer.taken()


def blocks(spans: list[Span], block_s: float) -> tuple[Floats, Floats]:
    """Where blocks begin and end. They are stretched a little, so that each span holds a whole number."""
    edges = [np.linspace(*span, 1 + max(int((span[1] - span[0]) / block_s), 1)) for span in spans]
    return np.concatenate([each[:-1] for each in edges]), np.concatenate([each[1:] for each in edges])


def _observe(requests: Requests, sets: Ints, band: int, span: Span) -> None:
    """Take one block's visits, less any that the slews push past their field's setting or the dome's closing.

    A long wait for a revisit goes to the fallback.
    """
    observer, name, now_s = requests.observer, requests.filters[band], span[0]
    sets = _routed(requests, sets, name, now_s) if len(sets) else sets
    while len(sets):
        exposure_s, ready_s = requests.exposure_s[sets], np.maximum(requests.ready_s[sets], now_s)
        start_s, overhead_s = observer.timed(requests.row[sets], name, exposure_s, ready_s)
        if not (fits := requests.fits(sets, start_s, span)).all():
            sets = np.delete(sets, fits.argmin())
            continue
        free_s, due_s = np.r_[max(observer.free_s, now_s), (start_s + exposure_s)[:-1]], start_s - overhead_s
        count = int(np.r_[due_s - free_s > _CARRIED_S, True].argmax())
        requests.observe(sets[:count], band, start_s[:count], overhead_s[:count])
        if len(sets := sets[count:]):
            now_s = due_s[count]
            fill(requests, (free_s[count], now_s), now_s, band=band)


def _routed(requests: Requests, sets: Ints, filter_name: str, now_s: float) -> Ints:
    """The order that ends soonest: a travelling salesperson's path, on which no revisit comes too early."""
    observer, rows, exposure_s = requests.observer, requests.row[sets], requests.exposure_s[sets]
    slew_s = np.zeros((len(sets) + 2,) * 2)  # from where the telescope points, through the block, to anywhere
    slew_s[1:-1, 1:-1] = observer.slew_table_s(rows, now_s + requests.cost_s[sets].sum() / 2)
    slew_s[1:-1, 1:-1] += _SAME_FIELD_S * (rows[:, None] == rows)
    slew_s[0, 1:-1] = slew_s[1:-1, 0] = observer.reach_s(rows) + _SAME_FIELD_S * (rows == observer.row)
    ready_s, first_s = np.maximum(requests.ready_s[sets], now_s), now_s + observer.change_s(filter_name)

    def improved(order: Ints) -> Ints:
        timetable = Timetable(
            first_s,
            pace_s=requests.cost_s[sets[order]],
            earliest_s=ready_s[order],
            latest_s=np.full(len(sets), np.inf),
            twins=np.zeros((0, 2), int),
            revisit_s=0,
            lateness=lambda _, start_s: 0 * start_s,
            wall=_WALL,
        )
        stops = np.r_[0, order + 1, len(sets) + 1]
        return order[improve(slew_s[np.ix_(stops, stops)], timetable)]

    def end_s(order: Ints) -> float:
        return observer.timed(rows[order], filter_name, exposure_s[order], ready_s[order])[0][-1]

    shortest = tour(slew_s[:-1, :-1])[1:] - 1
    if ready_s.max() <= first_s:
        return sets[shortest]
    soonest = _nearest_ready(slew_s, exposure_s, ready_s - first_s)
    return sets[min(shortest, soonest, improved(shortest), improved(soonest), key=end_s)]


def _nearest_ready(slew_s: Floats, exposure_s: Floats, early_s: Floats) -> Ints:
    """Go each time to the visit that can start soonest."""
    order: list[int] = []
    left, now_s = np.arange(len(early_s)), 0.0
    while len(left):
        start_s = np.maximum(now_s + slew_s[order[-1] + 1 if order else 0, left + 1], early_s[left])
        order.append(int(left[start_s.argmin()]))
        left, now_s = left[left != order[-1]], start_s.min() + exposure_s[order[-1]]
    return np.array(order)
