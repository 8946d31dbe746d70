"""`tooplan simulate`: make a population of simulated sky maps."""

import os
from pathlib import Path

import click

from ..errors import printable
from .progress import progress_bar


@click.command("simulate")
@click.option(
    "-o", "--output", "folder", required=True, type=click.Path(path_type=Path), metavar="DIR", help="Folder to fill."
)
@click.option("--count", default=24, show_default=True, metavar="N", help="Number of maps the folder should hold.")
@click.option("--run", default="O3", show_default=True, metavar="O3|O4", help="Sensitivity of the detectors.")
@click.option("--seed", default=1, show_default=True, metavar="S", help="The same seed gives the same maps.")
@click.option("--jobs", type=click.IntRange(1, 1024), metavar="J", help="Cores to use.  [default: all]")
def command(folder: Path, count: int, run: str, seed: int, jobs: int | None) -> None:
    """Simulate neutron-star mergers and their BAYESTAR sky maps.

    Each map keeps its true position and distance in the FITS header. Repeat the command to resume after an
    interruption, or with a larger --count to add maps.
    """
    from ..bench import population
    from ..bench.recipe import recipe_for

    recipe = recipe_for(run, seed)
    missing = population.prepare(folder, recipe, count)
    present = count - len(missing)
    click.echo(f"{present} of {count} maps present, {len(missing)} to simulate", err=True)
    if missing:
        with progress_bar(count, "maps", present) as bar:
            for path in population.make_maps(folder, recipe, missing, jobs or usable_cores()):
                bar.set_postfix_str(path.name, refresh=False)
                bar.update()
    click.echo(f"{count} {recipe.run} map{'s' if count > 1 else ''} in {printable(folder)}")


def usable_cores() -> int:
    """A batch system or a container may grant fewer cores than the machine has."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
