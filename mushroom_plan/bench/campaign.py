"""Work out which jobs a campaign still needs, and have a cluster do them.

A job makes or scores one plan. Some wait for another: gwemopt's plan is scored after it is made, and an arm at equal
time is planned after the arm whose time it takes.
"""

from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace

import numpy as np

from ..errors import InputError, printable
from ..planner.request import load_request
from ..settings import read_settings
from ..sky.skymap import SkyMap
from . import gwemopt
from .arms import Arm
from .cases import Case, delay_s, find_schedule
from .cluster import Cluster
from .staging import Files, stage_file, stage_options
from .store import Record, Store, digest, software
from .trial import MAP_NAME


@dataclass(frozen=True, eq=False)
class Job:
    key: str
    spec: Record
    files: Files


@dataclass(frozen=True, eq=False)
class StagedArm:
    """An arm whose options have been checked, with the `files` that they name ready to be sent to a worker."""

    arm: Arm
    files: Files
    telescopes: tuple[str, ...]
    window_s: float


@dataclass(frozen=True, eq=False)
class Campaign:
    """`gwemopt` holds the "python" and "version" of its environment, if an arm needs it."""

    cases: Sequence[Case]
    arms: Mapping[str, StagedArm]
    store: Store
    gwemopt: Mapping[str, str]

    def step(self, case: Case, name: str) -> Job | Record:
        """An arm's record for a case, or else the next job on the way to it."""
        if case.map.fault:
            return {"error": case.map.fault}
        staged = self.arms[name]
        arm = staged.arm
        event = {
            "checksum": case.map.checksum,
            "delay_s": delay_s(case.epoch),
            "event_time": arm.options.get("event_time"),
        }
        spec: Record = {"kind": "plan", "options": _timeless(arm.options), "yardstick": _timeless(arm.yardstick)}
        files = staged.files
        if arm.peer:
            run = self._gwemopt_run(event, staged)
            if isinstance(run, Job) or "error" in run:
                return run
            spec |= {"kind": "score", "run": run}
        elif arm.schedules:
            files = dict(files)
            try:
                spec |= {"kind": "schedule", "schedule": stage_file(find_schedule(arm.schedules, case.map), files)}
            except InputError as error:
                return {"error": printable(error)}
        elif arm.matches:
            other = self.step(case, arm.matches)
            if isinstance(other, Job):
                return other
            if "error" in other:
                return {"error": f"{arm.matches} has no plan here to take the time from"}
            caps = {"max_time": _same_time(other["time_by_telescope_s"], staged.telescopes)}
            spec |= {part: spec[part] | caps for part in ("options", "yardstick")}
        spec |= {**event, "truth": case.map.truth and asdict(case.map.truth), "software": software()}
        key = f"scores/{digest(spec)}"
        return self.store.get(key) or Job(key, spec, files)

    def finished(self, case: Case) -> int:
        return sum(not isinstance(self.step(case, name), Job) for name in self.arms)

    def _gwemopt_run(self, event: Record, staged: StagedArm) -> Job | Record:
        """Filed under gwemopt's version and options alone, so it outlives changes to our code."""
        assert staged.arm.peer
        options = gwemopt.arguments(staged.arm.peer, staged.window_s)
        key = f"gwemopt/{digest([event, self.gwemopt['version'], options])}"
        spec = {"kind": "gwemopt", "settings": staged.arm.peer, "window_s": staged.window_s, **event, **self.gwemopt}
        return self.store.get(key) or Job(key, spec, {})


def stage_arm(arm: Arm) -> StagedArm:
    """Try an arm's options on a one-pixel map, so that a mistake is one error and not a failure on every map."""
    one = np.ones(1)
    probe = SkyMap("probe", np.array([6]), np.array([0]), one, (100 * one, 20 * one), event_s=1.6e9)
    try:
        request = load_request(probe, read_settings({**arm.options, "start": "event"}))
        if arm.yardstick != arm.options:
            load_request(probe, read_settings({**arm.yardstick, "start": "event"}))
    except InputError as error:
        raise InputError(f"arm {arm.name!r}: {error}") from error
    files: Files = {}
    staged = replace(arm, options=stage_options(arm.options, files), yardstick=stage_options(arm.yardstick, files))
    return StagedArm(staged, files, tuple(request.rules.allocations), request.settings.window_s)


def run(campaign: Campaign, cluster: Cluster) -> Iterator[int]:
    """Do what is missing, saving each record as it comes. Yields how many more rows are finished."""
    cases = deque(campaign.cases)
    ready: deque[tuple[Case, Job]] = deque()
    queued: dict[str, Case] = {}

    def queue_jobs(case: Case) -> None:
        for job in (campaign.step(case, name) for name in campaign.arms):
            if isinstance(job, Job) and job.key not in queued:
                queued[job.key] = case
                ready.append((case, job))

    while cases or queued:
        # Only a few jobs are out at once, so that a thousand maps are never in memory together.
        while (cases or ready) and cluster.has_room():
            if ready:
                case, job = ready.popleft()
                cluster.submit(job.key, job.spec, {MAP_NAME: _content(case), **job.files})
            else:
                queue_jobs(cases.popleft())
        if queued:
            key, record = cluster.next_result()
            if "fatal" in record:
                raise InputError(record["fatal"])
            case = queued.pop(key)
            before = campaign.finished(case)
            campaign.store.put(key, record)
            queue_jobs(case)
            yield campaign.finished(case) - before


def _content(case: Case) -> bytes:
    try:
        return case.map.path.read_bytes()
    except OSError:
        return b""  # it has gone since it was listed, which the worker reports as this map's failure


def _timeless(options: Mapping) -> Record:
    return {key: value for key, value in options.items() if key != "event_time"}


def _same_time(spent_s: Mapping[str, float], telescopes: Sequence[str]) -> list[str]:
    """Each telescope gets what it spent in the other arm, or an even share if the telescopes differ."""
    if set(spent_s) != set(telescopes):
        spent_s = dict.fromkeys(telescopes, sum(spent_s.values()) / len(telescopes))
    return [f"{name}={max(seconds, 1):.3f}s" for name, seconds in spent_s.items()]
