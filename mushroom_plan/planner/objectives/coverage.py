"""Coverage: the share of the sky map that is imaged twice, in different filters, at any depth."""

from ...plans.score import Scorer, Scores
from ...plans.sightings import Sightings
from ...telescope.model import Telescope
from ...util.arrays import Floats
from .base import Objective


class Coverage(Objective):
    name = in_words = score_key = "coverage"
    needs_distances = False

    def gates(self, scorer: Scorer) -> tuple[str, ...]:
        """Every field gets each listed filter anyway, so any two of its visits cover it."""
        return ("twice",)

    def value(self, scores: Scores) -> float:
        return scores.coverage

    def found(self, scorer: Scorer, seen: Sightings) -> Floats:
        return scorer.covered(seen).astype(float)

    def found_by_term(self, scorer: Scorer, seen: Sightings) -> Floats:
        return self.found(scorer, seen)[None]

    def default_exposure_s(self, telescope: Telescope) -> tuple[float, float]:
        """Coverage ignores depth, so left to itself it would always take the shortest exposure."""
        return telescope.usual_exposure_s, telescope.usual_exposure_s
