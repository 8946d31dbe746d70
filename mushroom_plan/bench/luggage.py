"""Pack the files that options name, so that they travel with a job to a worker that has no shared disk."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..settings import OPTIONS
from ..sky.lightcurves import BUILT_IN_MODELS
from ..telescope.profile import built_in_names
from ..util.tables import read_text
from .store import digest

MAX_BYTES = 512 << 20
_QUOTED = re.compile(r"""(["'])([^"'\n]+)\1""")
_MAX_DEPTH = 8

Files = dict[str, bytes]


def pack(options: Mapping[str, Any], files: Files) -> dict[str, Any]:
    """The options with each file added to `files`, and called by a name that holds a digest of its content."""
    packed = dict(options)
    for key in (key for key in options if re.search("FILE|MOC", OPTIONS[key].metavar)):
        if isinstance(options[key], str):
            packed[key] = _pack_value(key, options[key], files)
        else:
            packed[key] = [_pack_value(key, value, files) for value in options[key]]
    return packed


def _pack_value(key: str, value: str, files: Files) -> str:
    named = re.match(r"[a-zA-Z][\w-]*[=:]", value) if key == "references" else None
    prefix, text = (named[0], value[named.end() :]) if named else ("", value)
    built_in = {"telescope": built_in_names(), "model": BUILT_IN_MODELS, "references": ["none"]}.get(key, ())
    if text.lower() in built_in or not os.path.isfile(text):
        return value
    # The leading "./" keeps a colon in the file's name from being read as NAME:VALUE.
    return f"{prefix}./{_pack_file(Path(text), files, _MAX_DEPTH * (key == 'telescope'))}"


def _pack_file(path: Path, files: Files, depth: int) -> str:
    """While `depth` lasts the file is a profile, and the files that it names go too: its grid, footprint or base."""

    def pack_named(quoted: re.Match) -> str:
        named = path.parent / os.path.expanduser(quoted[2])
        if not named.suffix or not os.path.isfile(named) or named.samefile(path):
            return quoted[0]
        return f"{quoted[1]}../{_pack_file(named, files, (depth - 1) * (named.suffix.lower() == '.toml'))}{quoted[1]}"

    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"{path} is over the {MAX_BYTES >> 20} MB that can be sent to workers; cut it down")
    content = _QUOTED.sub(pack_named, read_text(path)).encode() if depth else path.read_bytes()
    name = f"{digest(content)[:16]}/{path.name}"
    files[name] = content
    return name
