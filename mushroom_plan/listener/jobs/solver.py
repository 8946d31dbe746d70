"""What the listener's fork server runs. The planner is imported only there, and once, so that no alert waits for it."""

import fcntl
import os
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from ...util.forking import ForkServer
from ..config import Config
from ..state.store import state_folder
from .task import Answer, Task


def start_server(config: Config) -> ForkServer:
    lock = state_folder(config.output) / "solver.lock"
    return ForkServer(partial(_set_up, lock, dict(config.planning), config.exports), config.environment())


def _set_up(lock: Path, planning: dict[str, Any], exports: tuple[str, ...]) -> None:
    from .job import prepare

    prepare(planning, exports)
    # Jobs inherit the lock, so none that a killed listener left behind can write beside ours.
    fcntl.flock(os.open(lock, os.O_WRONLY | os.O_CREAT, 0o666), fcntl.LOCK_EX)


def run(task: Task) -> Iterator[str | Answer]:
    from .job import carry_out

    return carry_out(task)
