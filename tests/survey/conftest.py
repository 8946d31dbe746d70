"""Small surveys, which keep the tests quick."""

import pytest

from mushroom_plan.survey.definition import load_survey

PROGRAMMES = """
telescope = "ztf"
weather.cloud = { share = 0.3, mean_h = 3 }

[[programme]]
name = "wide"
share = 0.6
filters = ["g", "r"]
exposure_s = 150
gap_nights = 2
grid = "primary"
dec_deg = [10, 55]

[[programme]]
name = "fast"
share = 0.4
filters = ["g", "g", "r", "r"]
exposure_s = 150
grid = "primary"
dec_deg = [25, 50]
ra_deg = [180, 290]

[[programme]]
name = "spare"
fallback = true
filters = ["g", "r"]
exposure_s = 150
grid = "secondary"
dec_deg = [20, 45]
"""

ARRAY = """
telescope = "decam"

[array]
fields = 120
slot_min = 15
block_min = 60
sites = [
    { name = "chile", latitude_deg = -30, longitude_deg = -71, telescopes = 2 },
    { name = "texas", latitude_deg = 31, longitude_deg = -104 },
]
"""


@pytest.fixture(scope="session")
def survey_file(tmp_path_factory):
    """Writes PROGRAMMES, ARRAY or any text to a file, with each (old, new) replaced and `more` added."""

    def write(text, *changes, more=""):
        text = {"programmes": PROGRAMMES, "array": ARRAY}.get(text, text)
        for old, new in changes:
            assert old in text
            text = text.replace(old, new, 1)
        path = tmp_path_factory.mktemp("survey") / "small.toml"
        path.write_text(text + more)
        return path

    return write


@pytest.fixture(scope="session")
def small(survey_file):
    return lambda text, *changes, more="", strategy=None: load_survey(
        str(survey_file(text, *changes, more=more)), strategy
    )


@pytest.fixture(scope="session")
def run():
    """Runs a survey in clear weather from 1 May 2025, unless told otherwise."""
    from mushroom_plan.survey.simulation import run_survey

    return lambda survey, **options: run_survey(survey, **{"start": "2025-05-01", "weather": "none", **options})
