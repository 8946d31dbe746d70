"""The bound and the planner against a search of every order of visits, on telescopes with a handful of fields."""

from functools import cache
from itertools import combinations, product

import numpy as np
import pytest
from planner_support import at, by_hand, coarse, plan, profile_with_fields
from support import blob, request_for

from mushroom_plan.plans.rules import broken_rules
from mushroom_plan.telescope.ephemeris import point

START = "2024-03-10T07:00"  # RA 157° is on the meridian, and RA 97° sets within the hour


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
        "telescope": profile_with_fields(tmp_path, rng.normal((ra + 1, 12), 3.5, (5, 2))),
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
    telescope = profile_with_fields(tmp_path, [(ra - 1, 11), (ra + 3, 13.5)])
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
