"""Serendipitous coverage: select the exposures of a survey's plan that fall in an event's window, for scoring."""

import time
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from ..settings import Settings
from ..util.notes import note
from ..util.tables import TableSource, is_table
from ..util.times import DAY_S, iso, parse_time
from .io.logs import MAX_EXPOSURES
from .plan import Plan

FOLLOW_UP_RULES = ("window", "closed", "revisit", "filters")  # a survey answers to no event, and so not to these
_MARK = b"\n#   survey: "
_LEAST_ROW_BYTES = 60


def excerpt(source: TableSource, event_s: float | None, settings: Settings) -> str | None:
    """The header and the window's rows of a survey's plan that is too long to read whole; None for any other table."""
    if is_table(source):
        return None
    start = time.time() if settings.start == "now" else settings.start
    begin_s = start if isinstance(start, float) else settings.event_s or event_s
    try:
        with open(source, "rb") as file:
            if source.stat().st_size < MAX_EXPOSURES * _LEAST_ROW_BYTES or _MARK not in file.read(1 << 16):
                return None
            file.seek(0)
            kept, count = _window_lines(source, file, begin_s, settings.window_s)
    except OSError:
        return None  # the usual reader says why
    if count <= MAX_EXPOSURES:
        return None
    note(f"{source.name} has {count:,} exposures, so only those in the window were read and checked")
    return b"".join(kept).decode(errors="replace")


def _window_lines(
    path: Path, lines: Iterable[bytes], begin_s: float | None, window_s: float
) -> tuple[list[bytes], int]:
    """The header and the rows in the window, which by default opens at the first row; and the number of all rows."""
    kept = []
    count = 0
    for line in lines:
        if not line[:1].isdigit():
            kept.append(line)
            continue
        if not count:
            begin_s = begin_s or parse_time(line[:23].decode(errors="replace"), str(path))
            first = iso(begin_s).encode()
            beyond = iso(begin_s + window_s).encode()
        count += 1
        if first <= line < beyond:  # times in ISO form sort as text
            kept.append(line)
    return kept, count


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
