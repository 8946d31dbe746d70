"""The metadata in the header of plan.ecsv, as we wrote it or as astropy or a spreadsheet saved it again."""

import csv
import json
import re
from pathlib import Path
from typing import Any

from ...errors import InputError
from ..plan import FORMAT_VERSION

_HEADER_CHARACTERS = 1 << 20


def parse_metadata(path: Path, content: Any) -> dict[str, Any] | None:
    """The metadata in a file's text or an astropy table.

    Empty if that is not one of our plans, and None if its header is damaged.
    """
    if isinstance(content, str):
        return _from_text(path, content)
    meta = _own(_plain(dict(content.meta)))
    if not isinstance(meta.get("format_version"), int):
        return {}
    _require_known(path, meta["format_version"])
    return meta if _are_settings(meta.get("settings", {})) else None


def m4opt_mission(content: Any) -> str | None:
    """The telescope that a schedule of M4OPT's was made for."""
    if isinstance(content, str):
        found = re.search(r"^#.*\bmission: (\w+)", content[:_HEADER_CHARACTERS], re.M)
        return found[1] if found else None
    arguments = content.meta.get("args")
    return str(arguments["mission"]) if isinstance(arguments, dict) and "mission" in arguments else None


def _own(meta: dict[str, Any]) -> dict[str, Any]:
    """A schedule in M4OPT's format keeps our metadata under one key."""
    return meta["tooplan"] if isinstance(meta.get("tooplan"), dict) else meta


def _require_known(path: Path, version: int) -> None:
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} is a plan of format {version}, and this tooplan reads up to {FORMAT_VERSION}; upgrade tooplan"
        )


def _from_text(path: Path, text: str) -> dict[str, Any] | None:
    text = text[:_HEADER_CHARACTERS].replace("\xa0", " ")
    version = re.search(r"""^"?#.*\bformat_version"*:[\s,;"]*(\d{1,9})""", text, re.M)
    if not version:
        return {}
    _require_known(path, int(version[1]))
    lines = re.findall(r'^"?#.*', text, re.M)
    for separator in (None, ",", ";", "\t"):
        meta = _own(_parsed([_as_before(line, separator) for line in lines]))
        if "format_version" in meta and _are_settings(meta.get("settings", {})):
            return meta
    return None


def _as_before(line: str, separator: str | None) -> str:
    """A line as it was before a spreadsheet cut it at the commas, and saved the cells quoted and padded."""
    if separator is None:
        return line
    try:
        return ",".join(next(csv.reader([line], delimiter=separator))).rstrip(",")
    except csv.Error:
        return line


def _parsed(lines: list[str]) -> dict[str, Any]:
    try:
        if "# meta:" in lines:
            items = (re.fullmatch(r"#   (\w+): (.*)", line) for line in lines[lines.index("# meta:") :])
            if (meta := {item[1]: json.loads(item[2]) for item in items if item}) and "settings" in meta:
                return meta
    except (ValueError, RecursionError):
        pass
    import yaml  # type: ignore[import-untyped, unused-ignore]

    class Loader(yaml.SafeLoader):
        """Passes over astropy's own tags, which describe columns."""

    Loader.add_multi_constructor("!astropy", lambda *_: None)
    try:
        header = yaml.load("\n".join(line[2:] for line in lines if not line.startswith("# %ECSV")), Loader)
        return {str(key): _plain(value) for key, value in dict(header["meta"]).items()}
    except (yaml.YAMLError, ValueError, TypeError, LookupError, RecursionError):
        return {}


def _plain(value: Any, depth: int = 3) -> Any:
    """astropy saves a dictionary as YAML's ordered map, which is read as a list of pairs.

    The depth is limited because YAML's aliases can make a small header endless.
    """
    if isinstance(value, list) and value and all(isinstance(each, tuple) and len(each) == 2 for each in value):
        value = dict(value)
    if isinstance(value, dict) and depth:
        return {key: _plain(each, depth - 1) for key, each in value.items()}
    return value


def _are_settings(value: Any) -> bool:
    return isinstance(value, dict) and all(isinstance(each, str | list | None) for each in value.values())
