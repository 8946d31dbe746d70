"""Planning and checking with objects in place of files, and with astroplan."""

import json
import shutil

import astroplan
import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import EarthLocation, SkyCoord
from astropy.table import QTable, Table
from astropy.time import Time
from ligo.skymap.io import read_sky_map
from mocpy import MOC
from planner_support import PATIENT, coarse, command, offline_astropy
from regions import CircleSkyRegion
from support import EVENT, blob, write_fits

import mushroom_plan as mp
from mushroom_plan.util.constraint_text import build, describe

QUICK = {"strategy": "greedy", "time_limit": PATIENT, "start": "2024-03-10T05:00", "window": "3h"}
CENTRE = SkyCoord(170 * u.deg, 35 * u.deg)
PALOMAR = astroplan.Observer(
    EarthLocation(lon=-116.86 * u.deg, lat=33.357 * u.deg, height=1707 * u.m), name="Hill Top", timezone="US/Pacific"
)


class WestOfMeridian(astroplan.Constraint):
    def compute_constraint(self, times, observer, targets):
        return observer.altaz(times, targets).az > 180 * u.deg


@pytest.fixture(scope="module", autouse=True)
def _coarse():
    with coarse():
        yield


@pytest.fixture(scope="module")
def map_file(tmp_path_factory):
    return write_fits(tmp_path_factory.mktemp("map") / "map.fits", blob(sigma_deg=2, order=6))


@pytest.fixture(scope="module")
def first(map_file):
    return mp.plan(map_file, **QUICK, max_time="20m", exposure="120s")


def rows(result):
    return list(zip(result.plan.field_id, result.plan.filter, result.plan.start_s, result.plan.exposure_s, strict=True))


def test_a_table_is_the_same_map_as_its_file(map_file, first):
    table = read_sky_map(map_file, moc=True)
    assert rows(mp.plan(table, **QUICK, max_time="20m", exposure="120s")) == rows(first)
    assert not any("another sky map" in text for text in mp.check(first, table).summary["warnings"])
    moved = blob(ra=171, sigma_deg=2, order=6)
    assert any("another sky map" in text for text in mp.check(first, moved).summary["warnings"])


def test_a_plan_is_checked_in_any_form(map_file, first, tmp_path):
    path = mp.save(first, tmp_path, report=False)[0]
    for form in (first.plan, first.plan.to_table(), Table.read(path), tmp_path):
        verdict = mp.check(form, map_file)
        assert verdict.violations == []
        assert verdict.scores.coverage == pytest.approx(first.scores.coverage, abs=0.02)
    assert {each.rule for each in mp.check(first.plan[1:], map_file).violations} == {"filters"}
    injections = verdict.summary["detection"]["injections"]
    for gate in ("twice", "colour"):
        assert injections[gate] == pytest.approx(getattr(first.scores.detection, gate), abs=0.02)


def test_a_plan_made_wholly_from_objects_checks_and_exports_from_a_moved_folder(map_file, first, tmp_path, capsys):
    galaxies = SkyCoord([170, 171] * u.deg, [35, 34] * u.deg, distance=[120, 110] * u.Mpc)
    curve = QTable({"days": [0, 2] * u.day, "mag": [-16, -15] * u.mag}, meta={"name": "my model"})
    result = mp.plan(
        read_sky_map(map_file, moc=True),
        **QUICK | {"start": Time("2024-03-10T08:00")},
        telescope=["ztf", {"base": "decam", "site": PALOMAR, "camera": {"shape": "circle", "diameter_deg": 2 * u.deg}}],
        observed={"ztf": first},
        references={"ztf": Table({"field": np.arange(600, 760), "filter": np.full(160, "g r")})},
        galaxies=galaxies,
        model=[curve, (-16, 0.5)],
        mask=[CircleSkyRegion(SkyCoord(167 * u.deg, 35 * u.deg), 1 * u.deg), MOC.from_string("3/1")],
        max_time=10 * u.min,
    )
    curve["mag"][:] = -10 * u.mag  # what was planned is what is saved
    assert len(result.plan) and set(result.scores.by_model) == {"my-model", "-16,0.5"}
    assert result.summary["rest"]["excluded"] > 0.01

    mp.save(result, tmp_path / "saved", report=False)
    folder = shutil.move(tmp_path / "saved", tmp_path / "moved")
    assert "in memory" not in (folder / "plan.ecsv").read_text() + (folder / "summary.json").read_text()
    (saved_map,) = folder.glob("inputs/*/skymap.multiorder.fits")
    assert command("check", folder, "--skymap", saved_map, "--json") == 0
    checked = json.loads(capsys.readouterr().out)
    assert checked["detection"]["twice"] == pytest.approx(result.scores.detection.twice, rel=1e-6)
    assert checked["replan"]["observed_exposures"] == len(first.plan)
    assert not any("another sky map" in text for text in checked["warnings"])
    assert command("export", folder, "--to", "tom,circular") == 0
    assert "my-model" in (folder / "circular.txt").read_text()


def test_a_telescope_from_an_observer_searches_a_circle():
    telescope = {
        "site": PALOMAR,
        "camera": {"shape": "rectangle", "size_deg": [30, 30] * u.arcmin},
        "filters": {"r": {"zenith_mag": 21 * u.ABmag}},
    }
    result = mp.plan(CENTRE, radius=20 * u.arcmin, event_time=EVENT, telescope=telescope, **QUICK)
    assert result.scores.coverage > 0.9
    assert set(result.plan.telescope) == {"Hill-Top"}

    schedule = result.plan.to_schedule(observer=PALOMAR)
    blocks = schedule.observing_blocks
    assert [block.start_time.unix for block in blocks] == pytest.approx(result.plan.start_s, abs=1e-3)
    assert len(schedule.to_table()) == len(result.plan)
    middles = Time([block.start_time + block.duration / 2 for block in blocks])
    with offline_astropy():
        airmass = PALOMAR.altaz(middles, [block.target for block in blocks]).secz
    assert airmass.value == pytest.approx(result.plan.airmass, abs=0.002)


def test_constraints_limit_a_plan_and_astroplans_own_are_stored(map_file, first, tmp_path):
    constraints = [astroplan.AltitudeConstraint(max=80 * u.deg), WestOfMeridian()]
    result = mp.plan(map_file, **QUICK | {"window": "6h"}, max_time="20m", exposure="120s", constraints=constraints)
    plan = result.plan
    with offline_astropy():
        times = Time(np.stack([plan.start_s, plan.end_s]), format="unix")
        where = PALOMAR.altaz(times, SkyCoord(plan.ra_deg, plan.dec_deg, unit="deg"))
    assert len(plan) and (where.alt < 80 * u.deg).all() and (where.az > 180 * u.deg).all()
    assert mp.check(result, map_file).violations == []
    broken = mp.check(first, map_file, constraints=WestOfMeridian()).violations
    assert broken and all(each.rule == "constraint" and "WestOfMeridian" in each.message for each in broken)

    path = mp.save(result, tmp_path, report=False)[0]
    assert Table.read(path).meta["settings"]["constraints"][0].endswith("max='80 deg')")
    assert any("WestOfMeridian was left out" in text for text in mp.check(path, map_file).summary["warnings"])


@pytest.mark.parametrize(
    "constraint",
    [
        astroplan.AirmassConstraint(1.5, boolean_constraint=False),
        astroplan.AtNightConstraint.twilight_astronomical(),
        astroplan.MoonSeparationConstraint(min=1 * u.rad, ephemeris="builtin"),
        astroplan.MoonIlluminationConstraint.grey(),
        astroplan.LocalTimeConstraint(min=Time("2024-03-10T04:30").datetime.time()),
        astroplan.TimeConstraint(max=Time("2024-03-10T06:00")),
    ],
    ids=lambda each: type(each).__name__,
)
def test_a_constraint_comes_back_from_its_text(constraint):
    again = build(describe(constraint), "--constraints")
    assert type(again) is type(constraint)
    for name, value in vars(constraint).items():
        kept = getattr(again, name)
        assert kept.isclose(value, 1 * u.ms) if isinstance(value, Time) else kept == value


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("AirmasConstraint(2)", "did you mean 'AirmassConstraint'"),
        ("AirmassConstraint(max=len('ab'))", "cannot read"),
        ("airmass < 2", "cannot read"),
        ("MoonSeparationConstraint(min=30)", "give its angles with units"),
    ],
)
def test_a_senseless_constraint_is_refused(text, message, map_file):
    with pytest.raises(mp.InputError, match=message):
        mp.plan(map_file, **QUICK, constraints=text)


def test_a_foreign_log_is_checked_once_it_is_given_an_owner(map_file, tmp_path):
    log = tmp_path / "log.csv"
    log.write_text("start,telescope,ra,dec,filter,exposure\n2024-03-10T07:00,P48,170,35,r,300\n")
    with pytest.raises(mp.InputError, match="--observed NAME=FILE"):
        mp.check(log, map_file)
    summary = mp.check(log, map_file, observed=f"ztf={log}").summary
    assert summary["imaged"] > 0.5
    assert summary["exposures"] == 1 and summary["replan"] is None
