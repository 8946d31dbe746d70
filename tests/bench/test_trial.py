import shutil

import numpy as np
import pytest
from support import blob, request_for

from mushroom_plan.bench import campaign, store, trial
from mushroom_plan.bench.arms import make_arms
from mushroom_plan.bench.cases import Case, find_maps
from mushroom_plan.bench.measure import injections_for


def job_for(path, tmp_path, **given):
    (arm,) = make_arms({"strategy": ["greedy"], "max_time": ["20m"], **given}, [], False)
    (case,) = (Case(each, 0) for each in find_maps([path]))
    whole = campaign.Campaign([case], {arm.name: campaign.stage_arm(arm)}, store.Store(tmp_path), {})
    job = whole.step(case, arm.name)
    return job.spec, {trial.MAP_NAME: path.read_bytes(), **job.files}


def test_a_job_for_a_network_carries_every_file_that_it_needs(three_maps, tmp_path):
    home = shutil.copytree(store.PACKAGE / "telescope/profiles", tmp_path / "home")
    profile = (home / "ztf.toml").read_text().replace('name = "ztf"', 'name = "twin"')
    (home / "twin.toml").write_text(profile.replace('"ztf-fields.csv"', f'"{home}/ztf-fields.csv"'), "utf-16")
    (home / "my curve.csv").write_text("days,mag\n0,-16\n")
    given = {"telescope": ["ztf", str(home / "twin.toml")], "model": [str(home / "my curve.csv")]}
    job = job_for(three_maps / "c.fits", tmp_path, **given)
    shutil.rmtree(home)
    record = trial.carry_out(*job)
    assert "error" not in record, record
    assert list(record["time_by_telescope_s"]) == ["ztf", "twin"]
    assert all(0 < seconds <= 1200 for seconds in record["time_by_telescope_s"].values())
    assert record["twice_my curve"] > 0.1


@pytest.mark.parametrize(
    ("change", "kind", "message"),
    [
        ({"software": {"code": "other"}}, "fatal", "where this campaign has other"),
        ({"checksum": "other"}, "error", "the map changed"),
        ({"kind": "crash"}, "error", "failed ('crash'): KeyError"),
    ],
)
def test_a_job_that_cannot_be_trusted_gives_no_scores(three_maps, tmp_path, change, kind, message):
    spec, files = job_for(three_maps / "a.fits", tmp_path)
    record = trial.carry_out(spec | change, files)
    assert list(record) == [kind] and message in record[kind]


def test_every_telescope_gets_the_same_injections():
    skymap = blob(sigma_deg=25, order=4)
    requests = [request_for(skymap, telescope=name, max_time="10m") for name in ("ztf", "decam")]
    assert len(requests[0].scorer.sources) != len(requests[1].scorer.sources)
    ours, theirs = map(injections_for, requests)
    assert np.array_equal(ours.sources.index, theirs.sources.index)
    assert np.array_equal(ours.modulus, theirs.modulus)
