"""Runs: the stretches of a plan in which one exposure follows another with no wait. Each is one queue."""

import numpy as np

from ..telescope.model import Telescope
from ..util.arrays import Ints
from .plan import Plan
from .rules import overheads_s

LONGEST_PAUSE_S = 45.0  # a shorter pause could not hold another programme's exposure, so it does not end a run


def run_numbers(plan: Plan, telescope: Telescope) -> Ints:
    """For each of one telescope's exposures, the number of its run, from 0."""
    pause_s = plan.start_s[1:] - plan.end_s[:-1] - overheads_s(plan, telescope)[1:]
    return np.r_[0, np.cumsum(pause_s > LONGEST_PAUSE_S)][: len(plan)].astype(int)
