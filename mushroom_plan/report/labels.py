"""Times, names and colours that the page and its figures must give alike."""

from datetime import UTC, datetime
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from ..errors import printable
from ..planner.result.summary import Result
from ..telescope.ephemeris import Site
from ..util.times import as_datetime
from . import style

MARKED_HOSTS = 10  # this many are numbered, in the table and on the sky
_BANDS = {
    "u": (style.SKY_BLUE, "v"),
    "g": (style.GREEN, "o"),
    "r": (style.VERMILION, "s"),
    "i": (style.PURPLE, "^"),
    "z": (style.ORANGE, "D"),
    "y": (style.INK, "P"),
}
_OBJECTIVES = {"detection": "Chance of detection", "coverage": "Coverage"}


def local_time(time_s: float, site: Site) -> datetime:
    """Civil time at a site; UTC if this computer does not know the site's zone."""
    try:
        return as_datetime(time_s).astimezone(ZoneInfo(site.timezone))
    except (ZoneInfoNotFoundError, ValueError):
        return as_datetime(time_s).astimezone(UTC)


def zone_name(moment: datetime) -> str:
    """Like PDT, or UTC-03 for a zone that has no letters."""
    name = f"{moment:%Z}"
    return name if name.isalpha() else f"UTC{name.removeprefix('UTC')}"


def day(moment: datetime) -> str:
    return f"{moment.day} {moment:%b}"


def short(text: object, most: int = 22) -> str:
    """A name from outside, cut to fit a figure."""
    name = printable(text)
    return name if len(name) <= most else name[: most - 1] + "…"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}" + "s" * (number != 1)


def band_look(band: str) -> tuple[str, str]:
    """A band's colour and marker."""
    return _BANDS.get(band, (style.BLUE, "X"))


def objective_name(result: Result) -> str:
    return _OBJECTIVES[result.summary["objective"]]


def event_facts(result: Result) -> tuple[str, ...]:
    summary = result.summary
    area, distance = summary["area_90_deg2"], summary["distance_mpc"]
    return (
        summary["event_time"][:19].replace("T", " ") + " UTC",
        (f"{area:,.0f}" if area >= 10 else f"{area:.2g}") + " deg² (90%)",
        f"{distance['mean']:,.0f} ± {distance['std']:,.0f} Mpc" if distance else "no distance",
    )
