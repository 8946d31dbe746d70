"""A whole run: what the user asked for, the nights that follow, and the same nights without a follow-up."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from ..errors import InputError
from ..plans.io.logs import read_exposures, read_metadata
from ..plans.plan import Plan, combined
from ..settings import read_settings
from ..telescope.visibility import Span, union
from ..util.notes import note
from ..util.times import DAY_S, YEARS, parse_time
from .array.scheduler import array_metrics
from .history import History, read_history
from .model import ArrayDesign, Survey
from .night import night_date
from .run import Conditions, Record, each_night, night_span
from .weather import Weather, read_weather

# Called after each night with the number to be run in all, which grows when a follow-up means running some twice.
Progress = Callable[[int], None]
_MOST_ARRAY_VISITS = 5_000_000


@dataclass(frozen=True, eq=False)
class Simulation:
    """`uninterrupted` holds the nights from the follow-up's first on, as they would have gone without it.

    `progress` holds an array's metrics at the end of each day.
    """

    survey: Survey
    records: list[Record]
    history: History
    progress: list[dict[str, float | None]]
    follow_up: Plan
    uninterrupted: list[Record]


def run_survey(
    survey: Survey,
    tell: Progress = lambda total: None,
    *,
    start: str | None = None,
    nights: int = 1,
    weather: str = "model",
    seed: int = 0,
    closed: Sequence[str] = (),
    interrupt: Sequence[Path] = (),
    history: Path | None = None,
) -> Simulation:
    """The keywords are the options of `tooplan survey`."""
    past = _starting_history(survey, start, read_history(history) if history else None)
    _require_within_limits(survey, past, nights)
    follow_up = _read_follow_up(interrupt, survey, past.next_night, nights)
    conditions = _conditions(survey, weather, seed, closed)
    conditions = replace(conditions, busy=busy(survey, follow_up), alert_s=_alert_s(interrupt, follow_up))
    begin_s, end_s = _run_span(survey, past.next_night, nights)
    listed = conditions.weather.listed.values()
    if listed and not any(((rows[:, 0] < end_s) & (rows[:, 1] > begin_s)).any() for rows in listed):
        note(f"no row of {weather} falls within these nights, so they are all clear")
    return _simulate(survey, past, nights, conditions, follow_up, tell)


def _simulate(
    survey: Survey, history: History, count: int, conditions: Conditions, follow_up: Plan, tell: Progress
) -> Simulation:
    first_s = min((spans[0][0] for spans in conditions.busy.values() if spans), default=math.inf)
    end = history.next_night + count
    records = []
    metrics = []
    before_follow_up = None
    nights_in_all = count
    for record, after in each_night(survey, history, count, conditions):
        if before_follow_up is None and night_span(survey, record.number)[1] > first_s:
            before_follow_up = history
            nights_in_all += end - history.next_night
        history = after
        records.append(record)
        if isinstance(survey.design, ArrayDesign):
            metrics.append(array_metrics(survey.design, history))
        tell(nights_in_all)
    uninterrupted = []
    if before_follow_up:
        for record, _ in each_night(survey, before_follow_up, nights_in_all - count, replace(conditions, busy={})):
            uninterrupted.append(record)
            tell(nights_in_all)
    return Simulation(survey, records, history, metrics, follow_up, uninterrupted)


def busy(survey: Survey, follow_up: Plan) -> dict[str, list[Span]]:
    """When each telescope is taken, with room for any slew and a filter change on the way there and back."""
    spans = {}
    for name, telescope in survey.telescopes.items():
        own = follow_up[follow_up.telescope == name]
        room_s = telescope.mount.longest_overhead_s
        spans[name] = union(zip((own.start_s - room_s).tolist(), (own.end_s + room_s).tolist(), strict=True))
    return spans


def _read_follow_up(paths: Sequence[Path], survey: Survey, first: int, count: int) -> Plan:
    """The exposures of some plans that fall to the survey's telescopes within its nights."""
    begin_s, end_s = _run_span(survey, first, count)
    plans = []
    for path in paths:
        try:
            plan = read_exposures(path, survey.telescopes, None)
        except InputError as error:
            cause = str(error).rsplit("; ", 1)[0]  # the reader's remedies are options of `tooplan plan`
            raise InputError(f"--interrupt: {cause}; give a plan for this survey's telescopes") from None
        plans.append(plan[(plan.end_s > begin_s) & (plan.start_s < end_s)])
        if len(plan) and not len(plans[-1]):
            night = night_date(night_at(survey, plan.start_s[0]))
            raise InputError(
                f"--interrupt: {path} begins on the night of {night}, outside this run; try --start {night}"
            )
        if len(plans[-1]) < len(plan):
            note(
                f"{len(plan) - len(plans[-1])} exposures of {path.name} fall outside these nights and cost nothing here"
            )
    return combined(plans)


def _alert_s(paths: Sequence[Path], follow_up: Plan) -> float:
    """When the survey hears of the follow-up: at the merger, or else at the first exposure."""
    events = [meta["event_time"] for meta in map(read_metadata, paths) if meta.get("event_time")]
    return min([follow_up.start_s.min(initial=math.inf), *(parse_time(each, "--interrupt") for each in events)])


def _run_span(survey: Survey, first: int, count: int) -> Span:
    return night_span(survey, first)[0], night_span(survey, first + count - 1)[1]


def night_at(survey: Survey, time_s: float) -> int:
    return int((time_s - night_span(survey, 0)[0]) // DAY_S)


def _starting_history(survey: Survey, start: str | None, saved: History | None) -> History:
    """The history before the first night. By default that night follows a saved history, or else is tonight."""
    if start is None:
        return _own(saved, survey) if saved else History(survey.name, night_at(survey, time.time() + DAY_S / 4))
    start_s = parse_time(start, "--start")
    first = int(start_s // DAY_S) if start_s % DAY_S == 0 else night_at(survey, start_s)
    if saved is None:
        return History(survey.name, first)
    if first < _own(saved, survey).next_night:
        following = night_date(saved.next_night)
        raise InputError(
            f"--start: the history already holds {night_date(first)}; start on {following}, or leave --start out"
        )
    if first > saved.next_night:
        note(f"the history ends on {night_date(saved.next_night - 1)}; the nights since then count as lost")
    return saved.idle_until(first)


def _conditions(survey: Survey, weather: str, seed: int, closed: Sequence[str]) -> Conditions:
    """`weather` is ``model``, ``none`` or a file."""
    option = read_settings({"closed": list(closed)}).closed
    option.require_known(survey.telescopes)
    spans = {name: option.every(name) for name in survey.telescopes}
    if weather.lower() in ("model", "none"):
        return Conditions(Weather(survey, {}, seed if weather.lower() == "model" else None), seed, spans)
    return Conditions(read_weather(Path(weather), survey), seed, spans)


def _own(history: History, survey: Survey) -> History:
    if history.survey != survey.name:
        raise InputError(
            f"--history is of the survey {history.survey[:40]!r}, not {survey.name!r}; give this survey's own"
        )
    return history


def _require_within_limits(survey: Survey, history: History, count: int) -> None:
    if night_date(min(history.next_night + count, 10**6)).year >= YEARS[1] or history.next_night < 1:
        raise InputError(f"the nights must lie between {YEARS[0]} and {YEARS[1]}; change --start or --nights")
    if isinstance(survey.design, ArrayDesign):
        visits_a_day = len(survey.telescopes) * DAY_S / 2 / survey.design.slot_s
        most = max(int(_MOST_ARRAY_VISITS / visits_a_day), 1)
        if count > most:
            raise InputError(f"--nights: this array is limited to {most} a run; go on from there with --history")
