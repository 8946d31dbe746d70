"""Fill a folder with simulated sky maps, and take up the work again where it stopped."""

import dataclasses
import io
import json
import math
import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import InputError
from ..util.files import write_whole
from .recipe import Recipe

if TYPE_CHECKING:
    from astropy.table import Table

    from .mergers import Measurement

FORMAT_VERSION = 1
RECORD_NAME = "population.json"
MAP_SUFFIX = ".multiorder.fits"
MAX_COUNT = 9999
STOPPED = 130  # the exit status of a worker that was told to give up


def map_path(folder: Path, recipe: Recipe, number: int) -> Path:
    return folder / f"{recipe.map_name(number)}{MAP_SUFFIX}"


def prepare(folder: Path, recipe: Recipe, count: int) -> list[int]:
    """Record the recipe in `folder`, or check it against the record there; return the numbers of the missing maps."""
    if not 1 <= count <= MAX_COUNT:
        raise InputError(f"cannot make {count} maps: choose a count from 1 to {MAX_COUNT}, and other seeds for more")
    record = folder / RECORD_NAME
    settings = json.loads(json.dumps(dataclasses.asdict(recipe)))
    if os.path.exists(record):
        _check_settings(folder, _read_settings(record), settings)
    elif os.path.isdir(folder) and any(folder.glob(f"SIM-*{MAP_SUFFIX}")):
        raise InputError(f"{folder} holds simulated maps but no {RECORD_NAME}: restore it, or choose another folder")
    else:
        software = {name: version(name) for name in ("ligo.skymap", "lalsuite", "numpy")}
        content = {"format_version": FORMAT_VERSION, "settings": settings, "software": software}
        write_whole(record, json.dumps(content, indent=2) + "\n")
    return [number for number in range(1, count + 1) if not map_path(folder, recipe, number).exists()]


def make_maps(folder: Path, recipe: Recipe, numbers: Sequence[int], jobs: int) -> Iterator[Path]:
    """Write these maps, `jobs` at a time, and yield each path as its file appears."""
    if not numbers:
        return
    # OpenMP does not survive a fork.
    context = multiprocessing.get_context("spawn")
    keep_going, stop = context.Pipe(duplex=False)
    workers = min(jobs, len(numbers))
    # Leaving this block closes `stop` first, which ends the workers at once instead of after their queued maps.
    with ProcessPoolExecutor(workers, context, _start_worker, (keep_going, jobs // workers)) as pool, stop:
        futures = {pool.submit(make_map, recipe, number): number for number in numbers}
        try:
            for future in as_completed(futures):
                yield write_whole(map_path(folder, recipe, futures.pop(future)), future.result())
        except BrokenProcessPool as error:
            raise InputError("a worker died, perhaps for lack of memory: run again with fewer --jobs") from error


def make_map(recipe: Recipe, number: int) -> bytes:
    """The FITS file of map `number`."""
    from . import mergers

    measurement = mergers.detect(recipe, number)
    return to_fits(mergers.localise(recipe, measurement), measurement, recipe.map_name(number))


def to_fits(skymap: "Table", measurement: "Measurement", name: str) -> bytes:
    """A sky map with its name and the truth in the header, and nothing about the machine or moment that made it."""
    from ligo.skymap.io import write_sky_map

    merger = measurement.merger
    skymap = skymap.copy()
    for key in ("history", "runtime", "gps_creation_time"):
        skymap.meta.pop(key, None)
    skymap.meta.update(
        objid=name,
        origin="tooplan simulate",
        instruments=sorted(merger.observing),
        TRUE_RA=(math.degrees(merger.ra_rad), "[deg] True right ascension"),
        TRUE_DEC=(math.degrees(merger.dec_rad), "[deg] True declination"),
        TRUE_DL=(merger.distance_mpc, "[Mpc] True luminosity distance"),
        TRUE_INC=(math.degrees(merger.inclination_rad), "[deg] True inclination of the orbit"),
        NET_SNR=(measurement.network_snr, "Measured network signal-to-noise ratio"),
    )
    file = io.BytesIO()
    write_sky_map(file, skymap)
    return file.getvalue()


def _start_worker(keep_going: Any, threads: int) -> None:
    """Use this worker's share of the cores, and end it when the parent closes the pipe or dies."""

    def watch() -> None:
        keep_going.poll(None)
        os._exit(STOPPED)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
    os.environ["OMP_NUM_THREADS"] = str(threads)


def _read_settings(record: Path) -> dict[str, Any]:
    try:
        content = json.loads(record.read_bytes())
        if content["format_version"] <= FORMAT_VERSION:
            return dict(content["settings"])
    except (OSError, ValueError, KeyError, TypeError, RecursionError) as error:
        raise InputError(f"cannot read {record} as a population's settings: choose another folder with -o") from error
    raise InputError(f"{record} was written by a newer tooplan: upgrade, or choose another folder with -o")


def _check_settings(folder: Path, recorded: dict[str, Any], wanted: dict[str, Any]) -> None:
    for key in {**wanted, **recorded}:
        if recorded.get(key) != wanted.get(key):
            raise InputError(
                f"{folder} was simulated with {key!r} set to {recorded.get(key)!r}, not {wanted.get(key)!r}: "
                "repeat its settings, or choose another folder with -o"
            )
