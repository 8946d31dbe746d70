"""What a galaxy catalogue does for a 15′ camera, and what tiling and a million galaxies cost.

    python benchmarks/small_camera.py DATA

DATA holds skymaps/, odd-skymaps/ and galaxies/. Times are CPU seconds.
"""

import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from astropy.table import Table

import mushroom_plan
from mushroom_plan.notices.inputs import load_skymap
from mushroom_plan.planner.request import load_request
from mushroom_plan.settings import read_settings
from mushroom_plan.sky.galaxies import find_hosts

# A 1 m telescope at Cerro Tololo, and the same at Palomar.
PROFILE = """
site = {{ latitude_deg = {}, longitude_deg = {} }}
camera = {{ shape = "rectangle", size_deg = [0.25, 0.25] }}
filters.r = {{ zenith_mag = 22, exposure_s = 300 }}
"""
SITES = {"south": (-30.17, -70.81), "north": (33.36, -116.86)}
CASES = (("odd-skymaps/GW170817*", "south"), ("skymaps/S190814bv*", "south"), ("odd-skymaps/S190425z*", "north"))


def mock_catalogue(count: int = 1_000_000, reach_mpc: float = 360) -> Table:
    """Unclustered galaxies above 10⁹ Suns, 0.005 a cubic Mpc, with a Schechter function of slope −1.1."""
    rng = np.random.default_rng(0)
    log_mass = np.linspace(9, 12, 300)
    number = np.cumsum(10 ** (-0.1 * log_mass) * np.exp(-(10 ** (log_mass - 10.8))))
    return Table(
        {
            "name": np.char.add("mock", np.arange(count).astype(str)),
            "ra": rng.uniform(0, 360, count).round(5),
            "dec": np.degrees(np.arcsin(rng.uniform(-1, 1, count))).round(5),
            "distance": (reach_mpc * rng.random(count) ** (1 / 3)).round(2),
            "mstar": np.round(10 ** np.interp(rng.random(count) * number[-1], number, log_mass)),
        }
    )


def cpu_s(work: Callable[..., object], *arguments: object) -> float:
    began = time.process_time()
    work(*arguments)
    return time.process_time() - began


def gain(skymap: Path, profile: Path, catalogue: Path) -> str:
    """Plans with and without the catalogue, both scored with it."""
    options = {"telescope": profile, "max_time": "2h"}
    aided, blind = (mushroom_plan.plan(skymap, **options, **more) for more in ({"galaxies": catalogue}, {}))
    rescored = mushroom_plan.check(blind, skymap, galaxies=catalogue).scores
    return (
        f"{aided.summary['area_90_deg2']:6,.0f} deg², {catalogue.name}: "
        f"coverage {rescored.coverage:.1%} -> {aided.scores.coverage:.1%}, "
        f"detection {rescored.detection.twice:.2%} -> {aided.scores.detection.twice:.2%}"
    )


def main(data: Path, folder: Path) -> None:
    for site, position in SITES.items():
        (folder / f"{site}.toml").write_text(PROFILE.format(*position))
    widest = load_skymap(next(data.glob("odd-skymaps/S190910h*")))
    catalogue = mock_catalogue()
    load_request(widest, read_settings({}))  # so that no timing pays for a first use
    for telescope in ("ztf", "decam", folder / "south.toml"):
        took_s = cpu_s(load_request, widest, read_settings({"telescope": telescope}))
        print(f"setting up {Path(telescope).stem} on 24,000 deg²: {took_s:.2f} s")
    for path in (folder / "mock.csv", folder / "mock.fits"):
        catalogue.write(path)
        print(f"{path.name}, a million rows on 24,000 deg²: {cpu_s(find_hosts, path, widest, 0.2):.1f} s")
    cases = [(*case, folder / "mock.fits") for case in CASES]
    for pattern, site, path in [*cases, (*CASES[1], data / "galaxies/gwemopt_catalog_glade.csv")]:
        print(f"{Path(pattern).name:11}", gain(next(data.glob(pattern)), folder / f"{site}.toml", path), flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1]), Path(scratch))
