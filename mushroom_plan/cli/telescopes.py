"""tooplan telescopes: list, show, start, convert and fit telescope profiles."""

import json
import os
from pathlib import Path

import click

from ..errors import InputError, printable
from ..util.files import write_whole
from ..util.notes import collected_notes
from .options import tell, warn


class _Actions(click.Group):
    """Takes a word that is no action as a telescope to show."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        if args and args[0] not in self.commands and not args[0].startswith("-"):
            args = ["show", *args]
        return super().parse_args(ctx, args or ["list"])


@click.group(cls=_Actions)
def command() -> None:
    """List the telescopes, show one, start a profile, convert gwemopt's file, or fit its depths to a log.

    \b
      tooplan telescopes                 the same as `tooplan telescopes list`
      tooplan telescopes decam           the same as `tooplan telescopes show decam`
    """


@command.command("list")
def list_built_in() -> None:
    """List the built-in telescopes."""
    from ..telescope.describe import overview
    from ..telescope.profile import built_in_names, load_telescope

    rows = [("Name", "Telescope", "Field", "Filters", "Depth"), *map(overview, map(load_telescope, built_in_names()))]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        click.echo("  ".join(map(str.ljust, row, widths)).rstrip())


@command.command()
@click.argument("telescope", metavar="NAME|FILE")
@click.option("--toml", is_flag=True, help="Print the profile itself, which gives the source of each number.")
def show(telescope: str, toml: bool) -> None:
    """Check a profile, and describe the telescope with every default filled in."""
    from ..telescope.describe import details
    from ..telescope.profile import load_telescope, profile_text

    with collected_notes() as notes:
        lines = [f"{label:11}{text}" for label, text in details(load_telescope(telescope))]
        if toml:
            lines = profile_text(telescope).splitlines()
    warn(notes)
    for line in lines:
        click.echo(printable(line))


@command.command()
@click.argument("config", type=Path, metavar="FILE.config")
@click.option("-o", "--output", type=Path, metavar="FILE", help="Write the profile here, not to the terminal.")
def convert(config: Path, output: Path | None) -> None:
    """Turn one of gwemopt's telescope files into a profile that you can correct and add to."""
    from ..telescope.gwemopt import is_config
    from ..telescope.profile import load_telescope, profile_text

    if not is_config(config):
        raise InputError(f"{config} is not one of gwemopt's telescope files; give one whose name ends in .config")
    with collected_notes() as notes:
        load_telescope(str(config))  # a fault in its grid or references shows now
        text = profile_text(str(config), output and output.parent)
    warn(notes)
    _deliver(text, output)


@command.command()
@click.argument("file", type=Path)
def new(file: Path) -> None:
    """Write a starter profile to edit."""
    from ..telescope.profile import starter_profile

    _write_new(file, starter_profile(file))
    tell(f"wrote {file}; put your telescope's values in it, then check them with `tooplan telescopes {file}`")


@command.command()
@click.argument("telescope", metavar="NAME|FILE")
@click.argument("log", type=Path)
@click.option("-o", "--output", type=Path, metavar="FILE", help="Write the fitted profile here, not to the terminal.")
def fit(telescope: str, log: Path, output: Path | None) -> None:
    """Fit a telescope's depth terms to a log of its exposures.

    LOG is any log that --observed reads, with a column of measured 5σ depths. The result is a profile that takes
    everything else from the original.
    """
    from ..plans.depth_fit import filter_tables, fit_log
    from ..telescope.profile import PROFILE_VERSION, is_built_in, load_telescope

    with collected_notes() as notes:
        loaded = load_telescope(telescope)
        fits = fit_log(loaded, log)
    warn(notes)
    for name, each in fits.items():
        if each.held_out_mag is None:
            after = "one night cannot test the fit"
        else:
            after = f"{each.held_out_mag:.2f} mag fitted, on nights left out"
        size = f"{each.exposures:,} exposures, {each.nights} {'nights' if each.nights > 1 else 'night'}"
        tell(f"{name}: {size}; median error {each.before_mag:.2f} mag as it was, and {after}")
    folder = output.resolve().parent if output else Path.cwd()
    base = telescope.lower() if is_built_in(telescope) else os.path.relpath(Path(telescope).resolve(), folder)
    head = f'version = {PROFILE_VERSION}\nbase = {json.dumps(base, ensure_ascii=False)}\nname = "{loaded.name}"\n'
    _deliver(f"{head}\n{filter_tables(loaded, fits)}", output)


def _deliver(profile: str, output: Path | None) -> None:
    if output:
        _write_new(output, profile)
        tell(f"wrote {output}; give it to --telescope")
    else:
        click.echo(profile, nl=False)


def _write_new(path: Path, text: str) -> None:
    if os.path.lexists(path):
        raise InputError(f"{path} exists already; choose another name, or delete it first")
    write_whole(path, text)
