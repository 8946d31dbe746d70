"""`tooplan queue`: send, list and withdraw ZTF's queues by hand."""

import json
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..errors import InputError, printable
from ..settings import OPTIONS
from ..util.times import brief_duration, brief_time, from_mjd
from .listen import config_file
from .options import given, planning_options, tell

if TYPE_CHECKING:
    from ..listener.config import Kowalski

Queue = Mapping[str, Any]

_NAMES = ("user", "pi", "program_id", "subprogram")
_NOT_ALL_DONE = 1  # the exit status if Kowalski refused something, or the answer was no


@click.command()
@click.argument("action", type=click.Choice(("send", "list", "withdraw"), case_sensitive=False))
@click.argument("plan", type=Path, required=False)
@click.option("--url", metavar="URL", help="Kowalski's address.  [default: url in --config's [kowalski] table]")
@click.option("--name", "names", multiple=True, metavar="QUEUE", help="Withdraw this queue. Repeatable.")
@click.option("-y", "--yes", is_flag=True, help="Do not ask first.")
@click.option("--dry-run", is_flag=True, help="Show what would be done, and stop.")
@planning_options(leave_out=OPTIONS.keys() - set(_NAMES))
def command(
    action: str, plan: Path | None, url: str | None, names: tuple[str, ...], yes: bool, dry_run: bool, **options: Any
) -> int:
    """Send a plan's queues to ZTF through Kowalski, list ZTF's queues, or withdraw them.

    PLAN is a plan.ecsv, or its folder. The token is read from KOWALSKI_TOKEN. Nothing is changed before you have seen
    what will be done, and agreed. It is safe to run again after a failure: no queue is sent twice.

    \b
      tooplan queue send out --url https://… --user NAME --pi NAME --program-id 2
      tooplan queue list --url https://…
      tooplan queue withdraw out --url https://…
    """
    from ..listener.config import kowalski_by_hand
    from ..listener.delivery import by_hand

    if action == "send" and plan is None:
        raise InputError("name the plan to send: tooplan queue send PLAN")
    if action == "withdraw" and plan is None and not names:
        raise InputError("name the plan whose queues to withdraw, or a queue with --name")
    if names and action != "withdraw":
        raise InputError("--name is only for withdraw; remove it")
    kowalski = kowalski_by_hand(config_file(), url)
    ours = by_hand.read_plan(plan, given(options), to_send=action == "send") if plan else None
    held = by_hand.held_queues(kowalski)
    if action == "list":
        _list(held, ours.queues if ours else None)
        return 0
    if action == "send":
        assert ours is not None
        changes = by_hand.changes_to_send(ours, held, kowalski, time.time())
    else:
        changes = by_hand.changes_to_withdraw(ours, names, held, given(options).get("user"))
    for line in changes.remarks:
        tell(line)
    if not changes.withdraw and not changes.send:
        click.echo("There is nothing to do.")
        return 0
    _show(changes.withdraw, changes.send, kowalski)
    if dry_run:
        return 0
    if not yes and not _agreed():
        tell("Nothing was changed. To go ahead without being asked, add --yes.")
        return _NOT_ALL_DONE
    if fault := by_hand.apply(changes, kowalski, lambda line: click.echo(printable(line))):
        tell(f"error: {fault}")
        return _NOT_ALL_DONE
    return 0


def _list(held: Mapping[str, Queue], ours: Sequence[Queue] | None) -> None:
    if ours is None:
        lines = [_describe(queue) for queue in held.values()] or ["ZTF holds no ToO queue."]
    else:
        lines = [f"{'at ZTF' if queue['queue_name'] in held else 'absent'}  {_describe(queue)}" for queue in ours]
    for line in lines or ["The plan has no exposures for ZTF."]:
        click.echo(printable(line))


def _show(withdraw: Sequence[Queue], send: Sequence[Queue], kowalski: "Kowalski") -> None:
    click.echo(printable(f"Through {kowalski.url}, this will:"))
    for verb, queues in (("withdraw", withdraw), ("send    ", send)):
        for queue in queues:
            click.echo(printable(f"  {verb}  {_describe(queue)}"))
    if send:
        target = send[0]["targets"][0]
        owner = f"programme {target['program_id']}, {target['subprogram_name']}, PI {target['program_pi']}"
        click.echo(printable(f"The time is charged to {owner}, and sent as {send[0]['user']}."))


def _describe(queue: Queue) -> str:
    """One line about a queue: one of ours, or one as ZTF lists it, whose entries are JSON text under `queue`."""
    parts = [str(queue["queue_name"])]
    try:
        start_s, end_s = map(from_mjd, queue["validity_window_mjd"])
        parts.append(f"{brief_time(start_s)} to {brief_time(end_s)} UTC")
        targets = queue["targets"] if "targets" in queue else json.loads(queue["queue"])
        shutter_s = sum(target["exposure_time"] for target in targets)
        parts.append(f"{len(targets)} exposures, {brief_duration(shutter_s)} of shutter time")
    except (LookupError, TypeError, ValueError, OverflowError):
        pass  # another team's queue may have no window, or entries of another kind
    return "  ".join(parts)


def _agreed() -> bool:
    try:
        return click.confirm("Go ahead?", err=True)
    except click.Abort:  # as when there is no terminal to answer from
        tell("")
        return False
