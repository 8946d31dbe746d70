"""A survey's summary in words and tables, for the terminal and for the report."""

import textwrap

from ...util.times import brief_duration
from .summary import Summary

Table = tuple[list[str], list[list[str]]]  # the head and the rows


def shown(value: float | None, form: str, unit: str = "", scale: float = 1.0) -> str:
    return "–" if value is None else f"{value * scale:{form}}{unit}"


def headline(summary: Summary) -> str:
    count, unit, first = summary["nights"], "UTC day" if "array" in summary else "night", summary["first_night"]
    nights = f"{count:,} {unit}s from {first}" if count > 1 else f"the {unit} of {first}"
    return f"Survey {summary['survey']}, strategy {summary['strategy']}: {nights}"


def facts(summary: Summary) -> list[tuple[str, str]]:
    hours = (shown(summary[key], ",.1f", " h", 1 / 3600) for key in ("telescope_time_s", "open_s", "available_s"))
    lines = [("Time", "{} used, of {} open and {} dark and free".format(*hours))]
    if not summary["exposures"]:
        return [*lines, ("Nothing", why_nothing(summary))]
    airmass, slew_s, spoiled = summary["airmass"], summary["slew_s"], summary["spoiled_exposures"]
    shutter = f"shutter open {summary['open_shutter_share']:.0%} of the time"
    lines += [
        ("Exposures", f"{summary['exposures']:,}; {shutter}" + f"; {spoiled:,} spoiled by haze" * bool(spoiled)),
        ("Airmass", f"median {shown(airmass['median'], '.3f')}, mean {shown(airmass['mean'], '.3f')}"),
        ("Slews", f"median {shown(slew_s['median'], '.1f', ' s')}, mean {shown(slew_s['mean'], '.1f', ' s')}"),
    ]
    if "array" in summary:
        return lines + _array(summary["array"])
    with_changes = shown(slew_s["mean_with_filter_changes"], ".1f", " s")
    lines.append(
        (
            "Filters",
            f"{summary['filter_changes_per_night']:.1f} changes a night, which make the mean slew {with_changes}",
        )
    )
    if (revisits := summary["revisits"])["count"]:
        spaced = f"{revisits['spaced_share']:.0%} at least {brief_duration(revisits['wanted_s'])} apart"
        lines.append(
            (
                "Revisits",
                f"{spaced}; median {revisits['median_s'] / 60:.0f} min, longest {revisits['most_s'] / 60:.0f} min",
            )
        )
    return lines + (
        _scans(summary)
        if "scans" in summary
        else [("Volume", f"{summary['volume']:,.0f} exposures' worth at magnitude 21")]
    )


def why_nothing(summary: Summary) -> str:
    if not summary["available_s"]:
        return "these nights have no dark time that is free; try other dates"
    if not summary["open_s"]:
        return "cloud or downtime took all of the dark time; try --weather none, another --seed or more nights"
    return "no field was both due and up for long enough; check the footprints and months, or try other dates"


def _scans(summary: Summary) -> list[tuple[str, str]]:
    scans, moon_deg = summary["scans"], summary["least_moon_separation_deg"]
    gap = shown(scans["median_gap_nights"], "g", " nights")
    cadence = f"median gap {gap}; 2 nights or less over {shown(scans['share_with_gap_of_2'], '.0%')} of the footprint"
    spreads = (shown(scans[key], ".1%") for key in ("visit_spread", "local_visit_spread"))
    return [
        ("Pairs", f"{shown(scans['paired_share'], '.1%')} of visits"),
        ("Cadence", "no point is seen on two nights" if scans["median_gap_nights"] is None else cadence),
        (
            "Uniformity",
            "{} visits a point, which scatter by {}, and by {} within 7°".format(
                shown(scans["mean_visits"], ".1f"), *spreads
            ),
        ),
        ("Moon", "always down" if moon_deg is None else f"never nearer than {moon_deg:.0f}°"),
    ]


def _array(array: Summary) -> list[tuple[str, str]]:
    seen = "spread {} among the {fields_seen:,} of {fields:,} fields seen".format(
        shown(array["visit_spread_of_seen"], ".2f"), **array
    )
    return [
        (
            "Allocated",
            f"{array['allocated_share']:.1%} of the dark time (TAR); {array['observed_share']:.1%} gave good exposures",
        ),
        ("Visits", f"{array['mean_visits']:.1f} a field, spread {array['visit_spread']:.2f} (UNO); {seen}"),
        ("Total time", f"spread {array['time_spread_s'] / 60:.1f} min (UCOT)"),
        ("Cadence", f"spread {shown(array['cadence_spread_s'], '.0f', ' min', 1 / 60)} (UC)"),
        ("Reassigned", f"{array['reassigned']:,} visits, from a telescope that failed to another at its site"),
    ]


def programme_table(summary: Summary) -> Table:
    head, rows = ["Programme", "Exposures", "Time", "Target"], []
    for name, own in summary["programmes"].items():
        rows.append(
            [name, f"{own['exposures']:,}", shown(own["share"], ".1%"), shown(own["target_share"] or None, ".1%")]
        )
        if "scans" not in summary:
            complete = own["complete_sequences"] / own["sequences"] if own.get("sequences") else None
            rows[-1] += [
                f"{own['volume']:,.0f}",
                shown(complete, ".0%"),
                shown(own.get("median_gap_nights"), "g", " d"),
            ]
    return head + ["Volume", "Complete", "Gap"] * ("scans" not in summary), rows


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
    return ["Filter", "Visits a point", "Median gap", "Co-added depth"], rows


def interrupt_line(interrupt: Summary) -> str:
    own_s, taken_s = interrupt["telescope_time_s"], interrupt["open_time_taken_s"]
    size = f"{interrupt['exposures']:,} exposures in {brief_duration(own_s)}, on {', '.join(interrupt['nights'])}"
    if taken_s <= 0:
        return f"The follow-up ({size}) falls when the survey would not have observed."
    gaps = ", counting the moves to and fro and its gaps that are too short to use" * (taken_s > own_s)
    return f"The follow-up ({size}) takes {brief_duration(taken_s)} from the survey{gaps}."


def loss_table(interrupt: Summary) -> Table:
    """What each programme loses on the follow-up's nights, and how many exposures it is short of at the end."""
    rows = []
    for name, own in interrupt["lost_on_those_nights"].items():
        cells = [f"{own['exposures']:,} of {own['of_exposures']:,}", f"{round(own['telescope_time_s'] / 60):,} min"]
        cells += [f"{round(own['volume']):,}", shown(own.get("complete_sequences"), ",.0f")]
        rows.append([name, *cells, f"{interrupt['lost_by_the_end'][name]['exposures']:,}"])
    return ["Lost by", "Exposures", "Time", "Volume", "Sequences", "Exposures by the end"], rows


def survey_text(summary: Summary) -> str:
    parts = ["\n".join([headline(summary), *(f"  {label:<11} {text}" for label, text in facts(summary))])]
    if summary["exposures"] and "array" not in summary:
        parts.append(_aligned(programme_table(summary)))
    if summary["interrupt"]:
        parts += [textwrap.fill(interrupt_line(summary["interrupt"]), 100), _aligned(loss_table(summary["interrupt"]))]
        parts[-1] += "\n  A negative loss is a gain."
    return "\n\n".join(parts)


def _aligned(table: Table) -> str:
    lines = [table[0], *table[1]]
    first, *widths = (max(map(len, column)) for column in zip(*lines, strict=True))
    return "\n".join("  ".join(["", name.ljust(first), *map(str.rjust, cells, widths)]) for name, *cells in lines)
