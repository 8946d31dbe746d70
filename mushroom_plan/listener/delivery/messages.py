"""What the hooks are told: a JSON object whose `text` reads well on its own."""

import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ...util.times import brief_duration, iso
from ..state.store import Row

MESSAGE_VERSION = 1
Message = dict[str, Any]


def message(kind: str, key: str, text: str, **more: Any) -> Message:
    blank = dict.fromkeys(("event", "alert_type", "folder", "reason", "summary")) | {"mock": False}
    head = {"format_version": MESSAGE_VERSION, "key": key, "kind": kind, "time": iso(time.time()), "text": text}
    return head | blank | more


def about(
    alert: Row, kind: str, headline: str, reason: str, output: Path, summary: Mapping[str, Any] | None = None
) -> Message:
    """`headline` completes a sentence that begins with the event's name."""
    folder = alert["revision"] and str(output / alert["event"] / alert["revision"])
    lines = [f"{'[MOCK] ' * alert['mock']}{alert['event']} {headline}", reason[:1].upper() + reason[1:] + "."]
    if summary:
        lines += [_source(summary), f"Files: {folder}"]
    return message(
        kind,
        f"{alert['event']}:{kind}:{alert['fingerprint']}",
        "\n".join(lines),
        event=alert["event"],
        alert_type=alert["stage"],
        mock=bool(alert["mock"]),
        folder=folder,
        reason=reason,
        summary=summary,
    )


def plan_in_words(summary: Mapping[str, Any]) -> str:
    if not summary["exposures"]:
        return f"nothing can be observed: {summary['reason'].rstrip('.')}"
    chance = f"{summary['detection']['once']:.1%} chance of detection, " if summary["detection"] else ""
    busy = ", ".join(name for name, part in summary["telescopes"].items() if part["exposures"])
    return (
        f"{chance}{summary['coverage']:.1%} covered, {summary['exposures']} exposures in "
        f"{brief_duration(summary['telescope_time_s'])} on {busy}, from {_minute(summary['first_exposure'])}"
    )


def _source(summary: Mapping[str, Any]) -> str:
    distance = summary["distance_mpc"]
    away = f", at {distance['mean']:,.0f} ± {distance['std']:,.0f} Mpc" if distance else ""
    area = f"{summary['area_90_deg2']:,.{0 if summary['area_90_deg2'] >= 10 else 2}f}"
    return f"Event at {_minute(summary['event_time'])}; 90% within {area} deg²{away}."


def _minute(moment: str) -> str:
    return f"{moment[:16].replace('T', ' ')} UTC"
