"""When an event is replanned without a new alert: before each later night, and when telescope time is shared anew.

A campaign's `replan_s` says when its next replan is due. It moves on only in the transaction that records a newer plan,
so a restart can neither skip a night nor plan it twice. A replan that is due becomes a row of `alerts`, and is then
solved, retried and overtaken as any alert is.
"""

import contextlib
import json
import math
import time
from collections.abc import Mapping
from functools import cache
from typing import Any

from ...planner.request import OLD_EVENT_S
from ...settings import read_settings
from ...telescope.model import Telescope
from ...telescope.profile import load_telescope
from ...util.times import DAY_S, parse_time
from ..config import Config
from ..delivery.messages import chances_of
from ..jobs.task import NIGHT, SHARED
from ..nights import dusk_s
from ..station import Station
from .folders import SUMMARY
from .store import Row, Store

SOURCE = "campaign"
# The logs are read once more before the night after a campaign's end, in case its last night has to be made up.
_LAST_LOOK_S = DAY_S
_LATEST_LOOK_S = 2 * DAY_S  # a listener that was away for longer lets that go
_REASONS = {NIGHT: "its next night is near", SHARED: "telescope time is being shared anew"}


def is_replan(alert: Row) -> bool:
    return alert["source"] == SOURCE


def clock_s(alert: Row) -> float:
    """Now; but a replay of an old event is planned as it would have been when the alert was sent."""
    now_s = time.time()
    if is_replan(alert):
        return alert["sent_s"] if now_s - alert["sent_s"] > OLD_EVENT_S else now_s
    if alert["event_s"] is None or now_s - alert["event_s"] <= OLD_EVENT_S:
        return now_s
    if now_s - alert["sent_s"] > OLD_EVENT_S:
        return max(alert["event_s"], alert["sent_s"])
    return alert["event_s"]


def record_plan(station: Station, alert: Row, summary: Mapping[str, Any], squeezed: bool, planned_at_s: float) -> None:
    """An alert's plan begins the campaign afresh, and a replan carries it on."""
    store = station.store
    earlier = store.campaign(alert["event"])
    start_s, until_s = (parse_time(summary["window"][edge], "window") for edge in ("start", "end"))
    first_s = summary["first_exposure"] and parse_time(summary["first_exposure"], "first exposure")
    if earlier and earlier["first_s"] is not None and earlier["first_s"] < planned_at_s:
        first_s = earlier["first_s"]
    store.write("DELETE FROM campaigns WHERE event = ?", alert["event"])
    store.insert(
        "campaigns",
        event=alert["event"],
        alert=alert["id"],
        active=True,
        start_s=earlier["start_s"] if is_replan(alert) else start_s,
        end_s=earlier["end_s"] if is_replan(alert) else until_s,
        until_s=until_s,
        first_s=first_s,
        objective=summary["objective"],
        chances=json.dumps(chances_of(summary)),
        squeezed=squeezed,
    )
    schedule_next_night(station, alert["event"], planned_at_s)


def schedule_next_night(station: Station, event: str, planned_at_s: float) -> None:
    """Set the next replan. The first night needs none, as nothing has been taken that could change its plan."""
    store = station.store
    campaign = store.campaign(event)
    has_no_queues = store.event(event)["adopted"] is None
    first_s = math.inf if campaign["first_s"] is None else campaign["first_s"]
    if campaign["squeezed"]:  # it may have been left no time on its first night
        first_s = min(first_s, planned_at_s + DAY_S / 2)
    after_s = planned_at_s if has_no_queues else max(planned_at_s, first_s)
    replan_s = None
    if math.isfinite(after_s) and time.time() < campaign["until_s"] + _LATEST_LOOK_S:
        replan_s = _next_replan_s(station.config, after_s, campaign["until_s"] + _LAST_LOOK_S)
    store.update("campaigns", event, replan_s=replan_s, replan_stage=NIGHT)


def _next_replan_s(config: Config, after_s: float, before_s: float) -> float | None:
    telescope = _timekeeper(tuple(read_settings(config.planning).telescopes), config.kowalski is not None)
    first, last = (int(telescope.night_of(time_s + config.replan_before_s)) for time_s in (after_s, before_s))
    for night in range(first, last + 1):
        dusk = dusk_s(telescope, night)
        if dusk is not None and after_s < dusk - config.replan_before_s < before_s:
            return dusk - config.replan_before_s
    return None


@cache
def _timekeeper(telescopes: tuple[str, ...], sends_to_ztf: bool) -> Telescope:
    """A network is replanned once a day, before the night of this telescope."""
    return load_telescope("ztf" if sends_to_ztf else telescopes[0])


def ask_for_replan(store: Store, event: str, now_s: float) -> None:
    """Replan an event at once, in the time that the others leave it. A nightly replan that is due does that too."""
    campaign = store.campaign(event)
    if campaign["active"] and (campaign["replan_s"] is None or campaign["replan_s"] > now_s):
        due_s = max(now_s, store.alert(campaign["alert"])["decided_s"])  # in a replay, its own clock may be ahead
        store.update("campaigns", event, replan_s=due_s, replan_stage=SHARED)


def offer_freed_time(store: Store, giver: Row, now_s: float) -> None:
    """Replan the events that had to give way, now that one has given up telescope time."""
    if not giver["mock"]:
        query = "SELECT event FROM campaigns WHERE squeezed AND event != ? AND start_s < ? AND until_s > ?"
        for (event,) in store.rows(query, giver["event"], store.campaign(giver["event"])["until_s"], now_s):
            ask_for_replan(store, event, now_s)


def close(store: Store, alert: Row) -> None:
    """End an event's campaign. Its row stays, since what it took tonight still counts against the nightly cap."""
    campaign = store.campaign(alert["event"])
    if campaign and campaign["active"]:
        store.update("campaigns", alert["event"], active=False, replan_s=None)
        offer_freed_time(store, alert, clock_s(alert))


def start_due_replans(station: Station) -> None:
    """An event with an alert or a replan under way is left until that is done."""
    store = station.store
    now_s = time.time()
    query = """SELECT * FROM campaigns WHERE replan_s <= ? AND NOT EXISTS
               (SELECT 1 FROM alerts WHERE alerts.event = campaigns.event AND outcome = 'waiting')
               ORDER BY replan_s, event"""
    if not store.row(query, now_s):
        return
    with store.transaction():
        for campaign in store.rows(query, now_s):
            if campaign["replan_stage"] == NIGHT and now_s > campaign["until_s"] + _LATEST_LOOK_S:
                store.update("campaigns", campaign["event"], replan_s=None)
            else:
                _insert_replan(station, campaign, now_s)


def _insert_replan(station: Station, campaign: Row, now_s: float) -> None:
    store = station.store
    stage = campaign["replan_stage"]
    last = store.alert(campaign["alert"])
    unique = f"{stage}-{now_s:.6f}"
    store.insert(
        "alerts",
        source=SOURCE,
        origin=campaign["event"],
        digest=unique,
        fingerprint=unique,
        received_s=now_s,
        sent_s=now_s if stage == NIGHT else campaign["replan_s"],
        settings=station.config.digest,
        stage=stage,
        outcome="waiting",
        reason=_REASONS[stage],
        step="final",
        **{column: last[column] for column in ("event", "mock", "priority", "event_s")},
    )


def take_over_older_plans(station: Station) -> None:
    """Give a campaign to each plan in force that was adopted before the state had any, so that it goes on."""
    query = """SELECT alerts.* FROM events JOIN alerts ON alerts.event = name AND revision = adopted
               WHERE name NOT IN (SELECT event FROM campaigns)"""
    for alert in station.store.rows(query):
        path = station.config.output / alert["event"] / alert["revision"] / SUMMARY
        with contextlib.suppress(OSError, ValueError, LookupError):  # its folder has been tidied away
            record_plan(station, alert, json.loads(path.read_bytes()), False, alert["decided_s"])
