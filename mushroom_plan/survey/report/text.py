"""A survey's summary in words and tables, for the terminal and for the report."""

import textwrap
from collections.abc import Iterator

from ...report.page import Table
from ...util.times import brief_duration
from .summary import Summary

Facts = Iterator[tuple[str, str]]  # each a label and its text


def shown(value: float | None, form: str, unit: str = "", scale: float = 1.0) -> str:
    """A number in a format, or a dash if it is unknown."""
    return "–" if value is None else f"{value * scale:{form}}{unit}"


def headline(summary: Summary) -> str:
    unit = "UTC day" if "array" in summary else "night"
    first = summary["first_night"]
    nights = f"{summary['nights']:,} {unit}s from {first}" if summary["nights"] > 1 else f"the {unit} of {first}"
    return f"Survey {summary['survey']}, strategy {summary['strategy']}: {nights}"


def facts(summary: Summary) -> Facts:
    used_h, open_h, free_h = (summary[key] / 3600 for key in ("telescope_time_s", "open_s", "available_s"))
    yield "Time", f"{used_h:,.1f} h used, of {open_h:,.1f} h open and {free_h:,.1f} h dark and free"
    if not summary["exposures"]:
        yield "Nothing", why_nothing(summary)
        return
    spoiled = f"; {summary['spoiled_exposures']:,} spoiled by haze" if summary["spoiled_exposures"] else ""
    yield (
        "Exposures",
        f"{summary['exposures']:,}; shutter open {summary['open_shutter_share']:.0%} of the time{spoiled}",
    )
    airmass = summary["airmass"]
    yield "Airmass", f"median {shown(airmass['median'], '.3f')}, mean {shown(airmass['mean'], '.3f')}"
    slew_s = summary["slew_s"]
    yield "Slews", f"median {shown(slew_s['median'], '.1f', ' s')}, mean {shown(slew_s['mean'], '.1f', ' s')}"
    if "array" in summary:
        yield from _array(summary["array"])
        return
    with_changes = shown(slew_s["mean_with_filter_changes"], ".1f", " s")
    changes = f"{summary['filter_changes_per_night']:.1f} changes a night"
    yield "Filters", f"{changes}, which make the mean slew {with_changes}"
    revisits = summary["revisits"]
    if revisits["count"]:
        least, median, most = (f"{revisits[key] / 60:.0f}" for key in ("least_s", "median_s", "most_s"))
        yield "Revisits", f"{least} to {most} min apart, median {median}"
    if "scans" in summary:
        yield from _scans(summary)
    else:
        yield "Volume", f"{summary['volume']:,.0f} exposures' worth at magnitude 21"


def why_nothing(summary: Summary) -> str:
    if not summary["available_s"]:
        return "these nights have no dark time that is free; try other dates"
    if not summary["open_s"]:
        return "cloud or downtime took all of the dark time; try --weather none, another --seed or more nights"
    return "no field was both due and up for long enough; check the footprints and months, or try other dates"


def _scans(summary: Summary) -> Facts:
    scans = summary["scans"]
    yield "Pairs", f"{shown(scans['paired_share'], '.1%')} of visits"
    if scans["median_gap_nights"] is None:
        yield "Cadence", "no point is seen on two nights"
    else:
        frequent = f"2 nights or less over {shown(scans['share_with_gap_of_2'], '.0%')} of the footprint"
        yield "Cadence", f"median gap {scans['median_gap_nights']:g} nights; {frequent}"
    scatter = f"{shown(scans['visit_spread'], '.1%')}, and by {shown(scans['local_visit_spread'], '.1%')} within 7°"
    yield "Uniformity", f"{shown(scans['mean_visits'], '.1f')} visits a point, which scatter by {scatter}"
    moon_deg = summary["least_moon_separation_deg"]
    yield "Moon", "always down" if moon_deg is None else f"never nearer than {moon_deg:.0f}°"


def _array(array: Summary) -> Facts:
    good = f"{array['observed_share']:.1%} gave good exposures"
    yield "Allocated", f"{array['allocated_share']:.1%} of the dark time (TAR); {good}"
    seen = f"{array['fields_seen']:,} of {array['fields']:,} fields seen"
    spread_of_seen = f"spread {shown(array['visit_spread_of_seen'], '.2f')} among the {seen}"
    yield "Visits", f"{array['mean_visits']:.1f} a field, spread {array['visit_spread']:.2f} (UNO); {spread_of_seen}"
    yield "Total time", f"spread {array['time_spread_s'] / 60:.1f} min (UCOT)"
    yield "Cadence", f"spread {shown(array['cadence_spread_s'], '.0f', ' min', 1 / 60)} (UC)"
    yield "Reassigned", f"{array['reassigned']:,} visits, from a telescope that failed to another at its site"


def programme_table(summary: Summary) -> Table:
    has_sequences = "scans" not in summary
    head = ["Programme", "Exposures", "Time", "Target"]
    if has_sequences:
        head += ["Volume", "Complete", "Gap"]
    rows = []
    for name, own in summary["programmes"].items():
        row = [name, f"{own['exposures']:,}", shown(own["share"], ".1%"), shown(own["target_share"] or None, ".1%")]
        if has_sequences:
            complete = own["complete_sequences"] / own["sequences"] if own.get("sequences") else None
            row += [f"{own['volume']:,.0f}", shown(complete, ".0%"), shown(own.get("median_gap_nights"), "g", " d")]
        rows.append(row)
    return Table(head, rows)


def filter_table(summary: Summary) -> Table:
    rows = [
        [
            name,
            shown(own["mean_visits"], ".1f"),
            shown(own["median_gap_nights"], "g", " d"),
            shown(own["coadded_depth_mag"], ".2f"),
        ]
        for name, own in summary["scans"]["filters"].items()
    ]
    return Table(["Filter", "Visits a point", "Median gap", "Co-added depth"], rows)


def interrupt_line(interrupt: Summary) -> str:
    own_s = interrupt["telescope_time_s"]
    taken_s = interrupt["open_time_taken_s"]
    size = f"{interrupt['exposures']:,} exposures in {brief_duration(own_s)}, on {', '.join(interrupt['nights'])}"
    if taken_s <= 0:
        return f"The follow-up ({size}) falls when the survey would not have observed."
    gaps = ", counting the moves to and fro and its gaps that are too short to use" if taken_s > own_s else ""
    return f"The follow-up ({size}) takes {brief_duration(taken_s)} from the survey{gaps}."


def loss_table(interrupt: Summary) -> Table:
    """What each programme loses on the follow-up's nights, and how many exposures it is short of at the end."""
    rows = [
        [
            name,
            f"{own['exposures']:,} of {own['of_exposures']:,}",
            f"{round(own['telescope_time_s'] / 60):,} min",
            f"{round(own['volume']):,}",
            shown(own.get("complete_sequences"), ",.0f"),
            f"{interrupt['lost_by_the_end'][name]['exposures']:,}",
        ]
        for name, own in interrupt["lost_on_those_nights"].items()
    ]
    return Table(["Lost by", "Exposures", "Time", "Volume", "Sequences", "Exposures by the end"], rows)


def survey_text(summary: Summary) -> str:
    paragraphs = [headline(summary) + "\n" + _indented([f"{label:<11} {text}" for label, text in facts(summary)])]
    if summary["exposures"] and "array" not in summary:
        paragraphs.append(_indented(programme_table(summary).lines()))
    if interrupt := summary["interrupt"]:
        paragraphs.append(textwrap.fill(interrupt_line(interrupt), 100))
        paragraphs.append(_indented([*loss_table(interrupt).lines(), "A negative loss is a gain."]))
    return "\n\n".join(paragraphs)


def _indented(lines: list[str]) -> str:
    return textwrap.indent("\n".join(lines), "  ")
