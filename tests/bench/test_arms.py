import pytest

from mushroom_plan import InputError
from mushroom_plan.bench.arms import make_arms
from mushroom_plan.bench.campaign import stage_arm


def arms_of(named=(), with_gwemopt=False, equal_time=False, **given):
    return {arm.name: arm for arm in make_arms(given, named, with_gwemopt, equal_time)}


def test_the_default_is_the_papers_comparison_and_one_at_equal_time():
    arms = arms_of(with_gwemopt=True, equal_time=True)
    assert list(arms) == ["gwemopt", "blocks", "best", "best, equal time"]
    assert (arms["gwemopt"].peer, arms["best, equal time"].matches) == ("grg", "gwemopt")
    assert arms_of(equal_time=True)["best, equal time"].matches == "blocks"
    assert "gwemopt" not in arms_of(with_gwemopt=True, telescope=["decam"])


def test_repeated_options_are_crossed_but_gwemopt_keeps_its_own():
    arms = arms_of(strategy=["greedy", "gwemopt:wide"], exposure=["30s", "ztf=60s", "300s"], max_time=["1h", "gwemopt"])
    assert list(arms) == [
        "gwemopt:wide",
        "greedy 30s 1h",
        "greedy 30s gwemopt",
        "greedy 300s 1h",
        "greedy 300s gwemopt",
    ]
    assert arms["greedy 300s 1h"].options == {"strategy": "greedy", "exposure": ["300s", "ztf=60s"], "max_time": ["1h"]}
    assert arms["greedy 30s gwemopt"].matches == "gwemopt:wide"
    assert arms["gwemopt:wide"].options == {}


def test_an_arm_plans_with_its_own_light_curve_but_is_scored_with_the_campaigns():
    (arm,) = arms_of(["bright: --model=-17,1 --telescope a --telescope 'b c.toml'"], model=["plateau"]).values()
    assert arm.options == {"model": ["-17,1"], "telescope": ["a", "b c.toml"]}
    assert arm.yardstick == {"model": ["plateau"], "telescope": ["a", "b c.toml"]}


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"strategy": ["gready"]}, "did you mean 'greedy'"),
        ({"strategy": ["gwemopt:wid"]}, "did you mean 'wide'"),
        ({"strategy": ["best", "best"]}, "two arms are named 'best'"),
        ({"strategy": ["best"], "max_time": ["gwemopt"]}, "neither a duration like 2h nor an arm"),
        ({"named": ["a: --max-time b", "b: --max-time a"]}, "nor an arm with a time of its own"),
        ({"named": ["--exposure 30s"]}, "not a name, a colon and options"),
        ({"named": ["a: --exposur 30s"]}, "did you mean '--exposure'"),
        ({"named": ["a: --exposure"]}, "has no value"),
        ({"named": ["a: --mask 'open"]}, "no closing quotation"),
        ({"named": ["a: --strategy gwemopt --exposure 30s"]}, "leave out --exposure"),
        ({"exposure": [f"{n}s" for n in range(30, 200)]}, "the limit is 200"),
        ({"named": ["long: --exposure 2h"]}, "arm 'long': --exposure: ztf takes"),
        ({"named": ["lost: --model gone.csv"]}, "arm 'lost': cannot read gone.csv"),
    ],
)
def test_a_mistake_is_named_before_any_planning(given, message):
    with pytest.raises(InputError, match=message):
        for arm in arms_of(**given).values():
            stage_arm(arm)


def test_a_folder_of_schedules_is_named_after_itself_and_comes_first(tmp_path):
    (tmp_path / "m4opt").mkdir()
    arms = make_arms({}, [], True, schedules=[str(tmp_path / "m4opt")])
    assert [arm.name for arm in arms] == ["m4opt", "gwemopt", "blocks", "best", "best, equal time"]
    assert arms[-1].matches == "m4opt"
    with pytest.raises(InputError, match="--schedules: there is no folder 'gone'"):
        make_arms({}, [], False, schedules=["theirs=gone"])
