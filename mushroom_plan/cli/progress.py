"""A progress bar on standard error, for the commands that take minutes or hours."""

import sys
from typing import Any

_LOG_EVERY_S = 10.0
_FORMAT = "{l_bar}{bar}| {n_fmt}/{total_fmt} {unit} [{elapsed} so far, {remaining} left{postfix}]"


def progress_bar(total: int, unit: str, done: int = 0, delay_s: float = 0.0) -> Any:
    """A tqdm bar. A terminal gets one live line, and a log a line now and then.

    What was `done` in an earlier run does not set the pace. Nothing is shown for the first `delay_s`.
    """
    from tqdm import tqdm

    tqdm.monitor_interval = 0  # its thread would make it unsafe to fork
    look: dict[str, Any] = {"unit": unit, "bar_format": _FORMAT, "miniters": 1, "smoothing": 0}
    if not sys.stderr.isatty():
        look |= {"file": _Log(), "mininterval": _LOG_EVERY_S, "ascii": True}
    return tqdm(total=total, initial=done, delay=delay_s, **look)


class _Log:
    """A stream that gives each redrawing of a bar a line of its own."""

    def write(self, text: str) -> None:
        if text.strip():
            print(text.strip(), file=sys.stderr, flush=True)
