"""Turn an alert's next step into a Task, with all that the job needs to know from the store."""

import math
import time

from ...settings import read_settings
from ...util.times import DAY_S
from ..delivery import queues
from ..state import campaigns
from ..state.folders import open_revision
from ..state.store import Row
from ..station import Station
from .task import DOWNLOAD_S, PROVISIONAL, REPORT_S, Campaign, History, Stretch, Task

_SLACK_S = 120.0  # beyond a job's own limits, before it is taken to hang
_FALL_BACK_AFTER = 2  # crashes, after which the greedy strategy is used
_SOLVES_IF_SHARED = 12  # as many time limits as a job may take when it has to share out the telescopes


def is_final(station: Station, step: str) -> bool:
    """With the greedy strategy, the first plan is also the last."""
    greedy = str(station.config.planning.get("strategy")).lower() == "greedy"
    return step == "final" or (step == "first" and greedy)


def task_for(station: Station, alert: Row, step: str) -> Task:
    config = station.config
    clock_s = campaigns.clock_s(alert)
    final = is_final(station, step)
    planning = dict(config.planning)
    notes = []
    if not final:
        planning |= {"strategy": "greedy", "time_limit": "0.1s"}  # greedy always finishes; the bound is given up
        notes.append(PROVISIONAL)
    elif step == "final" and alert["tries"] >= _FALL_BACK_AFTER:
        planning["strategy"] = "greedy"
        notes.append(f"this is the greedy plan, because {alert['reason']}")
    others = [_history(station, other, clock_s) for other in contemporaries(station, alert, clock_s)] if final else []
    solving_s = read_settings(config.planning).time_limit_s * (_SOLVES_IF_SHARED if others else 1)
    return Task(
        step=step,
        final=final,
        replan=alert["stage"] if campaigns.is_replan(alert) else None,
        folder=open_revision(station.store, config.output, alert),
        clock_s=clock_s,
        lead_s=config.lead_s,
        limit_s=_SLACK_S + (REPORT_S if step == "report" else DOWNLOAD_S + solving_s),
        planning=planning,
        policy=config.policy,
        hosts=config.hosts,
        exports=config.exports,
        report=config.report,
        assume_taken=config.assume_taken,
        history=_history(station, alert, clock_s),
        others=others,
        notes=tuple(notes),
    )


def contemporaries(station: Station, alert: Row, clock_s: float) -> list[Row]:
    """The last adopted alert of each other event whose campaign may fall on the same nights. Mocks share nothing."""
    if alert["mock"]:
        return []
    settings = read_settings(station.config.planning)
    if settings.start == "event":
        start_s = settings.event_s or alert["event_s"] or clock_s
    else:
        start_s = settings.start if isinstance(settings.start, float) else clock_s
    query = """SELECT alerts.* FROM campaigns JOIN alerts ON alerts.id = campaigns.alert
               WHERE campaigns.event != ? AND NOT mock AND until_s > ? AND start_s < ? ORDER BY campaigns.event"""
    earliest_s = min(start_s, clock_s) - DAY_S  # a campaign that ended earlier tonight has used some of tonight's cap
    latest_s = max(start_s, clock_s) + settings.window_s + DAY_S
    return station.store.rows(query, alert["event"], earliest_s, latest_s)


def _history(station: Station, alert: Row, clock_s: float) -> History:
    store = station.store
    event = alert["event"]
    now_s = time.time()
    campaign = None
    if (row := store.campaign(event)) and row["active"]:
        campaign = Campaign(store.alert(row["alert"])["revision"], row["start_s"], row["end_s"], row["objective"])
    left_s = None
    if kowalski := station.config.kowalski:
        # The old queues run on while the plan is made.
        left_s = queues.time_left_s(store, kowalski, event, now_s + station.config.lead_s)
    planned = store.rows("SELECT revision, ended_s FROM alerts WHERE event = ? AND outcome = 'planned'", event)
    return History(
        home=station.config.output / event,
        event_s=alert["event_s"],
        adopted=store.event(event)["adopted"],
        campaign=campaign,
        in_force=[Stretch(revision, -math.inf, ended_s or clock_s) for revision, ended_s in planned],
        sent=queues.stretches_run(store, event, now_s, confirmed=True),
        in_doubt=queues.stretches_run(store, event, now_s, confirmed=False),
        kowalski_left_s=left_s,
        gets_queues=kowalski is not None and not alert["mock"],
    )
