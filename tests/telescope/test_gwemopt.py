"""gwemopt's telescope files, grids and reference lists, laid out as gwemopt 0.4.2 ships them."""

from pathlib import Path

import numpy as np
import pytest
from planner_support import plan
from support import blob

from mushroom_plan.cli import run
from mushroom_plan.errors import InputError
from mushroom_plan.telescope.describe import details
from mushroom_plan.telescope.grid import read_fields, read_references
from mushroom_plan.telescope.profile import load_telescope

CONFIG = """\
filt r
magnitude 20.5
exposuretime 120.0
latitude 33.35
longitude -116.86
elevation 1700.0
FOV_coverage 2.0
FOV 2.0
FOV_coverage_type square
FOV_type square
tesselationFile Mine.tess
slew_rate 3
readout 8
horizon 25
overhead_per_exposure 12.0
filt_change_time 40
"""
TESSELLATION = "000001 170.0 35.0 0.05 119.0 WFD\n000002 172.5 35.0 0.05 120.4 SE\n000003 170 33 0.05 120.4 SE\n"


@pytest.fixture
def config(tmp_path, notes):
    """Writes a config, with one piece of text replaced or with lines added, and gives its path."""
    for folder in ("config", "tesselations", "refs"):
        (tmp_path / folder).mkdir()
    (tmp_path / "tesselations/Mine.tess").write_text(TESSELLATION)

    def write(old="", new="", encoding="utf-8"):
        (tmp_path / "config/Mine.config").write_text(CONFIG.replace(old, new) if old else CONFIG + new, encoding)
        return str(tmp_path / "config/Mine.config")

    return write


def test_each_key_is_honoured_and_each_assumption_told(config, notes):
    extra = "dec_constraint -25,80\nmoon_constraint 35\nha_constraint -5.0,5.0\nmax_exposure 90\nFOV_center 0.3\n"
    telescope = load_telescope(config(new=extra, encoding="utf-16"))
    limits, mount = telescope.limits, telescope.mount
    assert (telescope.name, telescope.site.longitude_deg, telescope.site.height_m) == ("Mine", -116.86, 1700)
    assert (telescope.footprint.area_deg2, telescope.fields.ra_deg.tolist()) == (4, [170, 172.5, 170])
    assert (limits.min_alt_deg, limits.min_moon_separation_deg) == (25, 35)
    assert (limits.dec_deg, limits.max_hour_angle_deg) == ((-25, 80), 75)
    assert (mount.axes[0].speed_deg_s, mount.readout_s, mount.filter_change_s) == (3, 12, 40)
    assert (telescope.exposure_range_s, telescope.usual_exposure_s, telescope.default_filters) == ((30, 90), 90, ("r",))
    assert telescope.filters["r"].depth.zenith_mag == pytest.approx(20.5 - 2.5 * np.log10(2))
    (said,) = notes
    assert "2° on a side" in said and "5σ AB depth in 120 s" in said and "fov_center can be ignored" in said


def test_a_circles_size_is_its_radius(config):
    assert load_telescope(config("FOV_type square", "FOV_type [circular] #shape")).footprint.radius_deg == 2


def test_an_uneven_range_of_hour_angles_is_kept(config):
    boxes = load_telescope(config(new="ha_constraint -2,4")).limits.keep_outs
    assert [box.hour_angle_deg for box in boxes] == [(-180, -30), (60, 180)]


@pytest.mark.parametrize(
    ("line", "bands"),
    [
        ("filt sdssr", {"r": "r"}),
        ("filt [besselr] #filter", {"r": "r"}),
        ("filters Rc", {"Rc": "r"}),
        ("filt BVRI", {"B": "g", "V": "g"}),
        ("filt gri", {"g": "g", "r": "r"}),
        ("filt None", {"clear": "r"}),
        ("filt c", {"c": "g"}),
        ("filt J", {"J": "j"}),
        ("filt Ks", {"Ks": "k"}),
    ],
)
def test_filters_are_read_in_every_spelling(config, line, bands):
    telescope = load_telescope(config("filt r", line))
    assert {name: telescope.filters[name].band for name in telescope.default_filters} == bands


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("elevation 1700.0", "elevation 35786000.0", "is a space telescope"),
        ("33.35\nlongitude -116.86", "0\nlongitude 0", "is a space telescope"),
        ("horizon 25", "horizon -90\nsat_sun_restriction 30.0", "is a space telescope"),
        ("latitude 33.35", "latitude 33,35", "line 4: latitude '33,35' will not do"),
        ("FOV 2.0\n", "", "has no FOV; add a line"),
        ("FOV 2.0", "FOV 1390", "line 8: FOV '1390' will not do"),
        ("filt r", "filt F158", "line 1: filt 'F158' will not do"),
        ("readout 8", "readout 8\nreadout 9", "line 14: readout is given twice"),
        ("horizon 25", "referenceFile Mine.ref", "line 14: referenceFile 'Mine.ref' will not do; put that file"),
    ],
)
def test_a_file_that_cannot_be_used_gets_its_reason(config, old, new, complaint):
    with pytest.raises(InputError, match=complaint):
        load_telescope(config(old, new))


def test_the_grid_is_found_where_gwemopt_keeps_it_or_beside_the_file(config, tmp_path, notes):
    (tmp_path / "config/Mine.tess").write_text("7 10 10\n")
    assert len(load_telescope(config()).fields) == 3
    (tmp_path / "tesselations/Mine.tess").unlink()
    assert load_telescope(config()).fields.id.tolist() == [7]
    (tmp_path / "config/Mine.tess").unlink()
    assert load_telescope(config()).fields is None
    assert "Mine.tess is neither beside it nor in ../tesselations" in notes[-1]


@pytest.mark.parametrize(
    "text",
    [
        "field fid\n1 1\n2 2\n3 5\n",
        " field | fid | rcid\n-------+-----+-----\n 1 | 1 | 0\n 2 | 2 | 0\n 2 | 2 | 1\n 3 | 5 | 0\n(4 rows)\n",
        "field,filter,limmag\n1,desg,23.5\n2,ps1::r,23.2\n3,desy,20\n",
    ],
)
def test_references_are_read_as_gwemopt_and_skyportal_list_them(config, tmp_path, notes, text):
    (tmp_path / "refs/Mine.ref").write_text(text)
    references = load_telescope(config(new="referenceFile Mine.ref")).references
    assert {name: ids.tolist() for name, ids in references.items()} == {"r": [2], "g": [1], "i": []}
    assert "which Mine lacks; left those out" in notes[-1]


@pytest.mark.parametrize(
    ("rows", "complaint"),
    [
        ("600,desg", "unknown ztf filter 'desg'"),
        ("5000,g", "no field of ztf's grid"),
        ("600,g\n600,rr", "line 3: unknown"),
    ],
)
def test_references_with_a_slip_or_for_another_telescope_are_refused(tmp_path, rows, complaint):
    (tmp_path / "refs.csv").write_text(f"field,filter\n{rows}\n")
    with pytest.raises(InputError, match=complaint):
        read_references(tmp_path / "refs.csv", load_telescope("ztf"))


def test_a_long_grid_is_read_as_a_short_one_is(tmp_path):
    rows = [f"{number:06d}\t{number / 30:.5f}  {number / 120 - 40:.5f} 0.1 SE" for number in range(9000, 0, -1)]
    (tmp_path / "long.tess").write_text("\n".join(rows))
    (tmp_path / "short.tess").write_text("\n".join(rows[-50:]))
    long, short = read_fields(tmp_path / "long.tess"), read_fields(tmp_path / "short.tess")
    assert len(long) == 9000
    for column in ("id", "ra_deg", "dec_deg", "grid"):
        assert np.array_equal(getattr(long, column)[:50], getattr(short, column))
    (tmp_path / "long.tess").write_text("\n".join([*rows, "9001 10 95 0.1 SE"]))
    with pytest.raises(InputError, match="row 9001: dec must be"):
        read_fields(tmp_path / "long.tess")


def test_a_converted_profile_is_the_same_telescope_wherever_it_is_moved(config, tmp_path, capsys):
    path = config(new="ha_constraint -2,4")
    expected = list(details(load_telescope(path)))
    assert run(["telescopes", "convert", path, "-o", str(tmp_path / "mine.toml")]) == 0
    assert "assumed that" in capsys.readouterr().err
    moved = tmp_path.rename(tmp_path.with_name(f"{tmp_path.name}-moved"))
    assert list(details(load_telescope(str(moved / "mine.toml")))) == expected


def test_an_infrared_telescope_sees_through_dust_that_stops_an_optical_one(config):
    dusty = blob(ra=84, dec=-4, sigma_deg=1, mpc=60)  # the Orion clouds

    def chance(band):
        path = Path(config("tesselationFile Mine.tess\n", ""))
        path.write_text(path.read_text().replace("filt r", f"filt {band}"))
        result = plan(dusty, telescope=path, objective="coverage", model="-14", max_time="30m")
        assert any("assumed that" in each for each in result.summary["warnings"])
        return result.scores.detection.once / result.scores.imaged

    assert chance("K") > chance("J") > 1.5 * chance("g")
