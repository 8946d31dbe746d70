"""Summaries for the terminal."""

import textwrap
from collections import Counter
from collections.abc import Mapping
from typing import Any

from ..errors import printable
from ..planner.result.obstacles import OBSTACLES
from ..util.times import brief_duration

Summary = Mapping[str, Any]
_LISTED_VIOLATIONS = 20
_LISTED_HOSTS = 5


def percent(share: float) -> str:
    return f"{share:.1%}" if share >= 0.00995 or share < 5e-5 else f"{share:.2%}"


def bound_in_words(summary: Summary) -> str:
    return f"no plan can exceed {percent(summary['bound'])}; this one reaches {percent(summary['score'])}"


def plan_text(summary: Summary) -> str:
    window = summary["window"]
    lines = [_event(summary), ("Window", f"{_span(window['start'], window['end'])} (starts: {window['start_reason']})")]
    network = len(summary["telescopes"]) > 1
    for name, own in summary["telescopes"].items():
        nights = "; ".join(_span(*night) for night in own["nights"][:3]) or "never dark in the window"
        more = f"; and {len(own['nights']) - 3} more" if own["nights"][3:] else ""
        lines.append(("Night", f"{name}: {nights}{more}" if network else nights + more))
    if summary["reason"]:
        lines.append(("No plan", summary["reason"]))
    else:
        span = _span(summary["first_exposure"], summary["last_exposure_end"])
        lines.append(("Plan", f"{_size(summary)}, from {span}"))
        for name, own in summary["telescopes"].items() if network else ():
            lines.append(("", f"{name}: {_size(own)}; adds {percent(own['adds'])}"))
    if summary["exposures"] or summary["replan"]:
        candidates = (
            f"{name} {percent(each['score'])} in {brief_duration(each['telescope_time_s'])}"
            + " (chosen)" * (name == summary["chosen"])
            for name, each in summary["candidates"].items()
        )
        curve = (f"{percent(point['score'])} in {brief_duration(3600 * point['hours'])}" for point in summary["curve"])
        lines += _scores(summary)
        lines.append(
            ("Objective", f"{summary['objective']} ({summary['objective_reason']}): {bound_in_words(summary)}")
        )
        lines += [("Candidates", ", ".join(candidates)), ("By hours", ", ".join(curve))]
    rest = (f"{percent(share)} {OBSTACLES[name]}" for name, share in summary["rest"].items() if share >= 5e-4)
    return _table([*lines, ("The rest", ", ".join(rest))])


def check_text(summary: Summary) -> str:
    size = f"{summary['exposures']} exposures, {brief_duration(summary['telescope_time_s'])} of telescope time"
    counts = Counter(each["rule"] for each in summary["violations"])
    verdict = "broken: " + ", ".join(f"{rule} ({count})" for rule, count in counts.items()) if counts else "none broken"
    lines = [_event(summary), ("Plan", size), *_scores(summary), ("Rules", verdict)]
    if chance := summary["by_chance"]:
        taken = f"the survey {chance['survey']} takes {chance['exposures']} of them"
        lines.insert(2, ("By chance", f"{taken} from {_span(*chance['window'].values())}; the scores are for those"))
    lines += [("", f"{each['rule']}: {each['message']}") for each in summary["violations"][:_LISTED_VIOLATIONS]]
    if unlisted := len(summary["violations"][_LISTED_VIOLATIONS:]):
        lines.append(("", f"and {unlisted} more; --json lists them all"))
    return _table(lines)


def _event(summary: Summary) -> tuple[str, str]:
    area, distance = summary["area_90_deg2"], summary["distance_mpc"]
    where = f"{distance['mean']:,.0f} ± {distance['std']:,.0f} Mpc" if distance else "no distance"
    area_text = f"{area:,.0f}" if area >= 10 else f"{area:.2g}"
    when = summary["event_time"][:19].replace("T", " ")
    return "Event", f"{summary['event']} at {when} UTC: {area_text} deg² (90%), {where}"


def _size(part: Summary) -> str:
    fields = f"{part['fields']} field" + "s" * (part["fields"] != 1)
    return f"{fields}, {part['exposures']} exposures, {brief_duration(part['telescope_time_s'])} of telescope time"


def _scores(summary: Summary) -> list[tuple[str, str]]:
    lines = _galaxies(summary)
    lines.append(("Coverage", f"{percent(summary['coverage'])} with a revisit, {percent(summary['imaged'])} imaged"))
    if detection := summary["detection"]:
        models = ", ".join(f"{name} {percent(each['twice'])}" for name, each in detection["by_model"].items())
        lines.append(
            ("Detection", f"{percent(detection['twice'])} twice ({models}), {percent(detection['once'])} once")
        )
        if found := detection.get("injections"):
            shares = (f"{percent(found[key])} ± {percent(found[key + '_error'])} {key}" for key in ("twice", "once"))
            lines.append(("", f"of {found['count']:,} injected kilonovae: {', '.join(shares)}"))
    if replan := summary["replan"]:
        for key, label in (("coverage", "coverage"), ("twice", "detection")):
            if key in replan["total"]:
                parts = (f"{percent(replan[part][key])} {part}" for part in ("before", "added", "total"))
                lines.append(("Replan" if key == "coverage" else "", f"{label}: {', '.join(parts)}"))
    return lines


def _galaxies(summary: Summary) -> list[tuple[str, str]]:
    if not (galaxies := summary.get("galaxies")):
        return []
    weighting = (
        f"every score below is galaxy-weighted: {galaxies['count']:,} possible hosts hold {galaxies['share']:.0%} of "
        f"the probability, by {galaxies['weighted_by']}, and the sky map the rest"
    )
    lines = [("Galaxies", weighting)]
    for covered, count in ((True, _LISTED_HOSTS), (False, 2)) if summary.get("hosts") else ():
        hosts = [each for each in summary["hosts"] if each["covered"] == covered][:count]
        names = ", ".join(f"{x['name']} ({percent(x['probability'])}, {x['distance_mpc']:,.0f} Mpc)" for x in hosts)
        if covered:
            lines.append(
                ("Hosts", f"{summary['hosts_covered']:,} covered" + (f"; likeliest: {names}" if names else ""))
            )
        elif names:
            lines.append(("", f"likeliest not covered: {names}"))
    return lines


def _span(first: str, last: str) -> str:
    return f"{first[:10]} {first[11:16]} to {'' if last[:10] == first[:10] else last[5:10] + ' '}{last[11:16]} UTC"


def _table(lines: list[tuple[str, str]]) -> str:
    return "\n".join(
        textwrap.fill(
            printable(text), 120, initial_indent=f"{label:12}", subsequent_indent=" " * 12, break_on_hyphens=False
        )
        for label, text in lines
        if text
    )
