"""Tables that astropy wrote, in each of its formats, give back what went in."""

import bz2
import gzip
import lzma
import zipfile

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import Angle, SkyCoord
from astropy.table import MaskedColumn, QTable, Table
from astropy.time import Time, TimeDelta

from mushroom_plan.errors import InputError
from mushroom_plan.util.angles import parse_angle
from mushroom_plan.util.tables import POSITION_UNITS, parse_columns, read_table, read_text
from mushroom_plan.util.times import parse_duration, parse_time

NAMES = {"ra": (), "dec": (), "exposure": (), "name": (), "start": ()}
UNITS = {**POSITION_UNITS, "exposure": {"s": 1.0}}
WITH_UNITS = ["fits", "hdf5", "votable", "ascii.ecsv", "ascii.ipac", "ascii.mrt", "ascii.tdat"]
WITHOUT_UNITS = ["basic", "commented_header", "csv", "fixed_width", "fixed_width_two_line", "rdb", "rst", "tab"]


def read(source):
    return read_table(source, NAMES, ["ra", "dec"], UNITS)


def saved(tmp_path, table, form):
    options = {"path": "data", "serialize_meta": True} if form == "hdf5" else {}
    table.write(tmp_path / "table", format=form, **options)
    return tmp_path / "table"


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("form", [*WITH_UNITS, *(f"ascii.{name}" for name in (*WITHOUT_UNITS, "latex", "aastex"))])
def test_every_format_with_the_units_that_it_can_state(tmp_path, form):
    table = Table({"name": ["NGC 1", "b"], "ra": [10.5, 200.25], "dec": [-0.5, 30.0], "exposure": [120.0, 30.0]})
    if form in WITH_UNITS:
        table["ra"] = np.radians(table["ra"]) * u.rad
        table["exposure"] = table["exposure"] / 60 * u.min
    found = read(saved(tmp_path, table, form))
    assert found.angles_deg("ra") == pytest.approx([10.5, 200.25])
    assert found.numbers("exposure") == pytest.approx([120, 30])
    assert found.columns["name"] == ["NGC 1", "b"]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("form", [None, "fits", "hdf5", "ascii.ecsv"])
def test_times_coordinates_and_masks(tmp_path, form):
    where = SkyCoord([10.5, 200.25], [-0.5, 30.0], unit="deg")
    start = Time(["2024-03-20T07:30:00", "2024-03-20T08:00:00"])
    table = QTable({"target": where.galactic, "start": start.tai})
    table["exposure"] = MaskedColumn([2.0, 9.0], mask=[False, True], unit="min")
    found = read(saved(tmp_path, table, form) if form else table)
    assert found.angles_deg("ra") == pytest.approx(where.ra.deg)
    assert found.angles_deg("dec") == pytest.approx(where.dec.deg)
    assert [parse_time(text, "") for text in found.columns["start"]] == pytest.approx(start.unix, abs=1e-3)
    assert np.array_equal(found.numbers("exposure", optional=True), [120, np.nan], equal_nan=True)


@pytest.mark.parametrize(
    "text",
    [
        "ra\tdec\texposure\nh\tdeg\tmin\n--\t--\t--\n2\t5\t2\n",
        "ra,dec,exposure\n[h],[deg],[min]\n2,5,2\n",
        " ra dec exposure\n  h deg   min  \n--- --- --------\n  2   5        2\n",
        "ra [hourangle],dec (arcmin),exposure (hr)\n2,300,0.03333333333\n",
    ],
)
def test_units_wherever_text_puts_them(tmp_path, text):
    (tmp_path / "table").write_text(text)
    found = read(tmp_path / "table")
    assert [*found.angles_deg("ra"), *found.angles_deg("dec"), *found.numbers("exposure")] == pytest.approx(
        [30, 5, 120]
    )


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, "zip"])
@pytest.mark.parametrize("form", ["fits", "ascii.csv"])
def test_the_usual_compressions(tmp_path, pack, form):
    data = saved(tmp_path, Table({"ra": [1.5], "dec": [2.5]}), form).read_bytes()
    packed = tmp_path / "packed"
    if pack == "zip":
        with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("table", data)
    else:
        packed.write_bytes(pack(data))
    assert read(packed).numbers("ra") == [1.5]
    packed.write_bytes(packed.read_bytes()[:-9])
    with pytest.raises(InputError, match="truncated or corrupt"):
        read(packed)


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (Table({"ra": [1.0], "dec": [2.0], "exposure": [3.0] * u.m}), "exposure is in 'm'; convert it to s"),
        (Table({"ra": [1.0], "dec": [2.0]}, meta={"EQUINOX": 1950.0}), "convert its positions to ICRS"),
        (Table({"ra": [[1.0, 2.0]], "dec": [2.0]}), "several values in a row"),
        (Table({"x": [1.0]}), "the table has no header row that names the columns ra, dec"),
    ],
)
def test_what_cannot_be_honoured_is_refused(table, cause):
    with pytest.raises(InputError, match=cause):
        read(table)


def test_a_column_that_has_no_place_in_utc_costs_only_itself(notes):
    table = Table({"ra": [1.0], "dec": [2.0], "clock": Time(["2024-03-20"], scale="local")})
    assert read(table).numbers("ra") == [1]
    assert "ignored the column 'clock'" in notes[0]


def test_a_workbook_is_named_as_such(tmp_path):
    with zipfile.ZipFile(tmp_path / "log.xlsx", "w") as archive:
        archive.writestr("[Content_Types].xml", "")
    with pytest.raises(InputError, match=r"spreadsheet.*save it as CSV"):
        read(tmp_path / "log.xlsx")


@pytest.mark.parametrize(
    ("text", "encoding", "warns"),
    [
        ("兴隆观测站", "gbk", True),
        ("Крым", "cp1251", True),
        ("보현산", "cp949", True),
        ("Wrocław", "cp1250", True),
        ("Göttingen, 51°", "cp1252", False),
        ("兴隆", "utf-8", False),
        ("Крым", "utf-16", False),
    ],
)
def test_text_is_read_rightly_or_the_assumed_encoding_is_named(tmp_path, notes, text, encoding, warns):
    (tmp_path / "site.toml").write_bytes(f'name = "{text}"'.encode(encoding))
    assert (text not in read_text(tmp_path / "site.toml")) == warns
    assert ["assumed" in note for note in notes] == [True] * warns


def test_a_choice_of_columns_is_pairs():
    assert parse_columns("RA = alpha,distance=D(kpc)", "--x") == {"ra": "alpha", "distance": "D(kpc)"}
    with pytest.raises(InputError, match="--x: 'ra' names no column"):
        parse_columns("ra", "--x")


@pytest.mark.parametrize(
    ("value", "seconds"),
    [
        ("500ms", 0.5),
        ("1h30m", 5400),
        ("2 mins", 120),
        ("1e3s", 1000),
        (Time("2024-03-21") - Time("2024-03-20T12:00"), 43200),
        (TimeDelta(90, format="sec"), 90),
        (np.timedelta64(2, "m"), 120),
        (1.5 * u.hour, 5400),
    ],
)
def test_durations(value, seconds):
    assert parse_duration(value, "window") == seconds


@pytest.mark.parametrize("value", ["", "5", "5 ds", "5hs", "-3s", 3 * u.m, [1, 2] * u.s, np.timedelta64("NaT", "s")])
def test_what_is_no_duration(value):
    with pytest.raises(InputError, match=r"window: .* is not a duration"):
        parse_duration(value, "window")


@pytest.mark.parametrize("text", ["13:09:48.5", "-00:30:00", "13h09m48s", "23d22m53s", "13 09 48", "13:09.8", "2.5d"])
@pytest.mark.parametrize("hours", [True, False])
def test_angles_are_read_as_astropy_reads_them(text, hours):
    assert parse_angle(text, hours) == pytest.approx(Angle(text, "hourangle" if hours else "deg").deg)


@pytest.mark.parametrize("text", ["10:75:99", "10:30:61", "25:00:00", "10:30.5:10", "10:-5:00", "nan", "1 furlong"])
def test_what_is_no_right_ascension(text):
    with pytest.raises(InputError, match="is not an angle"):
        parse_angle(text, hours=True)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (lambda: b"ra,dec\n" + b"1,2\n" * 1_000_000, "over 1,000,000 rows"),
        (lambda: b"ra,dec\n1,2\n1," + b"2" * 100_000, "line 3: it is over 100,000 characters"),
        (lambda: gzip.compress(bytes(1 << 20)) * 65, "limit of 64 MB"),
    ],
)
def test_a_table_past_a_limit_is_refused(tmp_path, content, cause):
    (tmp_path / "table").write_bytes(content())
    with pytest.raises(InputError, match=cause):
        read(tmp_path / "table")
