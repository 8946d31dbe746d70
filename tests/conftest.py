import pytest

from mushroom_plan.util.notes import collected_notes


@pytest.fixture(autouse=True)
def notes():
    """What the code under test tells the user."""
    with collected_notes() as collected:
        yield collected
