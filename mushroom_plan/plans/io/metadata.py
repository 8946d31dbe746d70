"""The metadata in the header of plan.ecsv, as we wrote it or as astropy or a spreadsheet saved it again."""

import csv
import json
import re
from pathlib import Path
from typing import Any

from ...errors import InputError
from .ecsv import FORMAT_VERSION


def parse_metadata(path: Path, text: str) -> dict[str, Any] | None:
    """Empty for a file that is not one of our plans, and None for one whose header is damaged."""
    text = text.replace("\xa0", " ")
    version = re.search(r"""^"?#[\s,;"{-]*format_version"*:[\s,;"]*(\d{1,9})""", text, re.M)
    if not version:
        return {}
    if int(version[1]) > FORMAT_VERSION:
        raise InputError(
            f"{path} is a plan of format {version[1]}, and this tooplan reads up to {FORMAT_VERSION}; upgrade tooplan"
        )
    lines = re.findall(r'^"?#.*', text, re.M)
    for separator in (None, ",", ";", "\t"):
        meta = _parsed([_as_before(line, separator) for line in lines])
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


def _plain(value: Any) -> Any:
    """astropy saves a dictionary as YAML's ordered map, which is read as a list of pairs."""
    if value and isinstance(value, list) and all(isinstance(each, tuple) for each in value):
        value = dict(value)
    return {key: _plain(each) for key, each in value.items()} if isinstance(value, dict) else value


def _are_settings(value: Any) -> bool:
    return isinstance(value, dict) and all(isinstance(each, str | list | None) for each in value.values())
