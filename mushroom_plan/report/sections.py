"""The page's tables. Each function gives a section, or None where it has nothing to say."""

from collections.abc import Mapping
from typing import Any

from ..planner.result.obstacles import OBSTACLES
from ..planner.result.summary import Result, request_of
from ..util.times import as_datetime, brief_duration
from . import page
from .command import command_line
from .labels import MARKED_HOSTS, counted, day, local_time, objective_name, zone_name
from .text import percent

_OPEN_ROWS = 50  # a longer table of exposures starts folded


def telescopes(result: Result) -> page.Html | None:
    allocations, rows = request_of(result).rules.allocations, []
    if len(allocations) < 2:
        return None
    for name, own in result.summary["telescopes"].items():
        first: object = "not used"
        for start_s in result.plan.start_s[result.plan.telescope == name][:1]:
            utc, local = as_datetime(start_s), local_time(start_s, allocations[name].telescope.site)
            first = page.join(
                f"{day(utc)} {utc:%H:%M} UTC", page.tag("br"), f"{day(local)} {local:%H:%M} {zone_name(local)}"
            )
        rows.append((name, percent(own["adds"]), brief_duration(own["telescope_time_s"]), own["fields"], first))
    return page.section(
        "What each telescope adds",
        page.table(("Telescope", "Adds", "Time", "Fields", "First exposure"), rows),
        page.note(f"A telescope adds the {objective_name(result).lower()} that this plan would lose without it."),
        id="telescopes",
    )


def replan(result: Result) -> page.Html | None:
    if not (scores := result.summary["replan"]):
        return None
    labels = {"twice": "Detected twice", "once": "Detected once", "coverage": "Coverage"}
    rows = [
        (label, *(percent(scores[part][key]) for part in ("before", "added", "total")))
        for key, label in labels.items()
        if key in scores["total"]
    ]
    return page.section(
        "What this plan adds",
        page.table(("Score", "Before", "Added", "Total"), rows),
        page.note(
            f"Before is the score on this map of the {counted(scores['observed_exposures'], 'exposure')} already taken."
        ),
        id="replan",
    )


def rest(result: Result) -> page.Html:
    summary = result.summary
    rows = [("covered", percent(summary["coverage"]))]
    rows += [(OBSTACLES[name], percent(share)) for name, share in summary["rest"].items() if share >= 5e-4]
    return page.section("Where the probability is", page.table(("Part of the map", "Share"), rows, marked=0), id="rest")


def light_curves(result: Result) -> page.Html | None:
    if not (detection := result.summary["detection"]):
        return None
    rows = [(name, percent(each["twice"]), percent(each["once"])) for name, each in detection["by_model"].items()]
    rows.append(("mean", percent(detection["twice"]), percent(detection["once"])))
    check = None
    if found := detection.get("injections"):
        twice, once = (f"{percent(found[key])} ± {percent(found[key + '_error'])}" for key in ("twice", "once"))
        check = page.note(f"Of {found['count']:,} injected kilonovae, {twice} were found twice and {once} once.")
    table = page.table(("Light curve", "Detected twice", "Detected once"), rows, marked=len(rows) - 1)
    return page.section("Chance by light curve", table, check, id="models")


def candidates(result: Result) -> page.Html:
    summary = result.summary

    def row(name: str, each: Mapping[str, Any]) -> list[object]:
        chance = [percent(each["detection"]["twice"])] if summary["detection"] else []
        label = name + " (chosen)" * (name == summary["chosen"])
        return [label, *chance, percent(each["coverage"]), brief_duration(each["telescope_time_s"]), each["fields"]]

    head = ["Strategy", *["Detection"] * bool(summary["detection"]), "Coverage", "Time", "Fields"]
    rows = [row(name, each) for name, each in summary["candidates"].items()]
    chosen = next((at for at, name in enumerate(summary["candidates"]) if name == summary["chosen"]), None)
    return page.section(
        "Candidate plans",
        page.table(head, rows, marked=chosen),
        page.note(f"No valid plan's {objective_name(result).lower()} can exceed {percent(summary['bound'])}."),
        id="candidates",
    )


def hosts(result: Result) -> page.Html | None:
    if not (galaxies := result.summary["hosts"]):
        return None
    rows = [
        (
            f"{rank}. {each['name']}" if rank <= MARKED_HOSTS else each["name"],
            percent(each["probability"]),
            "yes" if each["covered"] else "no",
            f"{each['distance_mpc']:,.0f}",
            f"{each['ra']:.4f}",
            f"{each['dec']:+.4f}",
        )
        for rank, each in enumerate(galaxies, 1)
    ]
    head = ("Galaxy", "Share", "Covered", "Mpc", "RA (°)", "Dec (°)")
    catalogue = result.summary["galaxies"]
    remark = page.note(
        f"{result.summary['hosts_covered']:,} of {counted(catalogue['count'], 'possible host')} are covered. "
        f"In all, the catalogue's galaxies hold {percent(catalogue['share'])} of the probability."
    )
    return page.section("Likeliest hosts", remark, page.table(head, rows), id="hosts")


def exposures(result: Result) -> page.Html:
    plan, allocations = result.plan, request_of(result).rules.allocations
    network, rows = len(allocations) > 1, []
    for row, name in enumerate(plan.telescope.tolist()):
        local = local_time(plan.start_s[row], allocations[name].telescope.site)
        when = f"{as_datetime(plan.start_s[row]):%m-%d %H:%M:%S}"
        what = plan.field_id[row], plan.filter[row], f"{plan.exposure_s[row]:g}", f"{plan.depth_mag[row]:.2f}"
        where = f"{plan.airmass[row]:.2f}", f"{plan.ra_deg[row]:.4f}", f"{plan.dec_deg[row]:+.4f}"
        rows.append(
            (
                page.tag("span", when, class_="fact"),
                *[name] * network,
                *what,
                *where,
                f"{local:%H:%M} {zone_name(local)}",
            )
        )
    head = ["Start (UTC)", *["Telescope"] * network, "Field", "Filter", "Exp. (s)", "Depth (mag)", "Airmass"]
    table = page.table([*head, "RA (°)", "Dec (°)", "Local time"], rows, words=1 + network)
    label = page.tag("summary", f"{counted(len(plan), 'exposure')}, as in plan.ecsv. Depths are 5σ, before dust.")
    folded = page.tag("details", label, table, open="" if len(plan) <= _OPEN_ROWS else None)
    return page.section("Exposures", folded, id="exposures")


def command(result: Result) -> page.Html:
    checksum = result.summary["skymap_sha256"]
    return page.section(
        "To make this plan again",
        page.tag("pre", command_line(result)),
        page.note(
            f"Made by tooplan {result.summary['version']}",
            f" from a sky map with SHA-256 {checksum}." if checksum else ".",
        ),
        id="command",
    )
