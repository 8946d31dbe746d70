"""Alerts that are records: IGWN's, in JSON or Avro, and the JSON notices of GCN's unified schema."""

import base64
import binascii
import re
from dataclasses import replace
from typing import Any

from ..errors import InputError
from ..util.times import as_datetime
from . import notice
from .notice import Circle, Kind, Notice

Record = dict[str, Any]
_TENSES = ("current", "archival", "planned", "injection", "commanded", "test")


def igwn_notice(record: Record) -> Notice:
    name, stage = notice.superevent(record["superevent_id"]), notice.stage(record.get("alert_type"))
    created_s = notice.moment(record.get("time_created"), "time_created")
    alert = Notice(name, stage, "merger", created_s, mock=name.startswith(("MS", "TS")))
    if alert.retraction:
        return alert
    event, coincidence = _part(record, "event"), _part(record, "external_coinc")
    if not event.get("skymap"):
        raise InputError("it has no event.skymap")
    # A coincidence with a GRB is what makes some weak signals significant, so its rate is the one to judge.
    rates = [event.get("far"), *(coincidence.get(f"time_{each}coincidence_far") for each in ("", "sky_position_"))]
    return replace(
        alert,
        kind="burst" if str(event.get("group")).lower() == "burst" else "merger",
        event_s=notice.moment(event.get("time"), "event.time"),
        significant=event.get("significant") is None or notice.flag(event["significant"]),  # old alerts lack it
        far_hz=min((rate for rate in map(notice.rate_hz, rates) if rate is not None), default=None),
        neutron_star=notice.neutron_star_chance(_part(event, "classification") | _part(event, "properties")),
        has_remnant=notice.chance(_part(event, "properties"), "HasRemnant"),
        fits=_embedded(event["skymap"], "event.skymap"),
        combined_fits=_embedded(coincidence.get("combined_skymap"), "combined_skymap"),
    )


def gcn_notice(record: Record) -> Notice:
    event_s = notice.moment(record.get("trigger_time"), "trigger_time")
    path = re.search(r"/notices/(\w+)/", str(record.get("$schema")))
    mission = str(record.get("mission") or (path[1] if path else record.get("instrument", "GCN")))
    mission = {"einsteinprobe": "EP"}.get(re.sub(r"[\W_]", "", mission.lower()), mission)
    if identity := _first(record.get("id")) or _first(record.get("event_name")):
        name = notice.event_name(*([] if identity.lower().startswith(mission.lower()) else [mission]), identity)
    elif event_s is not None:
        name = notice.event_name(mission, f"{as_datetime(event_s):%y%m%dT%H%M%S}")
    else:
        raise InputError("it has no id, event_name or trigger_time")
    mock = _is_mock(record.get("alert_tense") or "current")
    return Notice(
        notice.as_test(name) if mock else name,
        notice.stage(record.get("alert_type") or "initial"),
        _kind(record, mission),
        notice.moment(record.get("alert_datetime"), "alert_datetime"),
        event_s,
        serial=int(notice.number(record.get("record_number") or 0, "record_number", 0, 1e9)),
        mock=mock,
        fits=_embedded(record.get("healpix_file"), "healpix_file"),
        url=_first(record.get("healpix_url")),
        circle=_circle(record),
    )


def _is_mock(tense: Any) -> bool:
    """An unknown word is refused, so that a real alert is not quietly skipped as a test."""
    word = str(tense).strip().lower().removesuffix("s")
    if word not in _TENSES:
        raise InputError(f"its alert_tense {repr(tense)[:80]} is none of {', '.join(_TENSES)}")
    return word not in ("current", "archival")


def _kind(record: Record, mission: str) -> Kind:
    messenger = str(record.get("messenger", "EM")).lower()
    if messenger == "neutrino" or mission.lower() == "icecube":
        return "neutrino"
    return "grb" if messenger == "em" and "dm" not in record else "other"  # a dispersion measure marks a radio burst


def _circle(record: Record) -> Circle | None:
    radius = record.get("ra_dec_error")
    if record.get("ra") is None or radius is None:
        return None
    if isinstance(radius, list) and radius:  # an ellipse, whose semi-major axis comes first
        radius = radius[0]
    circle = notice.circle(record["ra"], record.get("dec"), radius, record.get("containment_probability") or 0.9)
    if str(record.get("instrument")).upper() == "GBM" and not notice.flag(record.get("systematic_included")):
        return replace(circle, systematics=notice.gbm_systematics("FINAL" in str(record.get("subtype"))))
    return circle


def _part(record: Record, name: str) -> Record:
    if not isinstance(part := record.get(name) or {}, dict):
        raise InputError(f"its {name} is not a record")
    return part


def _first(value: Any) -> str | None:
    value = value[0] if isinstance(value, list) and value else value
    return str(value) if value else None


def _embedded(value: Any, name: str) -> bytes | None:
    if not value or isinstance(value, bytes):
        return value or None
    try:
        return base64.b64decode(value)
    except (binascii.Error, TypeError, ValueError) as error:
        raise InputError(f"its {name} is not base64") from error
