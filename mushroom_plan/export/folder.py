"""Keep an output folder true to one plan: nothing in it may pass for part of a plan that it does not belong to."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..planner.result.summary import Result
from ..plans.io.ecsv import format_plan
from ..util.files import discard, require_writable, write_whole
from ..util.notes import collected_notes, note
from .formats import render
from .source import Source, digest, from_result

EXPORTS_VERSION = 1
_LIST = "exports.json"
_FIGURES = ("plan.png", "report.html")


def require_usable(folder: Path) -> None:
    """Refuse a folder that `write_plan` would refuse, and change nothing."""
    require_writable(folder)
    _read_list(folder)


def write_plan(result: Result, folder: Path, formats: Iterable[str]) -> tuple[Result, list[Path]]:
    """Write everything but the report, the plan first. The result comes back with the summary as it was written."""
    with collected_notes() as notes:
        source = from_result(result)
        exports, earlier = render(formats, source), _read_list(folder)["files"]
        replaced = {(folder / name).resolve() for name in ("plan.ecsv", *earlier, *exports)}
        meta, settings, logs = dict(source.meta), result.summary["settings"], source.settings.observed.entries
        if any(Path(path).resolve() in replaced for _, path in logs):
            observed = [_kept(name, Path(path), replaced) for name, path in logs]
            settings, meta["settings"] = settings | {"observed": observed}, meta["settings"] | {"observed": observed}

        _retire(folder, earlier)
    for name in (*_FIGURES, "summary.json"):
        discard(folder / name)
    summary = result.summary | {"settings": settings, "warnings": [*result.summary["warnings"], *notes]}
    written = [
        write_whole(folder / "plan.ecsv", format_plan(result.plan, meta)),
        write_whole(folder / "summary.json", json.dumps(summary, indent=2) + "\n"),
    ]
    return replace(result, summary=summary), written + _write_exports(folder, source, exports, {})


def write_exports(source: Source, folder: Path, formats: Iterable[str]) -> list[Path]:
    """Add exports to a folder. Those of the same plan stay, and those of any other go."""
    exports, earlier = render(formats, source), _read_list(folder)
    if earlier["plan"] != digest(source.plan):
        _retire(folder, earlier.pop("files"))
    return _write_exports(folder, source, exports, earlier.get("files", {}))


def _kept(telescope: str | None, log: Path, replaced: set[Path]) -> str:
    """An entry of ``--observed`` that will still be true: a log that is about to be replaced is copied first."""
    if (path := log.resolve()) in replaced:
        content = path.read_bytes()
        path = write_whole(path.with_name(f"observed-{_checksum(content)[:8]}-{path.name}"), content)
        note(f"the new plan replaces {log}, so that is kept as {path.name}; give it too when you replan again")
    return f"{telescope}={path}" if telescope else str(path)


def _write_exports(
    folder: Path, source: Source, exports: Mapping[str, str | bytes], kept: Mapping[str, str]
) -> list[Path]:
    if exports:  # listed first, so that a crash leaves no export unlisted
        files = {**kept, **{name: _checksum(content) for name, content in exports.items()}}
        listing = {"format_version": EXPORTS_VERSION, "plan": digest(source.plan), "files": files}
        write_whole(folder / _LIST, json.dumps(listing, indent=2) + "\n")
    return [write_whole(folder / name, content) for name, content in exports.items()]


def _read_list(folder: Path) -> dict[str, Any]:
    """The exports in a folder, with their checksums, and the plan that they were made from."""
    try:
        listing = json.loads((folder / _LIST).read_bytes())
        newer = listing["format_version"] > EXPORTS_VERSION
        if not newer:
            files = {name: text for name, text in listing["files"].items() if Path(name).name == name}
            return {"plan": listing["plan"], "files": files}
    except (FileNotFoundError, NotADirectoryError):
        return {"plan": None, "files": {}}
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        newer = False
    cause = "was written by a newer tooplan" if newer else "is not tooplan's list of exports"
    raise InputError(f"{folder / _LIST} {cause}; move it away, or choose another folder with -o")


def _retire(folder: Path, files: Mapping[str, str]) -> None:
    """Delete an earlier plan's exports. One that has been edited since is somebody's work, and is only renamed."""
    for name, checksum in files.items():
        if (path := folder / name).is_file() and _checksum(content := path.read_bytes()) != checksum:
            copy = write_whole(path.with_name(f"{name}.{_checksum(content)[:8]}.superseded"), content)
            note(f"{name} belongs to an earlier plan and has been edited, so it is kept as {copy.name}")
        discard(path)
    if files:
        discard(folder / _LIST)


def _checksum(content: str | bytes) -> str:
    return hashlib.sha256(content.encode() if isinstance(content, str) else content).hexdigest()
