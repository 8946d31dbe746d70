"""The process supervisor: run jobs side by side in child processes that can be stopped at any moment.

Solvers overrun their own time limits and ignore Ctrl-C, but a process can always be killed. The planner, the report,
the listener and the benchmarks all run their jobs here. A job is a function that yields its results.

With ``TOOPLAN_ONE_PROCESS=1`` in the environment, jobs run in the calling thread, one after another and with no time
limit, and their errors propagate. That suits a debugger or a profiler.
"""

import os
import pickle
import signal
import time
import traceback
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from multiprocessing.connection import Connection, wait
from typing import Any

from ..errors import printable
from . import forking
from .forking import Child, ForkServer

Job = Callable[[], Iterable[Any]]

_LONGEST_WAIT_S = 3600.0  # the system's limit on one wait is finite


@dataclass(frozen=True)
class Stopped:
    """A job ended early. `why` completes a sentence that begins with the job's name.

    `traceback` is that of the job's exception, as text. After a crash it is one line on how the process ended,
    and after a time limit it is empty.
    """

    why: str
    traceback: str = ""


def in_one_process() -> bool:
    return os.environ.get("TOOPLAN_ONE_PROCESS", "").strip().lower() not in ("", "0", "false", "no")


class Workers:
    """A context in which each job is a child process, and sends back whatever it yields.

    Any number of threads may each use their own. The children come from `server` if one is given. A job that has to
    be sent to the shared fork server and cannot be, as when it holds an open file, runs in the calling thread.
    """

    def __init__(self, jobs: Mapping[str, Job], server: ForkServer | None = None) -> None:
        self._first_jobs = jobs
        self._server = server
        self._children: dict[str, tuple[Child, Job]] = {}
        self._in_thread: dict[str, Job] = {}

    def __enter__(self) -> "Workers":
        try:
            for name, job in self._first_jobs.items():
                self.start(name, job)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        for name in list(self._children):
            self.stop(name)

    def start(self, name: str, job: Job) -> None:
        main = partial(_send_results, job)
        if self._server:
            self._children[name] = self._server.start(main), job
        elif in_one_process():
            self._in_thread[name] = job
        else:
            try:
                self._children[name] = forking.start(main), job
            except (pickle.PicklingError, ConnectionError):
                self._in_thread[name] = job

    def stop(self, name: str) -> int | None:
        """Kill a job if it is still running, and return its exit code. Nothing more is heard of it."""
        if name not in self._children:
            return None
        child, _ = self._children.pop(name)
        with child.connection:
            return child.end()

    def results(self, deadline: float) -> Iterator[tuple[str, Any]]:
        """Each job's name and what it yields, until all are done or `time.monotonic` passes the deadline."""
        while self._children or self._in_thread:
            for name in list(self._in_thread):
                yield from ((name, item) for item in _run_here(self._in_thread.pop(name), deadline))
            if not self._children:
                return
            ready = self._ready(min(max(deadline - time.monotonic(), 0), _LONGEST_WAIT_S))
            if not ready and time.monotonic() >= deadline:
                for name in list(self._children):
                    self.stop(name)
                    yield name, Stopped("was stopped by --time-limit")
            yield from self._receive(ready)

    def poll(self, timeout_s: float) -> list[tuple[str, Any]]:
        """Like `results`, but only what is there within the time-out; no job is stopped."""
        return list(self._receive(self._ready(timeout_s)))

    def _ready(self, timeout_s: float) -> list[str]:
        names = {child.connection: name for name, (child, _) in self._children.items()}
        ready = wait(list(names), timeout_s)
        return [name for connection, name in names.items() if connection in ready]

    def _receive(self, names: list[str]) -> Iterator[tuple[str, Any]]:
        for name in names:
            child, job = self._children[name]
            try:
                item = child.connection.recv()
            except (EOFError, OSError):
                code = self.stop(name)
                if code == forking.UNLOADABLE and not self._server:
                    self._in_thread[name] = job
                    continue
                item = Stopped("crashed", _exit_in_words(code))
            if item is None or isinstance(item, Stopped):
                self.stop(name)
            if item is not None:
                yield name, item


def _send_results(job: Job, parent: Connection) -> None:
    """What a child does. None marks the end of its results."""
    try:
        for item in job():
            parent.send(item)
        parent.send(None)
    except Exception as error:  # whatever a solver does, the other plans must survive it
        parent.send(_failure(error))


def _run_here(job: Job, deadline: float) -> Iterator[Any]:
    if in_one_process():
        yield from job()
        return
    try:
        for item in job():
            yield item
            if time.monotonic() >= deadline:
                yield Stopped("was stopped by --time-limit")
                return
    except Exception as error:
        yield _failure(error)


def _failure(error: Exception) -> Stopped:
    return Stopped(f"failed ({printable(error) or type(error).__name__})", "".join(traceback.format_exception(error)))


def _exit_in_words(code: int | None) -> str:
    if code is None:
        return "its fork server died"
    return str(signal.strsignal(-code)) if code < 0 else f"exit status {code}"
