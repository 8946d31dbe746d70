"""What the plan gains as the clock runs and as hours are spent, and its depth against the light curves."""

from typing import Any

import numpy as np
from matplotlib import dates, ticker
from matplotlib.figure import Figure

from ..planner.result.summary import Result, request_of
from ..plans.plan import Plan, middle_s
from ..plans.score import Scores, Sightings
from ..sky import distance
from ..sky.dust import EXTINCTION_PER_EBV
from ..sky.sources import Sources
from ..util.arrays import Floats, Ints
from ..util.times import DAY_S, as_datetime
from . import style
from .labels import band_look, objective_name, short
from .text import percent

_HOUR_S = 3600.0
_STAGES = 20  # the plan is scored this many times, and again at its longest pauses
_PAUSE_S = 900.0
_MODEL_COLOURS = (style.BLUE, style.INK, style.ORANGE, style.SKY_BLUE, style.PURPLE)


def _is_new(seen: Sightings, plan: Plan) -> Any:
    """Which rows of the sightings are the plan's, and not exposures already taken."""
    planned = set(zip(plan.telescope.tolist(), plan.start_s.tolist(), strict=True))
    return np.array(
        [row in planned for row in zip(seen.plan.telescope.tolist(), seen.plan.start_s.tolist(), strict=True)]
    )


def _stages(plan: Plan) -> Ints:
    """The numbers of exposures after which to score."""
    pauses_s = plan.start_s[1:] - np.maximum.accumulate(plan.end_s)[:-1]
    longest = np.argsort(-pauses_s)[:_STAGES]
    return np.union1d(
        np.linspace(0, len(plan), _STAGES + 1).round().astype(int), longest[pauses_s[longest] > _PAUSE_S] + 1
    )


def progress(result: Result) -> tuple[Floats, list[Scores]]:
    """Times at which stages of the plan begin and end, and the scores then, exposures already taken included."""
    plan, scorer = result.plan, request_of(result).scorer
    seen = scorer.sightings(plan)
    new, counts = _is_new(seen, plan), _stages(plan)
    scores = [scorer.scores_of(seen.among(~new | (np.cumsum(new) <= count))) for count in counts]
    edges_s = np.c_[plan.start_s[counts[:-1]], np.maximum.accumulate(plan.end_s)[counts[1:] - 1]]
    return np.maximum.accumulate(edges_s.ravel()), [each for each in scores for _ in range(2)][1:-1]


def progress_figure(result: Result) -> Figure:
    time_s, scores = progress(result)
    lines = [
        ("imaged", [each.imaged for each in scores], style.SOFT, ":"),
        ("covered", [each.coverage for each in scores], style.ORANGE, "--"),
    ]
    if twice := [each.detection.twice for each in scores if each.detection]:
        lines.append(("detected twice", twice, style.BLUE, "-"))
    figure = style.new_figure(3.2)
    axes: Any = figure.subplots()
    moments = [as_datetime(each) for each in time_s]
    for label, shares, colour, dashes in lines:
        axes.plot(moments, shares, dashes, color=colour, linewidth=2, label=f"{label} {percent(shares[-1])}")
    locator = dates.AutoDateLocator(minticks=3, maxticks=7, tz="UTC")
    formats = ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%H:%M:%S"]
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(
        dates.ConciseDateFormatter(
            locator, "UTC", formats, zero_formats=["", "%b", *["%d %b"] * 2, *formats[4:]], show_offset=False
        )
    )
    axes.set_xlabel(f"UTC, from {moments[0]:%Y-%m-%d}")
    _probability_axis(axes, "Probability so far")
    figure.legend(loc="outside lower center", ncols=3, columnspacing=0.8, fontsize=9.5)
    return figure


def hours_figure(result: Result) -> Figure:
    summary, figure = result.summary, style.new_figure(3.2)
    axes = figure.subplots()
    key = "twice" if summary["objective"] == "detection" else "coverage"
    before = summary["replan"]["before"][key] if summary["replan"] else 0.0
    hours, scores = np.transpose([(0.0, before), *((each["hours"], each["score"]) for each in summary["curve"])])
    scale, unit = (1, "hours") if hours[-1] >= 1 else (60, "minutes")
    axes.plot(scale * hours, scores, ".-", color=style.BLUE, linewidth=2, ms=8, label="best fields first")
    for number, (name, each) in enumerate(summary["candidates"].items(), 1):
        where = scale * each["telescope_time_s"] / _HOUR_S, each["score"]
        look: dict[str, Any] = {"mec": style.colour(number), "mfc": "none", "mew": 1.6, "ms": 9}
        axes.plot(*where, style.marker(number), label=name + " (chosen)" * (name == summary["chosen"]), **look)
    if summary["bound"] < 3 * summary["score"]:  # a looser one would flatten the curve
        axes.axhline(summary["bound"], color=style.INK, linestyle="--", linewidth=1, label="bound")
    axes.set_xlabel(f"Telescope time, {unit}")
    axes.set_xlim(left=0)
    _probability_axis(axes, objective_name(result))
    figure.legend(loc="outside lower center", ncols=3)
    return figure


def _probability_axis(axes: Any, label: str) -> None:
    top = max(axes.dataLim.y1, 1e-4)
    axes.set(ylabel=label, ylim=(0, min(1.1 * top, 1.04)))
    axes.yaxis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_formatter(lambda share, _: f"{100 * share:.3g}%")
    axes.grid(axis="y")


def _median_ebv(seen: Sightings, sources: Sources) -> Floats:
    """For each exposure, the reddening in front of half the probability that it holds; NaN if it holds none."""
    order = np.lexsort((sources.ebv[seen.source], seen.row))
    source = seen.source[order]
    held = np.bincount(seen.row, sources.weight[seen.source], len(seen.plan))
    middle = np.searchsorted(np.cumsum(sources.weight[source]), np.cumsum(held) - held / 2)
    return np.where(held > 0, np.r_[sources.ebv[source], np.nan][middle], np.nan)


def limits_mag(result: Result) -> tuple[Plan, Any, Any, Floats]:
    """Every exposure, whether it is new, its band, and its depth less the Galactic dust."""
    scorer = request_of(result).scorer
    seen = scorer.sightings(result.plan)
    plan = seen.plan
    rows = zip(plan.telescope.tolist(), plan.filter.tolist(), strict=True)
    bands = np.array([scorer.rules.allocations[name].telescope.filters[each].band for name, each in rows])
    extinction = np.array([EXTINCTION_PER_EBV[band] for band in bands])
    limit = plan.depth_mag - extinction * _median_ebv(seen, scorer.sources)
    return plan, _is_new(seen, result.plan), bands, limit


def depth_figure(result: Result) -> Figure:
    scorer, mpc = request_of(result).scorer, result.summary["distance_mpc"]
    plan, new, bands, limit = limits_mag(result)
    shown = [band for band in EXTINCTION_PER_EBV if band in bands[new]]
    days = (middle_s(plan) - scorer.event_s) / DAY_S
    per_day, unit = (24, "Hours") if days.max() < 3 else (1, "Days")
    model_days = np.linspace(0, max(1.1 * days.max(), 0.125), 200)
    across = min(len(shown), 2)
    down = -(-len(shown) // across)
    figure = style.new_figure(1.1 + 2.1 * down)
    panels = figure.subplots(down, across, sharex=True, sharey=True, squeeze=False).ravel()
    entries: dict[str, Any] = {}
    peaks = [np.nanmin(np.r_[limit, plan.depth_mag]) - 0.5]
    for axes, band in zip(panels, shown, strict=False):
        for number, model in enumerate(scorer.models if mpc else ()):
            curve = model.magnitude(band, model_days) + distance.modulus(mpc["mean"])
            colour = _MODEL_COLOURS[number % len(_MODEL_COLOURS)]
            (entries[short(model.name, 16)],) = axes.plot(
                per_day * model_days, curve, style.dashes(number), color=colour
            )
            peaks.append(curve.min())
        for label, rows, colour, fill in (
            ("already taken", ~new, style.SOFT, "none"),
            ("5σ limit", new, band_look(band)[0], None),
        ):
            if (rows := rows & (bands == band)).any():
                axes.plot(per_day * days[rows], limit[rows], "v", color=colour, mfc=fill, ms=4.5, mew=0.6)
                (entries[label],) = axes.plot([], [], "v", color=style.SOFT, mfc=fill, ms=4.5)
        axes.set(title=f"{band} band", xlabel=f"{unit} since the event", xlim=(0, per_day * model_days[-1]))
        axes.label_outer()
        axes.grid(axis="y")
    for axes in panels[len(shown) :]:
        axes.set_visible(False)
    faintest = max(plan.depth_mag.max() + 0.7, min(max(peaks) + 0.5, plan.depth_mag.max() + 6))
    panels[0].set_ylim(faintest, min(peaks) - 0.4)
    for axes in panels[::across]:
        axes.set_ylabel("AB magnitude")
    figure.legend(entries.values(), entries.keys(), loc="outside lower center", ncols=4 if len(entries) < 5 else 3)
    return figure
