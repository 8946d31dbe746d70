"""`tooplan status`: show how a listener is doing."""

import json
from pathlib import Path

import click

from .config import config_option


@click.command()
@click.argument("event", required=False)
@click.option(
    "-o", "--output", type=Path, default="plans", metavar="DIR", help="The listener's folder.  [default: plans]"
)
@click.option("--last", type=click.IntRange(0, 10**9), default=20, metavar="N", help="List N alerts.  [default: 20]")
@click.option("--json/--no-json", "as_json", default=False, help="Print everything as JSON.")
@config_option
def command(event: str | None, output: Path, last: int, as_json: bool) -> int:
    """Show a listener's health and its recent alerts, or those of one EVENT.

    Exits with 0 if all is well, 1 if something needs attention, and 2 if it is not running.
    """
    from ..listener.state.status import EXIT_STATUS, status, status_text

    report = status(output, last, event)
    click.echo(json.dumps(report, indent=2) if as_json else status_text(report))
    return EXIT_STATUS[report["health"]]
