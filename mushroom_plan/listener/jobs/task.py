"""What the listener asks of the solver, and what it hears back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from ..policy import Policy

DOWNLOAD_S = 120.0
REPORT_S = 180.0
PROVISIONAL = "this plan is provisional: a better one is being made"


@dataclass(frozen=True)
class Task:
    """`presumed` holds stretches of earlier revisions' plans that count as taken, on `presumed_on` or everywhere."""

    step: str
    final: bool
    folder: Path
    notice: Path
    limit_s: float
    planning: Mapping[str, Any]
    policy: Policy
    hosts: tuple[str, ...]
    exports: tuple[str, ...]
    report: bool
    presumed: Sequence[tuple[str, float, float]]
    presumed_on: tuple[str, ...]
    notes: tuple[str, ...]


@dataclass(frozen=True)
class Answer:
    """A provisional plan has a `reason` if it is not good enough to be put in force."""

    outcome: Literal["provisional", "planned", "declined", "drawn", "refused", "unavailable", "disk", "crashed"]
    reason: str = ""
    summary: Mapping[str, Any] | None = None
    queues: Sequence[Mapping[str, Any]] = ()
