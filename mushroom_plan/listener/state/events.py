"""The turns in an event's life. Each function is part of its caller's transaction."""

import time
from collections.abc import Mapping, Sequence
from typing import Any

from ...planner.request import OLD_EVENT_S
from ..delivery import kowalski
from ..delivery.messages import about, plan_in_words
from ..station import Station
from .store import Row

NEWEST_FIRST = "ORDER BY sent_s DESC, sequence DESC, id DESC"


def clock_s(alert: Row) -> float:
    """Now; but a replay of an old event is planned as it would have been when the alert was sent."""
    now_s = time.time()
    if alert["event_s"] is None or now_s - alert["event_s"] <= OLD_EVENT_S:
        return now_s
    return max(alert["event_s"], alert["sent_s"] if now_s - alert["sent_s"] > OLD_EVENT_S else 0)


def overtake(station: Station, alert: Row) -> None:
    """Stop planning the event's other alerts. The scheduler then kills their jobs."""
    station.store.write(
        "UPDATE alerts SET step = NULL, outcome = 'superseded', reason = ? "
        "WHERE event = ? AND outcome = 'waiting' AND id != ?",
        *(f"overtaken by the {alert['stage']} alert", alert["event"], alert["id"]),
    )


def provisional(station: Station, alert: Row) -> None:
    station.store.update("events", alert["event"], latest=alert["revision"], dirty=True)


def adopt(station: Station, alert: Row, summary: Mapping[str, Any], queues: Sequence[Mapping[str, Any]]) -> str:
    """Put a final plan in force, and return it in words."""
    known, words = station.store.event(alert["event"])["announced"], plan_in_words(summary)
    _settle(station, alert, alert["revision"], announced=True)
    kowalski.enqueue(station, alert, queues)
    kind, headline = ("update", "has a new plan") if known else ("plan", "has a plan")
    headline = f"{headline if summary['exposures'] else 'needs no exposures'} ({alert['stage']} alert)"
    station.post(about(alert, kind, headline, words, station.config.output, summary))
    return words


def turn_down(
    station: Station, alert: Row, reason: str, worth_telling: bool, summary: Mapping[str, Any] | None = None
) -> None:
    """The newest word on an event does not merit the telescope, so an earlier plan must not stay in force."""
    standing = station.store.event(alert["event"])["latest"]
    _settle(station, alert, None)
    if standing or worth_telling:
        headline = f"{'has its plan withdrawn' if standing else 'was declined'} ({alert['stage']} alert)"
        station.post(about(alert, "declined", headline, reason, station.config.output, summary))


def retract(station: Station, alert: Row) -> str:
    event = station.store.event(alert["event"])
    overtake(station, alert)
    _settle(station, alert, None)
    station.store.update("events", alert["event"], retracted=True)
    station.store.write("UPDATE alerts SET step = NULL WHERE event = ?", alert["event"])
    reason = "its plan and queues are withdrawn" if event["latest"] else "no plan was in force, and none will be made"
    if event["revisions"]:
        station.post(about(alert, "retraction", "is retracted", reason, station.config.output))
    return reason


def give_up(station: Station, alert: Row, reason: str) -> None:
    """An alert that cannot be planned has no say, so the one that it overtook gets its turn again."""
    store, standing = station.store, station.store.event(alert["event"])["latest"]
    store.write("DELETE FROM messages WHERE alert = ?", alert["id"])
    headline = f"could not be planned ({alert['stage']} alert)" + f"; the plan in {standing} stands" * bool(standing)
    station.post(about(alert, "failure", headline, reason, station.config.output))
    if standing == alert["revision"]:  # its provisional plan is still the best that there is
        return
    store.update("alerts", alert["id"], counts=False)
    newest = store.row(f"SELECT * FROM alerts WHERE event = ? AND counts {NEWEST_FIRST} LIMIT 1", alert["event"])
    if newest and store.row("SELECT 1 FROM messages WHERE alert = ?", newest["id"]):
        store.update("alerts", newest["id"], outcome="waiting", reason="a newer alert failed", step="first", tries=0)


def _settle(station: Station, alert: Row, revision: str | None, announced: bool = False) -> None:
    store, event = station.store, alert["event"]
    store.update("events", event, latest=revision, adopted=revision, dirty=True)
    if announced:
        store.update("events", event, announced=True)
    store.update("alerts", alert["id"], decided_s=clock_s(alert))
    store.write("DELETE FROM messages WHERE alert IN (SELECT id FROM alerts WHERE event = ?)", event)
    store.write("UPDATE queues SET wanted = 0, tries = 0, due_s = 0 WHERE event = ? AND wanted", event)
