"""The shortest bitonic tour, by dynamic programming: a loop that goes out through the stops in order, and back."""

import numpy as np

from ...util.arrays import Floats, Ints


def bitonic_tour(slew_s: Floats) -> Ints:
    """The order of the stops, from stop 0, given the symmetric table [stop, stop] of slews.

    The loop has no long jump, which is the fault that local search is slowest to mend.
    """
    count = len(slew_s)
    if count < 3:
        return np.arange(count)
    # cost_s[i]: two paths from stop 0 hold every stop so far; one ends at the newest stop and the other at i.
    cost_s = np.full(count, slew_s[0, 1])
    comes_from = np.zeros(count, int)  # for each stop, the one before it if that is not its neighbour in order
    for stop in range(2, count):
        jumps_s = cost_s[: stop - 1] + slew_s[stop, : stop - 1]
        comes_from[stop] = jumps_s.argmin()
        cost_s[: stop - 1] += slew_s[stop - 1, stop]
        cost_s[stop - 1] = jumps_s[comes_from[stop]]

    other_end = int((cost_s[:-1] + slew_s[-1, :-1]).argmin())
    is_outward = np.ones(count, bool)
    for stop in range(count - 1, 1, -1):
        if other_end == stop - 1:
            is_outward[stop - 1] = not is_outward[stop]
            other_end = comes_from[stop]
        else:
            is_outward[stop - 1] = is_outward[stop]
    outward = 1 + np.flatnonzero(is_outward[1:])
    homeward = 1 + np.flatnonzero(~is_outward[1:])
    return np.r_[0, outward, homeward[::-1]]
