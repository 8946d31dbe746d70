"""What a survey has done so far, as far as its next night depends on it; and history.json, which holds that."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields, replace
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..plans.plan import Plan
from ..util.arrays import Bools, Floats, Ints
from ..util.tables import read_text
from .night import Taken, night_date

FORMAT_VERSION = 1
_FORMAT = "tooplan survey history"
_NEVER = -(10**6)  # the last night of a field that has had no visit


@dataclass(frozen=True, eq=False)
class Visits:
    """One programme's good exposures of each field, in order of id. `first_s` is a start and `last_s` an end.

    `owed` counts the spoiled exposures that no later night has made up for.
    """

    field_id: Ints
    count: Ints
    exposure_s: Floats
    first_s: Floats
    last_s: Floats
    last_night: Ints
    owed: Ints


@dataclass(frozen=True, eq=False)
class Account:
    """One programme's telescope time, in all and in the month of the history's last night; and its visits."""

    total_s: float
    month_s: float
    visits: Visits


def _unvisited(ids: Ints) -> Visits:
    size = len(ids)
    count, owed = np.zeros((2, size), int)
    exposure_s, first_s, last_s = np.zeros((3, size))
    return Visits(ids, count, exposure_s, first_s, last_s, np.full(size, _NEVER), owed)


@dataclass(frozen=True, eq=False)
class History:
    """The nights before `next_night`."""

    survey: str
    next_night: int
    accounts: Mapping[str, Account] = field(default_factory=dict)

    def total_s(self, programme: str) -> float:
        return self.accounts[programme].total_s if programme in self.accounts else 0.0

    def month_s(self, programme: str, night: int) -> float:
        """A programme's time so far in the calendar month of a night."""
        same_month = night_date(night).replace(day=1) == night_date(self.next_night - 1).replace(day=1)
        return self.accounts[programme].month_s if same_month and programme in self.accounts else 0.0

    def visits(self, programme: str, ids: Ints) -> Visits:
        """A programme's record of the given fields, whether or not it has visited them."""
        visits = _unvisited(ids)
        if programme in self.accounts:
            known = self.accounts[programme].visits
            _, ours, theirs = np.intersect1d(ids, known.field_id, return_indices=True)
            for column in fields(Visits)[1:]:
                getattr(visits, column.name)[ours] = getattr(known, column.name)[theirs]
        return visits

    def idle_until(self, night: int) -> "History":
        accounts = {name: replace(each, month_s=self.month_s(name, night - 1)) for name, each in self.accounts.items()}
        return History(self.survey, night, accounts)

    def after(self, night: int, taken: Taken, good: Bools) -> "History":
        """With one more night. Every exposure is charged for, but only the `good` ones count as visits."""
        accounts = {}
        for name in dict.fromkeys([*self.accounts, *np.unique(taken.programme).tolist()]):
            own = taken.programme == name
            known = self.accounts[name].visits.field_id if name in self.accounts else np.zeros(0, int)
            visits = self.visits(name, np.union1d(known, taken.plan.field_id[own]))
            _record(visits, night, taken.plan[own & good], taken.plan[own & ~good])
            spent_s = float(taken.spent_s[own].sum())
            accounts[name] = Account(self.total_s(name) + spent_s, self.month_s(name, night) + spent_s, visits)
        return History(self.survey, night + 1, accounts)


def _record(visits: Visits, night: int, good: Plan, spoiled: Plan) -> None:
    """Add one night's exposures to a record that lists all of their fields."""
    rows = np.searchsorted(visits.field_id, good.field_id)
    first_s = np.full(len(visits.count), np.inf)
    np.minimum.at(first_s, rows, good.start_s)
    np.copyto(visits.first_s, first_s, where=(visits.count == 0) & np.isfinite(first_s))
    np.add.at(visits.count, rows, 1)
    np.add.at(visits.exposure_s, rows, good.exposure_s)
    np.maximum.at(visits.last_s, rows, good.end_s)
    visits.last_night[rows] = night
    visits.owed[:] = np.maximum(visits.owed - np.bincount(rows, minlength=len(first_s)), 0)
    np.add.at(visits.owed, np.searchsorted(visits.field_id, spoiled.field_id), 1)


def format_history(history: History) -> str:
    programmes = {
        name: {
            "total_s": account.total_s,
            "month_s": account.month_s,
            "visits": {key: column.tolist() for key, column in asdict(account.visits).items()},
        }
        for name, account in history.accounts.items()
    }
    head = {"format": _FORMAT, "format_version": FORMAT_VERSION, "survey": history.survey}
    return json.dumps({**head, "next_night": str(night_date(history.next_night)), "programmes": programmes}) + "\n"


def read_history(path: Path) -> History:
    """A history.json, or the one in a folder of results."""
    path = path / "history.json" if path.is_dir() else path
    text = read_text(path)
    remedy = "give the history.json that `tooplan survey` wrote"
    try:
        stored = json.loads(text)
        version = stored["format_version"] if stored["format"] == _FORMAT else None
        newer = version > FORMAT_VERSION  # type: ignore[operator]
    except (ValueError, TypeError, KeyError, RecursionError):
        raise InputError(f"{path} is not a survey's history; {remedy}") from None
    if newer:
        raise InputError(
            f"{path} has format version {version}, but this tooplan reads {FORMAT_VERSION}; upgrade tooplan"
        )
    try:
        night = (date.fromisoformat(stored["next_night"]) - night_date(0)).days
        accounts = {name: _account(each) for name, each in stored["programmes"].items()}
        return History(str(stored["survey"]), night, accounts)
    except (ValueError, TypeError, KeyError, AttributeError, OverflowError):
        raise InputError(f"{path} is damaged; {remedy}") from None


def _account(stored: Mapping[str, Any]) -> Account:
    kinds = {key: column.dtype for key, column in asdict(_unvisited(np.zeros(0, int))).items()}
    columns = {key: np.array(stored["visits"][key], kind) for key, kind in kinds.items()}
    times_s = float(stored["total_s"]), float(stored["month_s"])
    table = np.stack(list(columns.values()))
    counts = np.r_[columns["count"], columns["owed"]]
    if table.ndim != 2 or not np.isfinite(np.r_[table.ravel(), times_s]).all() or (counts < 0).any():
        raise ValueError
    return Account(*times_s, Visits(**columns))
