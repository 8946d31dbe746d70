"""Split the pairs of visits that can pass a gate into patterns, so that the bound can price single visits.

Every gate needs a pair of detections. The pairs of slots that can pass it are split into *patterns*, such as "g on the
first night with r on the first night". A pattern has two *roles*, and needs a detection in each; or it has one role,
and needs two detections in it. In come the visits and slots. Out come the roles, and the visits that can fill each.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...plans.gates import COLOUR_WITHIN_S, FADE_AFTER_S, LIMIT_SNR, fades_fast
from ...plans.score import Scorer
from ...util.arrays import Bools, Floats, Ints
from ...util.times import DAY_S
from .regions import Regions, largest_by_row
from .visits import Choices, Slots

ALL_GATES = "all"
_NO_LIMIT = np.float32(1e18)  # beyond any reach, yet safe to multiply in float32
_MOST_NIGHTS = 6  # more are merged, since each has patterns of its own


@dataclass(frozen=True, eq=False)
class Role:
    """The visits that can fill a role, for one gate and one group of light curves.

    A visit of reach u passes the gate no further than min(u, `partner`, √(u × `fade_partner`)), whatever it is paired
    with. `needs` is the number of detections in this role, or 1 for either side of a pattern with two roles.
    """

    gate: str
    group: int
    needs: int
    visit: Ints
    partner: Floats
    fade_partner: Floats


def find_patterns(choices: Choices, regions: Regions, scorer: Scorer, gates: Sequence[str]) -> list[tuple[Role, ...]]:
    slots = choices.slots
    filter_number = np.unique(slots.filter, return_inverse=True)[1]
    night_and_filter = _nights(slots, scorer) * (filter_number.max() + 1) + filter_number
    patterns = []
    for group, partners in enumerate(_partners(choices, regions)):
        found = []
        for gate in gates:
            if gate == "fading":
                strength = _fading_strength(slots, choices.groups[group])
            else:
                strength = _suited(slots, gate, scorer.least_gap_s).astype(np.float32)
            kind = 0 * night_and_filter if gate == "twice" else night_and_filter
            for sides in _sides(strength > 0, kind):
                roles = tuple(partners.role(gate, 3 - len(sides), strength, *side) for side in sides)
                if all(len(role.visit) for role in roles):
                    found.append(roles)
        if len({roles[0].gate for roles in found}) == 3:
            # A colour needs two filters and a fade needs one twice, so three gates need three detections.
            visit = np.arange(len(choices.visits))
            unlimited = np.full(len(visit), _NO_LIMIT)
            found.append((Role(ALL_GATES, group, 3, visit, unlimited, unlimited),))
        patterns += found
    return patterns


def _nights(slots: Slots, scorer: Scorer) -> Ints:
    """[slot]: its night at a lone telescope. A network shares no night, so it has days from the window's start."""
    first, *others = scorer.rules.allocations.values()
    day = (slots.last_s - scorer.rules.start_s) // DAY_S
    night = np.unique(day if others else first.telescope.night_of(slots.first_s), return_inverse=True)[1]
    return night * min(_MOST_NIGHTS, night.max() + 1) // (night.max() + 1)


def _gaps_s(slots: Slots) -> tuple[Floats, Floats]:
    """[slot, slot]: the least and the most time by which an exposure in the second starts after one in the first."""
    return slots.first_s - slots.last_s[:, None], slots.last_s - slots.first_s[:, None]


def _suited(slots: Slots, gate: str, least_gap_s: float) -> Bools:
    """[slot, slot], symmetric: can their times and filters pass `twice` or `colour`?"""
    least_s, most_s = _gaps_s(slots)
    if gate == "twice":
        return np.maximum(most_s, most_s.T) >= least_gap_s
    return (slots.filter != slots.filter[:, None]) & (np.maximum(least_s, least_s.T) <= COLOUR_WITHIN_S)


def _fading_strength(slots: Slots, curves: Ints) -> Floats:
    """[slot, slot], symmetric: a fade between visits of reach u and v is seen within √(strength × u × v); 0 if never.

    An error bar is convex in magnitude, so for a given u × v the two bars are least when they are equal. Each is
    then half of the fade.
    """
    least_s, most_s = _gaps_s(slots)
    suited = (slots.filter == slots.filter[:, None]) & (most_s >= FADE_AFTER_S)
    gap_s = np.maximum(least_s, FADE_AFTER_S)
    most_mag = np.zeros(suited.shape)
    for curve in curves:
        fade_mag = slots.faintest[:, curve] - slots.brightest[:, curve, None]
        most_mag = np.maximum(most_mag, fade_mag * (suited & fades_fast(gap_s, fade_mag)))
    most_mag = np.maximum(most_mag, most_mag.T)
    return (np.minimum(LIMIT_SNR * (10 ** (0.2 * most_mag) - 1), 1) ** 2).astype(np.float32)


def _sides(paired: Bools, kind: Ints) -> Iterator[list[tuple[Bools, Bools]]]:
    """Patterns that between them hold every pair: for each role, its slots and those of its partners."""
    for each in np.unique(kind):
        own, later = kind == each, kind > each
        if paired[np.ix_(own, own)].any():
            yield [(own, own)]
        if paired[np.ix_(own, later)].any():
            yield [(own, later), (later, own)]


@dataclass(frozen=True, eq=False)
class _Partners:
    """`best` [band, slot, field] is the greatest reach in each slot of any field that overlaps each field, as it
    would count behind the dust of each band. `band` is each slot's."""

    choices: Choices
    group: int
    band: Ints
    best: Floats

    def role(self, gate: str, needs: int, strength: Floats, own: Bools, others: Bools) -> Role:
        partner = np.zeros(self.best.shape[1:], np.float32)
        fade_partner = np.zeros_like(partner) if gate == "fading" else partner
        for slot in np.flatnonzero(own):
            other = np.flatnonzero(others & (strength[slot] > 0))
            best = self.best[self.band[slot], other]
            partner[slot] = best.max(axis=0, initial=0)
            if gate == "fading":
                fade_partner[slot] = (best * strength[slot, other, None]).max(axis=0, initial=0)
        visits = self.choices.visits
        visit = np.flatnonzero(own[visits.slot])
        visit = visit[partner[visits.slot[visit], visits.field[visit]] > 0]
        where = visits.slot[visit], visits.field[visit]
        return Role(gate, self.group, needs, visit, partner[where], fade_partner[where])


def _partners(choices: Choices, regions: Regions) -> Iterator[_Partners]:
    """One for each group of light curves."""
    visits = choices.visits
    extinctions, band = np.unique(choices.slots.extinction, return_inverse=True)
    redder = (extinctions[:, None] - choices.slots.extinction)[..., None]
    dust_mag = np.maximum(*(redder * ebv for ebv in regions.ebv_by_field()))
    less_dust = (10 ** (0.4 * np.minimum(dust_mag, 20))).astype(np.float32)
    overlaps = (regions.holds @ regions.holds.T).tocsr()
    for group, reach in enumerate(visits.longest_reach().T):
        best = np.zeros((overlaps.shape[0], len(band)), np.float32)
        np.maximum.at(best.ravel(), visits.field * len(band) + visits.slot, reach)
        yield _Partners(choices, group, band, np.ascontiguousarray(largest_by_row(overlaps, best).T) * less_dust)
