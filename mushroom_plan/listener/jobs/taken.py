"""What an event has had from the telescopes: from its logs, or else from what was sent or planned.

A log speaks for its telescopes up to the time that it was last written: what was planned before then and is not in it
was not taken. An empty file says that nothing was taken on the last night that had begun when it was written. Nor is
anything presumed taken while the telescope was --closed.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...plans.io.logs import read_exposures
from ...plans.plan import Plan, combined, spoiled
from ...settings import Settings
from ...telescope.model import Telescope
from ...util.arrays import Bools
from ...util.notes import note
from ..state.folders import LOGS, PLAN
from .bookings import Night, rows_of_night, time_by_night
from .task import History, Stretch

ZTF = "ztf"
_LOST_BELOW = 0.5  # a night that gave less than this share of its planned time, in usable exposures, is lost


@dataclass(frozen=True, eq=False)
class Taken:
    """An event's past.

    Attributes
    ----------
    exposures
        What a new plan builds on: the logs, and the exposures presumed taken.
    asked
        The exposures that were sent or planned, and whose time has passed.
    used_share
        For each night of those, the share of their time that counts against the caps.
    lost
        The nights that the logs show were lost, as to cloud.
    """

    exposures: Plan
    asked: Plan
    used_share: Mapping[Night, float]
    lost: frozenset[Night]

    def used_s(self, telescopes: Mapping[str, Telescope], since_s: float = -math.inf) -> dict[Night, float]:
        asked_s = time_by_night(self.asked[self.asked.start_s >= since_s], telescopes)
        return {night: seconds * self.used_share[night] for night, seconds in asked_s.items()}

    def refund_s(self, telescopes: Mapping[str, Telescope]) -> float:
        """ZTF's time that was asked for and not used."""
        asked_s = time_by_night(_on_ztf(self.asked), telescopes)
        return sum(seconds * (1 - self.used_share[night]) for night, seconds in asked_s.items())


@dataclass(frozen=True, eq=False)
class _Log:
    """`exposures` is None for an empty file."""

    exposures: Plan | None
    telescopes: list[str]
    written_s: float


class Records:
    """Reads plans and logs, each once. A file that cannot be read gives a note: some plan is better than none."""

    def __init__(self, settings: Settings, telescopes: Mapping[str, Telescope], assume_taken: str) -> None:
        self.settings = settings
        self.telescopes = telescopes
        self._assume_taken = assume_taken
        self._read = cache(self._read_afresh)

    def plan(self, home: Path, revision: str) -> Plan:
        return self._read(home / revision / PLAN, None) or combined([])

    def taken(self, history: History, event_s: float | None, carries_on: bool) -> Taken:
        """With `carries_on`, as for a replan, a telescope that gets no queues from us is taken to follow the plans."""
        planned = self._rows(history, history.in_force)
        sent, in_doubt = (_on_ztf(self._rows(history, each)) for each in (history.sent, history.in_doubt))
        gets_queues = history.gets_queues or len(sent) > 0
        by_hand = planned[planned.telescope != ZTF] if gets_queues else planned
        asked = combined([sent, in_doubt, by_hand])
        if self._assume_taken == "planned":
            presumed = planned
        elif self._assume_taken == "sent":
            presumed = combined([sent, by_hand]) if carries_on else sent
        else:
            presumed = combined([])

        logs = self._logs(history)
        logged = combined(log.exposures for log in logs if log.exposures is not None)
        logged = logged[logged.start_s >= (self.settings.event_s or event_s or -math.inf)]
        presumed = presumed[~self._overruled(presumed, logs)]
        if len(presumed):
            note(f"with no log to go by, assumed that {len(presumed)} exposures of earlier plans were taken")

        unlogged = asked[~self._overruled(asked, logs)]
        usable_s = time_by_night(combined([self._usable(logged), unlogged]), self.telescopes)
        # A queue at ZTF spends its time whatever a new plan presumes. Elsewhere, only what counts as taken does.
        charged = [logged, presumed]
        if gets_queues:
            charged = [logged, _on_ztf(unlogged), presumed[presumed.telescope != ZTF]]
        charged_s = time_by_night(combined(charged), self.telescopes)
        asked_s = time_by_night(asked, self.telescopes)
        return Taken(
            exposures=combined([logged, presumed]),
            asked=asked,
            used_share={night: min(charged_s.get(night, 0) / seconds, 1) for night, seconds in asked_s.items()},
            lost=frozenset(night for night in asked_s if usable_s.get(night, 0) < _LOST_BELOW * asked_s[night]),
        )

    def _rows(self, history: History, stretches: Iterable[Stretch]) -> Plan:
        parts = []
        for stretch in stretches:
            plan = self.plan(history.home, stretch.revision)
            # Plans are stored to the millisecond.
            parts.append(plan[(plan.start_s >= stretch.begin_s - 0.001) & (plan.start_s < stretch.end_s)])
        return combined(parts)

    def _logs(self, history: History) -> list[_Log]:
        names = {name.lower(): name for name in self.telescopes}
        files = [(owner, Path(path)) for owner, path in self.settings.observed.entries]
        files += [(None, path) for path in sorted((history.home / LOGS).glob("[!.]*"))]
        logs = (self._log(path, names.get(owner or path.stem.lower())) for owner, path in files)
        return [log for log in logs if log]

    def _log(self, path: Path, owner: str | None) -> _Log | None:
        try:
            status = path.stat()
        except OSError as error:
            note(f"did not count the exposures in {path.name}: {error.strerror}")
            return None
        exposures = combined([]) if status.st_size == 0 else self._read(path, owner)
        if exposures is None:
            return None
        if not len(exposures):
            return _Log(None, [owner] if owner else list(self.telescopes), status.st_mtime)
        written_s = max(status.st_mtime, float(exposures.end_s.max()))
        return _Log(exposures, np.unique(exposures.telescope).tolist(), written_s)

    def _read_afresh(self, path: Path, owner: str | None) -> Plan | None:
        try:
            return read_exposures(path, self.telescopes, owner)
        except InputError as error:
            note(f"did not count the exposures in {path.name}: {error}")
            return None

    def _overruled(self, plan: Plan, logs: list[_Log]) -> Bools:
        """Which planned exposures a log or --closed speaks for."""
        overruled = np.zeros(len(plan), bool)
        for name, telescope in self.telescopes.items():
            own = plan.telescope == name
            for begin_s, end_s in self.settings.closed.every(name):
                overruled |= own & (plan.start_s < end_s) & (plan.end_s > begin_s)
            for log in logs:
                earlier = own & (plan.start_s < log.written_s)
                if name not in log.telescopes or not earlier.any():
                    continue
                if log.exposures is None:
                    last_night = int(telescope.night_of(plan.start_s[earlier].max()))
                    overruled |= rows_of_night(plan, telescope, last_night)
                else:
                    overruled |= earlier
        return overruled

    def _usable(self, logged: Plan) -> Plan:
        parts = [(logged[logged.telescope == name], telescope) for name, telescope in self.telescopes.items()]
        return combined(own[~spoiled(own, telescope)] for own, telescope in parts if len(own))


def _on_ztf(plan: Plan) -> Plan:
    return plan[plan.telescope == ZTF]
