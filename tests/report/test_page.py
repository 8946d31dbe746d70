import io
import os
import time

import numpy as np
from PIL import Image
from report_support import HOSTILE, Page

from mushroom_plan.report import page, style
from mushroom_plan.report.drawing import draw


def small_figure():
    figure = style.new_figure(0.5, 0.5)
    figure.text(0, 0, HOSTILE)
    return figure


def page_with(text):
    """A page that puts the text in every part."""
    markup = """{% extends "report/templates/base.html" %}{% import "report/templates/parts.html" as parts %}
    {% block title %}{{ text }}{% endblock %}{% block body %}{% call parts.section(text, "all") %}
    {{ parts.table(table) }}{{ parts.tiles([tile]) }}{{ parts.notice([text]) }}
    {{ parts.figure(png, text, text) }}{{ parts.figure(none, text, text) }}{% endcall %}{% endblock %}"""
    table = page.Table([text], [[text], [(text, text)]])
    png = style.compressed(Image.new("RGB", (3, 2)))
    return (
        page._environment()
        .from_string(markup)
        .render(text=text, table=table, tile=page.Tile(text, text, [text]), png=png)
    )


def test_text_stays_text_in_every_part():
    plain, hostile = (Page(page_with(text)) for text in ("plain", HOSTILE))
    assert [(name, list(keys)) for name, keys in hostile.tags] == [(name, list(keys)) for name, keys in plain.tags]
    assert hostile.text["all"] == plain.text["all"].replace("plain", HOSTILE)
    assert dict(hostile.tags)["img"]["alt"] == HOSTILE


def test_a_name_that_is_not_unicode_can_be_written():
    assert b"a b" in page_with("a\udcffb").encode()


def test_compression_keeps_flat_colours_and_nearly_keeps_the_rest():
    pixels = np.random.default_rng(0).integers(0, 256, (90, 90, 3), np.uint8) // [1, 2, 8]
    pixels[:30], pixels[30:60] = (255, 255, 255), (0, 114, 178)
    png = style.compressed(Image.fromarray(pixels.astype(np.uint8)))
    after = np.asarray(Image.open(io.BytesIO(png)).convert("RGB"))
    assert (after[:60] == pixels[:60]).all()
    assert np.abs(after[60:] - pixels[60:]).mean() < 10


def test_the_users_matplotlib_settings_neither_apply_nor_change():
    import matplotlib

    with matplotlib.rc_context({"text.usetex": True}):
        with style.styled():
            assert not matplotlib.rcParams["text.usetex"]
        assert matplotlib.rcParams["text.usetex"]


def test_a_figure_that_fails_or_crashes_costs_no_other():
    pictures, warnings = draw(
        {"bad": lambda: 1 / 0, "good": small_figure},
        {"first": small_figure, "fatal": lambda: os._exit(1)},
        deadline=time.monotonic() + 200,
    )
    assert sorted(pictures) == ["first", "good"]
    assert warnings == [
        "drawing failed (division by zero), so the report lacks: bad",
        "drawing crashed, so the report lacks: fatal",
    ]


def test_a_figure_that_hangs_is_stopped():
    pictures, warnings = draw({"slow": lambda: time.sleep(3600)}, deadline=time.monotonic() + 0.3)
    assert (pictures, warnings) == ({}, ["drawing was stopped by --time-limit, so the report lacks: slow"])
