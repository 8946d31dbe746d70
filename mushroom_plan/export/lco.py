"""A request group for Las Cumbres Observatory: the body of its portal's ``POST /api/requestgroups/``.

LCO's own scheduler chooses the moment, and knows nothing of revisits. So each exposure is a request with a window
around its planned time, and the windows of one field are kept the revisit time apart. The keys, modes and filters are
those of LCO's schema in aeonlib 0.2.
"""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError
from ..plans.plan import Plan, pointing_numbers
from ..telescope.model import Telescope
from ..util.arrays import Floats
from ..util.notes import note
from ..util.times import iso, parse_time
from .source import Source, digest, safe_name

_MOST_SLACK_S = 1800.0  # an exposure may move this far either way, which changes its airmass and depth little
_LEAST_SLACK_S = 300.0  # a window must also hold LCO's slew, set-up and readout
_USUAL_PRIORITY = 1.05  # the ipp_value that LCO recommends
_LONGEST_NAME = 50
_MAX_AIRMASS = 25.0  # the most that LCO accepts


@dataclass(frozen=True)
class _Camera:
    """`filters` gives LCO's name for each of ours."""

    instrument_type: str
    telescope_class: str
    mode: str
    area_deg2: float
    filters: Mapping[str, str]


_SLOAN = {"u": "up", "g": "gp", "r": "rp", "i": "ip", "z": "zs"}
_ON_BOTH = _SLOAN | {name: name for name in (*_SLOAN.values(), "B", "V", "w")}
_CAMERAS = {
    "sinistro": _Camera(
        "1M0-SCICAM-SINISTRO", "1m0", "full_frame", 0.44 * 0.44, _ON_BOTH | {"y": "Y", **{x: x for x in "URIY"}}
    ),
    "qhy600": _Camera("0M4-SCICAM-QHY600", "0m4", "full_frame", 1.9 * 1.2, _ON_BOTH),
}
_WIDER_CAMERA = 1.2  # a profile's camera may be this many times the area of LCO's before it draws a warning


def render(source: Source) -> dict[str, str]:
    files = {}
    for telescope, plan in source.by_telescope():
        name = f"{telescope.name}-lco.json"
        camera = _CAMERAS[source.settings.lco_instrument.last(telescope.name, "sinistro")]
        if source.settings.lco_proposal is None:
            note(f"{name} holds a placeholder; set --lco-proposal before you send it")
        if telescope.footprint.area_deg2 > _WIDER_CAMERA * camera.area_deg2:
            note(
                f"{telescope.name} sees {telescope.footprint.area_deg2:.2g} deg² and {camera.instrument_type} only "
                f"{camera.area_deg2:.2g}, so {name} covers less than the plan; plan with a profile of LCO's telescope"
            )
        files[name] = json.dumps(_request_group(source, telescope, plan, camera), indent=1) + "\n"
    return files


def _request_group(source: Source, telescope: Telescope, plan: Plan, camera: _Camera) -> dict[str, Any]:
    ending = f"_{digest(source.plan)}"
    opens_s, closes_s = _windows(source, plan)
    requests = [
        {
            "location": {"telescope_class": camera.telescope_class},
            "windows": [{"start": iso(opens_s[row])[:19], "end": iso(closes_s[row])[:19]}],
            "configurations": [_configuration(source, telescope, plan, row, camera)],
        }
        for row in range(len(plan))
    ]
    return {
        "name": safe_name(source.meta["event"], _LONGEST_NAME - len(ending)) + ending,
        "proposal": source.settings.lco_proposal or "UNSET",
        "ipp_value": _USUAL_PRIORITY,
        "operator": "MANY" if len(requests) > 1 else "SINGLE",
        "observation_type": source.settings.lco_mode.upper(),
        "requests": requests,
    }


def _windows(source: Source, plan: Plan) -> tuple[Floats, Floats]:
    """When each exposure's window opens and closes, in whole seconds. Two visits share the time that they can spare."""
    earliest_s = parse_time(source.meta["window"]["start"], "the plan's window")
    before_s = np.clip(plan.start_s - earliest_s, 0, _MOST_SLACK_S)
    after_s = np.full(len(plan), _MOST_SLACK_S)
    pointing = pointing_numbers(plan)[1]
    order = np.argsort(pointing, kind="stable")
    is_revisit = np.diff(pointing[order]) == 0
    first = order[:-1][is_revisit]
    second = order[1:][is_revisit]
    spare_s = np.maximum(plan.start_s[second] - plan.start_s[first] - source.settings.revisit_s, 0)
    after_s[first] = before_s[second] = np.minimum(spare_s / 2, _MOST_SLACK_S)
    short_s = np.maximum(_LEAST_SLACK_S - before_s - after_s, 0)
    if short_s.any():
        note(
            f"{np.count_nonzero(short_s)} of LCO's windows were lengthened to hold its overheads, so a revisit may "
            f"come up to {short_s.max():.0f} s early"
        )
    return np.floor(plan.start_s - before_s), np.ceil(plan.end_s + after_s + short_s)


def _configuration(source: Source, telescope: Telescope, plan: Plan, row: int, camera: _Camera) -> dict[str, Any]:
    limits = telescope.limits
    airmass = 1 / max(math.sin(math.radians(limits.min_alt_deg)), 1 / _MAX_AIRMASS)
    exposure = {
        "exposure_count": 1,
        "exposure_time": max(round(float(plan.exposure_s[row])), 1),
        "mode": camera.mode,
        "optical_elements": {"filter": _filter(str(plan.filter[row]), telescope, camera)},
    }
    return {
        "type": "EXPOSE",
        "instrument_type": camera.instrument_type,
        "instrument_configs": [exposure],
        "acquisition_config": {"mode": "OFF"},
        "guiding_config": {"mode": "ON", "optional": True},
        "target": {
            "name": f"{safe_name(source.meta['event'], 30)}_{plan.field_id[row]}",
            "type": "ICRS",
            "ra": round(float(plan.ra_deg[row]), 5),
            "dec": round(float(plan.dec_deg[row]), 5),
            "epoch": 2000,
        },
        "constraints": {"max_airmass": round(airmass, 3), "min_lunar_distance": limits.min_moon_separation_deg},
    }


def _filter(name: str, telescope: Telescope, camera: _Camera) -> str:
    if name not in camera.filters:
        raise InputError(
            f"{camera.instrument_type} has no filter for {telescope.name}'s {name}; "
            f"plan with --filters among {', '.join(camera.filters)}"
        )
    return camera.filters[name]
