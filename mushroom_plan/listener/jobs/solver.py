"""A warm process that forks a job for each task.

Planning forks, which is unsafe in the listener with its threads, and a fresh interpreter for each alert would spend
longer importing than solving. So one process imports everything once, starts no thread, and does nothing but fork.
"""

import contextlib
import fcntl
import gc
import os
import signal
import subprocess
import sys
from multiprocessing.connection import Connection, Pipe, wait
from typing import Any, NoReturn

from ...errors import InputError
from ..config import Config
from ..state.store import state_folder
from .task import Answer, Task


class Solver:
    """The listener's end. `ready` turns true once the process is warm."""

    def __init__(self, config: Config) -> None:
        self.ready = False
        self._line, theirs = Pipe()
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, str(theirs.fileno())],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                env=config.environment() | {"OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": os.pathsep.join(sys.path)},
                start_new_session=True,
            )
        self._send((state_folder(config.output) / "solver.lock", dict(config.planning), config.exports))

    def start(self, job: int, task: Task) -> None:
        self._send((job, task))

    def cancel(self, job: int) -> None:
        """The job is answered for as usual, once it is dead."""
        self._send((job, None))

    def _send(self, item: Any) -> None:
        with contextlib.suppress(OSError):  # `answers` will find that it has died
            self._line.send(item)

    def answers(self, timeout_s: float) -> list[tuple[int, Answer]]:
        """Raises EOFError if the process has died, and InputError if it refuses the settings."""
        try:
            item = self._line.recv() if self._line.poll(timeout_s) else ()
        except OSError as error:
            raise EOFError from error
        if isinstance(item, InputError):
            raise item
        self.ready |= item is None
        return [item] if item else []

    def close(self) -> None:
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(self._process.pid, signal.SIGKILL)
        self._process.wait()
        self._line.close()


def _serve(line: Connection) -> None:
    from .job import prepare

    lock_path, planning, exports = line.recv()
    try:
        prepare(planning, exports)
    except InputError as error:
        line.send(InputError(str(error)))
        return
    gc.freeze()  # or each job would copy every page that the collector visits
    with open(lock_path, "ab") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)  # jobs inherit it, so none left by a killed listener can write beside ours
        line.send(None)
        jobs: dict[Connection, tuple[int, int]] = {}
        while True:
            for ready in wait([line, *jobs]):
                if ready is not line:
                    assert isinstance(ready, Connection)
                    number, pid = jobs.pop(ready)
                    line.send((number, _collect(ready, pid)))
                elif (order := line.recv())[1] is not None:
                    receiver, sender = Pipe(duplex=False)
                    if (pid := os.fork()) == 0:
                        line.close()
                        _work(order[1], sender)
                    sender.close()
                    jobs[receiver] = order[0], pid
                else:
                    for pid in [pid for number, pid in jobs.values() if number == order[0]]:
                        os.kill(pid, signal.SIGKILL)


def _work(task: Task, sender: Connection) -> NoReturn:
    from .job import answer

    try:
        signal.alarm(int(task.limit_s))
        sender.send(answer(task))
    finally:
        os._exit(0)


def _collect(receiver: Connection, pid: int) -> Answer:
    with receiver, contextlib.suppress(EOFError, OSError):
        answer = receiver.recv()
        os.waitpid(pid, 0)
        return answer
    code = os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
    if code == -signal.SIGALRM:
        return Answer("crashed", "the solver overran its time and was stopped")
    return Answer("crashed", f"the solver crashed ({signal.strsignal(-code) if code < 0 else f'exit status {code}'})")


if __name__ == "__main__":
    with contextlib.suppress(EOFError, ConnectionError):
        _serve(Connection(int(sys.argv[1])))
    if os.getpgrp() == os.getpid():
        os.killpg(0, signal.SIGKILL)  # the listener has gone, and its jobs must not outlive it
