"""Keep ZTF's queues in line with the plans in force: an outbox in the store, and the thread that empties it.

    new --> sending --> sent --> gone        or, if its window closes first, expired

A queue is marked `sending` before the request goes out, and stays so for as long as ZTF may have it without our
knowing, as after a crash or a time-out. Such a queue is looked for in ZTF's list before it is sent again, and it counts
against the cap meanwhile. So none is doubled and none forgotten.
"""

import json
import time
from collections.abc import Sequence
from functools import partial

from ...util.times import brief_duration, from_mjd
from ..config import Kowalski
from ..jobs.task import PlannedQueue, Stretch
from ..state.store import Row, Store
from ..station import Fault, Station
from . import kowalski as client
from .transport import Undelivered, retry_after_s

# The queues that need a request. One that is `gone` and has a `due_s` needs a second look; see `_withdraw`.
_TO_DO = "(state IN ('new', 'sending') OR state = 'sent' AND NOT wanted OR state = 'gone' AND due_s)"
_LONGEST_PAUSE_S = 60.0
_IN_FLIGHT_S = 120.0  # a request that timed out may still be carried out for this long
_POLL_S = 0.1
_DISK_PAUSE_S = 2.0


def enqueue(station: Station, alert: Row, queues: Sequence[PlannedQueue], refund_s: float = 0.0) -> None:
    """Part of the transaction that adopts a plan. `refund_s` is time that was sent, and that the logs show unused.

    The plan was made within the cap, so the test here is a last guard.
    """
    kowalski = station.config.kowalski
    if kowalski is None or alert["mock"]:
        return
    asked_s = sum(target["exposure_time"] for queue in queues for target in queue.body["targets"])
    left_s = max(time_left_s(station.store, kowalski, alert["event"], time.time()) + refund_s, 0)
    if asked_s > left_s:
        text = f"{alert['event']} needs {brief_duration(asked_s)} of ZTF, and max_time leaves {brief_duration(left_s)}"
        station.tell("failure", f"cap:{alert['fingerprint']}", f"{text}; its queues were not sent")
        return
    for queue in queues:
        start_s, end_s = map(from_mjd, queue.body["validity_window_mjd"])
        station.store.insert(
            "queues",
            event=alert["event"],
            revision=alert["revision"],
            name=queue.body["queue_name"],
            body=json.dumps(queue.body),
            start_s=start_s,
            end_s=end_s,
            first_s=queue.first_s,
            last_s=queue.last_s,
            time_s=queue.time_s,
        )


def stretches_run(store: Store, event: str, now_s: float, confirmed: bool) -> list[Stretch]:
    """The parts of an event's plans that ZTF has had time to take, from queues that it surely had or only may have."""
    query = "SELECT * FROM queues WHERE event = ? AND sent_s IS NOT NULL AND confirmed = ?"
    return [
        Stretch(queue["revision"], queue["first_s"], min(queue["start_s"] + open_s, queue["last_s"]))
        for queue in store.rows(query, event, confirmed)
        if (open_s := _open_s(queue, now_s))
    ]


def time_left_s(store: Store, kowalski: Kowalski, event: str, now_s: float) -> float:
    """The cap holds for an event, however often it is replanned. This is negative if the cap has been passed."""
    queues = store.rows("SELECT * FROM queues WHERE event = ? AND sent_s IS NOT NULL", event)
    return kowalski.max_time_s - sum(min(_open_s(queue, now_s), queue["time_s"]) for queue in queues)


def _open_s(queue: Row, now_s: float) -> float:
    """For how long ZTF has held a queue within its window."""
    return max(min(queue["end_s"], queue["gone_s"] or now_s) - max(queue["start_s"], queue["sent_s"]), 0)


def due(store: Store, by_s: float) -> list[Row]:
    """Deletions first. A new queue waits until those that it replaces are gone, or ZTF would take both."""
    queues = store.rows(f"SELECT * FROM queues WHERE {_TO_DO} ORDER BY wanted, start_s")
    leaving = [queue for queue in queues if not queue["wanted"] and queue["state"] != "gone"]

    def must_wait(queue: Row) -> bool:
        return queue["wanted"] and any(
            old["event"] == queue["event"] or (old["start_s"] < queue["end_s"] and queue["start_s"] < old["end_s"])
            for old in leaving
        )

    return [queue for queue in queues if queue["due_s"] <= by_s and not must_wait(queue)]


def run(station: Station) -> None:
    pause_s = 0.0
    while not station.stopping.wait(pause_s):
        worked = station.attempt("record ZTF's queues", partial(_serve_next, station))
        pause_s = _POLL_S if worked else _DISK_PAUSE_S


def _serve_next(station: Station) -> None:
    store = station.store
    kowalski = station.config.kowalski
    assert kowalski is not None
    queue = next(iter(due(store, time.time())), None)
    if queue is None or (queue["wanted"] and not station.up_to_date):
        return
    try:
        if queue["state"] == "gone":
            _look_again(store, kowalski, queue)
        elif queue["wanted"]:
            _deliver(station, kowalski, queue)
        else:
            _withdraw(store, kowalski, queue)
    except Undelivered as error:
        due_s = time.time() + min(retry_after_s(queue["tries"]), _LONGEST_PAUSE_S)
        query = "UPDATE queues SET tries = tries + 1, due_s = ? WHERE id = ? AND wanted = ?"
        store.write(query, due_s, queue["id"], queue["wanted"])  # a retraction meanwhile must not wait
        verb = "take" if queue["wanted"] else "delete"
        cause = f"Kowalski did not {verb} {queue['name']}: {error}"
        station.set_fault("kowalski", Fault(cause, "it will be tried again"))
        return
    station.log(f"{queue['name']}: {store.row('SELECT state FROM queues WHERE id = ?', queue['id'])['state']}")
    if not store.row(f"SELECT 1 FROM queues WHERE {_TO_DO} AND tries"):
        station.clear_fault("kowalski")


def _deliver(station: Station, kowalski: Kowalski, queue: Row) -> None:
    store = station.store
    now_s = time.time()
    if queue["state"] == "sending" and _found_at_ztf(store, kowalski, queue):
        return
    # ZTF drops a queue once it is empty, so one that is absent may have been taken to the end.
    may_have_run = queue["sent_s"] is not None and _open_s(queue, now_s) >= queue["time_s"]
    if queue["end_s"] > now_s and not may_have_run:
        _send(store, kowalski, queue)
        return
    fate = "expired before ZTF accepted it"
    if queue["sent_s"] is not None:
        fate = "may or may not have been taken by ZTF, and will not be sent again"
    with store.transaction():
        store.update("queues", queue["id"], state="expired")
        station.tell("failure", f"expired:{queue['name']}", f"{queue['name']} {fate}")


def _found_at_ztf(store: Store, kowalski: Kowalski, queue: Row) -> bool:
    """Settle an earlier request that was left in doubt. Once the window has closed, it may stay in doubt."""
    try:
        found = queue["name"] in client.list_queues(kowalski)
    except Undelivered:
        if queue["end_s"] > time.time():
            raise
        return False
    if found:
        store.update("queues", queue["id"], state="sent", confirmed=True, sent_s=_held_since_s(queue))
    return found


def _held_since_s(queue: Row) -> float:
    """For a queue that turns out to be at ZTF."""
    return queue["sent_s"] or queue["tried_s"] or min(queue["start_s"], time.time())


def _send(store: Store, kowalski: Kowalski, queue: Row) -> None:
    now_s = time.time()
    with store.transaction():
        if not store.row("SELECT wanted FROM queues WHERE id = ?", queue["id"])["wanted"]:
            return
        store.update("queues", queue["id"], state="sending", sent_s=now_s, tried_s=now_s)
    try:
        client.send(kowalski, json.loads(queue["body"]))
    except client.InDoubt:
        raise
    except Undelivered as error:
        store.update("queues", queue["id"], sent_s=None)  # it is not at ZTF, so it must not count
        if error.is_final:  # nor can this request bring it there later
            store.update("queues", queue["id"], state=queue["state"], tried_s=queue["tried_s"])
        raise
    store.update("queues", queue["id"], state="sent", confirmed=True)


def _withdraw(store: Store, kowalski: Kowalski, queue: Row) -> None:
    """A queue in doubt that is not there may yet arrive, so it gets a second look once that is no longer possible."""
    changes = {"due_s": 0.0, "tries": 0}
    if queue["state"] != "new" and queue["end_s"] > time.time():
        was_there = client.withdraw(kowalski, queue["name"], json.loads(queue["body"])["user"])
        settled_s = (queue["tried_s"] or 0) + _IN_FLIGHT_S
        if was_there:
            changes |= {"confirmed": True, "sent_s": _held_since_s(queue)}
        elif queue["state"] == "sending" and time.time() < settled_s:
            changes["due_s"] = settled_s
    store.update("queues", queue["id"], state="gone", gone_s=time.time(), **changes)


def _look_again(store: Store, kowalski: Kowalski, queue: Row) -> None:
    name_in_use = store.row("SELECT 1 FROM queues WHERE name = ? AND wanted", queue["name"])
    if queue["end_s"] > time.time() and not name_in_use:
        client.withdraw(kowalski, queue["name"], json.loads(queue["body"])["user"])
    store.update("queues", queue["id"], due_s=0, tries=0)
