"""Choose which alerts are solved next, stop those that have been overtaken, and record what comes back.

An alert has up to three steps: a first plan at once, the final plan, and the report. Each has a lane of its own, so
that a new alert's first plan never waits for another's final one.
"""

import itertools
import time
from collections.abc import Callable
from dataclasses import dataclass

from ...errors import InputError
from ..sources.intake import MOCK
from ..state import events
from ..state.folders import point_latest, tidy
from ..state.store import Row
from ..station import Station
from .orders import is_final, task_for
from .solver import Solver
from .task import Answer

_PAUSES_S = {"crashed": (0, 0, 5), "unavailable": (2, 10, 30, 60, 300, 600), "refused": ()}
_FIRST_S, _MOST_FIRSTS = 1.5, 4  # a first plan that takes longer is waiting for a download, and gives up its lane
_DISK_PAUSE_S = 2.0
_WRITING = "write plans"


@dataclass
class _Job:
    alert: Row
    step: str
    began: float
    cancelled: bool = False

    def is_wanted(self, next_step: str | None) -> bool:
        return next_step == self.step or (next_step, self.step) == ("first", "final")


class Scheduler:
    def __init__(self, station: Station) -> None:
        self._station, self._jobs, self._resume = station, dict[int, _Job](), 0.0
        self._solver, self._was_ready = Solver(station.config), False
        self._numbers = itertools.count()
        self._answers: list[tuple[_Job, Answer]] = []

    @property
    def ready(self) -> bool:
        return self._solver.ready

    @property
    def idle(self) -> bool:
        """Whether nothing is left to do but wait for a server that is down."""
        soon = self._station.store.row("SELECT 1 FROM alerts WHERE step IS NOT NULL AND due_s < ?", time.time() + 6)
        dirty = self._station.store.row("SELECT 1 FROM events WHERE dirty")
        return self.ready and not (soon or dirty or self._jobs or self._answers)

    def close(self) -> None:
        self._solver.close()

    def listen(self, timeout_s: float) -> bool:
        """Wait for the solver, and say whether anything happened. Settings that it refuses end a new listener."""
        station, was_ready = self._station, self.ready
        try:
            answers = self._solver.answers(timeout_s)
        except (EOFError, InputError) as error:
            if isinstance(error, InputError) and not self._was_ready:
                raise
            if not was_ready:
                station.trouble(
                    "solver", f"the solver cannot start: {str(error) or 'see the log'}; it will keep trying"
                )
                station.stopping.wait(2.0)
            self._solver.close()
            self._solver = Solver(station.config)
            answers = [(number, Answer("crashed", "the solver's process died")) for number in self._jobs]
        if self.ready and not was_ready:
            self._was_ready = True
            station.well("solver")
            station.log("the solver is ready")
        self._answers += [(self._jobs.pop(number), answer) for number, answer in answers]
        return bool(answers) or self.ready != was_ready

    def advance(self) -> None:
        store = self._station.store
        while self._answers:
            self._record(*self._answers[0])  # if the disk is full, it is kept for the next time
            del self._answers[0]
        to_do = store.rows("SELECT * FROM alerts WHERE step IS NOT NULL ORDER BY priority, id")
        steps = {alert["id"]: alert["step"] for alert in to_do}
        self._cancel(lambda job: not job.is_wanted(steps.get(job.alert["id"])))
        self._station.attempt("update the events' folders", self._mirror)
        if self.ready and time.monotonic() >= self._resume:
            self._start_some([alert for alert in to_do if alert["due_s"] <= time.time()])

    def _mirror(self) -> None:
        store, output = self._station.store, self._station.config.output
        solving = {job.alert["event"] for job in self._jobs.values() if job.step != "report"}
        for event in store.rows("SELECT * FROM events WHERE dirty"):
            point_latest(output, event)
            if event["name"] not in solving:
                tidy(output, event)
                with store.transaction():
                    if tuple(store.event(event["name"])) == tuple(event):
                        store.update("events", event["name"], dirty=False)

    def _cancel(self, unwanted: Callable[[_Job], bool]) -> None:
        for number, job in self._jobs.items():
            if not job.cancelled and unwanted(job):
                job.cancelled = True
                self._solver.cancel(number)

    def _start_some(self, due: list[Row]) -> None:
        """Real events go first: while one is being planned, mocks are stopped. Reports come last."""
        solves = [alert for alert in due if alert["step"] != "report"]
        if any(alert["priority"] < MOCK for alert in solves):
            solves = [alert for alert in solves if alert["priority"] < MOCK]
            self._cancel(lambda job: job.alert["priority"] == MOCK)
        busy = {job.alert["event"] for job in self._jobs.values() if job.step != "report" or not solves}
        waiting = [alert for alert in solves or due if alert["event"] not in busy]
        for step in ("final", "first", "report"):
            alert = next((each for each in waiting if each["step"] == step), None)
            alone = len(waiting) == 1 and step == "first" and not is_final(self._station, step)
            if alert and self._start(alert, step) and alone:
                self._start(alert, "final")  # with nothing else to do, it need not wait for the first plan

    def _start(self, alert: Row, step: str) -> bool:
        """Start a job if its lane is free. A less urgent job in that lane is stopped, which frees it."""
        if is_final(self._station, step) and not self._station.up_to_date:
            return False
        self._cancel(lambda job: job.step == step and job.alert["priority"] > alert["priority"])
        lane = [job for job in self._jobs.values() if job.step == step]
        stalled = step == "first" and all(time.monotonic() - job.began > _FIRST_S for job in lane)
        if len(lane) >= (_MOST_FIRSTS if stalled else 1):
            return False
        self._solver.start(number := next(self._numbers), task_for(self._station, alert, step))
        self._jobs[number] = _Job(alert, step, time.monotonic())
        return True

    def _record(self, job: _Job, answer: Answer) -> None:
        station, store = self._station, self._station.store
        if answer.outcome == "disk":
            self._resume = time.monotonic() + _DISK_PAUSE_S
            station.trouble(_WRITING, f"cannot {_WRITING}: {answer.reason}; check the disk. It will keep trying")
            return
        with store.transaction():
            alert = store.row("SELECT * FROM alerts WHERE id = ?", job.alert["id"])
            if not alert or not job.is_wanted(alert["step"]):
                return
            if answer.outcome in _PAUSES_S and (job.cancelled or job.step != alert["step"]):
                return  # we stopped it, or it ran ahead of its turn: that is no try
            line = _failed(station, alert, answer) if answer.outcome in _PAUSES_S else _done(station, alert, answer)
        station.log(f"{alert['event']} {alert['revision']}: {line}")
        if answer.outcome not in _PAUSES_S:
            station.well(_WRITING)


def _done(station: Station, alert: Row, answer: Answer) -> str:
    store, reason = station.store, station.config.redacted(answer.reason)
    if answer.outcome == "drawn":
        store.update("alerts", alert["id"], step=None)
        return f"wrote the report{f' (warning: {reason})' if reason else ''}"
    if answer.outcome == "provisional":
        if not reason:
            events.provisional(station, alert)
        store.update("alerts", alert["id"], step="final", tries=0, reason="it has a provisional plan")
        return "wrote a provisional plan"
    if answer.outcome == "planned":
        reason = events.adopt(station, alert, answer.summary or {}, answer.queues)
    else:
        events.turn_down(station, alert, reason, True, answer.summary)
    step = "report" if answer.summary and station.config.report else None
    store.update("alerts", alert["id"], outcome=answer.outcome, reason=reason, step=step, tries=0)
    return f"{answer.outcome}: {reason}"


def _failed(station: Station, alert: Row, answer: Answer) -> str:
    store, reason, pauses_s = station.store, station.config.redacted(answer.reason), _PAUSES_S[answer.outcome]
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
