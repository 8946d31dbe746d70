"""Fill the Jinja2 templates of plans, campaigns and surveys, and the tables and tiles that those take.

A page is one file that works offline and fits a phone. Every value is escaped.
"""

import base64
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import printable
from . import labels

if TYPE_CHECKING:
    from jinja2 import Environment

Cell = str | int | tuple[str, str]  # on a page, the second of two parts goes below the first


@dataclass(frozen=True)
class Table:
    """The first `words` columns are set left, and the others right, as numbers. Row `marked` stands out."""

    head: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    words: int = 1
    marked: int | None = None

    def lines(self) -> list[str]:
        """The table as aligned text, for a terminal."""
        rows = [[one_line(cell) for cell in row] for row in (self.head, *self.rows)]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        forms = [f"<{width}" if column < self.words else f">{width}" for column, width in enumerate(widths)]
        return ["  ".join(map(format, row, forms)) for row in rows]


@dataclass(frozen=True)
class Tile:
    """A headline figure, with lines of small print below it."""

    label: str
    value: str
    remarks: Sequence[str]


def render(template: str, **values: object) -> str:
    """Fill a template, which is named by its path within the package."""
    return _environment().get_template(template).render(values)


@cache
def _environment() -> "Environment":
    from jinja2 import Environment, FileSystemLoader, StrictUndefined

    environment = Environment(
        loader=FileSystemLoader(Path(__file__).parent.parent),
        autoescape=True,
        undefined=StrictUndefined,
        finalize=_without_control_characters,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(png_url=_png_url, png_size=_png_size)
    environment.filters.update(percent=labels.percent, counted=labels.counted, sentence=labels.sentence)
    environment.tests["two_lines"] = lambda cell: isinstance(cell, tuple)
    return environment


def _without_control_characters(value: object) -> object:
    """A name from outside may hold bytes that UTF-8 cannot encode. A macro's output is markup, and is left alone."""
    if isinstance(value, str) and not hasattr(value, "__html__") and not value.isprintable():
        return printable(value)
    return value


def one_line(cell: Cell) -> str:
    return " ".join(cell) if isinstance(cell, tuple) else str(cell)


def _png_url(png: bytes) -> str:
    return "data:image/png;base64," + base64.b64encode(png).decode()


def _png_size(png: bytes) -> tuple[int, ...]:
    """Width and height, from the header that begins every PNG."""
    return struct.unpack(">II", png[16:24])
