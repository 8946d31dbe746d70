"""One step of planning an alert, in a process of its own. It writes only in the alert's revision folder."""

import errno
import fcntl
import hashlib
import json
import math
import os
import pickle
import shutil
import tempfile
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from importlib import import_module
from pathlib import Path
from pkgutil import walk_packages
from typing import Any

import numpy as np

from ...api import plan_since
from ...errors import InputError
from ...export.folder import write_plan
from ...export.formats import require_suitable
from ...notices.maps import notice_skymap
from ...notices.notice import Circle
from ...notices.position import circle_skymap
from ...notices.read import read_notice
from ...planner.request import load_telescopes, settle
from ...planner.result.summary import Result
from ...plans.io.ecsv import format_plan
from ...plans.io.logs import read_exposures
from ...plans.plan import Plan, combined
from ...settings import read_settings
from ...sky.distance import mean_and_spread
from ...sky.skymap import SkyMap
from ...util.download import Unavailable
from ...util.files import write_whole
from ...util.notes import collected_notes, note
from ..policy import against_map, against_plan
from .task import DOWNLOAD_S, PROVISIONAL, REPORT_S, Answer, Task

_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS, errno.EIO, errno.EACCES)
_RESULT = ".result.pickle"  # hands the plan to the step that draws it, which may follow a restart
_IMPATIENT_S = 5.0


def prepare(planning: Mapping[str, Any], exports: tuple[str, ...]) -> None:
    """Refuse settings that would fail at the first alert, and load what planning needs."""
    skymap = circle_skymap(Circle(180, 30, 5), "check")
    skymap = replace(skymap, distance=(np.full(len(skymap.index), 100.0), np.full(len(skymap.index), 25.0)))
    settings = read_settings({**planning, "observed": None, "start": None})
    request = settle(replace(skymap, event_s=time.time()), settings)
    require_suitable(exports, {name: each.telescope for name, each in request.rules.allocations.items()})
    for option in read_settings(planning).per_telescope:
        option.require_known(request.rules.allocations)
    if settings.strategy != "greedy":
        solve = import_module("...planner", __package__)
        for name in (
            "networkx",
            "mip",
            "scipy.sparse",
            *(module.name for module in walk_packages(solve.__path__, f"{solve.__name__}.")),
        ):
            import_module(name)


def answer(task: Task) -> Answer:
    scratch = task.folder / f".{task.step}"
    tempfile.tempdir = str(scratch)  # so that one disk is enough, and the next try clears up after a killed one
    try:
        shutil.rmtree(scratch, ignore_errors=True)
        scratch.mkdir()
        if task.step == "report":
            return _report(task)
        with open(task.notice, "rb+") as turn:
            return _plan(task, partial(fcntl.flock, turn, fcntl.LOCK_EX))
    except Unavailable as error:
        return Answer("unavailable", str(error).partition("; ")[0])
    except (InputError, OSError) as error:
        if getattr(error.__cause__ or error, "errno", None) in _FULL:
            return Answer("disk", str(error).partition("; ")[0])
        return Answer("refused" if isinstance(error, InputError) else "crashed", str(error))
    except Exception as error:
        return Answer("crashed", f"the solver failed ({error!r})")
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _plan(task: Task, take_turn: Callable[[], None]) -> Answer:
    """The provisional plan and the final one may be made side by side, but are written in that order."""
    if task.step == "final":
        os.nice(3)  # a provisional plan comes first
    else:
        take_turn()
    summary = task.folder / "summary.json"
    if not task.final and summary.exists() and PROVISIONAL.encode() not in summary.read_bytes():
        return Answer("provisional", "a final plan is already there")
    skymap = _skymap(task)
    distance = skymap.distance and mean_and_spread(*skymap.distance, skymap.probability)[0]
    if reason := against_map(skymap.area_deg2(), distance, task.policy):
        return Answer("declined", reason)
    with collected_notes() as notes:
        options = {**task.planning, "observed": _observed(task, skymap)}
    result = plan_since(
        time.monotonic(), replace(skymap, notes=(*skymap.notes, *task.notes, *notes)), options, lambda line: None
    )
    detection = result.scores.detection.once if result.scores.detection else None
    reason = against_plan(len(result.plan), detection, result.scores.coverage, task.policy)
    take_turn()
    result = _publish(result, task.folder, task.exports if task.final and not reason else ())
    if not task.final:
        return Answer("provisional", reason or "")
    if task.report:
        write_whole(task.folder / _RESULT, pickle.dumps(result))
    path = task.folder / "ztf-queues.json"
    queues = json.loads(path.read_bytes()) if path.exists() else []
    return Answer("declined" if reason else "planned", reason or "", result.summary, queues)


def _skymap(task: Task) -> SkyMap:
    notice = replace(read_notice(task.notice.read_bytes()), event=task.folder.parent.name)
    patience_s = _IMPATIENT_S if notice.circle and not task.final else DOWNLOAD_S  # its position will do for now
    skymap = notice_skymap(notice, time.monotonic() + patience_s, task.hosts, task.policy.combined_map)
    for fits in filter(None, (notice.combined_fits, notice.fits)):
        if hashlib.sha256(fits).hexdigest() == skymap.checksum:
            return replace(skymap, origin=str(write_whole(task.folder / "skymap.fits", fits)))
    return replace(skymap, origin=str(task.notice))


def _observed(task: Task, skymap: SkyMap) -> str | None:
    """Gather what has been taken since the event into one file. A telescope's log outranks what was planned for it."""
    settings = read_settings(task.planning)
    logs = [(name, Path(path)) for name, path in settings.observed.entries]
    logs += [(None, path) for path in sorted((task.folder.parent / "observed").glob("[!.]*"))]
    if not logs and not task.presumed:
        return None
    telescopes = load_telescopes(settings)
    names = {name.lower(): name for name in telescopes}

    def read(path: Path, owner: str | None = None) -> Plan:
        try:
            return read_exposures(path, telescopes, names.get(owner or path.stem.lower()))
        except InputError as error:  # a plan that repeats some fields is better than none
            note(f"did not count the exposures in {path.name}: {error}")
            return combined([])

    logged = combined(read(path, owner) for owner, path in logs)
    logged = logged[logged.start_s >= (settings.event_s or skymap.event_s or -math.inf)]
    plans = {revision: read(task.folder.parent / revision / "plan.ecsv") for revision, *_ in task.presumed}
    presumed = combined(
        plans[revision][(plans[revision].start_s >= begin_s) & (plans[revision].start_s < end_s)]
        for revision, begin_s, end_s in task.presumed
    )
    chosen = np.isin(presumed.telescope, task.presumed_on or list(telescopes))
    presumed = presumed[chosen & ~np.isin(presumed.telescope, logged.telescope)]
    if len(presumed):
        note(f"with no log to go by, assumed that {len(presumed)} exposures of earlier plans were taken")
    if not len(taken := combined([logged, presumed])):
        return None
    return str(write_whole(task.folder / "observed.ecsv", format_plan(taken, {})))


def _publish(result: Result, folder: Path, exports: tuple[str, ...]) -> Result:
    """Files are written aside and moved in, so that a reader of `latest` never finds one missing."""
    aside = Path(tempfile.mkdtemp())
    result, _ = write_plan(result, aside, exports)
    for path in folder.glob("*-queues.json*"):  # of a try that was cut short
        path.unlink()
    for path in sorted(aside.iterdir(), key=lambda each: each.name != "plan.ecsv"):
        path.replace(folder / path.name)
    return result


def _report(task: Task) -> Answer:
    from ...report.write import write_report

    os.nice(10)  # the next alert's plan matters more
    if not (saved := task.folder / _RESULT).exists():
        return Answer("drawn")
    written, warnings = write_report(pickle.loads(saved.read_bytes()), task.folder, time.monotonic() + REPORT_S)
    if not written:
        return Answer("crashed", "; ".join(warnings))
    saved.unlink()
    return Answer("drawn", "; ".join(warnings))
