"""A result in a notebook or a program, and what the report says of light curves and of a worse night."""

import io
from concurrent.futures import ThreadPoolExecutor

import matplotlib
import numpy as np
import pytest
from IPython.core.formatters import DisplayFormatter
from matplotlib.figure import Figure
from PIL import Image
from planner_support import at, by_hand, field_at
from report_support import HOSTILE, Page, concluded, ordinary
from support import blob, request_for

from mushroom_plan import InputError
from mushroom_plan.report import style
from mushroom_plan.report.labels import percent
from mushroom_plan.report.result import presentable
from mushroom_plan.report.write import report_page
from mushroom_plan.telescope.profile import load_telescope

GATES = ("twice", "colour", "fading")


def test_a_notebook_shows_the_verdict_as_text_and_a_figure_as_a_picture():
    result = ordinary()
    shown = DisplayFormatter().format(result)[0]
    page = Page(shown["text/html"])
    assert HOSTILE in page.text[None] and not {"script", "img", "style"} & {name for name, _ in page.tags}
    assert ["A colour", percent(result.scores.detection.colour)] in [row[:2] for row in page.rows[None]]
    assert len(shown["text/plain"]) < 300 and "Not covered" in str(result)

    (figure,) = result.figures("depth").values()
    assert isinstance(figure, Figure)
    assert Image.open(io.BytesIO(DisplayFormatter().format(figure)[0]["image/png"])).width > 1000
    with pytest.raises(InputError, match="did you mean 'timeline'"):
        result.figures("timelin")


def test_threads_draw_the_same_figures_and_leave_matplotlib_as_it_was():
    def picture(_):
        (figure,) = ordinary().figures("score by time").values()
        with style.styled():
            return style.to_png(figure)

    with matplotlib.rc_context({"font.size": 31}):
        alone = picture(0)
        with ThreadPoolExecutor(4) as pool:
            assert set(pool.map(picture, range(4))) == {alone}
        assert matplotlib.rcParams["font.size"] == 31


def two_nights(**options):
    request = request_for(blob(sigma_deg=2, order=5), start="event", window="2d", **options)
    ztf = request.rules.allocations["ztf"].telescope
    field = field_at(load_telescope("ztf"), 170, 35)
    starts_s = at("2024-03-10T07:00") + np.array([0, 2400, 86400, 88800])
    rows = [(field, name, start_s, 120) for name, start_s in zip("grgr", starts_s, strict=True)]
    return presentable(concluded(by_hand(ztf, rows), request))


def test_a_worse_night_is_what_less_light_gives():
    rows = Page(report_page(two_nights(model="-15.5,0.8"), {}, [])).rows["worse"]
    dimmed = two_nights(model="-15.5,0.8", transparency=10 ** (-0.4 * 0.3)).summary["detection"]
    assert rows[2] == ["0.3 mag shallower", *(percent(dimmed[gate]) for gate in GATES)]
    assert all(0 < float(worse[:-1]) < float(usual[:-1]) for usual, worse in zip(rows[1][1:], rows[2][1:], strict=True))


def test_a_population_shows_each_curve_as_it_scores_alone(tmp_path):
    peaks = (-14.5, -15.5, -16.5)
    for peak in peaks:
        (tmp_path / f"{peak}.csv").write_text(f"days,mag\n0,{peak}\n5,{peak + 4}\n")
    result = two_nights(model=tmp_path)
    alone = np.array([[two_nights(model=f"{peak},0.8").summary["detection"][gate] for gate in GATES] for peak in peaks])
    figures = result.figures("light curves", "depth")
    for line, chances in zip(figures["light curves"].axes[0].lines, alone.T, strict=True):
        assert line.get_ydata()[np.argsort(-line.get_xdata())] == pytest.approx(chances, abs=1e-6)
    assert len(figures["depth"].legends[0].get_texts()) == 2
    (_, row) = Page(report_page(result, {}, [])).rows["models"]
    low, high = np.percentile(alone[:, 0], [10, 90])
    assert row[0].endswith("3 curves") and row[1] == f"{percent(alone[:, 0].mean())} {percent(low)}–{percent(high)}"
