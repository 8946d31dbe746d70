"""Notices laid out as each mission's are, with the areas that their stated radii imply."""

import numpy as np
import pytest
from alert_support import EVENT_S, Server, as_json, fits_bytes, igwn, loopback_only
from astropy.coordinates import SkyCoord
from support import EVENT

from mushroom_plan.errors import InputError
from mushroom_plan.notices.inputs import load_skymap
from mushroom_plan.notices.maps import allowed_hosts
from mushroom_plan.notices.read import read_notice

GCN = "ivo://nasa.gsfc.gcn"
FROM_68_TO_90 = np.log(0.1) / np.log(0.32)  # the ratio of a Gaussian's areas


def classic(ivorn, radius=0.5, unit="deg", system="UTC-FK5-GEO", ra=170, dec=35, **params):
    what = "".join(f'<Param name="{name}" value="{value}"/>' for name, value in params.items())
    return (
        f'<VOEvent ivorn="{ivorn}" role="observation"><Who><Date>{EVENT}</Date></Who><What><Group>{what}</Group></What>'
        f'<WhereWhen><ObsDataLocation><ObservationLocation><AstroCoords coord_system_id="{system}"><Time><TimeInstant>'
        f'<ISOTime>{EVENT}</ISOTime></TimeInstant></Time><Position2D unit="{unit}"><Value2><C1>{ra}</C1><C2>{dec}</C2>'
        f"</Value2><Error2Radius>{radius}</Error2Radius></Position2D></AstroCoords></ObservationLocation>"
        "</ObsDataLocation></WhereWhen></VOEvent>"
    ).encode()


def unified(mission, **keys):
    return as_json({"mission": mission, "id": "7", "trigger_time": EVENT, "ra": 170, "dec": 35} | keys)


@pytest.mark.parametrize(
    ("data", "event", "kind", "squared_radius"),
    [
        (classic(f"{GCN}/SWIFT#BAT_GRB_Pos_1-2", TrigID=1), "SWIFT-1", "grb", 0.25),
        (classic(f"{GCN}/Fermi#LAT_Updt_Pos_x", TrigID=1), "Fermi-1", "grb", 0.25 * FROM_68_TO_90),
        (classic(f"{GCN}/Fermi#LAT_Offline_Pos_x", TrigID=1), "Fermi-1", "grb", 0.25),
        (classic(f"{GCN}/GECAM#GND_x", 2, Trigger_Number=260), "GECAM-260", "grb", (4 + 2.5**2) * FROM_68_TO_90),
        (classic(f"{GCN}/MAXI#Unknown_x", TrigID=5), "MAXI-5", "grb", 0.25),
        (classic(f"{GCN}/AMON#HAWC_1"), "AMON-HAWC_1", "grb", 0.25 * FROM_68_TO_90),
        (classic(f"{GCN}/AMON#ICECUBE_GOLD", run_id=1, event_id=2, src_error_90=2), "IceCube-1_2", "neutrino", 4),
        (classic("ivo://org.svom/fsc#sb1_eclairs-wakeup", Burst_Id="sb1"), "SVOM-sb1", "grb", 0.25),
        (
            classic(f"{GCN}/INTEGRAL#W", 0.01, "rad", ra=3, dec=0.6, TrigID=9),
            "INTEGRAL-9",
            "grb",
            np.degrees(0.01) ** 2,
        ),
        (unified("Einstein Probe", ra_dec_error=0.05), "EP-7", "grb", 0.0025),
        (unified("CHIME", ra_dec_error=[0.5, 0.6, 170], dm=300), "CHIME-7", "other", 0.36),
        (unified("BurstCube", ra_uncertainty=[-2, 1.5]), "BurstCube-7", "grb", 4),
        (unified("MAXI", ra_dec_error=[0.2, 0.1, 153], systematic_included=False), "MAXI-7", "grb", 0.2**2 + 0.1**2),
        (unified("MAXI"), "MAXI-7", "grb", 1),
    ],
)
def test_each_missions_name_kind_and_ninety_percent_area(data, event, kind, squared_radius):
    notice = read_notice(data)
    assert (notice.event, notice.kind, notice.doubt, notice.event_s) == (event, kind, None, EVENT_S)
    assert load_skymap(data).area_deg2() == pytest.approx(np.pi * squared_radius, rel=0.015)


def test_maxis_box_becomes_the_circle_around_it():
    corners = [[169.2, 35.9], [168.9, 35.6], [170.8, 34.0], [171.1, 34.3]]
    farthest = SkyCoord(corners, unit="deg").separation(SkyCoord(170, 35, unit="deg")).max()
    assert read_notice(unified("MAXI", rectangular_error_corners=corners)).circle.radius_deg == pytest.approx(
        farthest.deg
    )


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (classic(f"{GCN}/SWIFT#BAT_GRB_Pos_1", StarTrack_Lost_Lock="true"), "lost lock"),
        (classic(f"{GCN}/Fermi#GBM_Flt_Pos_1", Most_Likely_Index=1), "UNRELIABLE_LOCATION"),
        (classic(f"{GCN}/Fermi#GBM_Flt_Pos_1", Most_Likely_Index=3), "BELOW_HORIZON"),
        (unified("Fermi", ra_dec_error=8, classification={"GRB": 0.1, "BELOW_HORIZON": 0.9}), "BELOW_HORIZON"),
    ],
)
def test_a_flagged_position_is_doubted_and_the_user_is_warned(data, words):
    assert words in read_notice(data).doubt
    assert words in load_skymap(data).notes[0]


@pytest.mark.parametrize(
    ("data", "kind"),
    [
        (classic(f"{GCN}/Fermi#GBM_Flt_Pos_1", Most_Likely_Index=4), "grb"),
        (classic(f"{GCN}/Fermi#GBM_Flt_Pos_1", Most_Likely_Index=8), "other"),
        (classic(f"{GCN}/GECAM#FLT_1", SRC_CLASS="GRB"), "grb"),
        (classic(f"{GCN}/GECAM#FLT_1", SRC_CLASS="SGR"), "other"),
        (classic(f"{GCN}/SWIFT#BAT_Trans_Pos_1", Target_in_Flt_Catalog="true"), "other"),
        (unified("MAXI", source_name="Swift J1858.6-0814"), "other"),
        (unified("BurstCube", classification={"GRB": 0.2, "Local Particles": 0.8}), "other"),
    ],
)
def test_what_the_mission_classes_as_no_burst_is_none(data, kind):
    assert (read_notice(data).kind, read_notice(data).doubt) == (kind, None)


@pytest.mark.parametrize(
    "data",
    [
        classic(f"{GCN}/SWIFT#BAT_Lightcurve_1", 0.0),
        classic("ivo://org.svom/fsc#sb1_grm-trigger", -1.0),
        classic(f"{GCN}/SWIFT#Point_Dir_1", 1.0, Coords_String="pointing_direction"),
        unified("Swift", ra_dec_error=0),
    ],
)
def test_a_position_with_no_error_radius_is_not_a_perfect_one(data):
    with pytest.raises(InputError, match="no position with an error radius"):
        load_skymap(data)


def test_a_stated_frame_and_time_scale_are_honoured_or_refused():
    assert read_notice(classic(f"{GCN}/X#1", system="TT-ICRS-GEO")).event_s == pytest.approx(EVENT_S - 69.184, abs=1e-3)
    for options in ({"system": "UTC-FK4-GEO"}, {"unit": "pixel"}):
        with pytest.raises(InputError, match="its position is in"):
            read_notice(classic(f"{GCN}/X#1", **options))


def test_a_cascades_map_is_tried_before_its_circle(monkeypatch, tmp_path):
    monkeypatch.delenv("TOOPLAN_ALLOWED_HOSTS", raising=False)
    assert "roc-2.icecube.wisc.edu" in allowed_hosts()
    with Server({"/cascade.fits": fits_bytes()}) as server:
        for name, value in (loopback_only(tmp_path) | {"TOOPLAN_ALLOWED_HOSTS": server.host}).items():
            monkeypatch.setenv(name, value)
        found, lost = (
            load_skymap(classic(f"{GCN}/AMON#ICECUBE_Cascade", 21, event_id=2, skymap_fits=f"{server.url}/{name}.fits"))
            for name in ("cascade", "missing")
        )
    assert found.checksum == load_skymap(fits_bytes()).checksum
    assert lost.area_deg2() > 1300 and "404" in lost.notes[0]


def test_the_chance_of_a_remnant_is_passed_on():
    assert read_notice(igwn(properties={"HasNS": 1, "HasRemnant": 0.25})).has_remnant == 0.25
    assert read_notice(igwn()).has_remnant is None
