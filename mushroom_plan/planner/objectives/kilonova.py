"""The objectives that are chances for the kilonova: of a candidate, or of the evidence that tells what it is."""

import numpy as np

from ...plans.score import Scorer, Scores
from ...plans.sightings import Sightings
from ...telescope.model import Telescope
from ...util.arrays import Floats
from .base import Objective


class _MeanOfGates(Objective):
    needs_distances = True

    def found(self, scorer: Scorer, seen: Sightings) -> Floats:
        found = np.zeros(len(scorer.sources))
        imaged = seen.source[seen.firsts]
        for weight, chances in zip(scorer.model_weights, scorer.chances(seen, self.gates(scorer)), strict=True):
            found[imaged] += weight * chances.mean(axis=0)
        return found

    def found_by_term(self, scorer: Scorer, seen: Sightings) -> Floats:
        gates = self.gates(scorer)
        found = np.zeros((len(gates), len(scorer.models), len(scorer.sources)), np.float32)
        for model, chances in enumerate(scorer.chances(seen, gates)):
            found[:, model, seen.source[seen.firsts]] = chances
        return found.reshape(-1, len(scorer.sources))

    def default_exposure_s(self, telescope: Telescope) -> tuple[float, float]:
        return telescope.default_exposure_s


class Detection(_MeanOfGates):
    """The chance of two detections, in any filters."""

    name = "detection"
    in_words = "chance of a candidate"
    score_key = "twice"

    def gates(self, scorer: Scorer) -> tuple[str, ...]:
        return ("twice",)

    def value(self, scores: Scores) -> float:
        return scores.detection.twice if scores.detection else 0.0


class Evidence(_MeanOfGates):
    """The mean chance of a candidate, a colour and a fade."""

    name = in_words = score_key = "evidence"
    forbids_token_visits = True

    def gates(self, scorer: Scorer) -> tuple[str, ...]:
        return scorer.evidence_gates

    def value(self, scores: Scores) -> float:
        return scores.detection.evidence if scores.detection else 0.0
