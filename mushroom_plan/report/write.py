"""Write a result's plan.png and report.html."""

import contextlib
import math
from collections.abc import Callable, Mapping
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import printable
from ..planner.result.summary import Result
from ..util.files import write_whole
from . import page, sections
from .drawing import Drawings, draw
from .poster import poster
from .verdict import headline, verdict

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WRITING_S = 0.5  # of the time left, kept for putting the two files together
_SKY, _TITLE, _CLOCK, _HOURS, _DEPTH = "the sky", "the title", "probability by time", "probability by hours", "depth"


def write_report(result: Result, folder: Path, deadline: float) -> tuple[list[Path], list[str]]:
    """The files written, and warnings. Figures that fail or miss the `time.monotonic` deadline are left out."""
    pictures, warnings = draw(*_drawings(result), deadline=deadline - _WRITING_S)
    panels = [pictures[name] for name in (_SKY, *_timelines(result)) if name in pictures]
    if len(panels) == 2 and _HOURS in pictures:  # there is room below a lone timeline
        panels.append(pictures[_HOURS])
    makers: dict[str, Callable[[], str | bytes | None]] = {
        "plan.png": lambda: poster(pictures.get(_TITLE), panels) if panels else None,
        "report.html": lambda: report_page(result, pictures, [*result.summary["warnings"], *warnings]),
    }
    written = []
    for name, make in makers.items():
        path = Path(folder, name)
        try:
            if content := make():
                written.append(write_whole(path, content))
        except Exception as error:  # the plan is already saved, and its summary must still be printed
            warnings.append(f"{name} was not written ({printable(error) or type(error).__name__})")
        if path not in written:
            with contextlib.suppress(OSError):
                path.unlink()  # that of an earlier plan would pass for this one's
    return written, warnings


def _timelines(result: Result) -> dict[str, str]:
    """The figure's name and the telescope's, for each that observes; for all of them if none does."""
    telescopes = result.summary["telescopes"]
    return {f"{name}'s timeline": name for name, own in telescopes.items() if own["exposures"] or not len(result.plan)}


def _drawings(result: Result) -> tuple[Drawings, Drawings]:
    """Importing the sky's projections takes as long as drawing everything else, so the sky has a process to itself."""

    def late(module: str, function: str, *arguments: str) -> "Figure":
        return getattr(import_module(f".{module}", __package__), function)(result, *arguments)

    others = {label: partial(late, "timeline", "timeline_figure", name) for label, name in _timelines(result).items()}
    others[_TITLE] = partial(late, "poster", "title_figure")
    if len(result.plan):
        curves = {_HOURS: "hours_figure", _DEPTH: "depth_figure", _CLOCK: "progress_figure"}
        others |= {label: partial(late, "curves", function) for label, function in curves.items()}
    return {_SKY: partial(late, "sky", "sky_figure")}, others


def report_page(result: Result, pictures: Mapping[str, bytes], warnings: list[str]) -> str:
    summary, planned = result.summary, bool(len(result.plan))

    def figure(heading: str, name: str, caption: str) -> page.Html:
        return page.section(heading, page.figure(pictures.get(name), name, caption))

    sky = "Darker orange is more probable. Grey and hatched sky is out of reach in this window."
    night = "UTC is below, and the site's local time above."
    timelines = [figure(f"The night at {name}", label, night) for label, name in _timelines(result).items()]
    lone = timelines.pop() if len(timelines) == 1 else None
    beside = page.stack(sections.telescopes(result), lone, sections.replan(result), sections.rest(result))
    body = [page.columns(figure("The sky", _SKY, sky), beside), page.columns(*timelines)]
    if planned:
        clock = "What you keep if the night ends early. Covered means imaged with a revisit."
        hours = "The line drops this plan's least useful fields. Planning again with --max-time does better as a rule."
        scores = page.stack(sections.light_curves(result), sections.candidates(result))
        body += [
            page.columns(figure("What each hour buys", _HOURS, hours), figure("As the night goes", _CLOCK, clock)),
            page.columns(figure("Depth against the kilonova", _DEPTH, _depth_caption(result)), scores),
        ]
    return page.document(
        f"{summary['event']}: {headline(result)}",
        verdict(result, list(dict.fromkeys(warnings))),
        *body,
        sections.hosts(result),
        sections.command(result),
        sections.exposures(result) if planned else None,
    )


def _depth_caption(result: Result) -> str:
    limits = "Each triangle is an exposure's limit after Galactic dust"
    if not (distance := result.summary["distance_mpc"]):
        return f"{limits}. The map has no distances, so no light curve can be set beside them."
    spread_mag = 5 / math.log(10) * distance["std"] / distance["mean"]
    return (
        f"{limits}; it detects what lies above it. The light curves are for {distance['mean']:,.0f} Mpc, "
        f"and the spread in distance moves them by ± {spread_mag:.1f} mag."
    )
