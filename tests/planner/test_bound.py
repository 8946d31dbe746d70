"""The bound and the planner against a search of every order of visits, on telescopes with a handful of fields."""

from functools import cache
from itertools import combinations, product

import numpy as np
import pytest
from planner_support import at, by_hand, coarse, plan, profile_with_fields
from support import blob, request_for

from mushroom_plan.planner.bounds.combined import upper_bound
from mushroom_plan.planner.problem.build import bound_problems
from mushroom_plan.plans.io.ecsv import format_plan
from mushroom_plan.plans.plan import combined
from mushroom_plan.plans.rules import broken_rules
from mushroom_plan.telescope.ephemeris import point

START = "2024-03-10T07:00"  # RA 157° is on the meridian, and RA 97° sets within the hour
NO_MARGINS = "[margins]\npointing_deg = 0\nrevisit_s = 0\nlate_start_s = 0\noverhead_share = 0\n"  # as in the search


class Night:
    """A small problem on a grid of whole seconds."""

    def __init__(self, sky, options, positions=2**11):
        with coarse(positions):
            request = request_for(sky, **options)
        self.scorer, self.rules = request.scorer, request.rules
        (self.allocation,) = self.rules.allocations.values()
        self.telescope = telescope = self.allocation.telescope
        time_s = np.arange(self.rules.start_s, self.rules.end_s + 1)
        where = point(telescope.site, telescope.fields.ra_deg[:, None], telescope.fields.dec_deg[:, None], time_s)
        self.up = np.all(np.broadcast_arrays(*(x > 0 for x in telescope.limits.margins_deg(where).values())), axis=0)
        angles = telescope.mount.angles_deg(where)
        self.slew_s = cache(lambda a, b, second: float(telescope.mount.slew_s(angles[a, second], angles[b, second])))

    def sequences(self, visits, done=(), busy_s=0):
        """Every order of some (field, filter, exposure) that fits, each visit as early as it can be."""
        if not visits:
            yield done
        for visit in dict.fromkeys(visits):
            (field, name, exposure_s), overhead_s, second = visit, 8, 0
            if done:
                free = done[-1][2] + done[-1][3]
                overhead_s = self.slew_s(done[-1][0], field, free) + 135 * (done[-1][1] != name)
                revisits = (row[2] + self.rules.revisit_s for row in done if row[0] == field)
                second = int(np.ceil(max([free + overhead_s, *revisits])))
            second += int(np.r_[self.up[field, second:], True].argmax())
            spent_s = busy_s + overhead_s + exposure_s
            if (
                self.up[field, second : second + exposure_s + 1].sum() > exposure_s
                and spent_s <= self.allocation.max_time_s
            ):
                rest = list(visits)
                rest.remove(visit)
                yield from self.sequences(rest, (*done, (field, name, second, exposure_s)), spent_s)

    def plan(self, rows):
        return by_hand(self.telescope, [(a + 1, name, at(START) + second, x) for a, name, second, x in rows])


@pytest.mark.parametrize("seed", range(8))
def test_no_set_of_fields_covers_more_than_the_bound(seed, tmp_path):
    rng, ra = np.random.default_rng(seed), (103, 160)[seed % 2]
    sky = blob(ra, 12, sigma_deg=5, order=6)
    options = {
        "telescope": profile_with_fields(tmp_path, rng.normal((ra + 1, 12), 3.5, (5, 2)), NO_MARGINS),
        "start": START,
        "window": f"{rng.integers(1500, 2400)}s",
        "objective": "coverage",
        "exposure": "300s",
        "revisit": rng.choice(["5m", "12m", "16m"]),
        "filters": rng.choice(["g,r", "r,r"]),
        "max_time": rng.choice([None, None, "24m"]),
        "min_gain": 0,
    }
    night, plans = Night(sky, options), []
    for size in range(1, 6):
        visits = (
            [(a, x, 300) for a in fields for x in night.allocation.filters] for fields in combinations(range(5), size)
        )
        found = [night.plan(rows) for each in visits if (rows := next(night.sequences(each), None))]
        plans += found
        if not found:
            break
    assert not any(broken_rules(each, night.rules) for each in plans)
    best, result = max(night.scorer.scores(each).coverage for each in plans), plan(sky, "best", **options)
    assert best <= result.bound + 1e-9
    assert result.bound < 1.5 * best
    assert result.scores.coverage >= 0.97 * best


@pytest.mark.parametrize(
    ("ra", "mpc", "options"),
    [
        (160, 200, {"filters": "g,r", "window": "2500s", "revisit": "15m"}),
        (103, 110, {"filters": "r,r", "window": "2000s", "revisit": "8m", "model": "-16,6"}),  # it sets and fades
        (160, 150, {"filters": "g,i", "window": "1h", "revisit": "15m", "max_time": "20m"}),
    ],
)
def test_no_choice_of_exposures_and_extra_visits_detects_more_than_the_bound(ra, mpc, options, tmp_path):
    sky = blob(ra, 12, sigma_deg=3, mpc=mpc, order=6)
    telescope = profile_with_fields(tmp_path, [(ra - 1, 11), (ra + 3, 13.5)], NO_MARGINS)
    options = {"telescope": telescope, "start": START, "objective": "detection", "min_gain": 0, **options}
    options["exposure"] = "30s..600s"
    night = Night(sky, options)
    filters = night.allocation.filters
    own = [(), *([(name, seconds) for name in filters] for seconds in (90, 220, 400, 600))]
    own.append([(name, 220) for name in (*filters, filters[0])])
    choices = ([(a, *visit) for a, visits in enumerate(both) for visit in visits] for both in product(own, repeat=2))
    plans = [night.plan(rows) for visits in choices if 0 < len(visits) < 6 for rows in night.sequences(visits)]
    scores = [night.scorer.scores(each).detection.twice for each in plans]
    assert not broken_rules(plans[np.argmax(scores)], night.rules)
    result = plan(sky, "best", **options)
    assert max(scores) <= result.bound < 1.5 * max(scores)
    assert result.scores.detection.twice >= 0.97 * max(scores)


FIRST_NIGHT, SECOND_NIGHT = at("2024-03-10T07:00"), at("2024-03-11T07:00")
TWO_NIGHTS = {
    "start": START,
    "window": f"{86400 + 750}s",
    "closed": "2024-03-10T07:20/2024-03-11T07:00",
    "revisit": "7m",
    "exposure": "200s..300s",
    "objective": "evidence",
}
NEARBY = blob(160, 12, sigma_deg=3, mpc=170, event="2024-03-09T08:00", order=6)


def best_evidence(request, starts_s):
    """The best of every valid way to give each start of each telescope a field and a filter, or nothing."""
    turns = []
    for name, times_s in starts_s.items():
        allocation = request.rules.allocations[name]
        fields, filters = allocation.telescope.fields.id.tolist(), sorted(set(allocation.filters))
        rows = [[(field, band, time_s, 300) for field in fields for band in filters] + [None] for time_s in times_s]
        plans = []
        for choice in product(*rows):
            visits = [row for row in choice if row]
            pairs = {row[:2] for row in visits}
            if visits and len(pairs) == len(filters) * len({field for field, _ in pairs}):
                plans.append(by_hand(allocation.telescope, visits))
        turns.append(plans)
    plans = [combined(each) for each in product(*turns)]
    plans.sort(key=lambda each: -request.scorer.scores(each).detection.evidence)
    return request.scorer.scores(next(each for each in plans if not broken_rules(each, request.rules))).detection


@pytest.mark.parametrize("options", [{}, {"max_nightly": "620s", "filters": "g,g"}, {"model": "-16,0.32"}])
def test_no_plan_of_two_nights_gives_more_evidence_than_the_bound(options, tmp_path):
    telescope = profile_with_fields(tmp_path, [(159, 11), (162, 13)])
    with coarse(2**9):
        request = request_for(NEARBY, telescope=telescope, **TWO_NIGHTS | options)
    starts_s = [*(FIRST_NIGHT + 450 * np.arange(3)), *(SECOND_NIGHT + 450 * np.arange(2))]
    best = best_evidence(request, {"few": starts_s})
    assert best.fading > 0.3 * best.twice
    assert best.evidence <= upper_bound(bound_problems(request)) < 1.45 * best.evidence


def test_the_bound_counts_pairs_with_earlier_exposures_of_other_fields(tmp_path):
    telescope = profile_with_fields(tmp_path, [(159, 11), (162, 13)])
    options = {"telescope": telescope, **TWO_NIGHTS}
    with coarse(2**9):
        ours = request_for(NEARBY, **options).rules.allocations["few"].telescope
        log = tmp_path / "log.ecsv"
        log.write_text(format_plan(by_hand(ours, [(1, "g", FIRST_NIGHT, 300), (1, "r", FIRST_NIGHT + 450, 300)]), {}))
        later = {"start": "2024-03-11T07:00", "window": "750s", "closed": None, "observed": log, "exclude_fields": "1"}
        request = request_for(NEARBY, **options | later)
    best = best_evidence(request, {"few": SECOND_NIGHT + 450 * np.arange(2)})
    assert best.fading > 0.2 * best.twice
    assert best.evidence <= upper_bound(bound_problems(request)) < 1.2 * best.evidence


def test_the_bound_counts_a_fade_that_only_two_telescopes_together_can_see(tmp_path):
    first = profile_with_fields(tmp_path, [(159, 11)])
    (tmp_path / "other").mkdir()
    second = tmp_path / "other/few.toml"
    profile_with_fields(second.parent, [(161, 12)])
    second.write_text(second.read_text().replace('"few"', '"other"'))
    closed = {"few": "2024-03-10T07:12:30/2024-03-12T00:00", "other": "2024-03-10T00:00/2024-03-11T07:00"}
    with coarse(2**9):
        request = request_for(NEARBY, telescope=[first, str(second)], **TWO_NIGHTS | {"closed": closed})
    two_s = 450 * np.arange(2)
    best = best_evidence(request, {"few": FIRST_NIGHT + two_s, "other": SECOND_NIGHT + two_s})
    assert best.fading > 0.2 * best.twice
    assert best.evidence <= upper_bound(bound_problems(request)) < 1.3 * best.evidence


@pytest.mark.parametrize("objective", ["evidence", "coverage"])
def test_a_nightly_cap_lowers_the_bound_as_the_same_total_does(objective):
    sky = blob(160, 30, sigma_deg=14, mpc=100, order=5)
    options = {"start": START, "window": "26h", "closed": "2024-03-10T09:00/2024-03-11T07:00", "objective": objective}
    with coarse(2**9):
        free, total, nightly = (
            upper_bound(bound_problems(request_for(sky, **options | cap)))
            for cap in ({}, {"max_time": "1h"}, {"max_nightly": "30m"})
        )
    assert 0.7 * total < nightly < 1.02 * total < 0.9 * free
