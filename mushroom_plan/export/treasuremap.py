"""The body of the Treasure Map's ``POST /api/v1/pointings``."""

import json
import re
from typing import Any

from ..plans.io.treasuremap import INSTRUMENT_IDS, OPTICAL_BANDS, OTHER_BAND
from ..plans.plan import Plan
from ..util.notes import note
from ..util.times import iso
from .source import Source


def render(source: Source) -> dict[str, str]:
    files = {}
    event = source.meta["event"]
    for telescope, plan in source.by_telescope():
        name = f"{telescope.name}-treasuremap.json"
        known = INSTRUMENT_IDS.get(telescope.name.lower())
        if (instrument := source.settings.treasuremap_instrument.last(telescope.name, known)) is None:
            note(f"{name} holds a placeholder; set --treasuremap-instrument before you send it")
        pointings = [_pointing(plan, row, instrument) for row in range(len(plan))]
        files[name] = json.dumps({"graceid": event, "pointings": pointings}, indent=1) + "\n"
    if files and not re.fullmatch(r"(GW|[MT]?S)\d{6}\w*", event):
        note(f"{event!r} is no GraceDB id; correct `graceid` before you send the plan to the Treasure Map")
    return files


def _pointing(plan: Plan, row: int, instrument: int | None) -> dict[str, Any]:
    band = str(plan.filter[row])
    return {
        "status": "planned",  # left out, it would be taken as completed
        "instrumentid": instrument,
        "time": iso(plan.start_s[row]),
        "ra": round(float(plan.ra_deg[row]), 5),
        "dec": round(float(plan.dec_deg[row]), 5),
        "pos_angle": 0.0,
        "band": band if band in OPTICAL_BANDS.values() else OTHER_BAND,
        "depth": round(float(plan.depth_mag[row]), 3),
        "depth_unit": "ab_mag",
    }
