"""The papers' figures, drawn for one run."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ...plans.plan import combined
from ...report.style import INK, SOFT, band_look, colour, dashes, marker, new_figure
from ...util.arrays import Floats
from ...util.times import DAY_S
from ..array.scheduler import PROGRAMME
from ..model import ArrayDesign, BlockDesign
from ..night import night_date
from ..run import Record
from ..simulation import Simulation
from ..ztf.requests import volume
from .measures import Coverage, filter_changes, measure_sequences
from .summary import Measured

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BINS = 40


@dataclass(frozen=True)
class Picture:
    title: str
    caption: str
    draw: Callable[[], "Figure"]


def pictures(measured: Measured) -> list[Picture]:
    design = measured.simulation.survey.design
    exposures = measured.exposures
    if isinstance(design, BlockDesign):
        own = _block_pictures(measured, design)
    elif isinstance(design, ArrayDesign):
        own = _array_pictures(measured, design)
    else:
        own = _scan_pictures(measured)
    return [
        *own,
        _counts("Airmass", "At mid-exposure.", exposures.airmass, "Airmass"),
        _counts("Hour angle", "East of the meridian is negative.", exposures.hour_angle_deg / 15, "Hour angle (h)"),
        _counts(
            "Slew time",
            "From the end of one exposure to the next, without filter changes.",
            exposures.slew_s,
            "Seconds",
        ),
        _counts("Slew distance", "Between one field and the next.", exposures.slew_deg, "Degrees"),
    ]


def _counts(title: str, caption: str, values: Floats, label: str, of: str = "Exposures") -> Picture:
    return Picture(title, caption, partial(_histogram, {"": values}, label, of))


def _block_pictures(measured: Measured, design: BlockDesign) -> list[Picture]:
    simulation = measured.simulation
    exposures = measured.exposures
    records = simulation.records
    weight = volume(exposures.depth_mag)
    sequences = {each.name: measure_sequences(each, records) for each in design.programmes if not each.fallback}
    phases = np.digitize(exposures.moon_lit, [1 / 3, 2 / 3])
    by_moon = {name: weight[phases == number] for number, name in enumerate(("dark", "grey", "bright"))}
    changes = np.array([3600 * filter_changes(each) / each.open_s for each in records if len(each.good)])
    gaps = {name: each.gap_nights for name, each in sequences.items()}
    return [
        Picture("Visits", "Exposures of each field, in all programmes and filters.", partial(_field_map, records)),
        _one_night(simulation),
        Picture(
            "Volume",
            "By the Moon's phase, in thirds. 1 is an exposure that reaches magnitude 21.",
            partial(_histogram, by_moon, "Volume of one exposure", "Exposures"),
        ),
        Picture(
            "Sequences",
            "How much of a field's nightly visits were taken, once they were begun.",
            partial(_completion, {name: each.completion for name, each in sequences.items()}),
        ),
        _counts(
            "Revisits in a night",
            "Between one programme's visits to a field.",
            measured.revisit_gaps_s / 60,
            "Minutes",
            "Revisits",
        ),
        Picture(
            "Gaps between nights",
            "Between one programme's nights on a field.",
            partial(_gaps, {name: np.bincount(each) for name, each in gaps.items()}),
        ),
        _counts("Filter changes", "Worked out night by night.", changes, "Changes an hour", "Nights"),
    ]


def _scan_pictures(measured: Measured) -> list[Picture]:
    coverage = measured.coverage
    assert coverage is not None
    visits = coverage.visits.sum(axis=1)
    gaps = coverage.gaps[coverage.inside].sum(axis=0)
    by_filter = {"any": gaps[-1], **dict(zip(coverage.filters, gaps, strict=False))}
    return [
        Picture(
            "Visits", "In all filters, without the deep fields.", partial(_coverage_map, coverage, visits, "Visits")
        ),
        _one_night(measured.simulation),
        _counts(
            "Uniformity", "Over points spread evenly within the footprint.", visits[coverage.inside], "Visits", "Points"
        ),
        Picture(
            "Gaps between nights", "Between visits to a point, in any filter and in each.", partial(_gaps, by_filter)
        ),
        _counts(
            "Revisits in a night",
            "From the first visit of a tile to the second.",
            measured.revisit_gaps_s / 60,
            "Minutes",
            "Revisits",
        ),
        _counts(
            "The Moon",
            "Exposures taken while it was up.",
            measured.exposures.moon_separation_deg,
            "Distance from the Moon (°)",
        ),
    ]


def _array_pictures(measured: Measured, design: ArrayDesign) -> list[Picture]:
    simulation = measured.simulation
    fields = design.fields
    minutes = simulation.history.visits(PROGRAMME, fields.id).exposure_s / 60
    return [
        Picture(
            "Total time",
            "Good exposure on each field, over the whole history.",
            partial(_sky_map, fields.ra_deg, fields.dec_deg, minutes, "Minutes"),
        ),
        Picture(
            "The four metrics",
            "At the end of each day. The spreads are standard deviations among the fields.",
            partial(_progress, simulation),
        ),
        Picture(
            "One day",
            "Each telescope's exposures. A gap in a night is cloud, downtime or a follow-up.",
            partial(_day, simulation),
        ),
        _counts(
            "Depth",
            "The 5σ limit. Exposures under haze are 1.5 magnitudes short.",
            measured.exposures.depth_mag,
            "Magnitude",
        ),
    ]


def _histogram(series: Mapping[str, Floats], label: str, of: str) -> "Figure":
    figure = new_figure(2.8)
    axes = figure.add_subplot(xlabel=label, ylabel=of)
    series = {name: known for name, values in series.items() if len(known := values[~np.isnan(values)])}
    if not series:
        return _empty(axes)
    values = np.concatenate(list(series.values()))
    low, usual, high = np.quantile(values, [0, 0.995, 1]).tolist()
    if len(values) > 200 and high - usual > usual - low > 0:  # a long, thin tail would squeeze the rest
        high = usual
        axes.set_xlabel(f"{label}; the last bin holds all beyond")
    if values.dtype.kind == "i":
        step = np.ceil((high - low + 1) / _BINS)
        edges = np.arange(low - 0.5, high + step, step)
    else:
        edges = np.histogram_bin_edges([low, high], _BINS)
    look: dict[str, Any] = {"fill": True, "linewidth": 0} if len(series) == 1 else {"linewidth": 1.6}
    for number, (name, own) in enumerate(series.items()):
        counts = np.histogram(np.minimum(own, high), edges)[0]
        axes.stairs(counts, edges, label=name, color=colour(number), linestyle=dashes(number), **look)
    if len(series) > 1 or "" not in series:
        _legend(figure, len(series))
    axes.yaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    return figure


def _gaps(counts: Mapping[str, Floats], longest: int = 14) -> "Figure":
    figure = new_figure(3.1)
    axes = figure.add_subplot(xlabel="Nights", ylabel="Share of gaps (%)", xticks=range(0, longest + 1, 2))
    if not any(each.any() for each in counts.values()):
        return _empty(axes)
    for number, (name, each) in enumerate(counts.items()):
        if each.any():
            share = 100 * np.pad(each, (0, longest + 1))[1 : longest + 1] / each.sum()
            axes.plot(
                range(1, longest + 1),
                share,
                label=name,
                color=colour(number),
                marker=marker(number),
                markersize=4,
                linewidth=1,
            )
    _legend(figure, len(counts))
    return figure


def _completion(completion: Mapping[str, Floats]) -> "Figure":
    figure = new_figure(1.5 + 0.3 * len(completion))
    axes = figure.add_subplot(xlabel="Share of sequences (%)", xlim=(0, 100))
    left = np.zeros(len(completion))
    ranges = {"all": (0.999, np.inf), "over half": (0.5, 0.999), "half or less": (0, 0.5)}
    for number, (name, (low, high)) in enumerate(ranges.items()):
        share = [100 * np.sum((low < each) & (each <= high)) / max(len(each), 1) for each in completion.values()]
        axes.barh(list(completion), share, left=left, label=name, color=colour(2 * number))
        left += share
    axes.invert_yaxis()
    _legend(figure, 3)
    return figure


def _field_map(records: Sequence[Record]) -> "Figure":
    plan = combined(record.taken.plan for record in records)
    _, first, visits = np.unique(plan.field_id, return_index=True, return_counts=True)
    order = np.argsort(visits)
    return _sky_map(plan.ra_deg[first[order]], plan.dec_deg[first[order]], visits[order], "Exposures")


def _coverage_map(coverage: Coverage, values: Floats, label: str) -> "Figure":
    shown = coverage.inside | (values > 0)
    return _sky_map(coverage.ra_deg[shown], coverage.dec_deg[shown], values[shown], label, size=13)


def _sky_map(ra_deg: Floats, dec_deg: Floats, values: Floats, label: str, size: float = 22) -> "Figure":
    """RA rises to the left, from 0h at the right edge."""
    figure = new_figure(3.3)
    axes = figure.add_subplot(projection="mollweide")
    dots = axes.scatter(np.radians(180 - ra_deg), np.radians(dec_deg), size, values, linewidths=0, vmin=0)
    axes.set_xticks(np.radians([-90, 0, 90]), [])
    axes.set_yticks(np.radians([-60, -30, 0, 30, 60]))
    for hours in (6, 12, 18):
        box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1}
        axes.text(np.radians(180 - 15 * hours), np.radians(15), f"{hours}h", ha="center", color=INK, size=9, bbox=box)
    axes.grid(True)
    figure.colorbar(dots, label=label, orientation="horizontal", shrink=0.7, aspect=30)
    return figure


def _example_night(simulation: Simulation) -> Record:
    """The first night of a follow-up, or else the first that is about as full as any."""
    if simulation.uninterrupted:
        return simulation.records[-len(simulation.uninterrupted)]
    most = max(len(record.good) for record in simulation.records)
    return next(record for record in simulation.records if len(record.good) >= 0.8 * most)


def _one_night(simulation: Simulation) -> Picture:
    record = _example_night(simulation)
    return Picture(
        "One night", f"Each exposure on the night of {night_date(record.number)}.", partial(_night, simulation, record)
    )


def _night(simulation: Simulation, record: Record) -> "Figure":
    figure = new_figure(3.3)
    plan = record.taken.plan
    follow_up = simulation.follow_up
    axes = figure.add_subplot(xlabel="UTC (h)", ylabel="Declination (°)")
    first_s = plan.start_s[0] if len(plan) else follow_up.start_s[0]
    midnight_s = first_s // DAY_S * DAY_S
    for name, each in simulation.survey.telescope.filters.items():
        if len(own := plan[plan.filter == name]):
            hours = (own.start_s - midnight_s) / 3600
            tint, shape = band_look(each.band)
            axes.scatter(hours, own.dec_deg, 7, tint, marker=shape, label=name, linewidths=0)
    if len(own := follow_up[np.abs(follow_up.start_s - first_s) < DAY_S / 2]):
        axes.scatter(
            (own.start_s - midnight_s) / 3600, own.dec_deg, 14, INK, marker="x", label="follow-up", linewidths=0.8
        )
    axes.xaxis.set_major_formatter(lambda hours, _: f"{hours % 24:g}")
    _legend(figure, 7, markerscale=2)
    return figure


def _day(simulation: Simulation) -> "Figure":
    record = _example_night(simulation)
    sites = simulation.survey.sites
    figure = new_figure(1.3 + 0.19 * min(len(sites), 40))
    plan = record.taken.plan
    axes = figure.add_subplot(xlabel=f"UTC (h) on {night_date(record.number)}", xlim=(0, 24), xticks=range(0, 25, 4))
    kinds = {"good": plan[record.good], "spoiled": plan[~record.good], "follow-up": simulation.follow_up}
    names = sorted(sites, key=lambda name: sites[name][0].site.longitude_deg)
    rows: dict[str, tuple[float, float]] = {}  # each telescope's lane within its site's row: the bottom and the height
    for place, name in enumerate(names):
        height = 0.8 / len(sites[name])
        rows |= {each.name: (place - 0.4 + lane * height, height) for lane, each in enumerate(sites[name])}
    for number, (kind, own) in enumerate(kinds.items()):
        for count, name in enumerate(np.unique(own.telescope).tolist()):
            one = own[own.telescope == name]
            spans = list(zip(one.start_s / 3600 - 24 * record.number, one.exposure_s / 3600, strict=True))
            axes.broken_barh(
                spans,
                rows[name],
                color=(colour(0), colour(4), INK)[number],
                label=None if count else kind,
                linewidth=0.3,
            )
    axes.set_yticks(range(len(names)), names, size=8.5, color=SOFT)
    _legend(figure, 3)
    return figure


def _progress(simulation: Simulation) -> "Figure":
    figure = new_figure(3.8)
    records = simulation.records
    allocated_s, available_s = np.cumsum(
        [(each.taken.counts["allocated_s"], each.available_s) for each in records], axis=0
    ).T
    past = {key: np.array([each[key] for each in simulation.progress], float) for key in simulation.progress[0]}
    panels = {
        "Spread of visits (UNO)": past["visit_spread"],
        "Spread of time (UCOT, min)": past["time_spread_s"] / 60,
        "Spread of cadence (UC, min)": past["cadence_spread_s"] / 60,
        "Time allocated (TAR, %)": 100 * allocated_s / np.maximum(available_s, 1),
    }
    for number, (title, values) in enumerate(panels.items()):
        axes = figure.add_subplot(2, 2, number + 1, xlabel="Day" if number > 1 else "", xlim=(0.5, len(values) + 0.5))
        axes.plot(np.arange(1, len(values) + 1), values, marker="o", markersize=3)
        axes.set_ylim(0, 1.1 * np.nanmax([1, *values]))
        axes.set_title(title, size=9.5)
        axes.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)  # type: ignore[call-arg]
    return figure


def _legend(figure: "Figure", entries: int, **style: Any) -> None:
    long = any(len(label) > 9 for label in figure.axes[0].get_legend_handles_labels()[1])
    figure.legend(loc="outside upper center", ncols=min(entries, 3 if long else 7), **style)


def _empty(axes: Any) -> "Figure":
    axes.text(0.5, 0.5, "None in these nights", ha="center", color=SOFT, transform=axes.transAxes)
    axes.set(xticks=[], yticks=[])
    return axes.figure
