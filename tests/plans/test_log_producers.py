"""Logs laid out as each program or observatory writes them."""

import json
from dataclasses import replace

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import EarthLocation, SkyCoord
from astropy.table import QTable, Table, vstack
from astropy.time import Time
from support import blob

import mushroom_plan as mp
from mushroom_plan.plans.io.logs import read_exposures, read_metadata
from mushroom_plan.plans.plan import Plan
from mushroom_plan.telescope.footprint import Mosaic, imaged
from mushroom_plan.telescope.profile import load_telescope

ZTF = load_telescope("ztf")
START = Time("2024-03-20T07:30")
FIELD = SkyCoord(240.88114, 26.15, unit="deg")  # ZTF's 632
STRIP = """
site = { latitude_deg = 33, longitude_deg = -117 }
camera = { shape = "rectangle", size_deg = [1, 12] }
filters.r.zenith_mag = 21
"""


@pytest.fixture
def read(tmp_path):
    def read(source, telescope=ZTF, **columns):
        if isinstance(source, str):
            (tmp_path / "log").write_text(source)
            source = tmp_path / "log"
        return read_exposures(source, {telescope.name: telescope}, None, columns=columns)

    return read


def assert_is_the_good_exposure(plan):
    assert (plan.field_id.tolist(), plan.filter.tolist(), plan.exposure_s.tolist()) == ([632], ["g"], [120])
    assert plan.start_s == pytest.approx([START.unix], abs=0.01)


PRODUCERS = {
    "SkyPortal": "observation_id,field_id,obstime,seeing,limmag,exposure_time,filter,processed_fraction\n"
    "0,632,2460389.8125,2,20.5,120,ztfg,1.0\n1,633,2460389.82,2,20.5,120,ztfg,0.0\n",
    "SkyPortal's API": json.dumps(
        {
            "status": "success",
            "data": {
                "observations": [
                    {"obstime": START.isot, "filt": "ztfg", "exposure_time": 120, "field": {"id": 5, "field_id": 632}}
                ]
            },
        }
    ),
    "nuztf": "obsjd,filter_id,field_id,exposure_time,maglim,status\n"
    "2460389.8125,1,632,120,20.5,0\n2460389.82,1,633,120,20.5,1\n",
    "nuztf's cache": json.dumps(
        {
            name: dict(enumerate(values))
            for name, values in {
                "obsjd": [2460389.8125] * 2 + [2460389.82],
                "filter_id": [1, 1, 1],
                "field_id": [632, 632, 633],
                "qid": [0, 1, 0],
                "exposure_time": [120] * 3,
                "maglim": [20.5] * 3,
                "status": [0, 0, 67108864],
            }.items()
        }
    ),
    "IRSA": "field,rcid,ra,dec,filtercode,obsjd,exptime,maglimit,infobits\n"
    "632,3,238.1,23.4,zg,2460389.8125,120,20.5,0\n633,3,245.6,23.4,zg,2460389.82,120,20.5,33554432\n",
    "Skyvision": "UT Date,UT Time,Sequence ID,FieldID,RA,DEC,Epoch,Exptime,Filter,Observation Status\n"
    "2024-03-20,07:30:00.000,ToO,632,16:03:31.47,+26:09:00.0,2000,120,FILTER_ZTF_G,COMPLETE\n"
    "2024-03-20,07:35:00.000,ToO,632,16:03:31.47,+26:09:00.0,2000,120,FILTER_ZTF_R,FAILED\n",
    "gwemopt": "632 240.88114 26.15000 60389.31250 21.65000 120 0.03000 1.05000 g -1\n",
    "Rubin's simulator": "fieldRA,fieldDec,observationStartMJD,visitExposureTime,band\n"
    "240.881,26.15,60389.3125,120,g\n",
}


@pytest.mark.parametrize("producer", PRODUCERS)
def test_only_the_good_exposure_counts(read, producer):
    assert_is_the_good_exposure(read(PRODUCERS[producer]))


def m4opt_schedule(mission="ztf", roll_deg=0.0):
    """An exposure and a slew, stacked as M4OPT 4.0.0 stacks them, so that the slew's cells are masked."""
    observe = QTable(
        {
            "action": ["observe"],
            "start_time": Time([START]),
            "duration": [120.0] * u.s,
            "observer_location": EarthLocation.from_geodetic([-116.86], [33.36]),
            "target_coord": FIELD.reshape(1),
            "roll": [roll_deg] * u.deg,
            "field_id": [632],
            "bandpass": ["g"],
        },
        meta={"command": "m4opt schedule", "args": {"deadline": 1 * u.day, "mission": mission}},
    )
    slew = {"action": ["slew"], "start_time": Time([START + 120 * u.s]), "duration": [9.0] * u.s, "bandpass": [""]}
    try:
        return vstack([observe, QTable(slew)])
    except NotImplementedError:
        pytest.skip("this astropy cannot mask coordinates")


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("saved", [False, True])
def test_m4opts_schedule(read, tmp_path, saved):
    source = m4opt_schedule(roll_deg=30)
    if saved:
        source.write(source := tmp_path / "schedule.ecsv")
    assert_is_the_good_exposure(read(source))
    assert (read(source).position_angle_deg.tolist(), read_metadata(source)) == ([30], {})


def test_m4opts_schedule_without_a_bandpass_takes_the_usual_filter(read, notes):
    schedule = m4opt_schedule()
    schedule["bandpass"] = ""
    assert_is_the_good_exposure(read(schedule))
    assert notes == ["the table names no filter; assumed g"]


def test_m4opts_schedule_for_another_telescope_is_not_taken_for_ours(read):
    with pytest.raises(mp.InputError, match="only exposures of uvex"):
        read(m4opt_schedule("uvex"))


def test_a_plans_own_table_is_a_log(read):
    plan = read(PRODUCERS["gwemopt"])
    turned = replace(plan, position_angle_deg=np.array([45.0]))
    assert_is_the_good_exposure(read(plan.to_table()))
    assert read(turned.to_table()).position_angle_deg == [45]


def test_the_user_names_the_columns(read):
    text = "when,tile_no,band,length,status\n60389.3125,632,g,2,0\n"
    with pytest.raises(mp.InputError, match="--log-columns start="):
        read(text)
    named = {"start": "when", "field_id": "TILE NO", "exposure": "length(min)"}
    with pytest.raises(mp.InputError, match=r"the column status was taken for the outcome.*--log-columns status=none"):
        read(text, **named)
    assert_is_the_good_exposure(read(text, **named, status="none"))
    assert_is_the_good_exposure(read(Table.read(text, format="ascii.csv"), **named, status="none"))


@pytest.mark.parametrize(
    ("header", "row", "outcome"),
    [
        ("exposure,depth", '"1,200",20.5', 1200),
        ("exposure,depth", '"1,200","20,5"', 1.2),
        ("exposure", '"1,200"', "decimals or for thousands"),
        ("exposure,depth", '1.200,"20,5"', "decimals or for thousands"),
        ("ra,dec", "10:75:99,+20:00:00", "line 2: ra '10:75:99' is not an angle"),
        ("ra,dec,epoch", "240,26,1950", "equinox is 1950"),
        ("obsjd,filter_id,field_id,maglim,status", "2460389.8,1,632,20,1", "taken for an error code"),
        ("processed_fraction", "64", "a share from 0 to 1"),
    ],
)
def test_a_value_is_read_for_certain_or_refused(read, header, row, outcome):
    text = f"start,field,filter,{header}\n2024-03-20T07:30:00,632,g,{row}\n"
    if isinstance(outcome, str):
        with pytest.raises(mp.InputError, match=outcome):
            read(text)
    else:
        assert read(text).exposure_s == [outcome]


@pytest.mark.parametrize("angle_deg", [30, 90, 200])
def test_a_turned_camera_lies_as_astropys_offset_frame_does(angle_deg):
    points = FIELD.spherical_offsets_by(*np.random.default_rng(0).uniform(-4, 4, (2, 3000)) * u.deg)
    local = points.transform_to(FIELD.skyoffset_frame(angle_deg * u.deg)).cartesian
    camera = Mosaic((1, 1), (1.0, 6.0))
    expected = np.flatnonzero(
        camera.contains(np.degrees((local.y / local.x).value), np.degrees((local.z / local.x).value))
    )
    where = np.array([FIELD.ra.deg]), np.array([FIELD.dec.deg])
    assert imaged(camera, *where, points.cartesian.xyz.value.T, np.array([angle_deg]))[1].tolist() == expected.tolist()


def test_a_turned_pointing_is_scored_where_it_lies(tmp_path):
    """The map is 4° north-east of the strip's centre. The Treasure Map counts its angles towards the west."""
    (tmp_path / "strip.toml").write_text(STRIP)
    target = SkyCoord(170, 35, unit="deg").directional_offset_by(45 * u.deg, 4 * u.deg)
    skymap = blob(target.ra.deg, target.dec.deg, sigma_deg=0.1, mpc=None, order=8)

    def imaged_share(*angles):
        common = {"ra": 170, "dec": 35, "band": "r"}
        rows = [common | {"time": f"2024-03-10T07:0{n}:00", "pos_angle": angle} for n, angle in enumerate(angles)]
        (tmp_path / "pointings.json").write_text(json.dumps(rows))
        return mp.check(tmp_path / "pointings.json", skymap, telescope=tmp_path / "strip.toml").scores.imaged

    assert [imaged_share(0), imaged_share(45), imaged_share(-45), imaged_share(0, -45)] == pytest.approx(
        [0, 0, 1, 1], abs=0.01
    )


def test_a_plan_is_built_and_cut_as_it_was_before_it_had_position_angles(read):
    columns = [np.repeat(column, 3) for column in list(vars(read(PRODUCERS["gwemopt"])).values())[:9]]
    plan = Plan(*columns)
    shorter = replace(plan, **{name: column[:2] for name, column in list(vars(plan).items())[:9]})
    assert (plan.position_angle_deg.tolist(), len(shorter[np.array([True, False])])) == ([0, 0, 0], 1)
