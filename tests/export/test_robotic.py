"""The exports for robotic telescopes: LCO's request group and the TOM Toolkit's target list."""

import csv
import json
from dataclasses import replace
from itertools import pairwise

import pytest
from astropy.time import Time
from planner_support import PATIENT, coarse
from support import blob

import mushroom_plan as mp
from mushroom_plan.export.formats import render
from mushroom_plan.export.source import from_result
from mushroom_plan.settings import read_settings

ONE_METRE = {
    "name": "lco",
    "site": {"latitude_deg": 30.68, "longitude_deg": -104.01},
    "camera": {"shape": "rectangle", "size_deg": [0.44, 0.44]},
    "filters": {"g": {"zenith_mag": 21}, "r": {"zenith_mag": 21}},
}


@pytest.fixture(scope="module")
def source():
    sky = replace(blob(sigma_deg=0.3, order=9, mpc=None), name="S240310a")
    with coarse():
        options = {"strategy": "greedy", "time_limit": PATIENT, "max_time": "1h", "filters": "g,r,g"}
        return from_result(mp.plan(sky, telescope=ONE_METRE, lco_proposal="KEY2024A-001", **options))


def request_group(source):
    return json.loads(render(["lco"], source)["lco-lco.json"])


@pytest.mark.parametrize("options", [{}, {"lco_instrument": "qhy600", "lco_mode": "time_critical"}])
def test_the_request_group_passes_lcos_schema(source, options):
    ocs = pytest.importorskip("aeonlib.ocs", reason="aeonlib needs Python 3.12")
    group = ocs.RequestGroup.model_validate(request_group(replace(source, settings=read_settings(options))))
    assert len(group.requests) == len(source.plan)


def test_each_exposure_is_a_request_whose_window_holds_it_and_keeps_the_revisit(source, notes):
    group = request_group(source)
    assert (group["proposal"], group["operator"]) == ("KEY2024A-001", "MANY")
    starts_by_target = {}
    for row, request in enumerate(group["requests"]):
        (configuration,) = request["configurations"]
        (exposure,) = configuration["instrument_configs"]
        opens_s, closes_s = Time(list(request["windows"][0].values())).unix
        assert opens_s <= source.plan.start_s[row] and source.plan.end_s[row] <= closes_s
        assert closes_s - opens_s >= exposure["exposure_time"] + 299
        assert exposure["optical_elements"]["filter"] == source.plan.filter[row] + "p"
        assert configuration["target"]["dec"] == pytest.approx(source.plan.dec_deg[row], abs=1e-5)
        starts = starts_by_target.setdefault(configuration["target"]["name"], [])
        starts.append((opens_s, closes_s - exposure["exposure_time"]))
    gaps_s = [after[0] - before[1] for starts in starts_by_target.values() for before, after in pairwise(starts)]
    was_warned = any("lengthened" in note for note in notes)
    assert min(gaps_s) >= (1800 - 303 if was_warned else 1800 - 3)


def test_a_camera_or_a_filter_that_lco_lacks_is_pointed_out(source, notes):
    wide = replace(source.telescopes["lco"].footprint, size_deg=(2, 2))
    request_group(replace(source, telescopes={"lco": replace(source.telescopes["lco"], footprint=wide)}))
    assert any("covers less than the plan" in note for note in notes)
    with pytest.raises(mp.InputError, match="no filter for lco's J"):
        request_group(replace(source, plan=replace(source.plan, filter=source.plan.filter.astype(object) * 0 + "J")))


def test_the_target_list_has_each_field_once_with_its_visits(source):
    targets = list(csv.DictReader(render(["tom"], source)["lco-tom.csv"].splitlines()))
    assert len({target["name"] for target in targets}) == len(targets) == len(set(source.plan.field_id))
    assert [key for key in targets[0] if key.startswith("name")] == ["name"]  # the toolkit takes others as aliases
    for target in targets:
        visits = source.plan[source.plan.field_id == int(target["field_id"])]
        assert (target["type"], float(target["ra"])) == ("SIDEREAL", pytest.approx(visits.ra_deg[0], abs=1e-5))
        assert target["visit_filters"].split() == visits.filter.tolist()
