"""`array`: the global scheduler of Zhang et al. (2023, AJ 165, 77), which gives each site its fields, block by block.

Two of the paper's equations contradict its prose, and the prose is followed. Equation 3 is said to favour a
field that was seen recently; it favours, as the survey needs, one that was not. Equation 4 lets the whole array
take one exposure at a time; here each telescope does.
"""

from dataclasses import dataclass

import numpy as np

from ...planner.lp import LinearProgram, stacked
from ...telescope.ephemeris import Pointing, apparent_place, sky_at
from ...telescope.model import Telescope
from ...telescope.visibility import union, visibility
from ...util.arrays import Bools, Floats, Ints, rank_in_run
from ...util.times import DAY_S
from ..history import History, Visits
from ..model import ArrayDesign, Survey
from ..night import Night, Taken, merge_taken, within
from .site import Work, observe_site

PROGRAMME = "array"
_FILLED = 1.0  # what any visit is worth: equation 2, which asks that no slot be idle
_QUALITY = 0.05  # what a visit at the zenith is worth over one at the horizon; it chooses among equal plans
_CROWDED = 0.15  # the cost of a visit beyond the first in one of a field's cadence windows
_CHOICES = 16  # fields that a site may choose from, for each visit that it has room for in a block
_LOG_KNEE = 10  # scores above a tenth of the usual one are compressed
_MOST_TIMES_USUAL = 4  # a field has scores for this many times one more than the usual number of visits


@dataclass(frozen=True, eq=False)
class _Options:
    """Each (field, site, block) that may be chosen. `cell` numbers the site and block, and `room` is by cell."""

    field: Ints
    cell: Ints
    block: Ints
    airmass: Floats
    room: Ints


def array_night(survey: Survey, night: Night, history: History) -> Taken:
    assert isinstance(survey.design, ArrayDesign)
    design = survey.design
    edges_s = np.arange(night.span[0], night.span[1] + 1, design.slot_s)
    on_duty = {name: within(spans, edges_s[:-1], edges_s[1:]) for name, spans in night.available.items()}
    past = history.visits(PROGRAMME, design.fields.id)
    options = _options(survey, design, night, on_duty)
    chosen, worth = _assign(options, design, past, night)
    site_of = options.cell[chosen] // blocks_a_day(design)
    parts = []
    for number, telescopes in enumerate(survey.sites.values()):
        own = chosen[site_of == number]
        work = Work(options.field[own], options.block[own], worth[options.field[own]])
        parts.append(observe_site(telescopes, design, work, night, on_duty, PROGRAMME))
    counts = {key: sum(part.counts[key] for part in parts) for key in parts[0].counts}
    return merge_taken(parts, {"allocated_s": len(chosen) * design.slot_s, **counts})


def blocks_a_day(design: ArrayDesign) -> int:
    return round(DAY_S / design.slot_s / design.slots_per_block)


def scores(design: ArrayDesign, past: Visits, now_s: float, visits: int) -> Floats:
    """[field, visit]: priority times equation 3 for each of the coming day's visits, evenly spread.

    That is the time since the field was last seen, over its number of visits times its total time. One is added
    to the number, so that a field that was never seen has a score.
    """
    coming = np.arange(1, visits + 1)
    longest_s = now_s - past.last_s[past.count > 0].min(initial=now_s) + DAY_S / 2
    since_s = np.where(past.count > 0, now_s - past.last_s, longest_s)[:, None] + DAY_S / 2
    count = past.count[:, None] + coming
    total_s = past.exposure_s[:, None] + coming * design.slot_s
    gap_s = np.where(coming == 1, since_s, np.minimum(since_s, DAY_S / coming))
    return np.array(design.priority)[:, None] * gap_s / (count * total_s)


def _options(survey: Survey, design: ArrayDesign, night: Night, on_duty: dict[str, Bools]) -> _Options:
    """A field is an option if it is up for all of the block's slots in which the site can work."""
    parts = []
    rooms = []
    starts_s = np.arange(night.span[0], night.span[1], design.slot_s).reshape(-1, design.slots_per_block)
    for number, telescopes in enumerate(survey.sites.values()):
        slots = np.sum([on_duty[each.name] for each in telescopes], axis=0).reshape(starts_s.shape)
        rooms.append(slots.sum(axis=1))
        blocks = np.flatnonzero(rooms[-1])
        begin_s = np.where(slots, starts_s, np.inf).min(axis=1)[blocks]
        end_s = np.where(slots, starts_s, -np.inf).max(axis=1)[blocks] + design.slot_s
        up = visibility(telescopes[0], design.fields, union(zip(begin_s, end_s, strict=True)))[0]
        field, column = np.nonzero(up.throughout(begin_s, end_s))
        airmass = _airmass(telescopes[0], design, night, (begin_s + end_s) / 2)[field, column]
        parts.append((field, number * len(starts_s) + blocks[column], blocks[column], airmass))
    field, cell, block, airmass = map(np.concatenate, zip(*parts, strict=True))
    room = np.concatenate(rooms)
    # A site needs few of its choices. It keeps a random few, and by preference the fields that have few others.
    draw = np.random.default_rng([night.seed, night.number]).random(len(field))
    order = np.lexsort((draw * np.bincount(field)[field] / np.array(design.priority)[field], cell))
    kept = np.sort(order[rank_in_run(cell[order]) < _CHOICES * room[cell[order]]])
    return _Options(field[kept], cell[kept], block[kept], airmass[kept], room)


def _airmass(telescope: Telescope, design: ArrayDesign, night: Night, time_s: Floats) -> Floats:
    fields = design.fields
    place = apparent_place(fields.ra_deg[:, None], fields.dec_deg[:, None], night.span[0])
    return Pointing(sky_at(telescope.site, time_s), place, fields.dec_deg[:, None]).airmass


def _assign(options: _Options, design: ArrayDesign, past: Visits, night: Night) -> tuple[Ints, Floats]:
    """The options that are chosen, and how much each field would miss one of them."""
    count = len(design.fields)
    blocks = blocks_a_day(design)
    if not len(options.field):
        return np.zeros(0, int), np.zeros(count)
    score = scores(design, past, night.span[0], blocks)
    usual = int(np.clip(options.room.sum() / len(np.unique(options.field)), 1, blocks))  # visits of a field in the day
    score /= np.median(score[np.unique(options.field), usual - 1])
    # The logarithm keeps the order of the scores, and their range within what a solver can tell apart.
    score = _owed_first(np.log1p(_LOG_KNEE * score[:, : _MOST_TIMES_USUAL * (usual + 1)]), past.owed)

    lp = LinearProgram()
    visit = lp.add_columns(_FILLED + _QUALITY / options.airmass, 0, 1)
    lp.add_rows(options.room, (options.cell, visit, 1))
    _one_site_at_a_time(lp, options, visit, blocks)
    _spread_through_the_day(lp, options, visit, blocks, usual)
    _falling_scores(lp, options, visit, score)
    # The rows nest (block, window, field) or are disjoint (cell), as in a flow network. So every vertex of the
    # LP relaxation is integral, and the simplex method solves the integer programme without a search.
    chosen = np.flatnonzero(lp.solve()[1][visit] > 0.5)
    last = np.clip(np.bincount(options.field[chosen], minlength=count) - 1, 0, score.shape[1] - 1)
    return chosen, score[np.arange(count), np.where(past.owed > 0, 0, last)]


def _owed_first(score: Floats, owed: Ints) -> Floats:
    """A visit that makes up for a spoiled one outranks all others, and the field's usual scores follow it.

    Equation 3 alone would hardly notice one visit fewer, once a field has had dozens.
    """
    usual = np.arange(score.shape[1]) - owed[:, None]
    shifted = np.where(usual < 0, score.max() + _CROWDED, np.take_along_axis(score, np.maximum(usual, 0), axis=1))
    return shifted + _CROWDED * (owed[:, None] > 0)  # the extra visit must not crowd out a usual one


def _one_site_at_a_time(lp: LinearProgram, options: _Options, visit: Ints, blocks: int) -> None:
    """Equation 5: in one block, a field is seen at most once."""
    _, number, sites = np.unique(options.field * blocks + options.block, return_inverse=True, return_counts=True)
    shared = sites[number] > 1
    number = np.unique(number[shared], return_inverse=True)[1]
    lp.add_rows(np.ones(np.sum(sites > 1)), (number, visit[shared], 1))


def _spread_through_the_day(lp: LinearProgram, options: _Options, visit: Ints, blocks: int, usual: int) -> None:
    """Cut the day into a window for each visit, and charge for crowding one."""
    windows = min(usual + 1, blocks)
    used, number = np.unique(options.field * windows + options.block * windows // blocks, return_inverse=True)
    excess = lp.add_columns(np.full(len(used), -_CROWDED), 0, np.inf)
    lp.add_rows(np.ones(len(used)), stacked((number, visit, 1), (np.arange(len(used)), excess, -1)))


def _falling_scores(lp: LinearProgram, options: _Options, visit: Ints, score: Floats) -> None:
    """Equations 1 and 3: a field earns as many of its scores as it gets visits."""
    earned = lp.add_columns(score.ravel(), 0, 1).reshape(score.shape)
    fields = np.arange(len(score))[:, None]
    lp.add_rows(np.zeros(len(score)), stacked((fields, earned, 1), (options.field, visit, -1)))


def array_metrics(design: ArrayDesign, history: History) -> dict[str, float | None]:
    """The paper's UNO, UCOT and UC, over the whole history: each is a standard deviation among the fields.

    A field's cadence is its mean time from the end of one visit to the start of the next.
    """
    visits = history.visits(PROGRAMME, design.fields.id)
    again = visits.count > 1
    cadence_s = (visits.last_s - visits.first_s - visits.exposure_s)[again] / (visits.count[again] - 1)
    seen = visits.count[visits.count > 0]
    return {
        "mean_visits": float(visits.count.mean()),
        "visit_spread": float(visits.count.std()),
        "time_spread_s": float(visits.exposure_s.std()),
        "cadence_spread_s": float(cadence_s.std()) if again.any() else None,
        "fields_seen": len(seen),
        "visit_spread_of_seen": float(seen.std()) if len(seen) else None,
    }
