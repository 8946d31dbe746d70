"""Work out which jobs a campaign still needs, and have them done."""

from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace

import numpy as np

from ..errors import InputError
from ..planner.request import settle
from ..settings import read_settings
from ..sky.skymap import SkyMap
from . import gwemopt
from .arms import Arm
from .cases import Case, delay_s
from .cluster import Cluster
from .luggage import Files, pack
from .store import Record, Store, digest, software
from .trial import MAP_NAME


@dataclass(frozen=True, eq=False)
class Job:
    key: str
    spec: Record
    files: Files


@dataclass(frozen=True, eq=False)
class Entrant:
    """An arm whose options have been checked, and name its `files` as a worker will find them."""

    arm: Arm
    files: Files
    telescopes: tuple[str, ...]
    window_s: float


@dataclass(frozen=True, eq=False)
class Campaign:
    """`gwemopt` holds the "python" and "version" of its environment, if an arm needs it."""

    cases: Sequence[Case]
    entrants: Mapping[str, Entrant]
    store: Store
    gwemopt: Mapping[str, str]

    def step(self, case: Case, name: str) -> Job | Record:
        """An arm's record for a case, or else the next job on the way to it."""
        if case.map.fault:
            return {"error": case.map.fault}
        entrant = self.entrants[name]
        arm = entrant.arm
        event = {"checksum": case.map.checksum, "delay_s": delay_s(case.epoch)}
        event["event_time"] = arm.options.get("event_time")
        spec: Record = {"kind": "plan", "options": _timeless(arm.options), "yardstick": _timeless(arm.yardstick)}
        if arm.peer:
            run = self._gwemopt_run(event, entrant)
            if isinstance(run, Job) or "error" in run:
                return run
            spec |= {"kind": "score", "run": run}
        elif arm.matches:
            other = self.step(case, arm.matches)
            if isinstance(other, Job):
                return other
            if "error" in other:
                return {"error": f"{arm.matches} has no plan here to take the time from"}
            caps = {"max_time": _same_time(other["time_by_telescope_s"], entrant.telescopes)}
            spec |= {part: spec[part] | caps for part in ("options", "yardstick")}
        spec |= {**event, "truth": case.map.truth and asdict(case.map.truth), "software": software()}
        key = f"scores/{digest(spec)}"
        return self.store.get(key) or Job(key, spec, entrant.files)

    def finished(self, case: Case) -> int:
        return sum(not isinstance(self.step(case, name), Job) for name in self.entrants)

    def _gwemopt_run(self, event: Record, entrant: Entrant) -> Job | Record:
        """Filed under gwemopt's version and options alone, so it outlives changes to our code."""
        assert entrant.arm.peer
        options = gwemopt.arguments(entrant.arm.peer, entrant.window_s)
        key = f"gwemopt/{digest([event, self.gwemopt['version'], options])}"
        spec = {"kind": "gwemopt", "settings": entrant.arm.peer, "window_s": entrant.window_s, **event, **self.gwemopt}
        return self.store.get(key) or Job(key, spec, {})


def enter(arm: Arm) -> Entrant:
    """Try an arm's options on a one-pixel map, so that a mistake is one error and not a failure on every map."""
    one = np.ones(1)
    probe = SkyMap("probe", np.array([6]), np.array([0]), one, (100 * one, 20 * one), event_s=1.6e9)
    try:
        request = settle(probe, read_settings({**arm.options, "start": "event"}))
        if arm.yardstick != arm.options:
            settle(probe, read_settings({**arm.yardstick, "start": "event"}))
    except InputError as error:
        raise InputError(f"arm {arm.name!r}: {error}") from error
    files: Files = {}
    packed = replace(arm, options=pack(arm.options, files), yardstick=pack(arm.yardstick, files))
    return Entrant(packed, files, tuple(request.rules.allocations), request.settings.window_s)


def run(campaign: Campaign, cluster: Cluster) -> Iterator[int]:
    """Do what is missing, saving each record as it comes. Yields how many more rows are finished."""
    cases, ready = deque(campaign.cases), deque[tuple[Case, Job]]()
    queued: dict[str, Case] = {}

    def queue_jobs(case: Case) -> None:
        for job in (campaign.step(case, name) for name in campaign.entrants):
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
