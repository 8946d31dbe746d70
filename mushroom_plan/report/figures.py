"""Which figures a result has. The modules that draw them are imported late, because that takes seconds."""

from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING

from ..planner.result.summary import Result
from .sensitivity import has_population

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SKY = "sky"
SCORE_BY_TIME = "score by time"


def drawings(result: Result) -> dict[str, Callable[[], "Figure"]]:
    """A function that draws each figure, by the figure's name."""
    found: dict[str, Callable[[], Figure]] = {SKY: partial(_draw, "sky", "sky_figure", result)}
    for name, telescope in timelines(result).items():
        found[name] = partial(_draw, "timeline", "timeline_figure", result, telescope)
    if len(result.plan):
        found[SCORE_BY_TIME] = partial(_draw, "curves", "score_by_time_figure", result)
        found["depth"] = partial(_draw, "depth", "depth_figure", result)
        found["progress"] = partial(_draw, "curves", "progress_figure", result)
        if has_population(result):
            found["light curves"] = partial(_draw, "curves", "population_figure", result)
    return found


def timelines(result: Result) -> dict[str, str]:
    """The figure's name and the telescope's, for each that observes; for all of them if none does."""
    telescopes = result.summary["telescopes"]
    shown = [name for name, own in telescopes.items() if own["exposures"]] or list(telescopes)
    if len(telescopes) == 1:
        return {"timeline": shown[0]}
    return {f"timeline {name}": name for name in shown}


def _draw(module: str, function: str, *arguments: object) -> "Figure":
    return getattr(import_module(f".{module}", __package__), function)(*arguments)
