"""Joint plans against pooled and sequential ones, and what a network costs.

    python benchmarks/network.py scores MAPS
    python benchmarks/network.py speed MAP WIDE_MAP

The opponents are made afresh with every strategy, on the same fields and sources as the joint plan.
Each pair of times is that of the median ratio in three runs.
"""

import math
import sys
import tempfile
from itertools import permutations
from pathlib import Path

import numpy as np
from processes import maps_in, measure, tooplan

from mushroom_plan.notices.inputs import load_skymap
from mushroom_plan.planner.contest import STRATEGIES
from mushroom_plan.planner.network.joint import Network, Plans
from mushroom_plan.planner.network.sites import Sites
from mushroom_plan.planner.pipeline import solve
from mushroom_plan.planner.problem.build import solver_problems
from mushroom_plan.planner.request import load_request
from mushroom_plan.plans.plan import combined
from mushroom_plan.settings import read_settings

THREE = ("ztf", "goto-north", "decam")
FIVE = (*THREE, "goto-south", "rubin")


def contest(skymap: Path) -> list[float]:
    """Pooled, the worst and the best order, the division alone, the chosen plan, lone scores summed, the bound."""
    settings = read_settings({"telescope": THREE, "max_time": "2h", "start": "event", "objective": "evidence"})
    request = load_request(load_skymap(skymap), settings)
    problems, _ = next(solver_problems(request))

    def opponent() -> Network:
        return Network(Sites(request, problems, STRATEGIES), math.inf, lambda line: None)

    def score(plans: Plans) -> float:
        return request.objective.value(request.scorer.scores(combined(each.plan for each in plans.values())))

    network = opponent()
    pooled = network.pooled()
    in_turn = [score(network.in_turn(order)) for order in permutations(pooled)]
    alone = sum(score({site: own}) for site, own in pooled.items())
    outcome = solve(request, math.inf, lambda line: None)
    chosen = request.objective.value(outcome.best.scores)
    return [score(pooled), min(in_turn), max(in_turn), score(opponent().divided()), chosen, alone, outcome.bound]


def scores(maps: list[Path]) -> None:
    print(f"{'map':14}", *(f"{x:>8}" for x in ("pooled", "worst", "best", "divided", "chosen", "sum", "bound")))
    rows = []
    for skymap in maps:
        rows.append(contest(skymap))
        print(f"{skymap.name.split('_')[0]:14}", *(f"{x:8.4f}" for x in rows[-1]), flush=True)
    table = np.array(rows)
    print(f"{'mean':14}", *(f"{x:8.4f}" for x in table.mean(axis=0)))
    print(f"{'over pooled':14}", *(f"{x:+8.1%}" for x in table.mean(axis=0) / table[:, 0].mean() - 1))
    print("maps on which an opponent beats the chosen plan:", np.sum(table[:, :3].max(axis=1) > table[:, 4] + 1e-9))


def _options(telescopes: list[object]) -> list[object]:
    return [word for name in telescopes for word in ("--telescope", name)]


def copies(count: int, folder: Path) -> list[object]:
    """GOTO mounts spread around the Earth, north and south in turn."""
    for number in range(count):
        site = f"latitude_deg = {30 * (-1) ** number}\nlongitude_deg = {(137.5 * number) % 360 - 180}"
        (folder / f"{number}.toml").write_text(f'base = "goto-north"\nname = "mount-{number}"\n[site]\n{site}\n')
    return [folder / f"{number}.toml" for number in range(count)]


def speed(skymap: Path, wide: Path, folder: Path) -> None:
    cap = ["--max-time", "2h"]
    cases = {
        "ZTF, then DECam, on the wide map": ([wide], [wide, "--telescope", "decam"]),
        "ZTF, then five": ([skymap], [skymap, *_options([*FIVE])]),
        "ZTF, then five, 2 h each": ([skymap, *cap], [skymap, *_options([*FIVE]), *cap]),
        "ZTF, then three, 2 h each": ([skymap, *cap], [skymap, *_options([*THREE]), *cap]),
        "five, then three, 2 h each": ([skymap, *_options([*FIVE]), *cap], [skymap, *_options([*THREE]), *cap]),
        "two, then twenty": [[skymap, *_options(copies(count, folder))] for count in (2, 20)],
    }
    for name, pair in cases.items():
        commands = [tooplan(*each, "--start", "event", "--no-report", "-o", folder / "plan") for each in pair]
        runs = sorted(([*map(measure, commands)] for _ in range(3)), key=lambda run: run[1].wall_s / run[0].wall_s)
        (small, large), memory_mb = runs[1], measure(commands[1], memory=True).memory_mb
        print(
            f"{name}: {small.wall_s:.1f} to {large.wall_s:.1f} s "
            f"(x {large.wall_s / small.wall_s:.1f}; CPU x {large.cpu_s / small.cpu_s:.1f}), {memory_mb:.0f} MB",
            flush=True,
        )


if __name__ == "__main__":
    if sys.argv[1] == "scores":
        scores(maps_in(Path(sys.argv[2])))
    else:
        with tempfile.TemporaryDirectory() as scratch:
            speed(Path(sys.argv[2]), Path(sys.argv[3]), Path(scratch))
