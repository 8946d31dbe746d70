"""Every planning option, once: its name, default, help and reader.

The command line, configuration files, the Python API and a plan's metadata all use this table.
"""

import math
import os
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from .errors import InputError, unknown
from .util.times import DAY_S, iso, parse_duration, parse_time

STRATEGIES = ("best", "hybrid", "slots", "blocks", "greedy")
OBJECTIVES = ("auto", "evidence", "detection", "coverage")
MAX_WINDOW_S = 30 * DAY_S
MAX_VISITS = 8

_NAMED = re.compile(r"([a-zA-Z][\w-]*)[=:](?![/]{2}|:)(.*)")

Reader = Callable[[str, str], Any]
Text = str | list[str] | None


@dataclass(frozen=True)
class Option:
    """`read` takes the text and the flag's name, for its error."""

    name: str
    default: str | None
    read: Reader
    metavar: str
    help: str
    repeatable: bool = False

    @property
    def flag(self) -> str:
        return "--" + self.name.replace("_", "-")


def _choice(*choices: str) -> Reader:
    def read(text: str, flag: str) -> str:
        if text.lower() not in choices:
            raise unknown(flag, text, choices)
        return text.lower()

    return read


def _number(least: float, most: float, kind: type = float) -> Reader:
    def read(text: str, flag: str) -> Any:
        try:
            value = float(text[:-1]) / 100 if kind is float and text.endswith("%") else kind(text)
        except ValueError:
            value = math.nan
        if not least <= value <= most:
            whole = "whole " * (kind is int)
            share = f"; for a percentage, write {text}%" * (most == 1 < value <= 100 and "%" not in text)
            raise InputError(f"{flag}: {text!r} is not a {whole}number from {least:g} to {most:.10g}{share}")
        return value

    return read


def _duration(least_s: float = 1.0) -> Reader:
    def read(text: str, flag: str) -> float:
        if not least_s <= (seconds := parse_duration(text, flag)) <= MAX_WINDOW_S:
            raise InputError(f"{flag}: {text!r} is out of range; give {least_s:g}s to {MAX_WINDOW_S / DAY_S:g}d")
        return seconds

    return read


def _start(text: str, flag: str) -> str | float:
    if re.fullmatch(r"[a-zA-Z]+", text):
        return _choice("event", "now")(text, flag)
    return parse_time(text, flag)


def _exposure(text: str, flag: str) -> tuple[float, float]:
    shortest, _, longest = text.partition("..")
    low_s, high_s = (round(_duration(0.1)(part, flag), 1) for part in (shortest, longest or shortest))
    if low_s > high_s:
        raise InputError(f"{flag}: {text!r} runs backwards; write it like 30s..600s")
    return low_s, high_s


def _filters(text: str, flag: str) -> tuple[str, ...]:
    if not 1 <= len(names := re.findall(r"[^\s,]+", text)) <= MAX_VISITS:
        raise InputError(f"{flag}: give 1 to {MAX_VISITS} filters, like g,r")
    return tuple(names)


def _span(text: str, flag: str) -> tuple[float, float]:
    if text.count("/") != 1:
        raise InputError(f"{flag}: write {text!r} as TIME/TIME, like 2025-07-20T06:00/2025-07-20T08:00")
    begin_s, end_s = (parse_time(part, flag) for part in text.split("/"))
    if begin_s >= end_s:
        raise InputError(f"{flag}: {text!r} ends before it begins; swap the times")
    return begin_s, end_s


def _ids(text: str, flag: str) -> tuple[int, ...]:
    return tuple(_number(0, 1e15, int)(word, flag) for word in re.findall(r"[^\s,]+", text))


def _text(text: str, flag: str) -> str:
    if not text:
        raise InputError(f"{flag} is empty; give it a value or leave it out")
    return text


def _subprogram(text: str, flag: str) -> str:
    if not text.startswith("ToO"):
        raise InputError(f"{flag}: ZTF interrupts its survey only for a name that starts with ToO, like ToO_EMGW")
    return text


@dataclass(frozen=True)
class PerTelescope:
    """The values of an option that may be written ``NAME=VALUE`` to mean one telescope."""

    flag: str
    entries: tuple[tuple[str | None, Any], ...]

    def every(self, telescope: str) -> list[Any]:
        """The values that hold for a telescope, general ones first."""
        return [value for wanted in (None, telescope.lower()) for name, value in self.entries if name == wanted]

    def last(self, telescope: str, default: Any = None) -> Any:
        return [default, *self.every(telescope)][-1]

    def require_known(self, telescopes: Iterable[str]) -> None:
        known = [name.lower() for name in telescopes]
        for name, _ in self.entries:
            if name is not None and name not in known:
                raise unknown(f"telescope in {self.flag}", name, known)


def _option(name: str, default: str | None, read: Reader, metavar: str, help: str, repeatable: bool = False) -> Any:
    return field(metadata={"option": Option(name, default, read, metavar, help, repeatable)})


def _per_telescope(name: str, read: Reader, metavar: str, help: str) -> Any:
    def read_named(text: str, flag: str) -> tuple[str | None, Any]:
        named = _NAMED.fullmatch(text)
        return (named[1].lower(), read(named[2], flag)) if named else (None, read(text, flag))

    return _option(name, None, read_named, f"[NAME=]{metavar}", help, repeatable=True)


@dataclass(frozen=True)
class Settings:
    """The options, read and checked. `text` holds them as they would be typed."""

    # fmt: off
    window_s: float = _option("window", "24h", _duration(), "DURATION", "Length of the window, like 90m, 1.5h or 2d.")
    start: str | float | None = _option(
        "start", None, _start, "event|now|TIME", "Start of the window. [default: now, or the event if over 7 days old]")
    event_s: float | None = _option("event_time", None, parse_time, "TIME", "Time of the event, in place of the map's.")
    telescopes: tuple[str, ...] = _option(
        "telescope", "ztf", _text, "NAME|FILE", "A built-in telescope or a profile. Repeat it for a network.", True)
    strategy: str = _option("strategy", "best", _choice(*STRATEGIES), "|".join(STRATEGIES), "How to plan.")
    objective: str = _option("objective", "auto", _choice(*OBJECTIVES), "|".join(OBJECTIVES), "What to maximise.")
    models: tuple[str, ...] = _option(
        "model", None, _text, "NAME|MAG,FADE|FILE",
        "Light curve: optimistic, conservative, plateau, at2017gfo, a magnitude and its daily fade, or a table. "
        "Repeatable. [default: the first three]", True)
    exposure_s: PerTelescope = _per_telescope(
        "exposure", _exposure, "300s|30s..600s",
        "Fixed, or a range to choose from. [default: the telescope's range, or its usual exposure for coverage]")
    filters: PerTelescope = _per_telescope(
        "filters", _filters, "g,r", "A visit of each field in each of these, in any order. [default: the telescope's]")
    revisit_s: float = _option("revisit", "30m", _duration(0), "DURATION", "Least time between visits of a field.")
    max_time_s: PerTelescope = _per_telescope(
        "max_time", _duration(), "DURATION", "Cap on telescope time, overheads included.")
    max_nightly_s: PerTelescope = _per_telescope(
        "max_nightly", _duration(), "DURATION", "Cap on each night's telescope time, overheads included.")
    max_queues: PerTelescope = _per_telescope(
        "max_queues", _number(1, 100, int), "N", "Most unbroken runs of exposures in a night. [default: 3]")
    penalty: float = _option("penalty", "0", _number(0, 1), "P", "Observe only fields that add more than P.")
    min_gain: float = _option(
        "min_gain", "0.3%", _number(0, 10), "SHARE", "Spend no hour that adds less than this share of the score.")
    observed: PerTelescope = _per_telescope("observed", _text, "FILE", "Exposures already taken. Repeatable.")
    closed: PerTelescope = _per_telescope("closed", _span, "TIME/TIME", "Weather or downtime. Repeatable.")
    seeing_arcsec: PerTelescope = _per_telescope("seeing", _number(0.1, 30), "ARCSEC", "Tonight's seeing.")
    transparency: PerTelescope = _per_telescope(
        "transparency", _number(0.01, 1), "SHARE", "The share of the usual light that gets through tonight.")
    references: PerTelescope = _per_telescope(
        "references", _text, "FILE|none", "Fields with reference images, in place of the telescope's list.")
    grid: PerTelescope = _per_telescope("grid", _text, "primary|secondary|all", "Use only this part of the grid.")
    include_fields: PerTelescope = _per_telescope("include_fields", _ids, "ID,…", "Choose only among these fields.")
    exclude_fields: PerTelescope = _per_telescope("exclude_fields", _ids, "ID,…", "Never observe these fields.")
    masks: tuple[str, ...] = _option("mask", None, _text, "MOC", "Leave out the sky inside this MOC. Repeatable.", True)
    min_galactic_latitude_deg: float = _option(
        "min_galactic_latitude", "0", _number(0, 90), "DEG", "Leave out sky nearer than this to the Galactic plane.")
    galaxies: str | None = _option("galaxies", None, _text, "FILE", "Weight the search by the galaxies in a catalogue.")
    incompleteness: float = _option(
        "incompleteness", "20%", _number(0, 1), "SHARE", "The share of hosts that are missing from that catalogue.")
    max_fields: int | None = _option(
        "max_fields", None, _number(1, 1e6, int), "N", "Shortlist the best N fields. [default: more than can fit]")
    max_blocks: int = _option("max_blocks", "6", _number(1, 100, int), "N", "Most blocks in the block model.")
    solver: str = _option(
        "solver", "highs", _choice("highs", "cbc", "gurobi"), "highs|cbc|gurobi", "Solver of the block model.")
    time_limit_s: float = _option("time_limit", "60s", _duration(0.1), "DURATION", "Cap on the wall time.")
    seed: int = _option("seed", "0", _number(0, 2**32 - 1, int), "N", "Seed of the searches and the injections.")
    user: str | None = _option("user", None, _text, "NAME", "Who sends the ZTF queues. [placeholder: UNSET]")
    pi: str | None = _option("pi", None, _text, "NAME", "The PI named in the ZTF queues. [placeholder: UNSET]")
    program_id: int | None = _option(
        "program_id", None, _number(1, 3, int), "N", "ZTF programme: 2 is the partnership, 3 Caltech. [placeholder: 2]")
    subprogram: str = _option("subprogram", "ToO_EMGW", _subprogram, "ToO_NAME", "ZTF subprogramme.")
    skyportal_allocation: PerTelescope = _per_telescope(
        "skyportal_allocation", _number(1, 1e15, int), "ID", "The allocation that pays, as SkyPortal numbers it.")
    skyportal_localization: int | None = _option(
        "skyportal_localization", None, _number(1, 1e15, int), "ID", "The sky map, as SkyPortal numbers it.")
    skyportal_filter_prefix: PerTelescope = _per_telescope(
        "skyportal_filter_prefix", _text, "TEXT", "What SkyPortal puts before g or r. [default: the telescope's name]")
    treasuremap_instrument: PerTelescope = _per_telescope(
        "treasuremap_instrument", _number(1, 1e15, int), "ID", "The Treasure Map's id. [default: 47 ztf, 38 decam]")
    # fmt: on
    text: Mapping[str, Text] = field(default_factory=dict)

    @property
    def per_telescope(self) -> list[PerTelescope]:
        return [value for value in vars(self).values() if isinstance(value, PerTelescope)]


OPTIONS: dict[str, Option] = {each.metadata["option"].name: each.metadata["option"] for each in fields(Settings)[:-1]}
EXPORT_OPTIONS = tuple(OPTIONS)[tuple(OPTIONS).index("user") :]  # these do not change the plan


def read_settings(given: Mapping[str, Any]) -> Settings:
    """Check options given by name. A value is text as on the command line, or the Python object for it."""
    for name in given.keys() - OPTIONS.keys():
        raise unknown("setting", name, OPTIONS)
    text: dict[str, Text] = {}
    values: dict[str, Any] = {}
    for slot, option in zip(fields(Settings), OPTIONS.values(), strict=False):
        texts = as_texts(given.get(option.name), option) or as_texts(option.default, option)
        read = tuple(option.read(each, option.flag) for each in texts)
        if option.repeatable:
            text[option.name] = texts
            values[slot.name] = PerTelescope(option.flag, read) if slot.type is PerTelescope else read
        else:
            text[option.name], values[slot.name] = (texts[0], read[0]) if texts else (None, None)
    return Settings(**values, text=text)


def with_full_paths(text: Mapping[str, Text], folder: Path) -> dict[str, Text]:
    """Options as text, with each file named so that it is found from anywhere, not just from `folder`."""
    full = dict(text)
    for name, value in text.items():
        if value and re.search(r"FILE|MOC", (option := OPTIONS[name]).metavar):
            texts = [_full_path(each, option, folder) for each in ([value] if isinstance(value, str) else value)]
            full[name] = texts[0] if isinstance(value, str) else texts
    return full


def _full_path(text: str, option: Option, folder: Path) -> str:
    named = _NAMED.fullmatch(text) if option.metavar.startswith("[NAME=]") else None
    prefix, value = (f"{named[1]}=", named[2]) if named else ("", text)
    path = folder / os.path.expanduser(value)
    # Where a word may stand in place of a file (ztf, none, -16,0.5), only a suffix, a slash or the file tells.
    is_word = "|" in option.metavar and not re.search(r"[/\\]|\.[a-zA-Z]\w*$", value) and not os.path.isfile(path)
    return text if is_word or not value else f"{prefix}{path.absolute()}"


def as_texts(value: Any, option: Option) -> list[str]:
    """A value from Python or TOML as the texts that would be typed after the option's flag."""
    if value is None:
        return []
    if isinstance(value, Mapping):
        return [f"{name}={text}" for name, each in value.items() for text in as_texts(each, option)]
    if isinstance(value, list | tuple):
        if not option.repeatable:
            raise InputError(f"{option.flag} takes one value, not a list")
        texts = [text for each in value for text in as_texts(each, option)]
        words = option.name in ("filters", "include_fields", "exclude_fields") and not re.search(
            "[,=:]", "".join(texts)
        )
        return [",".join(texts)] if words and texts else texts
    if hasattr(value, "utc") or hasattr(value, "tzinfo"):
        return [iso(parse_time(value, option.flag))]
    if hasattr(value, "total_seconds"):
        return [f"{value.total_seconds():f}s"]
    return [str(value).strip()]
