"""Notes for the user: what had to be assumed, or was left out, on the way to a result.

Any function may call `note`. Whoever presents the result collects the notes around that work::

    with collected_notes() as notes:
        log = read_exposures(path, telescopes, None)

Each thread has its own collector, and an inner one keeps its notes from the outer one.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_collector: ContextVar[list[str] | None] = ContextVar("notes", default=None)


def note(text: str) -> None:
    """Tell the user something, once. Where nothing collects notes it becomes a Python warning, so it is never lost."""
    notes = _collector.get()
    if notes is None:
        warnings.warn(text, stacklevel=2)
    elif text not in notes:
        notes.append(text)


@contextmanager
def collected_notes() -> Iterator[list[str]]:
    """A context that gathers the notes made within it into a list, in order."""
    notes: list[str] = []
    token = _collector.set(notes)
    try:
        yield notes
    finally:
        _collector.reset(token)
