"""`tooplan listen`: plan every alert unattended."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..errors import InputError
from ..export.formats import FORMATS, format_names
from ..settings import OPTIONS, read_settings
from ..util.times import parse_duration
from .config import config_path
from .options import given, planning_options

if TYPE_CHECKING:
    from ..listener.config import Config
    from ..util.toml_file import Section

_PRESUMPTIONS = ("sent", "planned", "nothing")
_MOST_REPLAN_BEFORE_S = 8 * 3600.0


@click.command()
@click.option("--watch", type=Path, multiple=True, metavar="DIR", help="Take alerts from this folder. Repeatable.")
@click.option("--gcn/--no-gcn", default=None, help="Take alerts from GCN.  [default: if --config has a [gcn] table]")
@click.option("--scimma/--no-scimma", default=None, help="The same for SCiMMA.")
@click.option(
    "-o", "--output", type=Path, default="plans", metavar="DIR", help="Folder for the plans.  [default: plans]"
)
@click.option("--once", is_flag=True, help="Handle the alerts that are there, and exit.")
@click.option("--mock/--no-mock", default=None, help="Plan mock and test events too.")
@click.option("--max-age", metavar="DURATION", help="Skip events older than this.  [default: 3d]")
@click.option("--lead", default="1m", metavar="DURATION", help="Start each plan this long from now.  [default: 1m]")
@click.option(
    "--replan-before",
    default="1h",
    metavar="DURATION",
    help="Replan a campaign this long before each later night's dusk.  [default: 1h]",
)
@click.option(
    "--assume-taken",
    type=click.Choice(_PRESUMPTIONS, case_sensitive=False),
    default="sent",
    help="Without a log, which past exposures an update counts: those sent to ZTF, all, or none.  [default: sent]",
)
@click.option("--export", multiple=True, metavar="NAME", help=f"Also write {', '.join(FORMATS)}. Repeatable.")
@click.option("--report/--no-report", default=True, help="Draw plan.png and report.html, or skip them.")
@planning_options()
def command(**flags: Any) -> int:
    """Plan every alert, unattended.

    Each revision of an event gets a folder in DIR/EVENT, and DIR/EVENT/latest is the one in force. With a --window of
    several nights, each event is replanned before every later night. The policy, the brokers and the hooks are
    tables in the --config file. `tooplan status` shows how it is doing.
    """
    from ..listener.service import listen

    listen(_config(flags))
    return 0


def config_file() -> "Section":
    """The running command's --config, for the tables that are not options; empty if there is none."""
    from ..util.toml_file import Section, read_toml

    path = config_path()
    return read_toml(path) if path else Section(Path(), "", {})


def _config(flags: dict[str, Any]) -> "Config":
    from ..listener.config import Config, read_broker, read_hooks, read_kowalski, read_policy
    from ..notices.maps import allowed_hosts

    top = config_file()
    kowalski = read_kowalski(top)
    policy = read_policy(top, sending=kowalski is not None)
    if flags["mock"] is not None:
        policy = replace(policy, mock=flags["mock"])
    if flags["max_age"] is not None:
        policy = replace(policy, max_age_s=parse_duration(flags["max_age"], "--max-age"))
    planning = given({name: flags[name] for name in OPTIONS})
    settings = read_settings(planning)
    if kowalski:
        from ..export.ztf import placeholders

        if "ztf" not in map(str.lower, settings.telescopes):
            raise InputError("[kowalski] sends ZTF's queues, but ztf is not a --telescope; add it")
        if unset := placeholders(settings):
            raise InputError(f"[kowalski] must say whose time is spent; set {', '.join(unset)}")
    replan_before_s = parse_duration(flags["replan_before"], "--replan-before")
    if replan_before_s > _MOST_REPLAN_BEFORE_S:
        raise InputError("--replan-before: that could be before the last night has ended; give at most 8h")
    exports = [*flags["export"], "ztf"] if kowalski else flags["export"]
    config = Config(
        output=flags["output"].absolute(),
        planning=planning,
        policy=policy,
        hosts=allowed_hosts(),
        exports=tuple(format_names(exports)),
        report=flags["report"],
        lead_s=parse_duration(flags["lead"], "--lead"),
        replan_before_s=replan_before_s,
        assume_taken=flags["assume_taken"],
        once=flags["once"],
        folders=_folders(flags["watch"]),
        brokers=tuple(filter(None, (read_broker(top, name, flags[name], policy) for name in ("gcn", "scimma")))),
        hooks=read_hooks(top),
        kowalski=kowalski,
    )
    if not config.folders and not config.brokers:
        raise InputError("there is nothing to listen to; give --watch DIR, --gcn or --scimma")
    return config


def _folders(folders: Sequence[Path]) -> tuple[Path, ...]:
    for folder in folders:
        if not folder.is_dir():
            raise InputError(f"--watch: {folder} is not a folder; make it, or correct the path")
    return tuple(dict.fromkeys(folder.resolve() for folder in folders))
