"""Cut spans of time into equal pieces: the slots of a follow-up, or the blocks of a survey."""

import numpy as np

from ..telescope.visibility import Span
from ..util.arrays import Floats


def even_pieces(spans: list[Span], length_s: float) -> tuple[Floats, Floats]:
    """Where the pieces begin and end. They are stretched so that each span holds a whole number, and at least one."""
    edges_s = [np.linspace(begin_s, end_s, 1 + max(int((end_s - begin_s) / length_s), 1)) for begin_s, end_s in spans]
    return np.concatenate([each[:-1] for each in edges_s]), np.concatenate([each[1:] for each in edges_s])
