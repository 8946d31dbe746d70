"""Empty a hook's outbox. Each hook has a thread, so one that fails or hangs holds up nothing else."""

import json
import time
from typing import Any

from ..config import Hook
from ..state.store import Row, Store
from ..station import Station
from .senders import deliver
from .transport import Undelivered, retry_after_s

_POLL_S = 0.05
_DISK_PAUSE_S = 1.0
_UNSTORED_PAUSE_S = 10.0  # before a warning that is held only in memory is tried again
_FOLDER_S = 2.0  # the longest that a message waits for its event's folder


def due(store: Store, hook: Hook, by_s: float) -> Row | None:
    """New messages go before retries."""
    query = "SELECT * FROM deliveries WHERE hook = ? AND state = 'waiting' AND due_s <= ? ORDER BY tries, id LIMIT 1"
    return store.row(query, hook.name, by_s)


def run(station: Station, hook: Hook) -> None:
    unrecorded: list[tuple[Row, str | None]] = []  # kept until the disk takes it, or the message would go on repeating

    def step() -> None:
        if not unrecorded and (delivery := due(station.store, hook, time.time())):
            _wait_for_folder(station, delivery["event"])
            unrecorded.append((delivery, _try_to_deliver(station, hook, json.loads(delivery["body"]))))
        if unrecorded:
            _record(station, hook, *unrecorded[0])
            unrecorded.clear()

    pause_s = 0.0
    while not station.stopping.wait(pause_s):
        worked = station.attempt(f"record what hook {hook.name} was told", step)
        pause_s = _POLL_S if worked else _DISK_PAUSE_S
        if warnings := station.unstored[hook.name]:
            news = warnings.popleft()
            if _try_to_deliver(station, hook, news):
                warnings.append(news)
                pause_s = _UNSTORED_PAUSE_S


def _wait_for_folder(station: Station, event: str | None) -> None:
    """So that a hook finds `latest` as its message describes it. News goes out even if the folder cannot be changed."""
    give_up = time.monotonic() + _FOLDER_S
    while time.monotonic() < give_up and station.store.row("SELECT 1 FROM events WHERE name = ? AND dirty", event):
        time.sleep(0.01)


def _try_to_deliver(station: Station, hook: Hook, news: dict[str, Any]) -> str | None:
    """None if it worked, and otherwise why not."""
    try:
        deliver(hook, news, station.config)
    except Undelivered as error:
        station.log(f"warning: hook {hook.name} failed on {news['key']}: {error}")
        return station.config.redacted(error)
    return None


def _record(station: Station, hook: Hook, delivery: Row, fault: str | None) -> None:
    store = station.store
    changes = {"tries": delivery["tries"] + 1, "tried_s": time.time(), "fault": fault}
    with store.transaction():
        if fault is None:
            store.update("deliveries", delivery["id"], state="delivered", body="", **changes)
        elif delivery["tries"] < hook.retries:
            store.update("deliveries", delivery["id"], due_s=time.time() + retry_after_s(delivery["tries"]), **changes)
        else:
            store.update("deliveries", delivery["id"], state="abandoned", **changes)
            if delivery["event"]:  # but not of a lost warning, which would breed warnings for ever
                text = f"hook {hook.name} never took the {delivery['kind']} of {delivery['event']}: {fault}"
                station.tell("failure", f"{hook.name}:{delivery['key']}", text)
