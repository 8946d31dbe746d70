"""`tooplan queue` against a stand-in for Kowalski."""

import io
import json
import shutil
import sys
import time

import pytest
from alert_support import EVENT_S, loopback_only
from listener_support import TOKEN, Receivers
from support import blob, write_fits

import mushroom_plan
from mushroom_plan import cli

OWNER = {"user": "night", "pi": "PI", "program_id": 2}


@pytest.fixture(scope="module")
def plans(tmp_path_factory):
    """Two plans for one event."""
    folder = tmp_path_factory.mktemp("plans")
    skymap = write_fits(folder / "map.fits", blob(sigma_deg=2, order=6))
    for name, minutes in (("first", 10), ("second", 20)):
        owner = OWNER if name == "first" else {}
        result = mushroom_plan.plan(
            skymap, strategy="greedy", objective="coverage", exposure="120s", max_time=f"{minutes}m", **owner
        )
        mushroom_plan.save(result, folder / name, report=False, export="ztf")
    return folder


@pytest.fixture
def ztf(tmp_path, monkeypatch, plans, capsys):
    def run(*args, answer=""):
        monkeypatch.setattr(sys, "stdin", io.StringIO(answer))
        code = cli.run(["queue", *map(str, args), "--url", ztf.url])
        return code, "".join(capsys.readouterr())

    monkeypatch.chdir(plans)
    monkeypatch.setattr(time, "time", lambda: EVENT_S)
    with Receivers() as ztf:
        for name, value in (loopback_only(tmp_path) | ztf.env).items():
            monkeypatch.setenv(name, value)
        ztf.run = run
        yield ztf


def exported(plans):
    return {queue["queue_name"]: queue for queue in json.loads((plans / "first/ztf-queues.json").read_text())}


def test_it_shows_and_asks_and_then_sends_lists_and_withdraws(ztf, plans):
    for flags, answer in (((), "n\n"), ((), ""), (("--dry-run", "--yes"), "")):
        code, said = ztf.run("send", "first", *flags, answer=answer)
        assert code == (0 if flags else 1) and not ztf.queues
        assert all(name in said for name in exported(plans)) and "programme 2" in said
    assert ztf.run("send", "first", answer="y\n")[0] == 0
    assert ztf.queues == exported(plans)

    assert "nothing to do" in ztf.run("send", "first", "--yes")[1]
    assert len(ztf.accepted) == len(ztf.queues)
    listed = ztf.run("list")[1]
    assert all(name in listed for name in ztf.queues) and "of shutter time" in listed and "default" not in listed
    assert ztf.run("list", "first")[1].startswith("at ZTF")
    assert ztf.run("list", "second")[1].startswith("absent")

    assert ztf.run("withdraw", "first", answer="n\n")[0] == 1 and ztf.queues
    assert ztf.run("withdraw", "first/plan.ecsv", answer="y\n")[0] == 0 and not ztf.queues


def test_a_new_plan_needs_an_owner_and_replaces_only_its_own_events_queues(ztf, plans):
    ztf.run("send", "first", "--yes")
    theirs = {"queue_name": "ToO_IC240310A_0", "validity_window_mjd": [60379.0, 60380.0], "targets": []}
    ztf.queues[theirs["queue_name"]] = theirs
    code, said = ztf.run("send", "second", "--yes")
    assert code == 2 and "--user, --pi, --program-id" in said
    code, said = ztf.run("send", "second", "--yes", "--user", "me", "--pi", "PI", "--program-id", "3")
    assert code == 0 and "overlaps ToO_IC240310A_0" in said
    assert not ztf.mixed and not ztf.queues.keys() & exported(plans) and len(ztf.queues) > 1

    code, said = ztf.run("withdraw", "--name", "default", "--name", theirs["queue_name"], "--user", "me", "--yes")
    assert code == 0 and "no ToO queue default" in said and theirs["queue_name"] not in ztf.queues


def test_a_failure_gives_kowalskis_reason_and_running_again_doubles_nothing(ztf, plans):
    ztf.token_expired = True
    code, said = ztf.run("list")
    assert code == 2 and "token has expired" in said and TOKEN not in said
    ztf.token_expired = False
    ztf.faults |= {"PUT": ["mute"], "GET": [None, "tunnel"]}
    code, said = ztf.run("send", "first", "--yes")
    assert code == 1 and "may yet have done it" in said
    assert ztf.run("send", "first", "--yes")[0] == 0
    assert ztf.accepted == list(exported(plans))


def test_an_expired_plan_is_refused(ztf, monkeypatch):
    monkeypatch.setattr(time, "time", lambda: EVENT_S + 2 * 86400)
    code, said = ztf.run("send", "first", "--yes")
    assert code == 2 and "has expired" in said and not ztf.accepted


def test_an_edited_export_is_pointed_out_and_a_retracted_event_refused(ztf, plans, tmp_path):
    folder = shutil.copytree(plans / "first", tmp_path / "S240310a/01-preliminary")
    assert "does not match" not in ztf.run("send", folder, "--dry-run")[1]
    (folder / "ztf-queues.json").write_text("[]")
    assert "does not match" in ztf.run("send", folder, "--dry-run")[1]
    (folder.parent / "RETRACTED").touch()
    code, said = ztf.run("send", folder, "--yes")
    assert code == 2 and "was retracted" in said and not ztf.accepted
