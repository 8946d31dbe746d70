"""A survey's plan, as `tooplan check` takes it: what does it cover of a sky map by chance?"""

import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..settings import Settings
from ..util.notes import note
from ..util.times import DAY_S, iso, parse_time
from .io.logs import MAX_EXPOSURES
from .plan import Plan

FOLLOW_UP_RULES = ("window", "closed", "revisit", "filters")  # a survey answers to no event, and so not to these
_MARK = b"\n#   survey: "
_LEAST_ROW_BYTES = 60


def excerpt(path: Path, event_s: float | None, settings: Settings) -> str | None:
    """The header and the window's rows of a survey's plan that is too long to read whole; None for any other file."""
    try:
        with open(path, "rb") as file:
            if path.stat().st_size < MAX_EXPOSURES * _LEAST_ROW_BYTES or _MARK not in file.read(1 << 16):
                return None
            file.seek(0)
            start = time.time() if settings.start == "now" else settings.start
            begin_s = start if isinstance(start, float) else settings.event_s or event_s
            kept, count, first, beyond = [], 0, b"", b""
            for line in file:
                if is_row := line[:1].isdigit():
                    if not count:  # times in ISO form sort as text
                        begin_s = begin_s or parse_time(line[:23].decode(errors="replace"), str(path))
                        first, beyond = (iso(begin_s + each).encode() for each in (0, settings.window_s))
                    count += 1
                if not is_row or first <= line < beyond:
                    kept.append(line)
    except OSError:
        return None  # the usual reader says why
    if count <= MAX_EXPOSURES:
        return None
    note(f"{path.name} has {count:,} exposures, so only those in the window were read and checked")
    return b"".join(kept).decode(errors="replace")


def by_chance(rows: Plan, meta: Mapping[str, Any], begin_s: float, window_s: float) -> tuple[Plan, dict[str, Any]]:
    """The exposures that start in the window, and their part of the summary."""
    within = rows[(begin_s <= rows.start_s) & (rows.start_s < begin_s + window_s)]
    if not len(within):
        eve = iso(begin_s - DAY_S)[:10]
        note(
            f"the survey takes no exposure in the window; if it was run for other nights, try --start {eve} --nights 3"
        )
    window = {"start": iso(begin_s), "end": iso(begin_s + window_s)}
    return within, {"survey": str(meta["survey"]), "window": window, "exposures": len(within)}
