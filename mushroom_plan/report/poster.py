"""plan.png: the report's sky and timelines under a title, to paste into a chat."""

import io
from collections.abc import Sequence
from typing import TYPE_CHECKING

from ..planner.result.summary import Result
from . import style
from .labels import event_facts, short
from .verdict import headline

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MARGIN = 30  # pixels
_SCALE = 0.75  # of the page's figures, which are fine enough to be enlarged on a phone


def title_figure(result: Result) -> "Figure":
    figure = style.new_figure(0.62, 2 * style.WIDTH_IN)
    figure.text(
        0.01, 0.6, short(f"{short(result.summary['event'], 30)}: {headline(result)}", 100), size=12, weight="bold"
    )
    figure.text(0.01, 0.2, " · ".join(event_facts(result)), color=style.SOFT)
    return figure


def poster(title: bytes | None, panels: Sequence[bytes]) -> bytes:
    """PNGs of one width in two columns, each going to the shorter."""
    from PIL import Image

    placed = [(Image.open(io.BytesIO(title)), (_MARGIN, _MARGIN))] if title else []
    heights = [_MARGIN + sum(image.height for image, _ in placed)] * 2
    for image in (Image.open(io.BytesIO(png)) for png in panels):
        column = heights.index(min(heights))
        placed.append((image, (_MARGIN + column * (image.width + _MARGIN), heights[column])))
        heights[column] += image.height + _MARGIN
    whole = Image.new("RGB", (max(left + image.width for image, (left, _) in placed) + _MARGIN, max(heights)), "white")
    for image, corner in placed:
        whole.paste(image, corner)
    size = round(_SCALE * whole.width), round(_SCALE * whole.height)
    return style.compressed(whole.resize(size, Image.Resampling.HAMMING))
