"""The division of a night between events, against enumeration."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest
from alert_support import EVENT_S

from mushroom_plan.listener.jobs import sharing
from mushroom_plan.listener.jobs.bookings import Bookings, time_by_night
from mushroom_plan.planner.request import load_telescopes
from mushroom_plan.plans.plan import combined, predicted_plan
from mushroom_plan.settings import read_settings

STEPS = 4


@pytest.mark.parametrize("seed", range(5))
def test_quotas_are_the_best_division_of_a_nights_cap(seed, monkeypatch):
    """Three events each want four equal steps of time, with falling returns, and the cap holds five steps."""
    rng = np.random.default_rng(seed)
    telescopes = load_telescopes(read_settings({}))
    fields = telescopes["ztf"].fields
    starts_s = EVENT_S + 6 * 3600 + 1800 * np.arange(STEPS)
    targets = fields[fields.rows_of(np.full(STEPS, 670))]
    plan = predicted_plan(telescopes["ztf"], targets, np.full(STEPS, "r"), starts_s, np.full(STEPS, 300.0))
    ((night, wanted_s),) = time_by_night(plan, telescopes).items()
    step_s = wanted_s / STEPS
    cap = read_settings({"max_nightly": f"{5 * step_s}s"}).max_nightly_s

    weights = rng.uniform(0.1, 1, 3)
    scores = np.cumsum(-np.sort(-rng.uniform(0, 0.2, (3, STEPS))), axis=1)  # [event, step]
    monkeypatch.setattr(sharing, "gain", lambda result: result.summary["score"])
    bids = []
    for name, weight, own in zip("abc", weights, scores, strict=True):
        curve = [{"hours": (step + 1) * step_s / 3600, "score": score} for step, score in enumerate(own)]
        wanted = SimpleNamespace(plan=plan, summary={"curve": curve, "score": own[-1]})
        bids.append(sharing._Bid(name, weight, None, wanted))
    quotas = sharing._quotas(bids, [], Bookings(telescopes, cap, combined([]), {}))

    def total(counts):
        return sum(weight * own[count - 1] for weight, own, count in zip(weights, scores, counts, strict=True) if count)

    best = max((counts for counts in itertools.product(range(STEPS + 1), repeat=3) if sum(counts) == 5), key=total)
    assert [quotas[name][night] / step_s for name in "abc"] == pytest.approx(best, abs=1e-6)
