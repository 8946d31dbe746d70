"""How a listener is doing, read from its store."""

import json
import shutil
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ...errors import InputError, printable
from ...util.times import DAY_S, brief_duration, iso
from ..delivery.messages import chances_in_words
from .store import Row, Store, is_claimed, state_file

STATUS_VERSION = 1
EXIT_STATUS = {"ok": 0, "warning": 1, "down": 2}
_STUCK_S = 90.0  # without a record of its health
_LATE_S = 600.0  # for an alert to be waiting
_MOST_LATE = 5  # that are named
_LOW_BYTES = 200 << 20


def status(output: Path, count: int, event: str | None = None) -> dict[str, Any]:
    """With `event`, only its alerts are listed. Otherwise skipped mocks, which come every hour, are left out."""
    if not state_file(output).is_file():
        raise InputError(f"no listener has run on {output}; give -o and the folder that `tooplan listen` was given")
    store = Store(output, read_only=True)
    with store.transaction():
        return _status(store, output, count, event)


def _status(store: Store, output: Path, count: int, event: str | None) -> dict[str, Any]:
    running = is_claimed(output)
    health = store.recall("health") or {"beat_s": time.time(), "problems": [], "sources": {}, "hooks": []}
    silent_s = time.time() - health["beat_s"]
    down = [] if running else ["the listener is not running"]
    if running and silent_s > _STUCK_S:
        down = [f"the listener has recorded nothing for {brief_duration(silent_s)}; check the disk and its log"]
    problems = [*down, *(health["problems"] if running else ()), *_warnings(store, output, health["hooks"])]
    query = "SELECT * FROM alerts WHERE {} ORDER BY id DESC LIMIT ?"
    if event:
        alerts = store.rows(query.format("event = ? COLLATE NOCASE"), event, count)
        names = [alert["event"] for alert in alerts]
    else:
        alerts = store.rows(query.format("NOT (mock IS 1 AND outcome = 'skipped')"), count)
        going_on = store.rows("SELECT event FROM campaigns WHERE active AND until_s > ?", time.time())
        names = [row["event"] for row in (*alerts, *going_on)]
    events = filter(None, map(store.event, dict.fromkeys(names)))
    return {
        "format_version": STATUS_VERSION,
        "health": "down" if down else "warning" if problems else "ok",
        "problems": problems,
        "running": running,
        "ready": running and health.get("ready", False),
        "pid": health.get("pid") if running else None,
        "started": _iso(health.get("began_s")),
        "sources": {
            name: {"heard": _iso(each["heard_s"]), "fault": each["fault"]} for name, each in health["sources"].items()
        },
        "outcomes": dict(map(tuple, store.rows("SELECT outcome, count(*) FROM alerts GROUP BY outcome"))),
        "to_do": {
            "alerts": store.row("SELECT count(*) FROM alerts WHERE step IS NOT NULL")[0],
            "folders": store.row("SELECT count(*) FROM events WHERE dirty")[0],
            "messages": sum(count for _, count in _waiting(store, health["hooks"])),
        },
        "events": {row["name"]: _event(store, row) for row in events},
        "alerts": [_alert(alert) for alert in alerts],
    }


def _waiting(store: Store, hooks: list[str]) -> list[Row]:
    rows = store.rows("SELECT hook, count(*) FROM deliveries WHERE state = 'waiting' GROUP BY hook")
    return [row for row in rows if row["hook"] in hooks]


def _warnings(store: Store, output: Path, hooks: list[str]) -> list[str]:
    now_s = time.time()
    query = """SELECT event, reason FROM alerts AS failed WHERE outcome = 'failed' AND received_s > ? AND NOT EXISTS
               (SELECT 1 FROM alerts WHERE event = failed.event AND id > failed.id AND decided_s)"""
    warnings = [f"{name} could not be planned: {reason}" for name, reason in store.rows(query, now_s - DAY_S)]
    query = "SELECT event, reason FROM alerts WHERE outcome = 'waiting' AND (tries > 1 OR received_s < ?)"
    warnings += [
        f"{name} is still waiting: {reason}" for name, reason in store.rows(query, now_s - _LATE_S)[:_MOST_LATE]
    ]
    query = "SELECT count(*) FROM alerts WHERE outcome = 'set aside' AND received_s > ?"
    if aside := store.row(query, now_s - 3600)[0]:
        warnings.append(f"messages set aside in the last hour: {aside}")
    query = """SELECT hook, fault, max(tried_s) FROM deliveries
               WHERE state = 'waiting' AND tries OR state = 'abandoned' AND tried_s > ? GROUP BY hook"""
    warnings += [f"hook {name} failed: {why}" for name, why, _ in store.rows(query, now_s - DAY_S) if name in hooks]
    if (free := shutil.disk_usage(output).free) < _LOW_BYTES:
        warnings.append(f"only {free >> 20} MiB of disk are free")
    return warnings


def _event(store: Store, event: Row) -> dict[str, Any]:
    queues = store.rows("SELECT name, state FROM queues WHERE event = ? AND state != 'gone'", event["name"])
    campaign = store.campaign(event["name"]) if event["latest"] else None
    return {
        "latest": event["latest"],
        "retracted": bool(event["retracted"]),
        "chances": json.loads(campaign["chances"]) if campaign and event["latest"] == event["adopted"] else None,
        "window_end": campaign and _iso(campaign["until_s"]),
        "next_replan": campaign and _iso(campaign["replan_s"]),
        "queues": dict(map(tuple, queues)),
    }


def _alert(alert: Row) -> dict[str, Any]:
    plain = {key: alert[key] for key in ("event", "source", "origin", "outcome", "reason", "revision")}
    return {"received": iso(alert["received_s"]), "alert_type": alert["stage"], **plain}


def _iso(time_s: float | None) -> str | None:
    return None if time_s is None else iso(time_s)


def status_text(report: Mapping[str, Any]) -> str:
    """The first line stands alone, as monitors show only that."""
    lines = [f"{report['health'].upper()}: {(report['problems'] or ['listening'])[0]}"]
    lines += [f"  also: {problem}" for problem in report["problems"][1:]]
    if report["running"] and report["started"]:
        lines.append(f"process {report['pid']}, since {_brief(report['started'])} UTC")
        for name, source in report["sources"].items():
            heard = f"heard at {_brief(source['heard'])}" if source["heard"] else "not heard from yet"
            fault = f" ({source['fault']})" if source["fault"] else ""
            lines.append(f"{name}: {heard}{fault}")
    counts = ", ".join(f"{count} {name}" for name, count in report["outcomes"].items())
    lines.append(f"alerts: {counts or 'none yet'}")
    if report["events"]:
        lines += ["", *_columns([[name, _standing(event)] for name, event in report["events"].items()])]
    rows = [
        [
            _brief(each["received"]),
            each["event"] or (Path(each["origin"]).name if each["source"] == "folder" else each["origin"]),
            each["alert_type"] or "",
            each["outcome"],
            each["reason"],
        ]
        for each in report["alerts"]
    ]
    if rows:
        lines += ["", *_columns(rows)]
    return "\n".join(map(printable, lines))


def _standing(event: Mapping[str, Any]) -> str:
    parts = [chances_in_words(event["chances"])] if event["chances"] else []
    parts.append("retracted" if event["retracted"] else f"{event['latest'] or 'no plan'} in force")
    states = list(event["queues"].values())
    parts += [f"ZTF queues {state}: {states.count(state)}" for state in dict.fromkeys(states)]
    if event["next_replan"]:
        parts.append(f"next replan {_brief(event['next_replan'])[:16]} UTC")
    return "; ".join(parts)


def _brief(moment: str) -> str:
    return moment[:19].replace("T", " ")


def _columns(rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
