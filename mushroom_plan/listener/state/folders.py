"""OUT/EVENT: a folder for each revision, and `latest`, which follows the store."""

import os
import shutil
from pathlib import Path

from ...notices.read import notice_suffix
from ...util.files import write_whole
from .store import Row, Store


def open_revision(store: Store, output: Path, alert: Row) -> tuple[Path, Path]:
    """The alert's own folder, and the copy of its message there."""
    home, (revision,) = output / alert["event"], store.row("SELECT revision FROM alerts WHERE id = ?", alert["id"])
    if revision is None:
        number = store.event(alert["event"])["revisions"] + 1
        while any(home.glob(f"{number:02}-*")):  # left from before the state was last started afresh
            number += 1
        revision = f"{number:02}-{alert['stage']}"
        with store.transaction():
            store.update("events", alert["event"], revisions=number)
            store.update("alerts", alert["id"], revision=revision)
    folder = home / revision
    if message := store.row("SELECT data FROM messages WHERE alert = ?", alert["id"]):
        notice = folder / f"notice{notice_suffix(message[0])}"
        return folder, notice if notice.exists() else write_whole(notice, message[0])
    return folder, folder


def point_latest(output: Path, event: Row) -> None:
    latest = output / event["name"] / "latest"
    if not event["latest"]:
        latest.unlink(missing_ok=True)
    elif latest.parent.is_dir() and not (latest.is_symlink() and os.readlink(latest) == event["latest"]):
        (link := latest.with_name(".latest.new")).unlink(missing_ok=True)
        link.symlink_to(event["latest"])
        link.replace(latest)


def tidy(output: Path, event: Row) -> None:
    """Only the adopted plan keeps queues that could be sent. No solve may be writing in the event's folder."""
    home = output / event["name"]
    if not home.is_dir():
        return
    for scratch in [*home.glob("[0-9]*/.first"), *home.glob("[0-9]*/.final")]:  # of jobs that were stopped
        shutil.rmtree(scratch, ignore_errors=True)
    for path in home.glob("[0-9]*/*-queues.json"):
        if path.parent.name != event["adopted"]:
            path.replace(path.with_name(f"{path.name}.withdrawn"))
    if event["retracted"]:
        write_whole(home / "RETRACTED", f"{event['name']} was retracted. Do not observe the plans here.\n")
        for path in home.glob("[0-9]*/.result.pickle"):
            path.unlink()
    descriptor = os.open(home, os.O_RDONLY)
    try:
        os.fsync(descriptor)  # before the store is told that this is done
    finally:
        os.close(descriptor)
