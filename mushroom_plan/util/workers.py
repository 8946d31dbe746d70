"""Run jobs side by side in child processes that can be stopped at any moment.

Solvers overrun their own time limits and ignore Ctrl-C; a process can always be killed.
"""

import contextlib
import os
import signal
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from multiprocessing.connection import Connection, Pipe, wait
from typing import Any, NoReturn

from ..errors import printable

Job = Callable[[], Iterable[Any]]


@dataclass(frozen=True)
class Stopped:
    """A job ended early; `why` completes a sentence that begins with the job's name."""

    why: str


class Workers:
    """A context in which each job is a forked process, and sends back whatever it yields."""

    def __init__(self, jobs: Mapping[str, Job]) -> None:
        self._jobs = jobs
        self._running: dict[Connection, tuple[str, int]] = {}

    def __enter__(self) -> "Workers":
        try:
            for name, job in self._jobs.items():
                receiver, sender = Pipe(duplex=False)
                parent = os.getpid()
                with warnings.catch_warnings(category=DeprecationWarning, action="ignore"):
                    pid = os.fork()
                if pid == 0:
                    _work(job, sender, parent)
                self._running[receiver] = name, pid
                sender.close()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        for receiver in list(self._running):
            self._stop(receiver)

    def results(self, deadline: float) -> Iterator[tuple[str, Any]]:
        """Each job's name and what it yields, until all are done or `time.monotonic` passes the deadline."""
        while self._running:
            ready = wait(list(self._running), min(max(deadline - time.monotonic(), 0), 3600))
            if not ready and time.monotonic() >= deadline:
                for receiver in list(self._running):
                    yield self._stop(receiver), Stopped("was stopped by --time-limit")
            for receiver in [each for each in self._running if each in ready]:
                try:
                    item = receiver.recv()
                except (EOFError, OSError):
                    item = Stopped("crashed")
                name = self._stop(receiver) if item is None or isinstance(item, Stopped) else self._running[receiver][0]
                if item is not None:
                    yield name, item

    def _stop(self, receiver: Connection) -> str:
        name, pid = self._running.pop(receiver)
        with contextlib.suppress(ProcessLookupError, ChildProcessError):
            os.kill(pid, signal.SIGKILL)
            os.waitpid(pid, 0)
        receiver.close()
        return name


def _work(job: Job, sender: Connection, parent: int) -> NoReturn:
    try:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # some solvers print, and standard output is for results
        threading.Thread(target=_end_with, args=(parent,), daemon=True).start()
        try:
            for item in job():
                sender.send(item)
            sender.send(None)
        except Exception as error:  # whatever a solver does, the other plans must survive it
            sender.send(Stopped(f"failed ({printable(error) or type(error).__name__})"))
    finally:
        os._exit(0)


def _end_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.1)
    os._exit(1)
