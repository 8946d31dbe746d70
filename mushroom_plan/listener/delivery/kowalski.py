"""Keep ZTF's queues in line with the plans in force, through Kowalski's ``/api/triggers/ztf``.

A queue is marked `sending` before it is sent. After a crash it is sent again under the same name, which ZTF refuses
with 409 if it has it; or deleted, if it is no longer wanted. So none is doubled and none forgotten.
"""

import json
import time
from collections.abc import Mapping, Sequence
from typing import Any

from ...util.times import brief_duration, from_mjd
from ..config import Kowalski
from ..state.store import Row, Store
from ..station import Station
from .transport import Undelivered, request, retry_after_s

_OPEN = "(state IN ('new', 'sending') OR state = 'sent' AND NOT wanted)"
_LONGEST_PAUSE_S = 60.0


def enqueue(station: Station, alert: Row, queues: Sequence[Mapping[str, Any]]) -> None:
    """Part of the transaction that adopts a plan."""
    if (kowalski := station.config.kowalski) is None or alert["mock"]:
        return
    asked_s = sum(target["exposure_time"] for queue in queues for target in queue["targets"])
    if asked_s > (left_s := time_left_s(station.store, kowalski, alert["event"], time.time())):
        text = f"{alert['event']} needs {brief_duration(asked_s)} of ZTF, and max_time leaves {brief_duration(left_s)}"
        station.tell("failure", f"cap:{alert['fingerprint']}", f"{text}; its queues were not sent")
        return
    for queue in queues:
        start_s, end_s = map(from_mjd, queue["validity_window_mjd"])
        place = {"event": alert["event"], "revision": alert["revision"], "start_s": start_s, "end_s": end_s}
        station.store.insert("queues", name=queue["queue_name"], body=json.dumps(queue), **place)


def spans_run(store: Store, event: str, now_s: float) -> list[tuple[str, float, float]]:
    """The revision of each queue that ZTF has had, and the stretch of that plan that it has had time to take."""
    spans = []
    for queue in store.rows("SELECT * FROM queues WHERE event = ? AND sent_s IS NOT NULL", event):
        ran_s = min(queue["end_s"], queue["gone_s"] or now_s) - max(queue["start_s"], queue["sent_s"])
        if ran_s > 0:
            spans.append((queue["revision"], queue["start_s"], queue["start_s"] + ran_s))
    return spans


def time_left_s(store: Store, kowalski: Kowalski, event: str, now_s: float) -> float:
    """The cap holds for an event, however often it is replanned."""
    return max(kowalski.max_time_s - sum(end_s - start_s for _, start_s, end_s in spans_run(store, event, now_s)), 0)


def due(store: Store, by_s: float) -> list[Row]:
    """Deletions first. An event's new queues wait until its old ones are gone, or ZTF would take both."""
    queues = store.rows(f"SELECT * FROM queues WHERE {_OPEN} ORDER BY wanted, start_s")
    replacing = {queue["event"] for queue in queues if not queue["wanted"]}
    ready = (queue for queue in queues if not (queue["wanted"] and queue["event"] in replacing))
    return [queue for queue in ready if queue["due_s"] <= by_s]


def run(station: Station) -> None:
    pause_s = 0.0
    while not station.stopping.wait(pause_s):
        pause_s = 0.1 if station.attempt("record ZTF's queues", lambda: _next(station)) else 2.0


def _next(station: Station) -> None:
    store, kowalski = station.store, station.config.kowalski
    assert kowalski is not None
    for queue in due(store, time.time())[:1]:
        try:
            if not queue["wanted"]:
                _withdraw(store, kowalski, queue)
            elif queue["end_s"] <= time.time():
                store.update("queues", queue["id"], state="expired")
                station.tell("failure", f"expired:{queue['name']}", f"{queue['name']} expired before ZTF accepted it")
            elif station.up_to_date:
                _send(store, kowalski, queue)
            else:
                return
        except Undelivered as error:
            due_s = time.time() + min(retry_after_s(queue["tries"]), _LONGEST_PAUSE_S)
            query = "UPDATE queues SET tries = tries + 1, due_s = ? WHERE id = ? AND wanted = ?"
            store.write(query, due_s, queue["id"], queue["wanted"])  # a retraction meanwhile must not wait
            verb = "take" if queue["wanted"] else "delete"
            station.trouble("kowalski", f"Kowalski did not {verb} {queue['name']}: {error}; it will be tried again")
            return
        station.log(f"{queue['name']}: {store.row('SELECT state FROM queues WHERE id = ?', queue['id'])[0]}")
        if not store.row(f"SELECT 1 FROM queues WHERE {_OPEN} AND tries"):
            station.well("kowalski")


def _send(store: Store, kowalski: Kowalski, queue: Row) -> None:
    with store.transaction():
        if not store.row("SELECT wanted FROM queues WHERE id = ?", queue["id"])[0]:
            return
        store.update("queues", queue["id"], state="sending", sent_s=queue["sent_s"] or time.time())
    try:
        _call(kowalski, "PUT", json.loads(queue["body"]))
    except Undelivered as error:
        if error.status != 409:
            store.update("queues", queue["id"], sent_s=None)  # its exposures must not be counted as taken
            raise
    store.update("queues", queue["id"], state="sent")


def _withdraw(store: Store, kowalski: Kowalski, queue: Row) -> None:
    if queue["state"] != "new" and queue["end_s"] > time.time():
        try:
            _call(kowalski, "DELETE", {"queue_name": queue["name"], "user": json.loads(queue["body"])["user"]})
        except Undelivered as error:
            # Kowalski answers alike for a queue that is not there and for a fault, so ask what is there.
            if error.status is None or queue["name"] in _names(kowalski):
                raise
    store.update("queues", queue["id"], state="gone", gone_s=time.time())


def _names(kowalski: Kowalski) -> list[str]:
    try:
        return [queue["queue_name"] for queue in json.loads(_call(kowalski, "GET", {}))["data"]]
    except (ValueError, LookupError, TypeError) as error:
        raise Undelivered("its list of queues cannot be read") from error


def _call(kowalski: Kowalski, method: str, body: Mapping[str, Any]) -> bytes:
    headers = {"Authorization": f"Bearer {kowalski.token}"}
    return request(method, f"{kowalski.url}/api/triggers/ztf", body, headers, kowalski.timeout_s)
