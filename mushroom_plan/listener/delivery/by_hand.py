"""Work out and carry out what `tooplan queue` changes at ZTF, with the listener's own client."""

import json
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ...errors import InputError
from ...export import ztf
from ...export.source import digest, from_file
from ...notices.notice import as_test
from ...util.notes import collected_notes
from ...util.times import brief_duration, brief_time, from_mjd
from ..config import Kowalski
from ..state.folders import PLAN, RETRACTED, ZTF_QUEUES
from . import kowalski as client
from .kowalski import Queue
from .transport import Undelivered


@dataclass(frozen=True)
class PlanQueues:
    """A plan's queues. The names of its event's queues match `of_event`, and those of this plan `of_plan` too."""

    queues: Sequence[Queue]
    user: str | None
    of_event: re.Pattern[str]
    of_plan: re.Pattern[str]
    remarks: Sequence[str]


@dataclass
class Changes:
    """Withdrawals are made first, in the name of `user`. `remarks` are what to tell the user beforehand."""

    user: str
    withdraw: list[Queue] = field(default_factory=list)
    send: list[Queue] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)


def read_plan(path: Path, options: Mapping[str, Any], to_send: bool) -> PlanQueues:
    """The queues are made afresh from the plan. `options` override the names that it was made with."""
    if path.suffix == ".json":
        raise InputError(f"queues are made from the plan itself; give its folder, {path.parent}, or its {PLAN}")
    path = path / PLAN if path.is_dir() else path
    with collected_notes() as notes:
        source = from_file(path, options)
        ztf.require(source.telescopes)
        queues = ztf.queues(source)
    if to_send:
        if unset := ztf.placeholders(source.settings):
            raise InputError(f"the queues must say whose time is spent; give {', '.join(unset)}")
        if (path.resolve().parent.parent / RETRACTED).exists():
            raise InputError(f"{source.meta['event']} was retracted; its queues must not be sent")
        if as_test(source.meta["event"]) == source.meta["event"]:
            notes.append(f"{source.meta['event']} is a mock or a test, and its queues would spend real time")
        if path.with_name(f"{ZTF_QUEUES}.withdrawn").exists():
            notes.append("the listener has withdrawn this plan; its newest is in the folder `latest`")
        if _differs(path.with_name(ZTF_QUEUES), queues):
            notes.append(f"{ZTF_QUEUES} does not match {PLAN}, and it is the plan that will be sent")
        if source.meta.get("rows_digest", digest(source.plan)) != digest(source.plan):
            notes.append("the plan has been edited since it was made; `tooplan check` tells whether it is valid")
    event, _, plan = source.label.rpartition("_")
    stem = f"ToO_{re.escape(event)}"
    return PlanQueues(
        queues,
        source.settings.user,
        of_event=re.compile(rf"{stem}_[0-9a-f]{{{len(plan)}}}_.+"),
        of_plan=re.compile(rf"{stem}_{plan}_.+"),
        remarks=[f"warning: {each}" for each in notes] if to_send else [],
    )


def _differs(exported: Path, queues: Sequence[Queue]) -> bool:
    """Whether a file of queues, if there is one, asks for other exposures, as when someone has edited it."""

    def exposures(each: Sequence[Queue]) -> list[tuple[int, int, float]]:
        targets = (target for queue in each for target in queue["targets"])
        return [(target["field_id"], target["filter_id"], target["exposure_time"]) for target in targets]

    try:
        return exposures(json.loads(exported.read_bytes())) != exposures(queues)
    except FileNotFoundError:
        return False
    except (OSError, ValueError, LookupError, TypeError):
        return True


def held_queues(kowalski: Kowalski) -> dict[str, Queue]:
    """ZTF's ToO queues. Its survey's own are left out, so that none can be withdrawn by mistake."""
    try:
        queues = client.list_queues(kowalski)
    except Undelivered as error:
        raise InputError(
            f"cannot list ZTF's queues: {_told(error, kowalski)}; check the address and the token"
        ) from None
    return {name: queue for name, queue in queues.items() if queue.get("is_TOO", str(name).startswith("ToO"))}


def changes_to_send(plan: PlanQueues, held: Mapping[str, Queue], kowalski: Kowalski, now_s: float) -> Changes:
    """The queues of the event's other plans are withdrawn, or ZTF would take both."""
    changes = Changes(plan.user or "", remarks=list(plan.remarks))
    for queue in plan.queues:
        name = queue["queue_name"]
        start_s, end_s = map(from_mjd, queue["validity_window_mjd"])
        if name in held:
            changes.remarks.append(f"{name} is at ZTF already")
        elif end_s <= now_s:
            changes.remarks.append(f"warning: {name} expired at {brief_time(end_s)} UTC, and is left out")
        else:
            changes.send.append(queue)
            if start_s < now_s:
                late = brief_duration(now_s - start_s)
                changes.remarks.append(f"warning: {name} was due {late} ago; if ZTF has taken it, it would do so again")
            changes.remarks += [
                f"warning: {name} overlaps {other}, and ZTF takes one after the other"
                for other in held
                if not plan.of_event.fullmatch(other) and _overlap(queue, held[other])
            ]
    if plan.queues and not changes.send and not any(queue["queue_name"] in held for queue in plan.queues):
        raise InputError("every queue of this plan has expired; plan again with --start now")
    shutter_s = sum(target["exposure_time"] for queue in plan.queues for target in queue["targets"])
    if shutter_s > kowalski.max_time_s:
        cap = brief_duration(kowalski.max_time_s)
        changes.remarks.append(f"warning: the plan takes over {brief_duration(shutter_s)}, and max_time is {cap}")
    changes.withdraw = [
        queue for name, queue in held.items() if plan.of_event.fullmatch(name) and not plan.of_plan.fullmatch(name)
    ]
    return changes


def changes_to_withdraw(
    plan: PlanQueues | None, names: Sequence[str], held: Mapping[str, Queue], user: str | None
) -> Changes:
    user = user or (plan.user if plan else None)
    if not user:
        raise InputError("Kowalski asks who withdraws a queue; give --user")
    changes = Changes(user, remarks=[f"warning: ZTF holds no ToO queue {name}" for name in names if name not in held])
    for name, queue in held.items():
        if name in names or (plan and plan.of_plan.fullmatch(name)):
            changes.withdraw.append(queue)
        elif plan and plan.of_event.fullmatch(name):
            changes.remarks.append(f"warning: {name} is of another plan for this event, and stays; --name withdraws it")
    return changes


def apply(changes: Changes, kowalski: Kowalski, report: Callable[[str], None]) -> str | None:
    """Stop at the first request that fails, and return what went wrong."""
    name = ""
    try:
        for queue in changes.withdraw:
            name = queue["queue_name"]
            client.withdraw(kowalski, name, changes.user)
            report(f"{name}: withdrawn")
        for queue in changes.send:
            name = queue["queue_name"]
            client.send(kowalski, queue)
            report(f"{name}: sent")
    except Undelivered as error:
        in_doubt = isinstance(error, client.InDoubt) or not error.is_final
        state = "ZTF may yet have done it" if in_doubt else "the rest was not tried"
        return f"Kowalski failed on {name}: {_told(error, kowalski)}; {state}, so run this again"
    return None


def _overlap(ours: Queue, theirs: Queue) -> bool:
    start, end = ours["validity_window_mjd"]
    try:
        their_start, their_end = theirs["validity_window_mjd"]
        return bool(start < their_end and their_start < end)
    except (LookupError, TypeError, ValueError):
        return False


def _told(error: Undelivered, kowalski: Kowalski) -> str:
    return str(error).replace(kowalski.token, "***")
