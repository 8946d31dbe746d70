"""How a plan's chances depend on what was assumed: the kilonova's light curve, and the depth of the night."""

from dataclasses import dataclass, replace

import numpy as np

from ..planner.result.scoring import scorer_for
from ..planner.result.summary import Result, request_of
from ..plans.score import Detection
from ..util.arrays import Floats, Strings
from .labels import GATE_NAMES

WORSE_MAG = 0.3  # about how far a forecast depth is out on a poor night


@dataclass(frozen=True, eq=False)
class ByLightCurve:
    """Every light curve by itself. The curves of a population share a name.

    Attributes
    ----------
    names
        [curve]
    chances
        [curve, gate], for the gates of `GATE_NAMES`.
    brightest_mag
        [curve]: its least absolute magnitude in any of the exposures.
    """

    names: Strings
    chances: Floats
    brightest_mag: Floats


def has_population(result: Result) -> bool:
    return 0 < len(result.scores.by_model) < len(request_of(result).scorer.models)


def by_light_curve(result: Result) -> ByLightCurve:
    parts = scorer_for(result.plan, request_of(result).scorer)
    scorer = parts.scorer
    seen = parts.seen
    chances = [each @ scorer.sources.weight for each in scorer.chances(seen, tuple(GATE_NAMES))]
    names = np.array([model.name for model in scorer.models])
    return ByLightCurve(names, np.array(chances), scorer.absolute_mag(seen.plan).min(axis=1))


def on_a_worse_night(result: Result) -> Detection:
    """The chances if each planned exposure is `WORSE_MAG` shallower. Those already taken keep their depths."""
    shallower = replace(result.plan, depth_mag=result.plan.depth_mag - WORSE_MAG)
    detection = request_of(result).scorer.scores(shallower).detection
    assert detection
    return detection
