"""Translate one of gwemopt's telescope files into a profile.

In: a ``.config`` file of ``key value`` lines, with its tessellation and reference list where gwemopt 0.4.2 keeps them,
or beside it. Out: the text of a TOML profile. What had to be assumed is in its comments, and in a note.
"""

import json
import math
import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..errors import InputError, printable
from ..util.notes import note
from ..util.tables import read_text
from .bands import common_filter, nearest_band
from .footprint import MAX_RADIUS_DEG

_MAX_BYTES = 1 << 20
_HIGHEST_SITE_M = 9000
_LONGEST_S = 7200
_LINE = re.compile(r"\s*([A-Za-z]\w*)[\s=:,;]*(.*?)[\s,;]*")
_UNFILTERED = ("none", "clear", "open", "white")
_OTHER_FILTERS = ("g", "r", "i")  # offered beside an optical filter, since gwemopt gives every filter one depth
_SAME_FIELD_KEYS = ("fov_coverage", "fov_coverage_type")  # gwemopt draws its plots with these

Tables = dict[str, dict[str, Any]]


def is_config(path: Path) -> bool:
    return path.suffix.lower() == ".config"


def translate(path: Path, name: str, folder: Path | None = None) -> str:
    """The profile of a telescope called `name`. Files within `folder`, where it will be kept, get relative paths."""
    config = _Config.read(path)
    tables = {"site": _site(config), "camera": _camera(config), **_overheads(config), "limits": _limits(config)}
    tables |= _exposures_and_filters(config)
    tables["grid"] = _grid(config)
    if unused := config.unused_keys():
        config.assume(f"{', '.join(unused)} can be ignored")
    note(f"{printable(path.name)}: assumed that {'; '.join(config.assumed)}")

    lines = [f"# Translated from gwemopt's {printable(path.name)}, assuming that"]
    lines += [f"# - {each}" for each in config.assumed]
    lines += ["version = 1", f'name = "{name}"']
    for heading, values in tables.items():
        if values:
            lines += ["", f"[{heading}]", *(f"{key} = {_toml(value, folder)}" for key, value in values.items())]
    return "\n".join(lines) + "\n"


@dataclass
class _Config:
    """A file's values, each with its line, by key in lower case. It keeps a record of what was used and assumed."""

    path: Path
    entries: dict[str, tuple[int, str]]
    used: set[str] = field(default_factory=set)
    assumed: list[str] = field(default_factory=list)

    @staticmethod
    def read(path: Path) -> "_Config":
        entries: dict[str, tuple[int, str]] = {}
        for number, line in enumerate(read_text(path, _MAX_BYTES).split("\n"), 1):
            if found := _LINE.fullmatch(" ".join(line.partition("#")[0].replace('"', " ").split())[:1000]):
                key = found[1].lower()
                value = found[2].strip("[]' ")
                if key in entries and entries[key][1] != value:
                    raise InputError(f"{path}, line {number}: {found[1][:40]} is given twice; remove one")
                entries[key] = number, value
        return _Config(path, entries)

    def __contains__(self, key: str) -> bool:
        return key.lower() in self.entries

    def assume(self, text: str) -> None:
        self.assumed.append(printable(text))

    def unused_keys(self) -> list[str]:
        return [key[:40] for key in self.entries if key not in self.used and key not in _SAME_FIELD_KEYS][:10]

    def fault(self, key: str, remedy: str) -> InputError:
        number, value = self.entries[key.lower()]
        return InputError(printable(f"{self.path}, line {number}: {key} {value[:60]!r} will not do; {remedy}"))

    def text(self, key: str, meaning: str = "a value") -> str:
        if key not in self:
            raise InputError(f"{self.path} has no {key}; add a line with that word and {meaning}")
        self.used.add(key.lower())
        return self.entries[key.lower()][1]

    def number(self, key: str, least: float, most: float, unit: str) -> float:
        wanted = f"a number from {least:g} to {most:g} {unit}"
        value = _as_number(self.text(key, wanted))
        if not least <= value <= most:
            raise self.fault(key, f"give {wanted}, with a point for decimals")
        return value

    def number_or(self, default: float, key: str, least: float, most: float, unit: str) -> float:
        if key in self:
            return self.number(key, least, most, unit)
        self.assume(f"{key} is {default:g} {unit}")
        return default

    def span(self, key: str, most: float, unit: str) -> list[float]:
        ends = [_as_number(word) for word in re.split(r"[\s,;]+", self.text(key))]
        if len(ends) != 2 or not -most <= ends[0] < ends[1] <= most:
            raise self.fault(key, f"give the least and the most, from {-most:g} to {most:g} {unit}, like -5,5")
        return ends

    def file(self, name: str, sibling_folder: str) -> Path | None:
        """A file in gwemopt's own folder for its kind, which gwemopt would take, or else beside the config."""
        here = self.path.absolute().parent
        places = (here.parent / sibling_folder / name, here / name, here / Path(name).name)
        return next((place.resolve() for place in places if os.path.isfile(place)), None)


def _as_number(text: str) -> float:
    try:
        return float(text.replace("−", "-"))
    except ValueError:
        return math.nan


def _site(config: _Config) -> dict[str, float]:
    latitude_deg = config.number("latitude", -90, 90, "degrees")
    longitude_deg = config.number("longitude", -180, 360, "degrees east")
    height_m = config.number_or(0, "elevation", -500, 1e13, "m")
    signs_of_space = {
        f"its elevation is {height_m / 1000:,.0f} km": height_m > _HIGHEST_SITE_M,
        "its latitude and longitude are both 0": latitude_deg == longitude_deg == 0,
        "it has a sat_sun_restriction": "sat_sun_restriction" in config
        and config.number("sat_sun_restriction", 0, 180, "degrees") > 0,
    }
    for sign, is_shown in signs_of_space.items():
        if is_shown:
            raise InputError(
                f"{config.path} is a space telescope ({sign}), and tooplan plans only for the ground; "
                "use a scheduler that knows its orbit, such as M4OPT"
            )
    return {"latitude_deg": latitude_deg, "longitude_deg": longitude_deg, "height_m": height_m}


def _camera(config: _Config) -> dict[str, Any]:
    kind = config.text("FOV_type", "square, circle or region").lower()
    if kind == "square":
        side_deg = config.number("FOV", 0.005, 60, "degrees")
        config.assume(f"the camera is {side_deg:g}° on a side, without gaps")
        return {"shape": "rectangle", "size_deg": [side_deg, side_deg]}
    if kind in ("circle", "circular"):
        radius_deg = config.number("FOV", 0.0025, MAX_RADIUS_DEG, "degrees")
        config.assume(f"the camera is {radius_deg:g}° in radius, without gaps")
        return {"shape": "circle", "diameter_deg": 2 * radius_deg}
    if kind != "region":
        raise config.fault("FOV_type", "give square, circle or region")
    if (region := config.file(config.text("FOV", "the name of a DS9 file"), "config")) is None:
        raise config.fault("FOV", "there is no such DS9 file, so put it beside this one")
    return {"shape": "region", "file": region}


def _overheads(config: _Config) -> Tables:
    speed_deg_s = config.number_or(2, "slew_rate", 0, 1000, "°/s")
    if not 0.01 <= speed_deg_s <= 100:
        stated = speed_deg_s
        speed_deg_s = 2 if stated < 0.01 else 100
        config.assume(f"slew_rate is {speed_deg_s:g} °/s, not {stated:g}")
    config.assume("the mount is equatorial")
    readout_s = config.number_or(10, "readout", 0, 3600, "s")
    if "overhead_per_exposure" in config and (overhead_s := config.number("overhead_per_exposure", 0, 3600, "s")):
        readout_s = max(readout_s, overhead_s)
        config.assume(f"readout and overhead_per_exposure overlap, and take {readout_s:g} s")
    change_s = config.number_or(10, "filt_change_time", 0, 3600, "s")
    return {
        "mount": {"speed_deg_s": speed_deg_s},
        "overheads": {"settle_s": 0, "readout_s": readout_s, "filter_change_s": change_s},
    }


def _limits(config: _Config) -> dict[str, Any]:
    limits: dict[str, Any] = {}
    if "horizon" in config:
        limits["min_alt_deg"] = config.number("horizon", 0, 85, "degrees")
    else:
        config.assume("the airmass limit is 2.5")
    if "moon_constraint" in config:
        limits["min_moon_separation_deg"] = config.number("moon_constraint", 0, 120, "degrees")
    if "dec_constraint" in config:
        limits["dec_deg"] = config.span("dec_constraint", 90, "degrees")
    if "ha_constraint" in config:
        east_deg, west_deg = (15 * hours for hours in config.span("ha_constraint", 24, "hours"))
        beyond = [span for span in ([-180, east_deg], [west_deg, 180]) if span[0] < span[1]]
        if east_deg == -west_deg and 15 <= west_deg < 180:
            limits["max_hour_angle_deg"] = west_deg
        elif beyond:
            spans = [[max(first, -180), min(last, 180)] for first, last in beyond]
            limits["keep_out"] = [{"dec_deg": [-90, 90], "hour_angle_deg": span} for span in spans]
    return limits


def _exposures_and_filters(config: _Config) -> Tables:
    magnitude = config.number("magnitude", 5, 32, "mag")
    stated_s = config.number("exposuretime", 0.1, _LONGEST_S, "s")
    most_s = config.number("max_exposure", 0.1, _LONGEST_S, "s") if "max_exposure" in config else max(600, stated_s)
    usual_s = min(stated_s, most_s)
    least_s = min(30, usual_s)
    config.assume(f"{magnitude:g} mag is the 5σ AB depth in {stated_s:g} s at a dark zenith")
    config.assume(f"exposures may last {least_s:g} to {most_s:g} s")

    bands = _filter_bands(config)
    tables: Tables = {"exposure": {"min_s": least_s, "max_s": most_s, "usual_s": usual_s, "filters": list(bands)[:2]}}
    if not {"j", "h", "k"} & set(bands.values()):
        others = [name for name in _OTHER_FILTERS if name not in map(str.lower, bands)]
        bands |= {name: name for name in others}
        if others:
            config.assume(f"{', '.join(others)} would reach as deep")
    for name, band in bands.items():
        tables[f"filters.{name}"] = {"band": band, "zenith_mag": magnitude, "exposure_s": stated_s}
    return tables


def _filter_bands(config: _Config) -> dict[str, str]:
    """The band of each filter in a value like ``r``, ``sdssr``, ``Rc``, ``gri``, ``g,r`` or ``none``."""
    key = next((key for key in ("filt", "filters", "filter") if key in config), None)
    if key is None:
        config.assume("the filter is r")
        return {"r": "r"}
    names: list[str] = []
    for word in re.split(r"[\s,;]+", config.text(key)):
        name = "clear" if word.lower() in _UNFILTERED else common_filter(word)
        names += [name] if name else list(word)  # a word that is no filter may be a run of letters
    bands = {name: band for name in names if (band := nearest_band(name))}
    if not bands or len(bands) < len(names):
        raise config.fault(key, "name the nearest of u, g, r, i, z, y, J, H and K")
    for name, band in bands.items():
        if name.lower() != band:
            config.assume(f"filter {name} counts as {band}")
    return bands


def _grid(config: _Config) -> dict[str, Path]:
    if "tesselationFile" not in config:
        config.assume("fields may be placed anywhere, since no tesselationFile is named")
        return {}
    named = config.text("tesselationFile")
    fields = config.file(named, "tesselations")
    if fields is None:
        fields = config.file(f"{config.path.stem}.tess", "tesselations")
        instead = f"the grid is {fields.name}" if fields else "fields may be placed anywhere"
        config.assume(f"{instead}, since {named[:60]} is neither beside it nor in ../tesselations")
    if fields is None:
        return {}
    if "referenceFile" not in config:
        return {"fields": fields}
    if (references := config.file(config.text("referenceFile"), "refs")) is None:
        raise config.fault("referenceFile", "put that file beside this one or in ../refs, or remove the line")
    config.assume(f"only the fields in {references.name} can be used (see --references)")
    return {"fields": fields, "references": references}


def _toml(value: Any, folder: Path | None) -> str:
    if isinstance(value, Path):
        if folder and value.is_relative_to(folder.resolve()):
            value = value.relative_to(folder.resolve())
        value = str(value)
    if isinstance(value, list):
        return f"[{', '.join(_toml(each, folder) for each in value)}]"
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{key} = {_toml(each, folder)}' for key, each in value.items())} }}"
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str) else f"{value:.12g}"
