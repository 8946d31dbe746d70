"""The slot optimiser's tuning numbers. Each sets an amount of work or a trade-off, and none is a rule."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    # The model's size
    least_fields: int = 500  # the shortlist, which is longer if the window could hold more
    most_fields: int = 1500
    slot_s: float = 620.0  # the usual revisit, with its margin, is then three slots away
    least_slots: int = 12  # a short window gets narrower slots
    most_slots: int = 130  # and a long one wider
    exposure_ratio: float = 1.44  # between neighbours in the grid of exposures; three steps span a token's limit
    most_visits: int = 7  # for a field, if fading counts; otherwise one more than the filter list
    most_overlaps: int = 600  # cells that get a row of their own

    # Time preference: a visit a day later costs this share of its field's value
    delay_cost_per_day: float = 0.001

    # A revisit with no time to spare costs this share of its field's value, and one with this much to spare nothing
    tight_revisit_cost: float = 0.03
    loose_revisit_s: float = 700.0

    # Pricing
    options: int = 12  # (slot, filter) pairs that an insertion tries
    scalings: int = 7
    steps: int = 2  # visits of a column that are reinserted in each round
    pool: int = 3  # columns kept for each slot and each field in use
    choose_rounds: int = 3
    settle_rounds: int = 3
    noise: float = 0.1
    smoothing: float = 0.5

    # Filter runs and queues
    surcharges: tuple[float, ...] = (
        0.1,
        0.2,
        0.4,
        0.8,
        1.7,
        4.0,
        10.0,
        30.0,
        200.0,
        2000.0,
    )  # in units of the price of time
    change_aversion: float = 3.0  # a filter change counts for this many times its length, since it is never undone
    queue_cost_s: float = 200.0  # a further queue must save this much idle time
    run_discount: float = 0.3  # on the price of time inside a run, which draws visits in until it has no waits
    filling_reward: float = 1.5  # the same, where waits had to be filled

    # The LP is rounded again if the sequence keeps less than this share of its value, and then with its runs filled
    accepted_share: float = 0.975
    share_before_filling: float = 0.96


TUNING = Tuning()
