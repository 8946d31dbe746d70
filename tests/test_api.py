import inspect
import json
from datetime import timedelta

import astropy.units as u
import numpy as np
import pytest
from astropy.time import Time
from planner_support import PATIENT, plan
from support import DEMO, ROOT, blob

import mushroom_plan as mp


def test_five_lines_plan_check_and_save(tmp_path):
    result = mp.plan(DEMO, max_time="30m", strategy="greedy", time_limit=PATIENT, progress=(lines := []).append)
    written = mp.save(result, tmp_path / "demo", report=False)
    verdict = mp.check(written[0], DEMO)
    table = result.plan.to_table()

    assert 0 < result.scores.detection.twice <= result.bound
    assert json.loads(written[1].read_text()) == result.summary
    assert verdict.violations == []
    assert verdict.scores.coverage == result.scores.coverage
    assert table["start"].unix == pytest.approx(result.plan.start_s, abs=1e-3)
    assert table["exposure"].sum() < 30 * u.min
    assert lines
    assert isinstance(result, mp.Result) and isinstance(result.plan, mp.Plan) and isinstance(verdict, mp.Check)


def test_python_objects_mean_what_their_text_does():
    sky = blob(sigma_deg=2, order=6)
    text = plan(sky, start="2024-03-10T06:00", window="90m", exposure="120s", filters="r,i")
    objects = plan(
        sky,
        start=Time("2024-03-10T06:00"),
        window=timedelta(hours=1.5),
        exposure={"ztf": 2 * u.min},
        filters=["r", "i"],
    )
    assert len(text.plan)
    assert all(map(np.array_equal, vars(text.plan).values(), vars(objects.plan).values()))
    assert plan(sky, **text.summary["settings"]).scores == text.scores


def test_an_empty_plan_is_a_table_too():
    assert len(plan(blob(dec=-70), window="1h").plan.to_table()) == 0


def test_mistakes_are_input_errors():
    with pytest.raises(mp.InputError, match="did you mean 'max_time'"):
        mp.plan(DEMO, maxtime="1h")
    with pytest.raises(AttributeError):
        mp.solve_everything  # noqa: B018


def test_every_public_name_is_documented_and_typed():
    assert (ROOT / "mushroom_plan/py.typed").exists()
    for name in set(mp.__all__) - {"__version__"}:
        thing = getattr(mp, name)
        assert thing.__doc__ and not thing.__doc__.startswith(f"{name}("), name  # a dataclass makes one up
        if inspect.isfunction(thing):
            assert thing.__annotations__.keys() == {*inspect.signature(thing).parameters, "return"}
