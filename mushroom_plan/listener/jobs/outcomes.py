"""Record a job's answer in the store: the next step, a plan to adopt, a retry, or the end of trying."""

import time

from ..state import campaigns, events
from ..state.store import Row
from ..station import Station
from .orders import contemporaries
from .task import Answer, Task

# For each kind of failure, the pause before each further try.
RETRY_PAUSES_S = {"crashed": (0, 0, 5), "unavailable": (2, 10, 30, 60, 300, 600), "refused": ()}


def record_answer(station: Station, alert: Row, task: Task, answer: Answer) -> str:
    """Part of the caller's transaction. It returns a line for the log."""
    store = station.store
    reason = station.config.redacted(answer.reason)
    if answer.outcome in RETRY_PAUSES_S:
        return _record_failure(station, alert, reason, RETRY_PAUSES_S[answer.outcome])
    if answer.outcome == "drawn":
        store.update("alerts", alert["id"], step=None)
        return f"wrote the report (warning: {reason})" if reason else "wrote the report"
    if answer.outcome == "provisional":
        if not reason:
            events.provisional(station, alert)
        store.update("alerts", alert["id"], step="final", tries=0, reason="it has a provisional plan")
        return "wrote a provisional plan"
    if answer.outcome != "declined" and _is_stale(station, alert, task):
        return "another event's plan changed meanwhile; planning again"
    if answer.outcome == "planned":
        reason = events.adopt(station, alert, answer, task.clock_s)
    elif answer.outcome == "unchanged":
        _record_no_change(station, alert, task)
    else:
        events.decline(station, alert, reason, True, answer.summary)
    step = "report" if answer.summary and station.config.report else None
    store.update("alerts", alert["id"], outcome=answer.outcome, reason=reason, step=step, tries=0)
    return f"{answer.outcome}: {reason}"


def _is_stale(station: Station, alert: Row, task: Task) -> bool:
    """Whether the other events' plans are no longer those that the job planned around."""
    known = {(other.event, other.adopted) for other in task.others if other.adopted}
    names = [other["event"] for other in contemporaries(station, alert, task.clock_s)]
    standing = {(name, adopted) for name in names if (adopted := station.store.event(name)["adopted"])}
    return standing != known


def _record_no_change(station: Station, alert: Row, task: Task) -> None:
    """The job has removed its folder, so the revision's number is free again."""
    store = station.store
    store.update("alerts", alert["id"], revision=None)
    store.write("UPDATE events SET revisions = revisions - 1 WHERE name = ?", alert["event"])
    campaigns.schedule_next_night(station, alert["event"], task.clock_s)


def _record_failure(station: Station, alert: Row, reason: str, pauses_s: tuple[int, ...]) -> str:
    store = station.store
    drawing = alert["step"] == "report"
    if alert["tries"] < len(pauses_s):
        changes = {"tries": alert["tries"] + 1, "due_s": time.time() + pauses_s[alert["tries"]]}
        store.update("alerts", alert["id"], reason=alert["reason"] if drawing else reason, **changes)
        if alert["tries"] == 1 and not drawing:  # twice is no accident, and someone may want to step in
            text = f"planning {alert['event']} has failed twice: {reason}; it will be tried again"
            station.tell("failure", f"retry:{alert['fingerprint']}", text)
        return f"warning: {reason}; trying again"
    store.update("alerts", alert["id"], step=None)
    if drawing:
        return f"warning: there is no report: {reason}"
    store.update("alerts", alert["id"], outcome="failed", reason=reason)
    events.give_up(station, alert, reason)
    return f"failed: {reason}"
