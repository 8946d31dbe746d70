"""Find the newest sky map of an event in GraceDB's list of its public files."""

import json
import os
import re
from urllib.parse import quote

from ..errors import InputError
from ..util.download import fetched
from .notice import STAGES

_PIPELINES = ("cwb", "olib", "bayestar", "lalinference", "bilby")  # from the quickest to the most careful


def api_url() -> str:
    return (os.environ.get("TOOPLAN_GRACEDB") or "https://gracedb.ligo.org/api").rstrip("/")


def newest_url(event: str, deadline: float) -> str:
    """The URL of the event's last alert, or of its best map if no alert is listed."""
    folder = f"{api_url()}/superevents/{event}/files/"
    with fetched(folder, deadline) as path:
        try:
            names = list(json.loads(path.read_bytes()).keys())
        except (ValueError, AttributeError, RecursionError) as error:
            raise InputError(f"{path} is not GraceDB's list of files; check TOOPLAN_GRACEDB") from error
    if any(re.fullmatch(rf"{event}(-\d+)?-retraction\.\w+(,\d+)?", name, re.I) for name in names):
        raise InputError(f"{event} was retracted; to plan it even so, give the URL of one of its sky maps")
    ranked = [(_rank(event, name), name) for name in names]
    rank, name = max(ranked, default=((), ""))
    if not rank:
        raise InputError(f"GraceDB lists no public sky map for {event}; try again in a few minutes")
    return folder + quote(name, safe=",")


def _rank(event: str, versioned: str) -> tuple[int, ...]:
    """A sort key under which the best file is the greatest; empty for a file that gives no sky map.

    JSON alerts hold their map, so they rank above VOEvents, and those above bare maps. A version follows a comma.
    """
    name, _, digits = versioned.lower().partition(",")
    version = int(digits) if digits.isdecimal() and len(digits) < 9 else -1
    alert = re.fullmatch(rf"{event.lower()}-([a-z]+)\.json", name.replace("_", ""))
    if alert and alert[1] in STAGES:
        return 3, STAGES.index(alert[1]), version
    if alert := re.fullmatch(rf"{event.lower()}-(\d{{1,6}})-\w+\.xml", name):
        return 2, int(alert[1]), version
    if re.search(r"\.fits(\.gz)?$", name):
        care = max((place for place, each in enumerate(_PIPELINES) if name.startswith(each)), default=-1)
        return 1, care, "multiorder" in name, version
    return ()
