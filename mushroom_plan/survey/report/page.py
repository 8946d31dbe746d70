"""report.html: a survey's metrics and figures on one page."""

import time
from pathlib import Path

from ...report.drawing import draw
from ...report.page import Html, columns, document, figure, note, notice, section, table, tag, tiles
from ...util.files import write_whole
from .figures import pictures
from .summary import Measured, Summary
from .text import facts, filter_table, headline, interrupt_line, loss_table, programme_table, shown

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
    page = document(
        headline(summary),
        tag("h1", headline(summary)),
        notice([*summary["warnings"], *warnings]),
        tiles(_headline_figures(summary)) if summary["exposures"] else None,
        _losses(summary["interrupt"]) if summary["interrupt"] else None,
        section("Metrics", tag("ul", *(tag("li", tag("b", label), ": ", text) for label, text in facts(summary)))),
        None if "array" in summary else section("Programmes", table(*programme_table(summary))),
        section("Filters", table(*filter_table(summary))) if "scans" in summary else None,
        columns(*(section(each.title, figure(drawn.get(each.title), each.title, each.caption)) for each in wanted)),
        tag("footer", f"Made by tooplan {summary['version']}. The method is from {_SOURCES[summary['strategy']]}."),
    )
    return write_whole(folder / "report.html", page), warnings


def _headline_figures(summary: Summary) -> list[tuple[str, str, object]]:
    used = summary["telescope_time_s"] / summary["open_s"]
    exposures = ("Exposures", f"{summary['exposures']:,}", f"in {used:.0%} of the open time")
    airmass = ("Airmass", shown(summary["airmass"]["median"], ".2f"), "median")
    if "array" in summary:
        array = summary["array"]
        visits = ("Visits a field", f"{array['mean_visits']:.1f}", f"spread {array['visit_spread']:.1f}")
        return [("Time allocated", f"{array['allocated_share']:.1%}", "of the dark time"), exposures, visits, airmass]
    if "scans" in summary:
        gap = ("Gap between nights", shown(summary["scans"]["median_gap_nights"], "g", " days"), "median")
        slew = ("Slew", shown(summary["slew_s"]["mean_with_filter_changes"], ".1f", " s"), "mean, with filter changes")
        rest = [exposures, ("Airmass", shown(summary["airmass"]["mean"], ".2f"), "mean"), slew]
        return [*rest] if summary["scans"]["median_gap_nights"] is None else [gap, *rest]
    begun, complete = (
        sum(each.get(key, 0) for each in summary["programmes"].values()) for key in ("sequences", "complete_sequences")
    )
    sequences = ("Sequences complete", shown(complete / begun if begun else None, ".0%"), f"of {begun:,} begun")
    return [("Volume", f"{summary['volume']:,.0f}", "exposures' worth at magnitude 21"), exposures, sequences, airmass]


def _losses(interrupt: Summary) -> Html:
    how = "Each is the same run without the follow-up, less this one; a negative loss is a gain. "
    how += "All but the last column are for the follow-up's nights."
    return section(
        "What the follow-up costs", tag("p", interrupt_line(interrupt)), table(*loss_table(interrupt)), note(how)
    )
