"""The one error that users are meant to see, and helpers for wording it."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """A file or setting cannot be used. The message names the cause and the remedy, on one line."""


def unknown(kind: str, name: str, known: Iterable[str]) -> InputError:
    """An error for a mistyped name that suggests the nearest valid one."""
    names = list(known)
    return InputError(f"unknown {kind} {name[:80]!r}: {did_you_mean(name, names)}Choose from {', '.join(names)}")


def did_you_mean(word: str, names: list[str], likeness: float = 0.5) -> str:
    """The question that suggests the nearest name, with a space after it; nothing if none is that alike."""
    nearest = difflib.get_close_matches(word[:80].lower(), names, n=1, cutoff=likeness)
    return f"did you mean {nearest[0]!r}? " if nearest else ""


def printable(text: object) -> str:
    """Text from outside, on one line and without the control characters that steer a terminal."""
    return "".join(letter if letter.isprintable() else " " for letter in str(text))


def last_line(output: str) -> str:
    """What a failed program said last, fit to quote in a message."""
    lines = output.strip().splitlines()
    return printable(lines[-1])[:300] if lines else "no message"
