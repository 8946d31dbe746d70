"""Draw figures in child processes, so that none of them can crash or hold up the command."""

import logging
import os
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import TYPE_CHECKING

from ..errors import printable
from ..util.workers import Stopped, Workers, in_one_process
from .style import styled, to_png

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Drawings = Mapping[str, Callable[[], "Figure"]]


def draw(*groups: Drawings, deadline: float) -> tuple[dict[str, bytes], list[str]]:
    """A PNG of each named figure that is ready by the `time.monotonic` deadline, and warnings about the others.

    Each group has a process of its own, which draws its figures in order.
    """
    pictures: dict[str, bytes] = {}
    faults: dict[str, str] = {}
    try:
        with tempfile.TemporaryDirectory(prefix="tooplan-", ignore_cleanup_errors=True) as scratch:
            jobs = {
                str(number): partial(_draw_each, group, scratch, os.getpid()) for number, group in enumerate(groups)
            }
            with Workers(jobs if time.monotonic() < deadline else {}) as workers:
                for job, item in workers.results(deadline):
                    if isinstance(item, Stopped):
                        faults = dict.fromkeys(groups[int(job)], item.why) | faults
                        continue
                    name, outcome = item
                    if isinstance(outcome, bytes):
                        pictures[name] = outcome
                    else:
                        faults[name] = outcome
        otherwise = "was stopped by --time-limit"
    except OSError as error:
        otherwise = f"could not start ({error.strerror})"
    missing: dict[str, list[str]] = {}
    for name in (name for group in groups for name in group if name not in pictures):
        missing.setdefault(faults.get(name, otherwise), []).append(name)
    return pictures, [f"drawing {why}, so the report lacks: {', '.join(names)}" for why, names in missing.items()]


def _draw_each(drawings: Drawings, scratch: str, caller: int) -> Iterator[tuple[str, bytes | str]]:
    """Each figure's name, with its PNG or else why there is none. `caller` is the id of the process that asked."""
    if os.getpid() != caller:
        _settle_child(scratch)
    for name, drawing in drawings.items():
        outcome: bytes | str
        try:
            with styled():
                outcome = to_png(drawing())
        except Exception as error:  # the other figures must survive it
            if in_one_process():
                raise
            outcome = f"failed ({printable(error) or type(error).__name__})"
        yield name, outcome


def _settle_child(scratch: str) -> None:
    """Keep a child process quiet and tidy. These settings are global, so the caller's own process is left alone."""
    # Without a home to write in, matplotlib makes a temporary folder, which a killed child could not remove.
    tempfile.tempdir = scratch
    os.environ["MPLBACKEND"] = "agg"
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
