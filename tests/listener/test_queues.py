"""The outbox of ZTF's queues against a stand-in for Kowalski, one request at a time, on a clock that stands still."""

import json
import sqlite3
import time
from contextlib import closing

import pytest
from alert_support import igwn, loopback_only
from listener_support import EMPTY_SUMMARY, TOKEN, Receivers
from support import ROOT

from mushroom_plan.listener.config import Config, Kowalski
from mushroom_plan.listener.delivery import queues
from mushroom_plan.listener.jobs.task import Answer, PlannedQueue, Stretch
from mushroom_plan.listener.policy import Policy
from mushroom_plan.listener.sources.intake import read_message, take
from mushroom_plan.listener.state import events
from mushroom_plan.listener.state.store import Store, claim, state_file
from mushroom_plan.listener.station import Station
from mushroom_plan.util.times import to_mjd

DUSK_S = 1_800_000_000.0
CAP_S = 3600
EVENT = "S240310a"


class Outbox:
    """Times are in minutes from dusk."""

    def __init__(self, folder, ztf):
        claim(folder).close()
        config = Config(folder, {}, Policy(max_age_s=1e10), (), kowalski=Kowalski(ztf.url, CAP_S, 60, TOKEN))
        self.station = Station(config, Store(folder))
        self.store = self.station.store
        self.ztf = ztf
        self.minute = -60

    def adopt(self, name, start=0, minutes=20, window=50, event=EVENT, **answer):
        data = igwn(event)
        take(self.station, "test", event, data, read_message(data))
        self.store.write("UPDATE alerts SET revision = ? WHERE event = ?", name, event)
        start_s = DUSK_S + 60 * start
        body = {
            "queue_name": f"ToO_{event}_{name}_1",
            "user": "me",
            "validity_window_mjd": [to_mjd(start_s), to_mjd(start_s + 60 * window)],
            "targets": [{"exposure_time": 60 * minutes}],
        }
        planned = [PlannedQueue(body, start_s, start_s + 60 * minutes, 60 * minutes)]
        alert = self.store.row("SELECT * FROM alerts WHERE event = ?", event)
        events.adopt(self.station, alert, Answer("planned", summary=EMPTY_SUMMARY, queues=planned, **answer), 0)

    def serve(self, minute=None):
        self.minute = self.minute if minute is None else minute
        while queues.due(self.store, time.time()):
            queues._serve_next(self.station)
        return [row["state"] for row in self.store.rows("SELECT state FROM queues ORDER BY id")]

    def used_minutes(self, minute):
        left_s = queues.time_left_s(self.store, self.station.config.kowalski, EVENT, DUSK_S + 60 * minute)
        return round((CAP_S - left_s) / 60)

    def taken(self, minute):
        return queues.stretches_run(self.store, EVENT, DUSK_S + 60 * minute, confirmed=True)

    @property
    def methods(self):
        return [request.command for request in self.ztf.requests]


@pytest.fixture
def outbox(tmp_path, monkeypatch):
    for name, value in loopback_only(tmp_path).items():
        monkeypatch.setenv(name, value)
    with Receivers() as ztf:
        outbox = Outbox(tmp_path / "out", ztf)
        monkeypatch.setattr(time, "time", lambda: DUSK_S + 60 * outbox.minute)
        yield outbox


def test_a_queue_costs_its_exposures_and_not_its_window(outbox):
    outbox.adopt("a", minutes=20, window=50)
    assert outbox.serve() == ["sent"]
    assert [outbox.used_minutes(minute) for minute in (-5, 10, 45, 500)] == [0, 10, 20, 20]
    assert outbox.taken(45) == [Stretch("a", DUSK_S, DUSK_S + 20 * 60)]


def test_the_cap_holds_over_revisions_unless_the_logs_give_time_back(outbox):
    outbox.adopt("a", minutes=50)
    outbox.serve()
    outbox.minute = 40
    outbox.adopt("b", start=41, minutes=21)
    assert outbox.serve() == ["gone"]
    outbox.adopt("c", start=41, minutes=19)
    outbox.serve()
    outbox.adopt("d", start=41, minutes=59, refund_s=40 * 60)
    outbox.serve()
    assert [name.split("_")[2] for name in outbox.ztf.accepted] == ["a", "c", "d"]


def test_an_expired_queue_is_not_sent(outbox):
    outbox.adopt("a")
    assert outbox.serve(minute=51) == ["expired"]
    assert outbox.methods == []


def test_a_lost_reply_is_settled_by_the_list(outbox):
    outbox.ztf.faults["PUT"] = ["mute"]
    outbox.adopt("a")
    assert outbox.serve() == ["sent"]
    assert outbox.methods == ["PUT", "GET"]
    assert outbox.taken(30) and not outbox.station.faults


def test_a_name_in_use_gives_400_and_counts_as_sent(outbox):
    outbox.adopt("a")
    queue = json.loads(outbox.store.row("SELECT body FROM queues")["body"])
    outbox.ztf.queues[queue["queue_name"]] = queue
    assert outbox.serve() == ["sent"]
    assert outbox.used_minutes(30) == 20


def test_a_queue_in_doubt_counts_against_the_cap_and_is_looked_for_before_it_is_sent_again(outbox):
    outbox.ztf.faults |= {"PUT": ["mute"], "GET": ["tunnel"]}
    outbox.adopt("a")
    assert outbox.serve() == ["sending"]
    assert outbox.used_minutes(30) == 20 and not outbox.taken(30)
    assert outbox.serve(minute=-58) == ["sent"]
    assert outbox.methods == ["PUT", "GET", "GET"]
    assert outbox.taken(30) and not outbox.station.faults


def test_a_queue_in_doubt_that_ztf_may_have_finished_is_not_sent_again(outbox):
    outbox.ztf.faults |= {"PUT": ["mute"], "GET": ["tunnel"]}
    outbox.adopt("a", minutes=20, window=50)
    outbox.serve()
    outbox.ztf.queues.clear()  # ZTF drops a queue once it is empty
    assert outbox.serve(minute=25) == ["expired"]
    assert len(outbox.ztf.accepted) == 1 and outbox.used_minutes(60) == 20


def test_a_request_that_arrives_after_its_queue_was_withdrawn_is_undone(outbox):
    outbox.ztf.faults["PUT"] = ["held"]
    outbox.adopt("a")
    assert outbox.serve() == ["sending"]
    outbox.adopt("b")
    assert outbox.serve() == ["gone", "sent"]
    outbox.ztf.release()
    outbox.serve(minute=-55)
    assert list(outbox.ztf.queues) == [f"ToO_{EVENT}_b_1"]


@pytest.mark.parametrize(
    ("setting", "reason"), [("token_expired", "HTTP 400 (token has expired)"), ("away", "HTTP 503")]
)
def test_a_refusal_gives_kowalskis_reason_and_costs_nothing(outbox, setting, reason):
    setattr(outbox.ztf, setting, True)
    outbox.adopt("a")
    assert outbox.serve() == ["new"]
    assert outbox.station.faults["kowalski"].cause.endswith(reason)
    assert outbox.used_minutes(30) == 0
    setattr(outbox.ztf, setting, False)
    assert outbox.serve(minute=-58) == ["sent"]


def test_a_queue_waits_until_the_event_that_it_displaces_has_left_those_minutes(outbox):
    outbox.adopt("a")
    outbox.serve()
    outbox.ztf.faults["DELETE"] = ["tunnel"]
    outbox.adopt("b", start=10, event="S240310b", displaced=[EVENT])
    assert outbox.serve() == ["sent", "new"]
    assert outbox.serve(minute=-58) == ["gone", "sent"]


def test_a_queue_that_the_release_was_resending_for_ever_is_found_and_counted(outbox, tmp_path):
    """The release took the 400 for a refusal, and cleared `sent_s` each time."""
    outbox.adopt("a")
    outbox.serve()
    queue = outbox.store.row("SELECT * FROM queues")
    columns = ("event", "revision", "name", "body", "start_s", "end_s")
    claim(tmp_path / "old").close()
    with closing(sqlite3.connect(state_file(tmp_path / "old"))) as state:
        state.executescript((ROOT / "tests/stored/1/listener.sql").read_text())
        insert = f"INSERT INTO queues ({', '.join(columns)}, state, tries) VALUES (?, ?, ?, ?, ?, ?, 'sending', 9)"
        state.execute(insert, [queue[column] for column in columns])
        state.commit()
    upgraded = Outbox(tmp_path / "old", outbox.ztf)
    assert upgraded.serve() == ["sent"]
    assert outbox.methods == ["PUT", "GET"]
    assert upgraded.used_minutes(10) == 10 and upgraded.taken(10)
