"""Carry out one job of a campaign in a fresh interpreter: its specification and files go in, and a record comes out.

A process has a CPU time of its own, and takes nothing else down when it crashes.
"""

import atexit
import json
import math
import os
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import closing
from functools import partial
from pathlib import Path

from ..errors import InputError, last_line, printable
from ..util.forking import ForkServer
from ..util.workers import Stopped, Workers
from .store import Record, software

MAP_NAME = "map.fits"
_LOG_NAME = ".log"
_START_S = 600.0  # an interpreter on a cluster's shared disk can be slow to start
_running: set[ForkServer] = set()


def carry_out(spec: Record, files: Mapping[str, bytes]) -> Record:
    """The record of a job. It needs nothing from the disk but tooplan; a failure is a record with an "error"."""
    with tempfile.TemporaryDirectory(prefix="tooplan-", ignore_cleanup_errors=True) as name:
        folder = Path(name)
        for relative, content in files.items():
            (folder / relative).parent.mkdir(parents=True, exist_ok=True)
            (folder / relative).write_bytes(content)
        with open(folder / _LOG_NAME, "w+", errors="replace") as log:
            outcome = _run_in(folder, json.dumps(spec))
            if not isinstance(outcome, Stopped):
                return json.loads(outcome)
            return {"error": f"the planner {outcome.why}: {last_line(log.read() + outcome.traceback)}"}


def abandon_all() -> None:
    """End the jobs that this process's threads are waiting for."""
    for server in list(_running):
        server.close()


def _run_in(folder: Path, spec: str) -> str | Stopped:
    server = ForkServer(partial(_remove_at_exit, folder), os.environ | {"TMPDIR": str(folder)})
    _running.add(server)
    try:
        with closing(server):
            server.wait_until_ready(_START_S)
            with Workers({"trial": partial(_job, folder, spec)}, server) as workers:
                return next(workers.results(math.inf))[1]
    except (EOFError, OSError):
        return Stopped("could not start")
    finally:
        _running.discard(server)


def _remove_at_exit(folder: Path) -> None:
    """The fork server outlives a killed Dask worker by a moment, which is enough to leave no file behind."""
    atexit.register(shutil.rmtree, folder, ignore_errors=True)


def _job(folder: Path, spec: str) -> Iterator[str]:
    os.chdir(folder)
    log = os.open(_LOG_NAME, os.O_WRONLY)
    for stream in (1, 2):  # whatever a library prints
        os.dup2(log, stream)
    yield json.dumps(_record(json.loads(spec)))


def _record(spec: Record) -> Record:
    from . import measure

    for name, wanted in spec.get("software", {}).items():
        if (found := software().get(name)) != wanted:
            return {"fatal": f"a worker has {name} {found} where this campaign has {wanted}; install the same on all"}
    try:
        return measure.KINDS[spec["kind"]](Path(MAP_NAME), spec)
    except InputError as error:
        return {"error": printable(error).replace(MAP_NAME, "the map")}
