"""What the exposures already taken mean for each field: the visits that it lacks, and the pairs that it can make."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from ...plans.plan import combined, position_keys
from ...plans.rules import Allocation, Rules
from ...plans.score import Scorer
from ...sky.dust import EXTINCTION_PER_EBV
from ...telescope.model import Fields
from ...util.arrays import Bools, Floats, Ints, rank_in_run
from .cells import Cells
from .reach import NO_REACH, FieldVisits

_NEARLY_ALL = 0.7  # an earlier exposure that holds this share of a field's probability pairs with its visits
_PARTNERS = 2  # of the earlier exposures in each filter, a field keeps this many, the deepest
ANY_REACH = np.float32(50)  # under coverage, every exposure has this reach


@dataclass(frozen=True, eq=False)
class History:
    """A telescope's own earlier visits of each field.

    Attributes
    ----------
    needed : [field, filter]
        The visits that the filter list still asks for.
    longest_s : [field, filter]
        The longest usable exposure so far, or 0.
    ready_s : [field]
        When the revisit time has passed.
    """

    needed: Ints
    longest_s: Floats
    ready_s: Floats

    def __getitem__(self, rows: Ints | Bools) -> "History":
        return History(self.needed[rows], self.longest_s[rows], self.ready_s[rows])


def history_of(fields: Fields, allocation: Allocation, rules: Rules) -> History:
    own = rules.observed.telescope == allocation.telescope.name
    earlier, usable = rules.observed[own], rules.usable[own]
    keys = position_keys(fields.ra_deg, fields.dec_deg)
    earlier_keys = position_keys(earlier.ra_deg, earlier.dec_deg)
    row = np.flatnonzero(np.isin(earlier_keys, keys) & (earlier.position_angle_deg == 0))
    order = np.argsort(keys)
    field = order[np.searchsorted(keys[order], earlier_keys[row])]

    wanted = Counter(allocation.filters)
    needed = np.zeros((len(fields), len(wanted)), int)
    longest_s = np.zeros(needed.shape)
    for band, (name, count) in enumerate(wanted.items()):
        counts = usable[row] & (earlier.filter[row] == name)
        needed[:, band] = np.maximum(count - np.bincount(field, counts, len(fields)), 0)
        np.maximum.at(longest_s[:, band], field, counts * np.minimum(earlier.exposure_s[row], allocation.exposure_s[1]))
    ready_s = np.full(len(fields), -np.inf)
    np.maximum.at(ready_s, field, earlier.start_s[row] + rules.revisit_s)
    return History(needed, longest_s, ready_s)


def earlier_visits(
    scorer: Scorer, cells: Cells, cell_of: Ints, filters: list[str], ebv: Floats, extinction: float | None
) -> FieldVisits:
    """The earlier exposures, by any telescope, that each field's new visits can pair with.

    `ebv` is by field, and `extinction` is the least reddened filter's, or None if depth does not count.
    """
    models = 1 if extinction is None else len(scorer.models)
    if not len(scorer.rules.observed):
        return _padding(0, models, cells.fields)
    taken = scorer.rules.observed
    field, row = _covering(scorer, cells, cell_of)
    if extinction is None:
        field, row = field[scorer.rules.usable[row]], row[scorer.rules.usable[row]]
        magnitude = np.zeros((1, len(row)))
        reach = magnitude + ANY_REACH
    else:
        reddening = np.array([EXTINCTION_PER_EBV[band] for band in scorer.bands(taken)]) - extinction
        magnitude = scorer.absolute_mag(taken)[:, row]
        reach = np.maximum(taken.depth_mag[row] - reddening[row] * ebv[field] - magnitude, NO_REACH)
    names = list(dict.fromkeys([*filters, *taken.filter.tolist()]))
    band = np.array([names.index(name) for name in taken.filter.tolist()])[row]

    order = np.lexsort((-reach.mean(axis=0), band, field))
    kept = order[rank_in_run((field * len(names) + band)[order]) < _PARTNERS]
    place = rank_in_run(field[kept])
    visits = _padding(place.max(initial=-1) + 1, models, cells.fields)
    visits.time_s[place, field[kept]] = taken.start_s[row[kept]] - scorer.rules.start_s
    visits.band[place, field[kept]] = band[kept]
    visits.reach[place, :, field[kept]] = reach[:, kept].T
    visits.magnitude[place, :, field[kept]] = magnitude[:, kept].T
    return visits


def _padding(visits: int, models: int, fields: int) -> FieldVisits:
    reach, magnitude = np.zeros((2, visits, models, fields), np.float32)
    return FieldVisits(np.zeros((visits, fields), np.float32), np.zeros((visits, fields), int), reach, magnitude)


def _covering(scorer: Scorer, cells: Cells, cell_of: Ints) -> tuple[Ints, Ints]:
    """The (field, earlier exposure) pairs in which the exposure holds nearly all of the field."""
    from scipy.sparse import coo_array

    seen = scorer.sightings(combined([]))
    weight, held = scorer.sources.weight, cell_of >= 0
    inside = held[seen.source]
    source, row = seen.source[inside], seen.row[inside]
    imaged = coo_array((weight[source], (cell_of[source], row)), (cells.count, len(seen.plan)))
    holds = coo_array((np.ones(len(cells.cell)), (cells.field, cells.cell)), (cells.fields, cells.count))
    shared = (holds @ imaged).tocoo()
    field_weight = cells.field_sums(np.bincount(cell_of[held], weight[held], cells.count))
    covers = shared.data >= _NEARLY_ALL * field_weight[shared.row]
    return shared.row[covers].astype(int), shared.col[covers].astype(int)
