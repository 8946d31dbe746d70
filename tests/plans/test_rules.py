"""A valid plan is made by hand, and each test spoils it in one way."""

from dataclasses import replace

import numpy as np
import pytest
from planner_support import at, by_hand, field_at, profile_with_fields

from mushroom_plan.plans.plan import combined
from mushroom_plan.plans.rules import Allocation, Rules, broken_rules, overheads_s, telescope_time_s
from mushroom_plan.telescope.ephemeris import point
from mushroom_plan.telescope.profile import load_telescope

ZTF = load_telescope("ztf")
T = at("2024-03-10T07:00")  # new Moon; RA 157° is on the meridian
A, B, FAR = (field_at(ZTF, ra, dec) for ra, dec in ((170, 12), (177, 12), (170, 70)))
ROWS = [(A, "g", T, 300), (B, "g", T + 320, 300), (A, "r", T + 1800, 300), (B, "r", T + 2120, 300)]


def rules(telescope=ZTF, start_s=T - 30 * 86400, end_s=T + 30 * 86400, observed=None, usable=True, **allowed):
    allocation = Allocation(telescope, **{"filters": ("g", "r"), "exposure_s": (30, 600), **allowed})
    earlier = by_hand(ZTF, observed) if observed else combined([])
    return Rules(start_s, end_s, 1800, {"ztf": allocation}, earlier, np.full(len(earlier), usable))


def broken(rows, **options):
    plan = by_hand(ZTF, rows) if isinstance(rows, list) else rows
    return [(each.rule, each.row) for each in broken_rules(plan, rules(**options))]


def test_a_valid_plan_and_an_empty_one_break_nothing():
    assert broken(ROWS, start_s=T, end_s=T + 2420, exposure_s=(300, 300), closed=((T + 620, T + 1800),)) == []
    assert broken(combined([])) == []


@pytest.mark.parametrize(
    ("options", "faults"),
    [
        ({"start_s": T + 0.1}, [("window", 0)]),
        ({"end_s": T + 2419.9}, [("window", 3)]),
        ({"closed": ((T + 619.9, T + 1800.1),)}, [("closed", 1), ("closed", 2)]),
        ({"closed": ((T + 100, T + 101),)}, [("closed", 0)]),
        ({"exposure_s": (30, 299.9)}, [("exposure", row) for row in range(4)]),
        ({"exposure_s": (300.1, 600)}, [("exposure", row) for row in range(4)]),
        ({"max_time_s": 1300}, [("max-time", 3)]),
        ({"filters": ("g", "r", "g")}, [("filters", 0), ("filters", 1)]),
        ({"filters": ("g", "r", "i")}, [("filters", 0), ("filters", 1)]),
        ({"telescope": replace(ZTF, references={"g": [A, B], "r": [A]})}, [("reference", 3)]),
        ({"observed": [(B, "i", T - 1470, 30)]}, [("revisit", 1)]),
    ],
)
def test_other_settings_are_broken(options, faults):
    assert broken(ROWS, **options) == faults


@pytest.mark.parametrize(
    ("rows", "faults"),
    [
        (ROWS[:3], [("filters", 1)]),
        ([*ROWS[:3], (B, "r", T + 2119.9, 300)], [("revisit", 3)]),
        ([ROWS[0], (B, "g", T + 308, 300), *ROWS[2:]], [("overhead", 1)]),  # only the readout
        ([ROWS[0], (B, "g", T + 200, 300), *ROWS[2:]], [("overhead", 1)]),  # they overlap
        ([ROWS[0], (B, "r", T + 440, 300), ROWS[2], (B, "g", T + 2400, 300)], [("overhead", 1)]),  # the filter
        ([ROWS[0], (FAR, "g", T + 320, 300), ROWS[2], (FAR, "r", T + 2400, 300)], [("overhead", 1)]),  # the slew
    ],
)
def test_a_spoiled_sequence_is_caught(rows, faults):
    assert broken(rows) == faults


def test_a_filter_that_was_not_asked_for_is_caught():
    """Else a plan could beat the bound, by adding exposures in a deeper filter."""
    assert broken([*ROWS, (A, "i", T + 3600, 300)]) == [("filters", 4)]
    assert broken([*ROWS, (A, "r", T + 3600, 300)]) == []
    assert broken([*ROWS, (A, "i", T + 3600, 300)], filters=()) == []  # a survey may use any


@pytest.mark.parametrize(
    ("ra", "dec", "start", "rule"),
    [
        (80, 40, "2024-03-10T02:10", "twilight"),  # the Sun reaches −12° at 02:45
        (100, 12, "2024-03-10T08:15", "airmass"),
        (260, 77, "2024-03-10T06:00", "mount"),  # high enough, but over 5.95 h from the meridian
        (182, -24, "2024-03-10T06:55", "mount"),  # in the keep-out
        (185, 0, "2024-03-25T08:00", "moon"),  # full
    ],
)
def test_each_pointing_limit_is_caught_alone(ra, dec, start, rule):
    assert broken([(field_at(ZTF, ra, dec), "g", at(start), 300)], filters=("g",)) == [(rule, 0)]


def test_a_field_may_neither_rise_nor_set_during_its_exposure():
    field, time_s = ZTF.fields[ZTF.fields.id == field_at(ZTF, 170, -17)], T + np.arange(-4 * 3600, 5 * 3600)
    rise_s, set_s = time_s[point(ZTF.site, field.ra_deg, field.dec_deg, time_s).airmass < 2.5][[0, -1]]
    for start_s, faults in ((rise_s - 2, 1), (rise_s, 0), (set_s - 300, 0), (set_s - 298, 1)):
        assert broken([(field.id[0], "g", start_s, 300)], filters=("g",)) == [("airmass", 0)] * faults


def test_a_row_must_be_a_field_of_a_known_telescope():
    plan = by_hand(ZTF, ROWS)
    assert broken(replace(plan, dec_deg=plan.dec_deg + 0.02 * (plan.field_id == B))) == [("field", 1), ("field", 3)]
    unlisted = replace(plan, field_id=np.where(plan.field_id == B, 900, A))  # between the two grids
    assert broken(unlisted, telescope=replace(ZTF, references=None)) == [("field", 1), ("field", 3)]
    assert broken(replace(plan, telescope=np.array(["ztf", "p60"] * 2))) == [("telescope", 1)]


def test_an_earlier_visit_completes_a_field_unless_it_was_spoiled():
    assert broken(ROWS[2:], observed=ROWS[:2]) == []
    assert broken(ROWS[2:], observed=ROWS[:2], usable=False) == [("filters", 0), ("filters", 1)]


def test_telescope_time_is_exposures_slews_and_filter_changes_but_not_idling():
    plan = by_hand(ZTF, [(A, "g", T, 300), (A, "g", T + 5000, 30), (A, "r", T + 9000, 100)])
    assert overheads_s(plan, ZTF).tolist() == [8, 8, 143]
    assert telescope_time_s(plan, rules()) == 430 + 159


def test_an_earlier_visit_without_a_reference_completes_nothing():
    telescope = replace(ZTF, references={"g": [A], "r": [A, B]})
    assert broken(ROWS[2:], observed=ROWS[:2], telescope=telescope) == [("reference", 1)]


def test_a_limit_may_not_be_crossed_between_the_start_and_the_middle(tmp_path):
    hour_angle_deg = float(point(ZTF.site, 160.0, 35.0, T + 150).hour_angle_deg)
    strip = f"{{ dec_deg = [30, 40], hour_angle_deg = [{hour_angle_deg - 0.1}, {hour_angle_deg + 0.1}] }}"
    few = load_telescope(profile_with_fields(tmp_path, [(160, 35)], f"[limits]\nkeep_out = [{strip}]"))
    few = replace(few, name="ztf")
    for start_s, faults in ((T, [("mount", 0)]), (T + 200, [])):
        assert broken(by_hand(few, [(1, "g", start_s, 600)]), telescope=few, filters=("g",)) == faults
