"""The top of the page: what someone needs in order to decide whether to trigger."""

import math

from ..planner.result.obstacles import OBSTACLES
from ..planner.result.summary import Result, request_of
from ..util.times import as_datetime, brief_duration
from . import page
from .labels import counted, day, event_facts, local_time, objective_name, zone_name
from .text import percent

Tile = tuple[str, str, object]


def verdict(result: Result, warnings: list[str]) -> page.Html:
    summary = result.summary
    window = " to ".join(summary["window"][edge][:16].replace("T", " ") for edge in ("start", "end"))
    facts = [part for fact in event_facts(result) for part in (" · ", page.tag("span", fact, class_="fact"))]
    return page.tag(
        "header",
        page.tag("h1", summary["event"]),
        page.note(*facts[1:]),
        page.tag("p", page.tag("strong", headline(result)), " ", _advice(result), class_="lead"),
        page.tiles(_tiles(result)) if len(result.plan) or summary["replan"] else None,
        page.notice(warnings),
        page.note(f"Window: {window} UTC (starts: {summary['window']['start_reason']}). ", _assumptions(result)),
        id="verdict",
    )


def headline(result: Result) -> str:
    summary = result.summary
    if not len(result.plan):
        return "Nothing more to observe." if summary["replan"] else "Nothing can be observed."
    used = [name for name, own in summary["telescopes"].items() if own["exposures"]]
    where = " and ".join(used) if len(used) <= 2 else counted(len(used), "telescope")
    cost, score = f"{brief_duration(summary['telescope_time_s'])} on {where}", percent(summary["score"])
    detection = summary["objective"] == "detection"
    if replan := summary["replan"]:
        before = percent(replan["before"]["twice" if detection else "coverage"])
        return f"Another {cost} takes the {objective_name(result).lower()} from {before} to {score}."
    article = "an" if score.startswith(("8", "11.", "18.")) else "a"
    return (
        f"{cost} buys {article} {score} chance of detecting the kilonova."
        if detection
        else f"{cost} covers {score} of the map."
    )


def _advice(result: Result) -> str:
    """Why there is no plan; or what less time would give, and the greatest loss."""
    summary, sentences = result.summary, []
    if reason := summary["reason"]:
        return f"{reason[0].upper()}{reason[1:]}."
    total_h = summary["telescope_time_s"] / 3600
    if total_h > 0.5 and (shorter := [each for each in summary["curve"] if each["hours"] <= 0.6 * total_h]):
        hours, score = shorter[-1]["hours"], shorter[-1]["score"]
        sentences.append(f"Its best {brief_duration(3600 * hours)} alone would reach {percent(score)}.")
    lost = {name: share for name, share in summary["rest"].items() if name not in ("no_time", "chip_gaps")}
    if sum(lost.values()) >= 0.1:
        worst = OBSTACLES[max(lost, key=lambda name: lost[name])]
        sentences.append(f"Out of reach: {percent(sum(lost.values()))} of the map, chiefly “{worst}”.")
    return " ".join(sentences)


def _assumptions(result: Result) -> str:
    summary = result.summary
    if not (len(result.plan) or summary["replan"]):
        return ""
    if summary["objective"] == "coverage":
        text = f"Planned for coverage ({summary['objective_reason']})."
    else:
        models = ", ".join(summary["detection"]["by_model"])
        text = f"Chances assume that there is a kilonova (light curves: {models})."
    if galaxies := summary["galaxies"]:
        text += f" Scores are weighted by the galaxies in {galaxies['catalogue']}."
    return text


def _tiles(result: Result) -> list[Tile]:
    summary, replan = result.summary, result.summary["replan"]

    def parts(key: str) -> str:
        return f"{percent(replan['before'][key])} before, {percent(replan['added'][key])} added"

    chance: Tile = ("Chance of detection", "unknown", "the map has no distances")
    if detection := summary["detection"]:
        revisit = brief_duration(request_of(result).rules.revisit_s)
        remark = parts("twice") if replan else f"seen twice, {revisit} apart; {percent(detection['once'])} seen once"
        chance = ("Chance of detection", percent(detection["twice"]), remark)
    remark = parts("coverage") if replan else f"with a revisit; {percent(summary['imaged'])} imaged"
    coverage: Tile = ("Coverage", percent(summary["coverage"]), remark)
    scores = [chance, coverage] if summary["objective"] == "detection" else [coverage, chance]
    if not len(result.plan):
        return scores
    size = f"{counted(summary['fields'], 'field')}, {counted(summary['exposures'], 'exposure')}"
    time: Tile = ("Telescope time", brief_duration(summary["telescope_time_s"]), size)
    bound = "no plan can do better"
    if summary["bound"] >= 1 > summary["score"]:
        bound = "no tighter one was found"
    elif summary["bound"] > 0:
        bound += f"; this one gets {math.floor(100 * summary['score'] / summary['bound'] + 1e-6)}% of the way"
    return [*scores, time, _first_exposure(result), ("Bound", percent(summary["bound"]), bound)]


def _first_exposure(result: Result) -> Tile:
    request, start_s, name = request_of(result), result.plan.start_s[0], str(result.plan.telescope[0])
    utc, local = as_datetime(start_s), local_time(start_s, request.rules.allocations[name].telescope.site)
    after_s = start_s - request.scorer.event_s
    lines = (
        f"{day(utc)}, {brief_duration(abs(after_s))} {'after' if after_s >= 0 else 'before'} the event",
        page.tag("br"),
        page.tag("strong", f"{local:%H:%M} {zone_name(local)}"),
        f", {day(local)}," * (local.date() != utc.date()) + f" at {name}",
    )
    return "First exposure", f"{utc:%H:%M} UTC", page.join(*lines)
