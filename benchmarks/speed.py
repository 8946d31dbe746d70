"""Run gwemopt and tooplan in turn on the same maps, as whole processes and without figures.

    python -m venv ENV && ENV/bin/pip install gwemopt==0.4.2
    python benchmarks/speed.py ENV MAPS [DAYS]

For a window of several days, gwemopt is run once for each, as its users do, and tooplan once for them all.
Each program first plans one map untimed, so that neither pays for compiling or for a cold disk.
"""

import sys
import tempfile
from pathlib import Path
from statistics import median

from processes import Cost, maps_in, measure, tooplan

from mushroom_plan.bench import gwemopt
from mushroom_plan.notices.inputs import load_skymap
from mushroom_plan.util.times import DAY_S


def race(environment: str, skymap: Path, days: int, folder: Path) -> tuple[Cost, Cost]:
    event_s = load_skymap(skymap).event_s
    if event_s is None:
        raise SystemExit(f"{skymap} has no event time; leave it out")
    runs = [
        measure(gwemopt.command_line(environment, "grg", skymap, event_s + day * DAY_S, folder / "gwemopt"))
        for day in range(days)
    ]
    theirs = Cost(sum(run.wall_s for run in runs), sum(run.cpu_s for run in runs), max(run.memory_mb for run in runs))
    options = ("--start", "event", "--window", f"{days}d", "--no-report", "-o", folder / "tooplan")
    return theirs, measure(tooplan(skymap, *options))


def main(environment: str, maps: list[Path], days: int, folder: Path) -> None:
    race(environment, min(maps, key=lambda path: path.stat().st_size), 1, folder)
    print(f"{'map':16} {'gwemopt s':>9} {'tooplan s':>9} {'ratio':>6} {'CPU ratio':>9}")
    rows = []
    for skymap in maps:
        theirs, ours = race(environment, skymap, days, folder)
        rows.append((theirs.wall_s, ours.wall_s, theirs.wall_s / ours.wall_s, theirs.cpu_s / ours.cpu_s))
        print("{:16} {:9.1f} {:9.2f} {:6.1f} {:9.1f}".format(skymap.name.split("_")[0], *rows[-1]), flush=True)
    for name, statistic in (("median", median), ("least", min), ("most", max)):
        print("{:16} {:9.1f} {:9.2f} {:6.1f} {:9.1f}".format(name, *map(statistic, zip(*rows, strict=True))))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(sys.argv[1], maps_in(Path(sys.argv[2])), int(sys.argv[3]) if sys.argv[3:] else 1, Path(scratch))
