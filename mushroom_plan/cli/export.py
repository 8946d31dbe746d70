"""`tooplan export`: write a saved plan in other formats."""

from pathlib import Path
from typing import Any

import click

from ..errors import InputError, printable
from ..export.formats import FORMATS, format_names
from ..settings import EXPORT_OPTIONS, OPTIONS
from ..util.notes import collected_notes
from .options import given, planning_options, warn


@click.command()
@click.argument("plan", type=Path)
@click.option("--to", "--export", "formats", multiple=True, metavar="NAME", help=f"{', '.join(FORMATS)}. Repeatable.")
@click.option("-o", "--output", type=Path, metavar="DIR", help="Folder for the files.  [default: the plan's]")
@planning_options(leave_out=OPTIONS.keys() - {"telescope", *EXPORT_OPTIONS})
def command(plan: Path, formats: tuple[str, ...], output: Path | None, **options: Any) -> int:
    """Write a plan in other formats, and print the files' paths.

    PLAN is a plan.ecsv, or its folder. The settings that it was made with hold, unless they are given here.
    """
    from ..export.folder import write_exports
    from ..export.source import from_file

    if not (names := format_names(formats)):
        raise InputError(f"name a format with --to: {', '.join(FORMATS)}")
    with collected_notes() as notes:
        path = plan / "plan.ecsv" if plan.is_dir() else plan
        written = write_exports(from_file(path, given(options)), output or path.parent, names)
    warn(notes)
    for each in written:
        click.echo(printable(each))
    return 0
