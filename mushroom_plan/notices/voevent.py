"""VOEvents: those of the LVK, and GCN's classic notices of gamma-ray bursts and neutrinos."""

import re
from dataclasses import replace
from xml.etree import ElementTree

from ..errors import InputError
from . import notice
from .notice import Circle, Kind, Notice

_GAMMA_RAY_MISSIONS = ("fermi", "swift", "integral", "agile", "maxi", "calet", "gecam", "svom", "konus", "ipn")


def voevent_notice(text: str) -> Notice:
    if re.search(r"<!(DOCTYPE|ENTITY)", text, re.I):  # entities can expand without limit, and no VOEvent has them
        what = "a web page" if re.search(r"<html|<!doctype html", text, re.I) else "XML with a document type"
        raise InputError(f"it is {what}")
    try:
        root = ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        raise InputError(f"its XML is broken ({error})") from error
    if root.tag.rpartition("}")[2] != "VOEvent":
        raise InputError("it is XML, but not a VOEvent")
    params = {each.get("name", ""): each.get("value", "").strip() for each in root.iterfind(".//{*}Param")}
    alert = _gravitational(params) if "GraceID" in params else _classic(root, params)
    tests = ("HardwareInj", "Test_Submission", "Test_Notice")
    mock = root.get("role", "observation") != "observation" or any(notice.flag(params.get(each)) for each in tests)
    return replace(
        alert,
        event=notice.as_test(alert.event) if mock else alert.event,
        mock=mock or alert.event.startswith(("MS", "TS")),
        created_s=notice.moment(root.findtext("{*}Who/{*}Date"), "Date"),
        event_s=notice.moment(root.findtext("{*}WhereWhen//{*}ISOTime"), "ISOTime"),
    )


def _gravitational(params: dict[str, str]) -> Notice:
    rates = [params.get(name) for name in ("FAR", "Time_Coincidence_FAR", "Time_Sky_Position_Coincidence_FAR")]
    return Notice(
        notice.superevent(params["GraceID"]),
        "retraction" if notice.flag(params.get("Retraction")) else notice.stage(params.get("AlertType")),
        "burst" if params.get("Group", "").lower() == "burst" else "merger",
        created_s=None,
        significant=notice.flag(params.get("Significant", True)),
        far_hz=min((notice.rate_hz(rate) or 0.0 for rate in rates if rate), default=None),
        neutron_star=notice.neutron_star_chance(params),
        has_remnant=notice.chance(params, "HasRemnant"),
        url=params.get("skymap_fits"),
    )


def _classic(root: ElementTree.Element, params: dict[str, str]) -> Notice:
    stream, _, local = root.get("ivorn", "").rpartition("/")[2].partition("#")
    kind: Kind = "grb" if stream.lower() in _GAMMA_RAY_MISSIONS else "other"
    identity = params.get("TrigID") or params.get("Burst_Id") or local
    if "icecube" in local.lower() and "event_id" in params:
        kind, stream, identity = "neutrino", "IceCube", f"{params.get('run_id', '')}_{params['event_id']}"
    if not identity:
        raise InputError("it has no GraceID, TrigID or ivorn")
    cites = {each.get("cite") for each in root.iterfind("{*}Citations/{*}EventIVORN")}
    withdrawn = notice.flag(params.get("Def_NOT_a_GRB")) or "retraction" in cites
    return Notice(
        notice.event_name(stream, identity),
        "retraction" if withdrawn else "update" if cites else "initial",
        kind,
        created_s=None,
        serial=int(notice.number(params.get("Sequence_Num") or params.get("Rev") or 0, "Sequence_Num", 0, 1e9)),
        url=params.get("HealPix_URL"),
        circle=_circle(root, local),
    )


def _circle(root: ElementTree.Element, local: str) -> Circle | None:
    ra, dec, radius = (root.findtext(f"{{*}}WhereWhen//{{*}}{name}") for name in ("C1", "C2", "Error2Radius"))
    if ra is None or dec is None or radius is None:
        return None
    circle = notice.circle(ra, dec, radius)
    if not (circle.ra_deg or circle.dec_deg or circle.radius_deg):  # how a notice says that it has no position yet
        return None
    if local.startswith("GBM_"):
        return replace(circle, containment=0.68, systematics=notice.gbm_systematics("_Fin_" in local))
    return circle
