from collections import Counter, defaultdict
from functools import reduce
from itertools import product

import numpy as np
import pytest

from mushroom_plan.planner.spans import even_pieces
from mushroom_plan.plans.rules import overheads_s
from mushroom_plan.survey.history import History
from mushroom_plan.survey.night import Night, darkness
from mushroom_plan.survey.run import STRATEGIES, night_span
from mushroom_plan.survey.ztf.assignment import Assignment
from mushroom_plan.survey.ztf.requests import Requests, allowances_s
from mushroom_plan.telescope.ephemeris import point
from mushroom_plan.util.times import iso

MAY_1 = 20209


@pytest.fixture(scope="module")
def runs(small, run):
    return {name: run(small("programmes", strategy=name), nights=3) for name in ("ilp", "greedy")}


def sets_of(record):
    """The (start, filter) of each visit, by programme and field."""
    plan, visits = record.taken.plan, defaultdict(list)
    for programme, field, start_s, band in zip(
        record.taken.programme, plan.field_id, plan.start_s, plan.filter, strict=True
    ):
        if programme != "spare":
            visits[programme, field].append((start_s, band))
    return visits


def complete_share(simulation):
    wanted = {each.name: Counter(each.filters) for each in simulation.survey.design.programmes}
    sets = [item for record in simulation.records for item in sets_of(record).items()]
    assert all(Counter(band for _, band in visits) <= wanted[name] for (name, _), visits in sets)
    return np.mean([Counter(band for _, band in visits) == wanted[name] for (name, _), visits in sets])


def test_looking_ahead_finds_more_volume_and_completes_more(runs):
    volume = {
        name: sum(np.sum(10 ** (0.6 * r.taken.plan.depth_mag)) for r in each.records) for name, each in runs.items()
    }
    assert volume["ilp"] > 1.05 * volume["greedy"]
    assert complete_share(runs["ilp"]) > 0.9 > complete_share(runs["greedy"])


@pytest.mark.parametrize("strategy", ["ilp", "greedy"])
def test_cadence_within_and_between_nights(runs, strategy):
    nights = [sets_of(record) for record in runs[strategy].records]
    gaps_s = np.concatenate([np.diff([at for at, _ in visits]) for night in nights for visits in night.values()])
    assert len(gaps_s) > 100 and gaps_s.min() >= 1800
    wide, fast = (
        [{field for name, field in night if name == wanted} for night in nights] for wanted in ("wide", "fast")
    )
    assert not wide[0] & wide[1] and not wide[1] & wide[2]
    assert wide[0] & wide[2] and fast[0] & fast[1]


@pytest.mark.parametrize("strategy", ["ilp", "greedy"])
def test_the_night_is_filled_and_shared_out(runs, strategy):
    simulation, used_s = runs[strategy], Counter()
    for record in simulation.records:
        plan = record.taken.plan
        for name, time_s in zip(
            record.taken.programme, plan.exposure_s + overheads_s(plan, simulation.survey.telescope), strict=True
        ):
            used_s[name] += time_s
    assert used_s.total() > 0.95 * sum(record.open_s for record in simulation.records)
    assert used_s["wide"] / (used_s["wide"] + used_s["fast"]) == pytest.approx(0.6, abs=0.04)


def test_filters_change_only_between_blocks(runs):
    for record in runs["ilp"].records:
        plan = record.taken.plan
        changes_s = plan.start_s[1:][plan.filter[1:] != plan.filter[:-1]]
        assert 1 <= len(changes_s) <= 8 and np.diff(changes_s).min(initial=1800) > 1400


def test_the_fallback_gets_only_what_the_others_cannot_use(small, run):
    """At each of its exposures, no visit that another programme takes later that night could have been taken."""
    few = small("programmes", ("[10, 55]", "[30, 37]"), ("[180, 290]", "[200, 225]"), strategy="greedy")
    taken, ztf = run(few).records[0].taken, few.telescope
    plan, is_spare = taken.plan, taken.programme == "spare"
    ready_s = np.full(len(plan), -np.inf)
    for row in np.flatnonzero(~is_spare):
        same_set = (taken.programme == taken.programme[row]) & (plan.field_id == plan.field_id[row])
        ready_s[row] = plan.start_s[:row][same_set[:row]].max(initial=-np.inf) + 1800
    waiting_in_all = 0
    for row in np.flatnonzero(is_spare[1:]) + 1:
        free_s = plan.end_s[row - 1]
        is_waiting = ~is_spare & (np.arange(len(plan)) > row) & (plan.field_id != plan.field_id[row - 1])
        ready = plan[is_waiting & (ready_s <= free_s)]
        time_s = np.linspace(free_s, free_s + ztf.mount.longest_overhead_s + 150, 5)[:, None]
        margins = ztf.limits.margins_deg(point(ztf.site, ready.ra_deg, ready.dec_deg, time_s))
        assert not (reduce(np.minimum, margins.values()) > 0.05).all(axis=0).any()
        waiting_in_all += is_waiting.sum()
    assert waiting_in_all > 0


def test_the_fallback_takes_no_time_from_the_integer_programme(small, run, runs):
    """Each stretch of it may run over its block by one exposure, and that is all that the others may lose."""
    spare = '[[programme]]\nname = "spare"'
    alone = run(small("programmes", (spare, spare + "\nmonths = [1]"))).records[0].taken.programme
    is_spare = runs["ilp"].records[0].taken.programme == "spare"
    stretches = np.sum(is_spare & ~np.r_[False, is_spare[:-1]])
    assert "spare" not in alone and np.sum(~is_spare) >= len(alone) - stretches


def test_the_fallback_gets_a_night_that_no_other_programme_wants(small, run):
    out_of_season = small("programmes", ("gap_nights = 2", "months = [6]"), ("[180, 290]", "[350, 20]"))
    record = run(out_of_season).records[0]
    assert set(record.taken.programme) == {"spare"} and record.taken.spent_s.sum() > 0.9 * record.open_s


def test_the_fallback_fills_the_wait_for_a_revisit(small, run):
    few = small("programmes", ("gap_nights = 2", "months = [6]"), ("[180, 290]", "[200, 225]"))
    record = run(few).records[0]
    assert "fast" in record.taken.programme and record.taken.spent_s.sum() > 0.95 * record.open_s


def test_requests_missed_under_cloud_are_taken_later(small, run, runs, tmp_path):
    clear = runs["ilp"].records[0]
    begin_s = clear.taken.plan.start_s[0] + 7200
    (tmp_path / "cloud.csv").write_text(f"start,end\n{iso(begin_s)},{iso(begin_s + 3600)}\n")
    simulation = run(small("programmes"), weather=str(tmp_path / "cloud.csv"))
    plan, before = simulation.records[0].taken.plan, clear.taken.plan.end_s < begin_s - 300
    assert not ((plan.end_s > begin_s) & (plan.start_s < begin_s + 3600)).any()
    assert np.array_equal(plan.start_s[: before.sum()], clear.taken.plan.start_s[before])  # it did not see it coming
    cut = {
        key
        for key, visits in sets_of(clear).items()
        if visits[0][0] < begin_s and any(0 < at - begin_s < 3600 for at, _ in visits)
    }
    assert cut and np.mean([len(sets_of(simulation.records[0])[key]) == len(sets_of(clear)[key]) for key in cut]) > 0.7


def test_a_revisit_time_longer_than_a_block_is_planned_for(small, run):
    simulation = run(small("programmes", more="[blocks]\nrevisit_min = 80"))
    gaps_s = np.concatenate([np.diff([at for at, _ in visits]) for visits in sets_of(simulation.records[0]).values()])
    assert gaps_s.min() >= 4800 and complete_share(simulation) > 0.85


def test_a_programme_that_is_behind_catches_up_within_the_month(small, run, tmp_path):
    from mushroom_plan.survey.history import format_history

    alone = small("programmes", ("gap_nights = 2", "months = [1]"))
    shares = []
    for start in ("2025-05-01", "2025-04-30"):
        (tmp_path / "history.json").write_text(format_history(run(alone, start=start).history))
        taken = run(small("programmes"), start=None, history=tmp_path).records[0].taken
        shares.append(np.mean(taken.programme[taken.programme != "spare"] == "wide"))
    assert shares[0] > 0.85 and shares[1] == pytest.approx(0.6, abs=0.07)


def test_allowances_pass_on_what_a_programme_cannot_use():
    share, nothing, plenty = np.array([0.5, 0.3, 0.2, 0.0]), np.zeros(4), np.full(4, 1e4)
    assert allowances_s(share, nothing, plenty, 100) == pytest.approx([50, 30, 20, 0])
    assert allowances_s(share, np.array([100.0, 0, 0, 0]), plenty, 100) == pytest.approx([0, 60, 40, 0], abs=1e-6)
    assert allowances_s(share, nothing, np.array([10, 1e4, 1e4, 1e4]), 100) == pytest.approx([10, 54, 36, 0])


def test_the_assignment_is_the_best_that_brute_force_finds(small):
    text = 'telescope = "ztf"\n[[programme]]\nname = "a"\nshare = 1\nfilters = ["g", "r"]\nexposure_s = 600\n'
    survey = small(text + "fields = [530, 580, 630, 680, 720]")
    telescope, span = survey.telescope, night_span(survey, MAY_1)
    dusk_s = darkness(telescope, span)[0][0]
    free = {"ztf": [(dusk_s + 3 * 3600, dusk_s + 5 * 3600)]}
    requests = Requests(telescope, survey.design, Night(MAY_1, span, 0, 0, free, free, {}, {}), History("a", MAY_1))
    (begin_s, end_s), pattern = even_pieces(free["ztf"], 1800), np.array([0, 0, 1, 1])
    fields = requests.state.fields[requests.row]
    pointing = point(telescope.site, fields.ra_deg[:, None], fields.dec_deg[:, None], (begin_s + end_s) / 2)
    depths = [telescope.filters[name].depth.limit_mag(pointing, 600.0) for name in "gr"]
    weight = 10 ** (0.6 * np.where(pattern == 0, *depths)) * requests.up.throughout(begin_s, end_s)

    def value(choice):
        visits = [(field, block) for field, pair in enumerate(choice) for block in pair]
        fits = max(Counter(block for _, block in visits).values(), default=0) <= 2  # of 611 s, in 1800 s
        return sum(weight[visit] for visit in visits) if fits and all(weight[visit] for visit in visits) else 0

    best = max(map(value, product([(), *product((0, 1), (2, 3))], repeat=len(fields))))
    sets, when = Assignment(requests, begin_s, end_s, pattern[:, None] == [0, 1]).visits()
    assert len(fields) == 5 and len(sets) == 8
    assert weight[sets, when].sum() == pytest.approx(best, rel=0.01)


def test_a_night_that_breaks_a_rule_is_never_kept(small, run, runs, monkeypatch):
    taken = runs["greedy"].records[1].taken
    monkeypatch.setitem(STRATEGIES, "ilp", lambda *_: taken)
    with pytest.raises(RuntimeError, match=r"broke a rule on 2025-05-01.*outside the window"):
        run(small("programmes"))
