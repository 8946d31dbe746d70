import csv
import json
from dataclasses import replace

import numpy as np
import pytest
from astropy.table import QTable, Table
from astropy.time import Time
from support import DATA, blob, needs_data

import mushroom_plan as mp
from mushroom_plan.plans.io.logs import read_exposures, read_metadata
from mushroom_plan.plans.plan import NO_FIELD
from mushroom_plan.telescope.profile import load_telescope

ZTF = load_telescope("ztf")
FREE = replace(ZTF, name="free", fields=None)
START_S = Time("2024-03-20T07:30").unix
HEADER = "start,field,ra,dec,filter,exposure,depth\n"
ROW = "2024-03-20T07:30:00,632,240.88114,26.15,g,120,20.5\n"


@pytest.fixture
def read(tmp_path, notes):
    def read(text, telescopes=(ZTF,), default=None, name="log.csv"):
        (tmp_path / name).write_text(text)
        return read_exposures(tmp_path / name, {each.name: each for each in telescopes}, default)

    read.notes = notes
    return read


def rows(plan):
    columns = (plan.start_s.round(1), plan.field_id, plan.ra_deg, plan.dec_deg, plan.filter, plan.exposure_s)
    return list(zip(*columns, plan.depth_mag.round(3), strict=True))


@pytest.mark.parametrize(
    "text",
    [
        HEADER + ROW,
        HEADER + ROW + ROW,
        "Night log\n\nMJD;Field ID;Band;ExpTime;LimMag\n60389,3125;632;ZTF_g;120;20,5\n",
        "jd fid field exptime scimaglim diffmaglim\n2460389.8125 1 000632 120 21 20.5\n",
        "obstime filter field texp maglim\n2024-03-20 07:30:00 ztfg 632 120 20.5\n",
        "date,time (UTC),RA (deg),Dec (deg),filter,exposure (min),depth\n20.03.2024,7:30,240.88,26.15,G,2,20.5\n",
        "Date,Time (UT),Field,Filter,Exp (s),Lim mag\n3/20/24,7:30:00 AM,632,g,120,20.5\n",
        "date-obs,ra,dec,filter,exposure,depth\n2024-03-20T00:30-07:00,16:03:31.5,+26:09:00,zg,120,20.5\n",
        *(
            HEADER + ROW.replace("2024-03-20T07:30:00", time)
            for time in ("3/20/2024 7:30:00 AM", "20/03/2024 07:30", "20-Mar-2024 07:30", "2024/3/20 07:30:00.0Z")
        ),
    ],
)
def test_one_exposure_however_it_is_written(read, text):
    assert rows(read(text)) == [(START_S, 632, 240.88114, 26.15, "g", 120, 20.5)]
    assert read.notes == []


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2024-03-20T07:30:00", "03/04/2024 07:30", "line 2: .* the day or the month could come first"),
        ("2024-03-20T07:30:00", "2024-03-20", "line 2: '2024-03-20' is not a date and time"),
        ("2024-03-20T07:30:00", "20/03/24 07:30", "line 2: .* two-digit year"),
        ("2024-03-20T07:30:00", "30:00.0", "line 2: '30:00.0' is not a date and time"),
        ("2024-03-20T07:30:00", "45371.3125", "line 2: .* would be in 1983"),
        ("07:30:00", "00:30:00 PDT", "line 2: .* write it in UTC"),
        ("start", "start (local)", "line 1: start is in 'local'"),
        ("632,240.88114,26.15", "999,,", "line 2: .* ztf has no field 999"),
        ("26.15", "126.15", "line 2: .* not on the sky"),
        (",g,", ",z,", "line 2: unknown ztf filter 'z'"),
        (",g,", ",,", "line 2: the row names no filter"),
        (",120,", ",-1,", "line 2: an exposure cannot last -1 s"),
        ("20.5", "deep", "line 2: depth 'deep' is not a number"),
        ("start", "when", "is not a log that tooplan knows"),
        (HEADER + ROW, "", "is empty"),
        (HEADER + ROW, "{", "not valid JSON"),
        (HEADER + ROW, '[{"targets": []}]', "no list of Treasure Map pointings"),
        (HEADER + ROW, "828 1 2019-08-15T03:45:27\n849 1 2019-08-15T03:46:11 20.1\n", "not a log"),
    ],
)
def test_a_fault_names_its_row_and_cause(read, old, new, message):
    with pytest.raises(mp.InputError, match=message):
        read((HEADER + ROW).replace(old, new))


def test_quadrants_make_one_exposure_and_failures_none(read):
    def exposure(jd, statuses):
        return [f"{jd},632,{n},{239 + n},25,2,{20 + n / 10},30,{status}" for n, status in enumerate(statuses)]

    lines = [*exposure(2460389.8125, [1, 1, 1, 0]), *exposure(2460389.8135, [0, 0, 0, 1]), *exposure(2460389.9, [0])]
    plan = read("\n".join(["jd,field,rcid,ra,dec,fid,diffmaglim,exptime,status", *lines]))
    assert rows(plan) == [(START_S, 632, 240.88114, 26.15, "r", 30, 20.1)]
    assert read.notes == ["left out 2 exposures of log.csv that failed or were not completed"]


@pytest.mark.parametrize("depth", ["", "nan", "-999", "0", "99"])
def test_a_missing_depth_is_predicted(read, depth):
    predicted = read((HEADER + ROW).replace(",depth", "").replace(",20.5", "")).depth_mag
    assert read(HEADER + ROW.replace("20.5", depth)).depth_mag == predicted != 20.5
    assert "used the predicted one" in read.notes[0]


@pytest.mark.parametrize(
    "line", ["632 240.88114 26.15 60389.3125 23.65 120 0.03 1.05 g{}", "632;240,88;26,15;60389,3125;23,65;120;0;1;g{}"]
)
@pytest.mark.parametrize("programme", [False, True])
def test_gwemopts_limiting_magnitude_is_no_measurement(read, line, programme):
    plan = read("A schedule\n" + line.format(f"{line[3]}1" * programme))
    assert rows(plan) == rows(read(HEADER + ROW.replace("20.5", "")))


def test_only_completed_pointings_of_the_treasure_map_count(read):
    done = {"instrumentid": 47, "time": "2024-03-20T07:30:00", "band": "g", "depth": 20.5, "depth_unit": "ab_mag"}
    pointings = [
        done | {"ra": 240.881, "dec": 26.15},
        done | {"position": "POINT (100.5 -3)", "status": 2, "band": 11, "depth": 3631e-8, "depth_unit": "flux_jy"},
        *(done | {"ra": ra, "dec": 0, "status": status} for ra, status in enumerate(["planned", 1, "cancelled"])),
        done | {"ra": 5, "dec": 5, "instrumentid": 38, "band": "z"},
    ]
    for document in ({"graceid": "S1", "pointings": pointings}, pointings, [json.dumps(each) for each in pointings]):
        assert rows(read(json.dumps(document))) == [
            (START_S, 632, 240.88114, 26.15, "g", 30, 20.5),
            (START_S, NO_FIELD, 100.5, -3, "r", 30, 20.0),
        ]
    assert all(words in " ".join(read.notes) for words in ("1 rows of log.csv from decam", "3 exposures", "off ztf's"))


def test_whose_rows_they_are(read):
    both, named = (ZTF, FREE), f"telescope,{HEADER}ZTF,{ROW}free,{ROW}"
    assert read(named, both).telescope.tolist() == ["ztf", "free"]
    assert read(HEADER + ROW, both, "free").telescope == ["free"]
    assert read(HEADER + ROW.replace(",g,", ",ztfg,"), both).telescope == ["ztf"]
    assert read(HEADER + ROW, both, name="schedule_FREE.dat").telescope == ["free"]
    assert read(f"telescope,{HEADER}P48,{ROW}", both, "ztf").telescope == ["ztf"]
    assert read.notes == []
    assert read(named).telescope == ["ztf"]
    assert "left out 1 rows of log.csv from free" in read.notes[0]
    with pytest.raises(mp.InputError, match="--observed ztf="):
        read(HEADER + ROW, both)
    with pytest.raises(mp.InputError, match="only exposures of P48"):
        read(f"telescope,{HEADER}P48,{ROW}")


def test_without_a_grid_a_row_needs_its_position(read):
    assert read(HEADER + ROW.replace("240.88114", "240.88"), [FREE]).ra_deg == [240.88]
    with pytest.raises(mp.InputError, match=r"line 2: .* free has no fixed grid"):
        read("mjd,field,filter\n60389.3125,632,g\n", [FREE])


def test_a_log_on_another_grid_is_refused(read):
    with pytest.raises(mp.InputError, match="line 2: ztf has no field 1 at this position, nor most"):
        read(HEADER + "".join(ROW.replace("632", str(field)) for field in (1, 2, 3)))


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    result = mp.plan(blob(sigma_deg=2), strategy="greedy", revisit="40m")
    return result.plan, mp.save(result, tmp_path_factory.mktemp("plan"), report=False)[0]


@pytest.mark.parametrize("program", ["none", "astropy", "astropy with units", "spreadsheet,", "spreadsheet;"])
def test_our_plan_after_another_program_saved_it(saved, tmp_path, program, notes):
    (plan, original), path = saved, tmp_path / "again.ecsv"
    if program.startswith("astropy"):
        table = (QTable if "units" in program else Table).read(original)
        if "units" in program:
            table["start"], table["exposure"] = Time(table["start"]), table["exposure"].to("min")
            table["ra"] = table["ra"].to("rad")
        table.write(path, delimiter="," if "units" in program else " ")
    elif program.startswith("spreadsheet"):
        with open(path, "w", newline="") as file:
            cells = [line.split(",") for line in original.read_text().splitlines()]
            csv.writer(file, delimiter=program[-1]).writerows(row + [""] * (60 - len(row)) for row in cells)
    else:
        path = original
    found = read_exposures(path, {"ztf": ZTF}, None)
    assert (rows(replace(found, exposure_s=found.exposure_s.round(6))), notes) == (rows(plan), [])
    assert read_metadata(path)["settings"] == read_metadata(original)["settings"]
    assert read_metadata(path)["settings"]["revisit"] == "40m"


def test_newer_and_damaged_headers(saved, read):
    text = saved[1].read_text()
    with pytest.raises(mp.InputError, match=r"format 2, .* upgrade tooplan"):
        read(text.replace("format_version: 1", "format_version: 2"))
    assert rows(read(text.replace('settings: {"', 'settings: {{"'))) == rows(saved[0])
    assert "settings of that plan are lost" in read.notes[0]


@needs_data
@pytest.mark.parametrize(
    ("name", "count", "first"),
    [
        ("ztf/ZTF_GW190425_observation_data.csv", 597, ("2019-04-25T08:18:18", 819, "r", 30, 20.4624)),
        ("ztf/GW190814_ZTF_fields.dat", 173, ("2019-08-15T03:45:27", 828, "g", 30, 20.1551)),
        ("ztf/S230627c_2023-06-27_v5.csv", 48, ("2023-06-27T04:07:38", 752, "g", 300, 20.4031)),
        ("ztf/depth_log_2023.csv", 12605, (2460082.655336, 613, "r", 30, 18.478)),
    ],
)
def test_real_logs(name, count, first):
    plan = read_exposures(DATA / name, {"ztf": ZTF}, None)
    assert plan.start_s[0] == pytest.approx(Time(first[0], format=None if name[4] != "d" else "jd").unix, abs=0.01)
    assert (len(plan), plan.field_id[0], plan.filter[0], plan.exposure_s[0], plan.depth_mag[0]) == (count, *first[1:])
    assert np.median(plan.airmass) < 2  # at the wrong times the fields would not be up


@needs_data
def test_ztfs_campaign_for_s190425z_imaged_a_quarter_of_the_final_map():
    verdict = mp.check(DATA / "ztf/ZTF_GW190425_observation_data.csv", DATA / "skymaps/S190425z_LALInference.fits.gz")
    assert verdict.scores.imaged == pytest.approx(0.24, abs=0.005)
