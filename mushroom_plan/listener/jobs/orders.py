"""Turn an alert's next step into a task for the solver."""

import math
import time
from itertools import pairwise

from ...settings import read_settings
from ...util.times import iso
from ..delivery import kowalski
from ..state import events
from ..state.folders import open_revision
from ..state.store import Row
from ..station import Station
from .task import DOWNLOAD_S, PROVISIONAL, REPORT_S, Task

_SLACK_S = 120.0
_FALL_BACK_AFTER = 2  # crashes


def is_final(station: Station, step: str) -> bool:
    """With the greedy strategy, the first plan is also the last."""
    greedy = str(station.config.planning.get("strategy")).lower() == "greedy"
    return step == "final" or (step == "first" and greedy)


def task_for(station: Station, alert: Row, step: str) -> Task:
    config, clock_s, final = station.config, events.clock_s(alert), is_final(station, step)
    planning, settings, notes = dict(config.planning), read_settings(config.planning), []
    if settings.start is None:
        planning["start"] = iso(round(clock_s + config.lead_s))
    if not final:
        planning |= {"strategy": "greedy", "time_limit": "0.1s"}  # greedy always finishes; the bound is given up
        notes.append(PROVISIONAL)
    elif step == "final" and alert["tries"] >= _FALL_BACK_AFTER:
        planning["strategy"] = "greedy"
        notes.append(f"this is the greedy plan, because {alert['reason']}")
    if config.kowalski:
        left_s = kowalski.time_left_s(station.store, config.kowalski, alert["event"], time.time() + config.lead_s)
        most_s = max(min(left_s, settings.max_time_s.last("ztf", math.inf)), 1)
        planning["max_time"] = [*(settings.text["max_time"] or ()), f"ztf={int(most_s)}s"]
    folder, notice = open_revision(station.store, config.output, alert)
    return Task(
        step=step,
        final=final,
        folder=folder,
        notice=notice,
        limit_s=_SLACK_S + (REPORT_S if step == "report" else DOWNLOAD_S + settings.time_limit_s),
        planning=planning,
        policy=config.policy,
        hosts=config.hosts,
        exports=config.exports,
        report=config.report,
        presumed=_presumed(station, alert, clock_s),
        presumed_on=("ztf",) if config.assume_taken == "sent" else (),
        notes=tuple(notes),
    )


def _presumed(station: Station, alert: Row, clock_s: float) -> list[tuple[str, float, float]]:
    if station.config.assume_taken != "planned":
        sent = station.config.assume_taken == "sent"
        return kowalski.spans_run(station.store, alert["event"], time.time()) if sent else []
    query = "SELECT revision, outcome, decided_s FROM alerts WHERE event = ? AND decided_s ORDER BY decided_s, id"
    turns = [*map(tuple, station.store.rows(query, alert["event"])), (None, None, clock_s)]
    return [(name, -math.inf, until_s) for (name, outcome, _), (*_, until_s) in pairwise(turns) if outcome == "planned"]
