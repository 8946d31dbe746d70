"""The public functions: plan, check and save."""

import math
import time
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, TypedDict, TypeVar, Unpack

from ._version import __version__
from .export.folder import write_plan
from .export.formats import format_names
from .notices.inputs import load_skymap
from .planner.pipeline import solve
from .planner.request import Request, as_it_was_made, load_telescopes, settle, since_the_event
from .planner.result.summary import Result, conclude, describe_event, describe_scores, replan_scores
from .plans.io.logs import read_exposures, read_metadata
from .plans.rules import Violation, broken_rules, telescope_time_s
from .plans.score import Scores
from .plans.serendipity import FOLLOW_UP_RULES, by_chance, excerpt
from .settings import read_settings
from .sky.skymap import SkyMap
from .util.notes import collected_notes, note

if TYPE_CHECKING:
    from astropy.time import Time
    from astropy.units import Quantity

_T = TypeVar("_T")
Duration: TypeAlias = "str | timedelta | Quantity"
Moment: TypeAlias = "str | datetime | Time"
Several: TypeAlias = _T | Sequence[_T]
ByTelescope: TypeAlias = _T | Sequence[_T] | Mapping[str, _T | Sequence[_T]]

_WRAP_UP_S = 0.4  # of the time limit, kept for scoring and writing


class Options(TypedDict, total=False):
    """The options of `plan` and `check`: those of the command line, with ``_`` for ``-``.

    A value is text as it would be typed, or the Python object for it. A list repeats an option, and a
    dictionary gives it for each telescope.
    """

    window: Duration
    start: Moment
    event_time: Moment
    telescope: Several[str | Path]
    strategy: Literal["best", "hybrid", "slots", "blocks", "greedy"]
    objective: Literal["auto", "evidence", "detection", "coverage"]
    model: Several[str | float | Path]
    exposure: ByTelescope[Duration]
    filters: ByTelescope[str]
    revisit: Duration
    max_time: ByTelescope[Duration]
    max_nightly: ByTelescope[Duration]
    max_queues: ByTelescope[int]
    penalty: float
    min_gain: float | str
    observed: ByTelescope[str | Path]
    closed: ByTelescope[str]
    seeing: ByTelescope[float]
    transparency: ByTelescope[float]
    references: ByTelescope[str | Path]
    grid: ByTelescope[str]
    include_fields: ByTelescope[int | str]
    exclude_fields: ByTelescope[int | str]
    mask: Several[str | Path]
    min_galactic_latitude: float
    galaxies: str | Path
    incompleteness: float | str
    max_fields: int
    max_blocks: int
    solver: Literal["highs", "cbc", "gurobi"]
    time_limit: Duration
    seed: int
    user: str
    pi: str
    program_id: int
    subprogram: str
    skyportal_allocation: ByTelescope[int]
    skyportal_localization: int
    skyportal_filter_prefix: ByTelescope[str]
    treasuremap_instrument: ByTelescope[int]


@dataclass(frozen=True, eq=False)
class Check:
    """What `check` returns.

    Attributes
    ----------
    violations
        The broken rules, in time order; empty for a valid plan.
    scores
        The plan's scores, together with any exposures already taken.
    summary
        What ``tooplan check --json`` prints.
    """

    violations: list[Violation]
    scores: Scores
    summary: dict[str, Any]


def plan(skymap: str | Path, *, progress: Callable[[str], None] | None = None, **options: Unpack[Options]) -> Result:
    """Plan the search of a sky map.

    Parameters
    ----------
    skymap
        Anything that the command accepts as SKYMAP.
    progress
        Called with a line of text at each step.
    **options
        See `Options`.

    Raises
    ------
    InputError
        If the map or an option cannot be used. A map that cannot be observed gives an empty plan instead.
    """
    return plan_since(time.monotonic(), skymap, options, progress or (lambda line: None))


def plan_since(
    began: float,
    source: str | Path | SkyMap,
    options: Mapping[str, Any],
    progress: Callable[[str], None],
    *,
    approve: Callable[[Request], None] = lambda request: None,
) -> Result:
    """`plan`, with the time limit counted from the `time.monotonic` value `began`.

    `approve` may refuse the request before it is solved.
    """
    settings = read_settings(options)
    deadline = began + settings.time_limit_s - _WRAP_UP_S
    request = settle(load_skymap(source, deadline), settings)
    approve(request)
    return conclude(request, solve(request, deadline, progress))


def check(plan: str | Path | Result, skymap: str | Path, **options: Unpack[Options]) -> Check:
    """List the rules that a plan or a log of exposures breaks, and score it on a sky map.

    Parameters
    ----------
    plan
        A result, one of our plans, or any log that ``--observed`` reads. Ours are held to the settings that
        they were made with. A log is held to the defaults, in a window that fits it. A survey's plan is held
        to its telescopes' rules, and scored on its exposures in the window after the event.
    skymap
        Anything that the command accepts as SKYMAP; it need not be the map that the plan was made for.
    **options
        Settings that override those. See `Options`.
    """
    with collected_notes() as notes:
        checked = _check(plan, skymap, options)
    checked.summary["warnings"][:0] = notes
    return checked


def _check(plan: str | Path | Result, skymap: str | Path, options: Mapping[str, Any]) -> Check:
    sky, asked = load_skymap(skymap), read_settings(options)
    text = None if isinstance(plan, Result) else excerpt(Path(plan), sky.event_s, asked)
    meta = plan.summary if isinstance(plan, Result) else read_metadata(Path(plan), text)
    given: dict[str, Any] = {**meta.get("settings", {}), **options}
    if "survey" in meta and (sky.event_s or asked.event_s):
        given.setdefault("start", "event")
    if meta.get("skymap_sha256", sky.checksum) != sky.checksum:
        note("the plan was made for another sky map")
        if sky.event_s is not None and "event_time" not in options:
            given.pop("event_time", None)
    if isinstance(plan, Result):
        rows = plan.plan
    else:
        rows = read_exposures(Path(plan), load_telescopes(read_settings(given)), None, text)
    request = settle(sky, read_settings({**given, "objective": "auto"}), checked=rows)
    request = as_it_was_made(request, meta)
    violations, scored, chance = broken_rules(rows, request.rules), rows, None
    if "survey" in meta:
        violations = [each for each in violations if each.rule not in FOLLOW_UP_RULES]
        scored, chance = by_chance(rows, meta, request.rules.start_s, asked.window_s)
    elif request.scorer.event_s < request.rules.end_s:
        scored = since_the_event(rows, request.scorer.event_s)
    scores = request.scorer.scores(scored)
    summary = {
        **describe_event(request),
        "exposures": len(rows),
        "telescope_time_s": telescope_time_s(rows, request.rules),
        **describe_scores(scores),
        "replan": replan_scores(scores, request),
        "by_chance": chance,
        "violations": [vars(each) for each in violations],
        "warnings": list(request.notes),
        "version": __version__,
    }
    return Check(violations, scores, summary)


def save(result: Result, folder: str | Path, *, report: bool = True, export: str | Iterable[str] = ()) -> list[Path]:
    """Write plan.ecsv, summary.json, the exports and the report into a folder, each whole or not at all.

    The exports and the report of an earlier plan in that folder are removed. The warnings in summary.json include
    those about the exports.

    Parameters
    ----------
    result
        From `plan`.
    folder
        Made if need be.
    report
        Whether to draw plan.png and report.html, which takes a few seconds.
    export
        Names of outside formats, as for ``--export``.

    Returns
    -------
    list of pathlib.Path
        The files written.
    """
    result, written = write_plan(result, Path(folder), format_names(export))
    if report:
        from .report.write import write_report

        drawn, problems = write_report(result, Path(folder), math.inf)
        written += drawn
        for problem in problems:
            warnings.warn(problem, stacklevel=2)
    return written
