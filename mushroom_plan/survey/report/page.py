"""report.html: a survey's metrics and figures on one page."""

import time
from pathlib import Path

from ...report.drawing import draw
from ...report.page import Tile, render
from ...util.files import write_whole
from . import text
from .figures import pictures
from .summary import Measured, Summary
from .text import shown

_DRAWING_S = 600.0  # only a safety net
_SOURCES = {
    "ilp": "Bellm et al. 2019, PASP 131, 068003",
    "greedy": "Bellm et al. 2019, PASP 131, 068003",
    "meridian": "Rothchild et al., Deterministic Telescope Scheduling for Synoptic Surveys",
    "array": "Zhang et al. 2023, AJ 165, 77",
}


def write_report(measured: Measured, summary: Summary, folder: Path) -> tuple[Path, list[str]]:
    """The page, and warnings about any figures that it lacks."""
    wanted = pictures(measured) if summary["exposures"] else []
    halves = ({each.title: each.draw for each in wanted[half::2]} for half in (0, 1))
    drawn, warnings = draw(*halves, deadline=time.monotonic() + _DRAWING_S) if wanted else ({}, [])
    page = render(
        "survey/report/templates/survey.html",
        summary=summary,
        headline=text.headline(summary),
        warnings=[*summary["warnings"], *warnings],
        tiles=_tiles(summary) if summary["exposures"] else [],
        facts=text.facts(summary),
        programmes=None if "array" in summary else text.programme_table(summary),
        filters=text.filter_table(summary) if "scans" in summary else None,
        follow_up=summary["interrupt"] and text.interrupt_line(summary["interrupt"]),
        losses=summary["interrupt"] and text.loss_table(summary["interrupt"]),
        wanted=wanted,
        drawn=drawn,
        source=_SOURCES[summary["strategy"]],
    )
    return write_whole(folder / "report.html", page), warnings


def _tiles(summary: Summary) -> list[Tile]:
    """The headline figures, beginning with the one that the strategy's paper is about."""
    used = summary["telescope_time_s"] / summary["open_s"]
    exposures = Tile("Exposures", f"{summary['exposures']:,}", [f"in {used:.0%} of the open time"])
    airmass = Tile("Airmass", shown(summary["airmass"]["median"], ".2f"), ["median"])
    if "array" in summary:
        array = summary["array"]
        allocated = Tile("Time allocated", f"{array['allocated_share']:.1%}", ["of the dark time"])
        visits = Tile("Visits a field", f"{array['mean_visits']:.1f}", [f"spread {array['visit_spread']:.1f}"])
        return [allocated, exposures, visits, airmass]
    if "scans" in summary:
        gap_nights = summary["scans"]["median_gap_nights"]
        gap = [] if gap_nights is None else [Tile("Gap between nights", f"{gap_nights:g} days", ["median"])]
        airmass = Tile("Airmass", shown(summary["airmass"]["mean"], ".2f"), ["mean"])
        slew_s = summary["slew_s"]["mean_with_filter_changes"]
        return [*gap, exposures, airmass, Tile("Slew", shown(slew_s, ".1f", " s"), ["mean, with filter changes"])]
    begun = sum(each.get("sequences", 0) for each in summary["programmes"].values())
    complete = sum(each.get("complete_sequences", 0) for each in summary["programmes"].values())
    volume = Tile("Volume", f"{summary['volume']:,.0f}", ["exposures' worth at magnitude 21"])
    sequences = Tile("Sequences complete", shown(complete / begun if begun else None, ".0%"), [f"of {begun:,} begun"])
    return [volume, exposures, sequences, airmass]
