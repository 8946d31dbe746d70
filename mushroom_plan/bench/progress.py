"""A progress bar with the time remaining."""

import time
from collections.abc import Callable, Iterable
from typing import TextIO

from ..util.times import brief_duration

_WIDTH = 24
_LOG_EVERY_S = 10.0


def show_progress(
    steps: Iterable[int], done: int, total: int, stream: TextIO, now_s: Callable[[], float] = time.monotonic
) -> None:
    """Use up `steps`, each a number of rows finished. A terminal gets one live line, and a log a line now and then."""
    first, began_s, live = done, now_s(), stream.isatty()

    def show() -> float:
        filled = _WIDTH * done // total
        line = f"[{'#' * filled}{'-' * (_WIDTH - filled)}] {done}/{total} plans"
        if first < done < total:  # plans kept from an earlier run took no time, so they do not set the pace
            line += f", about {brief_duration((now_s() - began_s) / (done - first) * (total - done))} left"
        print(f"\r{line:<72}" if live else line, end="" if live else "\n", file=stream, flush=True)
        return now_s()

    shown_s = show()
    try:
        for step in filter(None, steps):
            done += step
            if live or done in (first + step, total) or now_s() - shown_s >= _LOG_EVERY_S:
                shown_s = show()
    finally:
        if live:
            print(file=stream)
