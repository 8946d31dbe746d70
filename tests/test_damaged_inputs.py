"""Properties of each parser: what was written is read back, and damage gives a sound result or an `InputError`.

The examples are the same in every run. TOOPLAN_FUZZ=200 runs 200 times as many, drawn afresh.
"""

import csv
import gzip
import io
import json
import math
import os
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest
from alert_support import as_avro, as_json, gcn, igwn_record, voevent
from astropy.coordinates import Angle
from astropy.table import Table
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from mushroom_plan.errors import InputError
from mushroom_plan.notices.position import parse_position
from mushroom_plan.notices.read import read_notice
from mushroom_plan.plans.io.logs import read_exposures
from mushroom_plan.sky.catalogue import read_catalogue
from mushroom_plan.sky.moc import read_moc
from mushroom_plan.sky.read import read_skymap
from mushroom_plan.telescope.profile import load_telescope
from mushroom_plan.telescope.region import read_region
from mushroom_plan.util.angles import parse_angle
from mushroom_plan.util.tables import read_table
from mushroom_plan.util.times import parse_duration, parse_time
from mushroom_plan.util.toml_file import read_toml

FUZZ = int(os.environ.get("TOOPLAN_FUZZ", 0))
quick = settings(
    max_examples=25 * (FUZZ or 1),
    derandomize=not FUZZ,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
ZTF = {"ztf": load_telescope("ztf")}
ODD_WORDS = ["", " ", "\n", '"', ",", ";", "-", "0", "-1", "nan", "inf", "1e999", "1e308", "9" * 25, "²", "٣", "\0"]
ODD_WORDS += ["(", "[]", "{}", "null", "true", ":", "#", "'", "<", "1e-320", "99:99:99", "\t"]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("damaged") / "input"


@st.composite
def damaged(draw, *samples):
    """One of some files, with a few spans replaced, repeated or cut off."""
    data = draw(st.sampled_from(samples))
    data = data.encode() if isinstance(data, str) else data
    for _ in range(draw(st.integers(1, 3))):
        first = draw(st.integers(0, len(data)))
        last = first + draw(st.sampled_from([0, 1, 2, 5, 12, len(data)]))
        new = draw(st.sampled_from(ODD_WORDS).map(str.encode) | st.binary(max_size=3) | st.just(data[first:last] * 2))
        data = data[:first] + new + data[last:]
    return data


def damaged_text(*samples):
    return damaged(*samples).map(lambda data: data.decode(errors="replace"))


def astropy_file(table, form):
    file = io.StringIO() if form.startswith("ascii") else io.BytesIO()
    table.write(file, format=form)
    return file.getvalue()


@quick
@given(st.floats(-90, 90), st.sampled_from([":", " ", "fromunit"]), st.sampled_from(["deg", "hourangle"]))
def test_an_angle_that_astropy_wrote_is_read_back(degrees, separator, unit):
    text = Angle(degrees, "deg").to_string(unit, sep=separator, precision=5)
    assert parse_angle(text, hours=unit == "hourangle") == pytest.approx(degrees, abs=1e-7)


@quick
@given(damaged_text("13:09:48.5,-23d22m53s,30arcmin", "197.45 -23.38 0.5", "13h09m48s"))
def test_damaged_angles(text):
    with suppress(InputError):
        assert math.isfinite(parse_angle(text, hours=True))
    with suppress(InputError):
        where = parse_position(text)
        assert 0 <= where.ra_deg <= 360 and abs(where.dec_deg) <= 90 and 0 <= where.radius_deg <= 180


@quick
@given(st.datetimes(datetime(1971, 1, 1), datetime(2099, 1, 1)), st.integers(-720, 720), st.integers(0, 10**7))
def test_times_and_durations_are_read_back(moment, offset_minutes, milliseconds):
    moment = moment.replace(tzinfo=UTC)
    local = moment.astimezone(timezone(timedelta(minutes=offset_minutes)))
    mjd = (moment - datetime(1858, 11, 17, tzinfo=UTC)) / timedelta(days=1)
    for text in (local.isoformat(), local.isoformat(" "), repr(mjd), repr(mjd + 2400000.5)):
        assert parse_time(text, "start") == pytest.approx(moment.timestamp(), abs=1e-4)
    minutes, rest = divmod(milliseconds, 60_000)
    assert parse_duration(f"{minutes}m {rest}ms", "window") == pytest.approx(milliseconds / 1000)


@quick
@given(damaged_text("2024-03-10T02:00:00.5+02:00", "2024/03/10 02:00 UTC", "60379.25", "1h30m", "500 ms"))
def test_damaged_times(text):
    with suppress(InputError):
        assert 0 <= parse_time(text, "start") < datetime(2100, 1, 1, tzinfo=UTC).timestamp()
    with suppress(InputError):
        assert 0 <= parse_duration(text, "window") < math.inf


@quick
@given(
    st.lists(st.tuples(st.floats(-1e9, 1e9), st.text('ab,;" é°', max_size=6).map("x{}x".format)), max_size=4),
    st.sampled_from(",;\t|"),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
)
def test_a_table_that_the_csv_module_wrote_is_read_back(path, rows, separator, encoding):
    with open(path, "w", newline="", encoding=encoding) as file:
        csv.writer(file, delimiter=separator).writerows([("value", "remark"), *rows])
    table = read_table(path, {"value": (), "remark": ()}, ["value", "remark"])
    assert list(zip(table.numbers("value"), table.columns["remark"], strict=True)) == rows


LOG = Table(
    {"start": ["2024-03-20T07:30:00"], "field": [632], "filter": ["g"], "exposure": [2.0]}, units={"exposure": "min"}
)


@quick
@given(
    damaged(
        "date,time,field,ra,dec,filter,exposure (s),depth,pa,status\n"
        '3/20/24,7:30 AM,632,16:03:31.5,26.15,g,"120",20.5,9,1\n',
        "632 240.88114 26.15 60389.3125 23.65 120 0.03 1.05 g -1\n",
        "obsjd;filter_id;field_id;qid;maglim;status;processed_fraction\n2460389,8125;1;632;0;20,5;0;1\n",
        '[{"position": "POINT(1 2)", "time": "2024-03-20T07:30", "band": 10, '
        '"depth": 1e-5, "depth_unit": 4, "pos_angle": 9}]',
        '{"obsjd": {"0": 2460389.8125}, "fid": [1], "field": {"0": 632}}',
        '# %ECSV 1.0\n# ---\n# datatype:\n# - {"name": "start"}\n# meta:\n'
        '#   format_version: 1\n#   settings: {"a": "b"}\n'
        "start field filter\n60389.3125 632 g\n",
        *(astropy_file(LOG, form) for form in ("ascii.ecsv", "ascii.ipac", "votable")),
    )
)
def test_damaged_logs(path, data):
    path.write_bytes(data)
    with suppress(InputError):
        plan = read_exposures(path, ZTF, None)
        assert np.isfinite([plan.start_s, plan.ra_deg, plan.position_angle_deg]).all()
        assert (np.abs(plan.dec_deg) <= 90).all() and (plan.exposure_s > 0).all() and set(plan.filter) <= {*"gri"}


@quick
@given(
    damaged(
        "PGC,OBJNAME,RA,DEC,V,D,E_D,Z,logM_HEC\n1,big,197.4,-23.3,2708,40,4,11.8,10.8\n",
        "Name\tRAJ2000\tDEJ2000\tz\tMass\n \th:m:s\tdeg\t\t[Msun]\n--\t--\t--\t--\t--\na\t13:09:48\t-23\t0.01\t9\n",
        gzip.compress(b"ra dec cz\n" + b"1 2 3000\n" * 9),
        astropy_file(Table({"ra": [1.0], "dec": [2.0], "dist": [3.0]}, units={"dist": "kpc"}), "ascii.ecsv"),
    )
)
def test_damaged_catalogues(path, data):
    path.write_bytes(data)
    with suppress(InputError):
        for part in read_catalogue(path):
            assert len({len(column) for column in part.values()}) == 1 and not (np.abs(part["dec"]) > 90).any()


@quick
@given(st.integers(0, 2**32), st.sampled_from(["f4", "f8", "i2", "u2", "i8"]), st.sampled_from([1, 4, 48]))
def test_a_fits_table_that_astropy_wrote_is_read_back(path, seed, dtype, per_row):
    values = np.random.default_rng(seed).uniform(1, 30000, 48).astype(dtype)
    table = Table(
        {"OTHER": ["abc"] * (48 // per_row), "PROB": values.reshape(-1, per_row)}, meta={"ORDERING": "NESTED"}
    )
    path.write_bytes(astropy_file(table, "fits"))
    assert read_skymap(path).probability == pytest.approx(values / values.sum(dtype=float))


MAPS = [
    Table({"PROB": np.arange(48.0), "DISTMU": np.ones(48), "DISTSIGMA": np.ones(48)}, units={"DISTMU": "Mpc"}),
    Table({"UNIQ": np.array([4, 20, 21], "u4"), "PROBDENSITY": [0.1, 0.2, 0.3]}),
    Table({"PIXEL": [1, 7], "2DLLH": [0.1, 0.2]}),
]
for each in MAPS:
    each.meta = {"ORDERING": "RING", "NSIDE": 2, "DISTMEAN": 9.0, "DISTSTD": 1.0, "MJDREFI": 51910, "TRIGTIME": 5e8}


@st.composite
def damaged_fits(draw, *tables):
    """A file with odd values on some cards, and perhaps odd bytes in its data."""
    data = bytearray(astropy_file(draw(st.sampled_from(tables)), "fits"))
    cards = [first for first in range(0, 2 * 2880, 80) if data[first + 8 : first + 10] == b"= "]
    values = [*ODD_WORDS, "1", "2", "3", "999", "T", "'NESTED'", "'0E'", "'2K'", "'1PE'", "'UNIQ'", "'dex(Mpc)'"]
    for first in draw(st.lists(st.sampled_from(cards), max_size=2)):
        data[first + 10 : first + 80] = draw(st.sampled_from(values)).encode().ljust(70)
    for place in draw(st.lists(st.integers(2 * 2880, 2 * 2880 + 200), max_size=2)):
        data[place] = draw(st.sampled_from([0, 0x7F, 0x80, 0xFF]))
    return bytes(data[: draw(st.sampled_from([None, None, None, 3000, 5770]))])


@quick
@given(damaged_fits(*MAPS), st.sampled_from([bytes, gzip.compress]))
def test_damaged_sky_maps(path, data, pack):
    path.write_bytes(pack(data))
    with suppress(InputError):
        skymap = read_skymap(path)
        assert skymap.probability.sum() == pytest.approx(1) and (skymap.probability > 0).all()
        assert (np.diff(skymap.first_finest) > 0).all() and np.isfinite(skymap.distance or 0).all()


@quick
@given(damaged_fits(LOG))
def test_damaged_fits_tables(path, data):
    path.write_bytes(data)
    with suppress(InputError):
        assert np.isfinite(read_exposures(path, ZTF, None).start_s).all()


CELLS = Table({"UNIQ": [4, 20, 21]}, meta={"ORDERING": "NUNIQ", "MOCORDER": 1, "PIXTYPE": "HEALPIX", "COORDSYS": "C"})


@quick
@given(damaged("3/3 10 4/16-18 22", '{"3": [3, 10], "4": [16]}') | damaged_fits(CELLS))
def test_damaged_masks(path, data):
    path.write_bytes(data)
    with suppress(InputError):
        ranges = read_moc(path)
        assert ((ranges >= 0) & (ranges <= 12 * 4**29)).all()


@quick
@given(st.floats(0.1, 5), st.floats(0.1, 5), st.floats(-180, 180), st.floats(0, 360), st.floats(-85, 85))
def test_a_box_anywhere_keeps_its_area(path, width, height, angle, ra, dec):
    path.write_text(f"fk5\nbox({ra:.6f},{dec:.6f},{width * 60:.6f}',{height:.6f},{angle:.6f})")
    assert read_region(path, (ra, dec)).area_deg2 == pytest.approx(width * height, rel=0.03)


@quick
@given(
    damaged(
        'icrs\nbox(0.1,0,2,1,30)\n-circle(0,0,60") # text={a}', "fk5; polygon(359,-1,0:08:00,-1,2,1);ellipse 0 0 1 2"
    )
)
def test_damaged_regions(path, data):
    path.write_bytes(data)
    with suppress(InputError):
        camera = read_region(path)
        assert 0 < camera.area_deg2 <= np.pi * camera.radius_deg**2


@quick
@given(damaged('version = 1\nname = "a"\n[site]\nlatitude_deg = 33.5\nspan = [1, 2]\n'))
def test_damaged_toml(path, data):
    path.write_bytes(data)
    with suppress(InputError):
        assert abs(read_toml(path).table("site").number("latitude_deg", -90, 90)) <= 90


def assert_sound_or_refused(data):
    with suppress(InputError):
        notice = read_notice(data)
        assert notice.fingerprint and notice.event.isascii() and "/" not in notice.event
        assert notice.circle is None or (abs(notice.circle.dec_deg) <= 90 and 0 < notice.circle.radius_deg <= 180)


CLASSIC = """<VOEvent ivorn="ivo://a/Fermi#GBM_Flt">
<Param name="Most_Likely_Index" value="4"/><Param name="Rev" value="1"/>
<Param name="src_error_90" value="0"/><WhereWhen><ISOTime>2024-03-10T02:00:00</ISOTime><Position2D unit="deg">
<C1>170</C1><C2>35</C2><Error2Radius>2</Error2Radius></Position2D></WhereWhen></VOEvent>"""
MERGER = igwn_record(skymap=b"map")


@quick
@given(damaged(CLASSIC, voevent("http://a"), as_json(MERGER), as_avro(MERGER, sync_marker=bytes(16)), gcn()))
def test_damaged_notices(data):
    assert_sound_or_refused(data)


KEYS = ["ra", "dec", "ra_dec_error", "ra_uncertainty", "rectangular_error_corners", "containment_probability", "id"]
KEYS += ["classification", "mission", "instrument", "trigger_time", "healpix_file", "record_number", "source_name"]
JSON = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.sampled_from([*ODD_WORDS, "MAXI", "GBM"]),
    lambda values: st.lists(values, max_size=3) | st.dictionaries(st.sampled_from(["GRB", "SF"]), values),
    max_leaves=5,
)


@quick
@given(st.dictionaries(st.sampled_from(KEYS), JSON, max_size=3))
def test_any_json_in_a_notice(changes):
    assert_sound_or_refused(json.dumps(json.loads(gcn()) | changes).encode())
