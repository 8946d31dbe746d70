"""Survey files, weather and histories."""

import json

import numpy as np
import pytest

from mushroom_plan.errors import InputError
from mushroom_plan.plans.io.ecsv import format_rows
from mushroom_plan.survey.definition import built_in_names, load_survey, survey_text_of
from mushroom_plan.survey.history import format_history, read_history
from mushroom_plan.survey.weather import Weather, read_weather
from mushroom_plan.util.times import DAY_S, parse_time


def test_the_built_in_surveys_are_the_papers():
    ztf, rubin, array = map(load_survey, ("ZTF", "rubin", "array"))
    assert built_in_names() == ["array", "rubin", "ztf"]
    areas = {each.name: 47.7 * len(each.fields) for each in ztf.design.programmes}
    assert areas["all_sky"] == pytest.approx(23675, rel=0.15) and areas["plane"] == pytest.approx(2800, rel=0.15)
    assert rubin.design.tiles * rubin.telescope.footprint.area_deg2 / 41253 == pytest.approx(
        0.854 + 2 * 0.012, abs=0.01
    )
    assert (len(array.sites), len(array.design.fields)) == (20, 1000)


@pytest.mark.parametrize("name", ["ztf", "rubin", "array"])
def test_a_shown_survey_loads_from_any_folder_and_encoding(name, tmp_path):
    (tmp_path / "copy.toml").write_bytes(survey_text_of(name).replace("\n", "\r\n").encode("utf-16"))
    copy, original = load_survey(str(tmp_path / "copy.toml")), load_survey(name)
    assert (copy.strategy, copy.cloud, list(copy.telescopes)) == (
        original.strategy,
        original.cloud,
        list(original.telescopes),
    )


def test_a_footprint_may_run_through_ra_0(small):
    ra_deg = small("programmes", ("[180, 290]", "[340, 20]")).design.programmes[1].fields.ra_deg
    assert ((ra_deg >= 340) | (ra_deg <= 20)).all() and ra_deg.min() < 20 < 340 < ra_deg.max()


@pytest.mark.parametrize(
    ("kind", "old", "new", "message"),
    [
        (
            "programmes",
            "gap_nights",
            "gap_night",
            r"line 10: programme\[1\].gap_night: unknown key; did you mean 'gap_nights'",
        ),
        (
            "programmes",
            "share = 0.6",
            "share = 60",
            r"line 7: programme\[1\].share: 60 will not do; give a number from",
        ),
        ("programmes", '["g", "r"]', '["g", "k"]', "line 8: .*unknown ztf filter 'k'"),
        ("programmes", "[10, 55]", "[89.9, 90]", r"programme\[1\]: no field meets"),
        ("programmes", "gap_nights = 2", "fields = [400, 9999]", "there is no field 9999"),
        ("programmes", "gap_nights = 2", "months = [13]", "from 1 to 12"),
        ("programmes", '"fast"', '"Wide"', "used twice"),
        ("programmes", '"fast"', '"../x y"', "cannot be a name"),
        ("programmes", "fallback = true", "fallback = true\nshare = 0.1", "remove its share"),
        ("programmes", "exposure_s = 150", "exposure_s = 5", "from 30 to 600"),
        ("programmes", '"ztf"', '"ztff"', "line 2: telescope: .*did you mean 'ztf'"),
        ("programmes", '"ztf"', '"rubin"', "rubin has none"),
        ("programmes", '"ztf"', '"ztf"\nversion = 2', "upgrade tooplan"),
        ("programmes", '"ztf"', '"ztf"\nstrategy = "meridian"', "lacks; use ilp or greedy"),
        ("programmes", "mean_h = 3", "mean = 3", "did you mean 'mean_h'"),
        ("array", "slot_min = 15", "slot_min = 7", "whole number of slots"),
        ("array", "slot_min = 15", "slot_min = 1", "lengthen the slot"),
        ("array", "block_min = 60", "block_min = 50", "whole number of blocks"),
        ("array", '"texas"', '"Chile"', "used twice"),
        ("array", "latitude_deg = 31, ", "", r"sites\[2\].latitude_deg: missing"),
        ("array", "fields = 120", 'fields = "none.csv"', "there is no file"),
        ('telescope = "ztf"', "ztf", "ztf", "nothing to schedule"),
    ],
)
def test_a_bad_file_names_the_key_the_line_and_the_remedy(small, kind, old, new, message):
    with pytest.raises(InputError, match=message):
        small(kind, (old, new))


def test_the_model_keeps_its_share_and_length_and_depends_only_on_the_seed(small):
    survey, years = small("programmes"), (1.7e9, 1.7e9 + 1500 * DAY_S)
    spans = Weather(survey, {}, 1).spans("cloud", "ztf", "ztf", years)
    assert np.diff(spans).sum() / np.ptp(years) == pytest.approx(0.3, abs=0.02)
    assert np.diff(spans).mean() / 3600 == pytest.approx(3, rel=0.06)
    week = (1.75e9, 1.75e9 + 7 * DAY_S)
    within = [span for span in spans if span[1] > week[0] and span[0] < week[1]]
    assert Weather(survey, {}, 1).spans("cloud", "ztf", "ztf", week) == within
    assert Weather(survey, {}, 2).spans("cloud", "ztf", "ztf", week) != within


def test_a_weather_file_as_a_spreadsheet_saves_it(small, tmp_path):
    text = (
        "From;To;Type;Site\r\n2025/05/01 03:00;60796.25;Weather;CHILE\r\n01.05.2025 01:00;1 May 2025 02:00;Failure;\r\n"
    )
    (tmp_path / "w.csv").write_bytes(text.encode("utf-16"))
    weather, day_s = read_weather(tmp_path / "w.csv", small("array")), parse_time("2025-05-01", "")
    always = (0, 2e9)
    assert weather.spans("cloud", "chile", "chile-2", always) == [(day_s + 3 * 3600, day_s + 6 * 3600)]
    assert weather.spans("cloud", "texas", "texas-1", always) == []
    assert weather.spans("downtime", "texas", "texas-1", always) == [(day_s + 3600, day_s + 7200)]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("2025-05-02,2025-05-01,cloud,", "line 2: the end is not after"),
        ("2025-05-01,soon,cloud,", "line 2: 'soon' is not a date and time"),
        ("2025-05-01,2025-05-02,clod,", "did you mean 'cloud'"),
        ("2025-05-01,2025-05-02,cloud,chili", "did you mean 'chile'"),
    ],
)
def test_a_bad_weather_file(small, tmp_path, row, message):
    (tmp_path / "w.csv").write_text(f"start,end,kind,where\n{row}\n")
    with pytest.raises(InputError, match=message):
        read_weather(tmp_path / "w.csv", small("array"))


@pytest.mark.parametrize("kind", ["programmes", "array", "rubin"])
def test_a_run_in_two_parts_is_the_run_in_one(small, run, tmp_path, kind):
    survey = load_survey(kind) if kind == "rubin" else small(kind)
    options = {"start": "2025-05-30", "weather": "model", "seed": 3}
    whole, first = run(survey, nights=3, **options), run(survey, nights=1, **options)
    (tmp_path / "history.json").write_text(format_history(first.history))
    rest = run(survey, nights=2, history=tmp_path / "history.json", **{**options, "start": None})
    rows = [format_rows(record.taken.plan, record.taken.programme) for record in whole.records]
    assert all(rows) and rows == [format_rows(r.taken.plan, r.taken.programme) for r in first.records + rest.records]
    assert format_history(rest.history) == format_history(whole.history)


def test_a_history_that_does_not_fit_is_refused(small, run, tmp_path):
    survey, path = small("array"), tmp_path / "history.json"
    good = json.loads(format_history(run(survey).history))
    short = json.loads(json.dumps(good))
    short["programmes"]["array"]["visits"]["count"].pop()
    for stored, message in [
        ({**good, "format_version": 2}, "upgrade tooplan"),
        ({**good, "next_night": "never"}, "is damaged"),
        (short, "is damaged"),
        ([1, 2], "not a survey's history"),
    ]:
        path.write_text(json.dumps(stored))
        with pytest.raises(InputError, match=message):
            read_history(path)
    path.write_text(json.dumps(good))
    with pytest.raises(InputError, match="already holds 2025-05-01; start on 2025-05-02"):
        run(survey, history=path)
    with pytest.raises(InputError, match="of the survey 'small', not 'rubin'"):
        run(load_survey("rubin"), history=path)
