"""Queues for ZTF's scheduler, each the body of one request to Kowalski's ``PUT /api/triggers/ztf``.

`queues.cut_into_queues` says where the plan is cut, and how long each window stays open.
"""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..errors import InputError
from ..plans.plan import Plan
from ..settings import OPTIONS, Settings
from ..telescope.model import Telescope
from ..telescope.profile import load_telescope
from ..util.notes import note
from ..util.times import iso, to_mjd
from .queues import cut_into_queues
from .source import Source, safe_name

FILTER_IDS = {"g": 1, "r": 2, "i": 3}
TOLERANCE_S = 60.0
_IDENTITY = ("user", "pi", "program_id")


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
    queues = cut_into_queues(source, telescope)
    start_s = np.concatenate([queue.start_s for queue in queues])
    if (late := start_s - plan.start_s > TOLERANCE_S).any():
        note(
            f"the ZTF queues run {late.sum()} exposures up to {(start_s - plan.start_s).max():.0f} s late, from "
            f"{iso(plan.start_s[late][0])[:19]}: the telescope will not slew to a field before it has risen"
        )
    return [
        {
            "queue_name": f"ToO_{name}_{number + 1}",
            "queue_type": "list",
            "user": settings.user or "UNSET",
            "validity_window_mjd": [round(float(to_mjd(edge_s)), 8) for edge_s in (queue.opens_s, queue.closes_s)],
            "targets": [_target(plan, row, settings) for row in queue.rows.tolist()],
        }
        for number, queue in enumerate(queues)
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
