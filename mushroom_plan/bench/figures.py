"""The figures of a campaign's report: Figures 3 to 6 of the MUSHROOMS paper, and scores against time."""

import math
import textwrap
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np

from ..report.style import BLUE, INK, LINE, SOFT, VERMILION, colour, marker, new_figure
from ..util.arrays import Floats
from .statistics import Sample

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MAX_PANELS = 12
FAINT = 1e-3  # where both arms score less, their ratio says nothing
MAX_GAIN_PERCENT = 1000.0
_AREA_LABEL = "90% credible area (deg²)"


def scores_against_time(sample: Sample, labels: Mapping[str, str]) -> "Figure":
    """A panel for each score. `labels` gives each one's column and name."""
    arms = sample.arms[:MAX_PANELS]
    figure = new_figure(2.8 + 0.2 * _rows_of_two(arms))
    panels = figure.subplots(1, len(labels), sharex=True, sharey=True, squeeze=False)[0]
    for axes, (column, label) in zip(panels, labels.items(), strict=True):
        for number, arm in enumerate(arms):
            hours = sample.mean(arm, "telescope_time") / 3600
            found = sample.estimate(arm, column)
            axes.vlines(hours, 100 * found.low, 100 * found.high, colour(number), lw=1, alpha=0.5)
            axes.plot(
                hours, 100 * found.value, marker(number), color=colour(number), ms=7, label=_short(arm), clip_on=False
            )
        axes.set_title(label)
        axes.grid()
    panels[len(panels) // 2].set_xlabel("Mean telescope time (h)")
    panels[0].set(ylabel="Mean over maps (%)", xlim=(0, 1.1 * panels[0].get_xlim()[1]), ylim=(0, None))
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure


def run_times(sample: Sample, arms: list[str]) -> "Figure":
    arms = arms[:MAX_PANELS]
    times_s = [np.maximum(sample.values(arm, "cpu_time"), 0.01) for arm in arms]
    figure = new_figure(0.9 + 0.42 * len(arms))
    edges = _log_bins(np.concatenate(times_s), 36)
    panels = figure.subplots(len(arms), sharex=True, squeeze=False)[:, 0]
    for number, (axes, arm, seconds) in enumerate(zip(panels, arms, times_s, strict=True)):
        axes.hist(seconds, edges, color=colour(number))
        axes.set_ylabel(_short(arm), rotation=0, ha="right", va="center")
        axes.set_yticks([])
        axes.spines["left"].set_visible(False)
    _log_axis(panels[-1], edges)
    panels[-1].set_xlabel("CPU time for one plan (s)")
    return figure


def areas(sample: Sample) -> "Figure":
    area = sample.values(sample.arms[0], "area_90")
    figure = _grid(sample, 1.35)
    edges = _log_bins(area, 12)
    for axes, _, similar in _panels(figure, sample):
        axes.hist(area, edges.tolist(), color=LINE)
        axes.hist(area[similar], edges.tolist(), color=BLUE)
        axes.yaxis.get_major_locator().set_params(integer=True, nbins=3)  # type: ignore[call-arg]
        _log_axis(axes, edges)
    figure.supxlabel(_AREA_LABEL, size="medium")
    figure.supylabel("Cases", size="medium")
    return figure


def coverages(sample: Sample) -> "Figure":
    figure = _grid(sample, 2.0)
    baseline = sample.arms[0]
    for axes, arm, similar in _panels(figure, sample):
        axes.axline((0, 0), slope=1, color=SOFT, lw=0.8)
        _points(axes, sample.values(baseline, "coverage"), sample.values(arm, "coverage"), similar)
        axes.set(xlim=(-0.03, 1.03), ylim=(-0.03, 1.03), xticks=(0, 0.5, 1), yticks=(0, 0.5, 1))
    figure.supxlabel(f"Coverage by {_short(baseline)}", size="medium")
    figure.supylabel("Coverage", size="medium")
    return figure


def gains(sample: Sample, column: str) -> "Figure":
    figure = _grid(sample, 1.9)
    baseline = sample.arms[0]
    area = sample.values(baseline, "area_90")
    theirs = sample.values(baseline, column)
    for axes, arm, similar in _panels(figure, sample):
        ours = sample.values(arm, column)
        percent = np.minimum(100 * (ours / np.maximum(theirs, 1e-12) - 1), MAX_GAIN_PERCENT)
        axes.axhline(0, color=SOFT, lw=0.8)
        _points(axes, area, np.where(np.maximum(ours, theirs) >= FAINT, percent, np.nan), similar)
        axes.set_yscale("symlog", linthresh=10, linscale=0.8)
        axes.set_yticks([-100, -10, 0, 10, 100, 1000], ["−100", "−10", "0", "10", "100", "≥1000"])
        axes.set_ylim(-140, 1600)
        _log_axis(axes, _log_bins(area, 1))
    figure.supxlabel(_AREA_LABEL, size="medium")
    figure.supylabel("Gain (%)", size="medium")
    return figure


def _challengers(sample: Sample) -> list[str]:
    return sample.arms[1 : MAX_PANELS + 1] or sample.arms


def _rows_of_two(arms: list[str]) -> int:
    return math.ceil(len(arms) / 2)


def _grid(sample: Sample, row_in: float) -> "Figure":
    return new_figure(0.7 + row_in * _rows_of_two(_challengers(sample)))


def _panels(figure: "Figure", sample: Sample) -> Iterator[tuple["Axes", str, np.ndarray]]:
    """A panel for each arm that is compared with the baseline, and the cases in which their lengths are similar."""
    arms = _challengers(sample)
    first = None
    columns = min(len(arms), 2)
    for number, arm in enumerate(arms):
        axes = figure.add_subplot(_rows_of_two(arms), columns, number + 1, sharey=first)
        first = first or axes
        axes.set_title(_short(arm), color=INK)
        axes.tick_params(labelleft=number % columns == 0, labelsize=9)
        yield axes, arm, sample.values(arm, "similar_length") == 1


def _points(axes: "Axes", x: Floats, y: Floats, similar: np.ndarray) -> None:
    axes.plot(x[~similar], y[~similar], "o", ms=3.5, mfc="none", mec=VERMILION, mew=0.7)
    axes.plot(x[similar], y[similar], "o", ms=3.5, color=BLUE, mew=0)


def _log_bins(values: Floats, count: int) -> Floats:
    return np.geomspace(max(values.min(), 0.01) / 1.5, max(values.max(), 0.01) * 1.5, count + 1)


def _log_axis(axes: "Axes", edges: Floats) -> None:
    """Plain numbers, because the style turns off the mathtext that powers of ten need."""
    from matplotlib import ticker

    axes.set(xscale="log", xlim=(edges[0], edges[-1]))
    span = edges[-1] / edges[0]
    axes.xaxis.set_major_locator(ticker.LogLocator(subs=(1,) if span > 100 else (1, 3) if span > 10 else (1, 2, 5)))
    axes.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axes.xaxis.set_minor_formatter(ticker.NullFormatter())


def _short(name: str) -> str:
    # A legend passes over a label that starts with an underscore.
    return textwrap.shorten(name, 26, placeholder="…").lstrip("_") if " " in name else name[:26].lstrip("_")
