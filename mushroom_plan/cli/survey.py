"""`tooplan survey`: run a survey's scheduler over some nights."""

import json
from pathlib import Path
from typing import Any

import click

from ..util.notes import collected_notes
from .options import tell, warn
from .progress import progress_bar

_MOST_NIGHTS = 5500  # fifteen years
_QUIET_S = 5.0  # a shorter run shows no progress


@click.command()
@click.argument("name", metavar="NAME|FILE")
@click.option("--start", metavar="DATE", help="The first evening.  [default: the one after --history, or tonight]")
@click.option(
    "--nights", type=click.IntRange(1, _MOST_NIGHTS), default=1, show_default=True, metavar="N", help="How many."
)
@click.option("--strategy", metavar="NAME", help="ilp, greedy, meridian or array.  [default: the survey's own]")
@click.option(
    "--weather", default="model", show_default=True, metavar="model|none|FILE", help="Cloud, haze and downtime."
)
@click.option("--closed", multiple=True, metavar="[NAME=]TIME/TIME", help="Time that is known to be taken; repeatable.")
@click.option("--interrupt", multiple=True, type=Path, metavar="PLAN", help="A follow-up to plan around; repeatable.")
@click.option("--history", type=Path, metavar="FILE", help="Go on from the history.json of an earlier run.")
@click.option(
    "--seed", type=click.IntRange(0, 2**32), default=0, show_default=True, metavar="N", help="For weather and tilings."
)
@click.option("-o", "--output", type=Path, metavar="DIR", help="Folder for the results.  [default: surveys/NAME]")
@click.option("--no-report", is_flag=True, help="Skip report.html.")
@click.option("--json", "as_json", is_flag=True, help="Print summary.json in place of the summary.")
@click.option("--show", is_flag=True, help="Print the survey's TOML file, to copy and edit, and do nothing else.")
def command(name: str, output: Path | None, no_report: bool, as_json: bool, show: bool, **options: Any) -> int:
    """Schedule a survey: ztf, rubin, array, or one in a TOML file.

    \b
      tooplan survey ztf --start 2025-05-02 --nights 3 -o may
      tooplan survey ztf --start 2025-05-02 --nights 3 --interrupt plans/EVENT/plan.ecsv
      tooplan check may/plan.ecsv --skymap SKYMAP      what the survey covers by chance

    Exits with 0 if a plan was written, 2 on bad input, and 3 if nothing can be observed.
    """
    from ..survey.definition import load_survey, survey_text_of
    from ..survey.output import require_no_follow_up, write_results
    from ..survey.report.summary import measure, summarise
    from ..survey.report.text import survey_text
    from ..survey.simulation import run_survey
    from ..util.files import discard, require_writable

    if show:
        click.echo(survey_text_of(name), nl=False)
        return 0
    survey = load_survey(name, options.pop("strategy"))
    folder = output or Path("surveys", survey.name)
    require_writable(folder)
    require_no_follow_up(folder, options["interrupt"])
    with collected_notes() as notes, progress_bar(options["nights"], "nights", delay_s=_QUIET_S) as bar:

        def count_night(total: int) -> None:
            bar.total = total
            bar.update()

        measured = measure(run_survey(survey, count_night, **options))
    settings = json.loads(json.dumps({"survey": name, **options}, default=str))
    summary = {**summarise(measured), "settings": settings, "warnings": notes}
    discard(folder / "report.html")  # an earlier run's
    written = write_results(measured.simulation, summary, folder)
    warn(notes)
    click.echo(json.dumps(summary, indent=2) if as_json else survey_text(summary))
    if not no_report:
        from ..survey.report.page import write_report

        page, warnings = write_report(measured, summary, folder)
        written.append(page)
        warn(warnings)
    tell(f"wrote {', '.join(path.name for path in written)} in {folder}")
    return 0 if summary["exposures"] else 3
