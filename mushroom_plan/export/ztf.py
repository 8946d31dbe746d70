"""Queues for ZTF's scheduler, each the body of one request to Kowalski's ``PUT /api/triggers/ztf``.

A queue is a list without times (``ListQueueManager`` in ztf_sim). While its window is open, the telescope picks
the first entry that is within the airmass and mount limits at that moment, then slews and exposes. It never
waits, and knows nothing of the Moon or of revisits. So the plan is played through here as the telescope would
play it, and a new queue begins wherever the telescope has to be held back.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..plans.plan import Plan
from ..plans.rules import overheads_s
from ..settings import OPTIONS, Settings
from ..telescope.ephemeris import point
from ..telescope.model import Telescope
from ..telescope.profile import load_telescope
from ..util.arrays import Floats
from ..util.notes import note
from ..util.times import iso, to_mjd
from .source import Source, safe_name

FILTER_IDS = {"g": 1, "r": 2, "i": 3}
TOLERANCE_S = 60.0
_EARLIEST_S = 45.0  # a pause shorter than a survey exposure is not worth giving the telescope away for
_SPARE_S = 0.01  # between windows, and beyond a revisit; an MJD of eight decimals resolves 1 ms
_SPARE_DEG = 0.001  # inside a pointing limit
_IDENTITY = ("user", "pi", "program_id")


@dataclass(frozen=True)
class _Run:
    """One exposure as the telescope would take it: when it is picked, and when the shutter opens."""

    pick_s: float
    start_s: float
    opens_queue: bool


def require(telescopes: Mapping[str, Telescope]) -> None:
    if not _on_ztf_grid(telescopes):
        raise InputError(
            f"the ztf export needs ZTF's fields and filters, which {', '.join(telescopes)} lacks; choose another format"
        )


def placeholders(settings: Settings) -> list[str]:
    """The flags that say whose time is spent and that have not been given."""
    return [OPTIONS[name].flag for name in _IDENTITY if settings.text[name] is None]


def queues(source: Source, name: str | None = None) -> list[dict[str, Any]]:
    """The queues of a plan's ZTF exposures, in time order. They are called ``ToO_NAME_1``, ``ToO_NAME_2``, …"""
    return [queue for own in _queues_by_telescope(source, name).values() for queue in own]


def render(source: Source) -> dict[str, str]:
    found = _queues_by_telescope(source, None)
    if (unset := placeholders(source.settings)) and any(found.values()):
        note(f"the ZTF queues hold placeholders; set {', '.join(unset)} before you send them")
    return {
        f"{name if len(found) > 1 else 'ztf'}-queues.json": json.dumps(own, indent=1) + "\n"
        for name, own in found.items()
    }


def _on_ztf_grid(telescopes: Mapping[str, Telescope]) -> list[Telescope]:
    """The telescopes, under any name, whose field ids and filters mean what they mean to ZTF."""
    grid, found = load_telescope("ztf").fields, []
    assert grid is not None
    for each in telescopes.values():
        if each.fields is not None and each.filters.keys() <= FILTER_IDS.keys():
            rows = grid.rows_of(each.fields.id)
            if (rows >= 0).all() and np.allclose(grid[rows].xyz, each.fields.xyz, atol=2e-4):
                found.append(each)
    return found


def _queues_by_telescope(source: Source, name: str | None) -> dict[str, list[dict[str, Any]]]:
    telescopes, stem = _on_ztf_grid(source.telescopes), safe_name(name or source.label)
    return {
        each.name: _queues(source, each, stem if len(telescopes) == 1 else f"{stem}_{each.name}") for each in telescopes
    }


def _queues(source: Source, telescope: Telescope, name: str) -> list[dict[str, Any]]:
    plan, settings = source.plan[source.plan.telescope == telescope.name], source.settings
    assert telescope.fields is not None
    for field_id in plan.field_id[telescope.fields.rows_of(plan.field_id) < 0]:
        raise InputError(f"ZTF has no field {field_id}; correct the plan, which `tooplan check` helps with")
    if not len(plan):
        return []
    runs = _play(plan, telescope, settings.revisit_s)
    start_s = np.array([run.start_s for run in runs])
    if (late := start_s - plan.start_s > TOLERANCE_S).any():
        note(
            f"the ZTF queues run {late.sum()} exposures up to {(start_s - plan.start_s).max():.0f} s late, from "
            f"{iso(plan.start_s[late][0])[:19]}: the telescope will not slew to a field before it has risen"
        )
    firsts = np.flatnonzero([run.opens_queue for run in runs])
    beyond, opens_s = np.r_[firsts[1:], len(plan)], np.array([runs[row].pick_s for row in firsts])
    # The telescope comes from another programme, so the first slew may be any slew.
    closes_s = (start_s + plan.exposure_s)[beyond - 1] + telescope.mount.longest_overhead_s
    closes_s = np.minimum(closes_s, np.r_[opens_s[1:] - _SPARE_S, np.inf])
    return [
        {
            "queue_name": f"ToO_{name}_{number + 1}",
            "queue_type": "list",
            "user": settings.user or "UNSET",
            "validity_window_mjd": [round(float(to_mjd(edge[number])), 8) for edge in (opens_s, closes_s)],
            "targets": [_target(plan, row, settings) for row in range(firsts[number], beyond[number])],
        }
        for number in range(len(firsts))
    ]


def _target(plan: Plan, row: int, settings: Settings) -> dict[str, Any]:
    exposure_s = round(float(plan.exposure_s[row]), 1)
    return {
        "request_id": row + 1,
        "field_id": int(plan.field_id[row]),
        "filter_id": FILTER_IDS[plan.filter[row]],
        "program_id": settings.program_id or 2,
        "subprogram_name": settings.subprogram,
        "program_pi": settings.pi or "UNSET",
        "exposure_time": int(exposure_s) if exposure_s.is_integer() else exposure_s,
    }


def _play(plan: Plan, telescope: Telescope, revisit_s: float) -> list[_Run]:
    runs: list[_Run] = []
    last_visit_s: dict[int, float] = {}
    for row, (field, planned_s) in enumerate(zip(plan.field_id.tolist(), plan.start_s.tolist(), strict=True)):
        due_s = last_visit_s.get(field, -np.inf) + revisit_s + _SPARE_S
        free_s = runs[-1].start_s + float(plan.exposure_s[row - 1]) if runs else -np.inf
        start_s = free_s + _overhead_s(plan, row, free_s, telescope) if runs else -np.inf
        if start_s >= max(due_s, planned_s - _EARLIEST_S) and _may_go_on(plan, row, free_s, start_s, telescope):
            runs.append(_Run(free_s, start_s, False))
        else:
            runs.append(_held(plan, row, max(planned_s, due_s + _SPARE_S), free_s + 2 * _SPARE_S, telescope))
        last_visit_s[field] = runs[-1].start_s
    return runs


def _may_go_on(plan: Plan, row: int, pick_s: float, start_s: float, telescope: Telescope) -> bool:
    """Whether the telescope would pick the row, and if that is ahead of time, break no limit that it is blind to."""
    pointing = point(telescope.site, plan.ra_deg[row], plan.dec_deg[row], [pick_s, start_s])
    margins = telescope.limits.margins_deg(pointing)
    blind = start_s < plan.start_s[row] and min(margins["moon"][1], margins["twilight"][1]) < 0
    return bool(_reach_deg(margins)[0] > _SPARE_DEG and not blind)


def _held(plan: Plan, row: int, start_s: float, free_s: float, telescope: Telescope) -> _Run:
    """The first exposure of a queue: at `start_s`, or as soon after it as the telescope would pick the field."""
    pick_s = start_s
    for _ in range(3):  # the slew depends a little on when it begins
        pick_s = max(start_s - _overhead_s(plan, row, pick_s, telescope), free_s)
    times_s = pick_s + np.arange(0, telescope.mount.longest_overhead_s + 5, 0.25)
    margins = telescope.limits.margins_deg(point(telescope.site, plan.ra_deg[row], plan.dec_deg[row], times_s))
    pick_s = float(times_s[np.argmax(_reach_deg(margins) > _SPARE_DEG)])
    return _Run(pick_s, pick_s + _overhead_s(plan, row, pick_s, telescope), True)


def _reach_deg(margins: Mapping[str, Floats]) -> Floats:
    return np.minimum(margins["airmass"], margins["mount"])


def _overhead_s(plan: Plan, row: int, leave_s: float, telescope: Telescope) -> float:
    """The slew and filter change before a row, on leaving the row before it at a given time."""
    pair = plan[max(row - 1, 0) : row + 1]
    return float(overheads_s(replace(pair, start_s=leave_s - pair.exposure_s), telescope)[-1])
