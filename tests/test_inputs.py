import json
import os
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
from alert_support import (
    EVENT_S,
    Server,
    as_avro,
    as_json,
    fits_bytes,
    gcn,
    igwn,
    igwn_record,
    loopback_only,
    voevent,
)
from support import DEMO, tooplan

from mushroom_plan.errors import InputError
from mushroom_plan.notices.inputs import load_skymap
from mushroom_plan.sky.sources import draw_sources
from mushroom_plan.sky.sphere import lonlat_deg
from mushroom_plan.util import download

FILES = "/api/superevents/S240310a/files/"


@pytest.fixture(autouse=True)
def server(monkeypatch, tmp_path):
    with Server({"/map.fits": fits_bytes()}) as server:
        for name, value in loopback_only(tmp_path / "cache", server.url + "/api").items():
            monkeypatch.setenv(name, value)
        monkeypatch.setattr(download, "RETRY_AFTER_S", (0, 0))
        yield server


def ra_of(source):
    return round(lonlat_deg(draw_sources(load_skymap(source), 2000).xyz.mean(axis=0))[0])


def saved(tmp_path, data):
    (path := tmp_path / "alert").write_bytes(data)
    return path


def publish(server, files):
    server.routes |= {FILES + name: data for name, data in files.items()}
    server.routes[FILES] = json.dumps(dict.fromkeys(files, "link")).encode()


def test_a_fits_file_loads_nothing_for_downloads_or_alerts():
    code = f"import sys, mushroom_plan.notices.inputs as m; m.load_skymap({str(DEMO)!r}); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "mushroom_plan.sky.read" in loaded
    assert not {"http.client", "fastavro", "mushroom_plan.notices.read", "mushroom_plan.util.download"} & set(loaded)


def test_a_url_is_fetched_once_and_then_revalidated(server):
    server.routes["/map.fits?key=secret"] = lambda request: (
        (304, b"") if request.headers["If-None-Match"] == "v1" else (200, fits_bytes(), {"ETag": "v1"})
    )
    first, second = (load_skymap(server.url + "/map.fits?key=secret") for _ in range(2))
    assert first.checksum == second.checksum and first.origin == server.url + "/map.fits"
    assert [request.headers["If-None-Match"] for request in server.requests] == [None, "v1"]


def test_a_changed_file_replaces_the_cached_one_which_serves_when_the_server_is_down(server):
    assert ra_of(url := server.url + "/map.fits") == 170
    server.routes["/map.fits"] = fits_bytes(ra=150)
    assert ra_of(url) == 150
    server.routes["/map.fits"] = lambda request: (503, b"")
    assert ra_of(url) == 150 and "may be out of date" in load_skymap(url).notes[0]


def test_passing_faults_are_retried_three_times_and_lasting_ones_not_at_all(server):
    replies = [(503, b""), (200, fits_bytes()[:3000], {"Content-Length": len(fits_bytes())}), (200, fits_bytes())]
    server.routes |= {"/flaky": lambda request: replies.pop(0), "/down": lambda request: (502, b"")}
    assert ra_of(server.url + "/flaky") == 170
    for path, cause in (("/down", "502 Bad Gateway"), ("/missing", "404 Not Found")):
        with pytest.raises(InputError, match=cause):
            load_skymap(server.url + path)
    assert server.paths == ["/flaky"] * 3 + ["/down"] * 3 + ["/missing"]


@pytest.mark.parametrize("drips", [False, True])
def test_a_silent_or_dripping_server_is_left_at_the_deadline(server, drips):
    def stall(request):
        request.reply(200, b"", {"Content-Length": 10**6})
        while not over.wait(0.01):
            request.wfile.write(b" " * drips)

    over, server.routes["/slow"] = threading.Event(), stall
    with pytest.raises(InputError, match="timed out; raise --time-limit"):
        load_skymap(server.url + "/slow", time.monotonic() + 0.3)
    over.set()


@pytest.mark.parametrize("length", [None, 10**12])
def test_the_size_cap_holds_whatever_the_server_promises(server, monkeypatch, tmp_path, length):
    monkeypatch.setattr(download, "MAX_BYTES", 1 << 20)
    server.routes["/big"] = lambda request: (200, bytes(3 << 20), {"Content-Length": length})
    with pytest.raises(InputError, match="larger than the limit of 1 MiB"):
        load_skymap(server.url + "/big")
    assert not [path for path in (tmp_path / "cache").rglob("*") if path.is_file()]


def test_the_cache_is_bounded_and_optional(server, monkeypatch, tmp_path):
    monkeypatch.setattr(download, "CACHE_BYTES", 2.5 * len(fits_bytes()))
    for number in range(6):
        server.routes[f"/{number}.fits"] = fits_bytes()
        load_skymap(f"{server.url}/{number}.fits")
    assert len(kept := [path.name for path in (tmp_path / "cache").rglob("*.fits")]) == 3 and "5.fits" in kept
    monkeypatch.setenv("TOOPLAN_CACHE", str(saved(tmp_path, b"a file, not a folder")))
    assert ra_of(server.url + "/map.fits") == 170


def test_a_login_page_is_named_as_such_and_not_remembered(server):
    url = server.url + FILES + "map.fits,0"
    publish(server, {"map.fits,0": b"<!DOCTYPE html><html>Log in</html>"})
    with pytest.raises(InputError, match=f"^{url} is a web page"):
        load_skymap(url)
    publish(server, {"map.fits,0": fits_bytes()})
    assert ra_of(url) == 170


def test_a_gracedb_id_takes_the_last_alert_and_notices_a_retraction(server):
    old = igwn(skymap=fits_bytes(ra=100))
    files = {"bayestar.multiorder.fits,0": fits_bytes(ra=110), "bayestar.multiorder.fits,1": fits_bytes(ra=120)}
    publish(server, files)
    assert ra_of("S240310a") == 120
    files |= {"S240310a-9-Update.xml,0": b"", "S240310a-10-Update.xml,0": voevent(server.url + "/map.fits")}
    publish(server, files)
    assert ra_of("S240310a") == 170
    files |= {f"S240310a-{name}": old for name in ("preliminary.json,11", "initial.json,0", "update.json,9")}
    publish(server, files := files | {"S240310a-update.json,10": igwn(skymap=fits_bytes(ra=150))})
    assert ra_of("S240310a") == ra_of("s240310A") == 150
    assert server.paths.count(FILES + "S240310a-update.json,10") == 1
    for name in ("S240310a-retraction.json", "S240310a-4-Retraction.xml,0"):
        publish(server, files | {name: b""})
        with pytest.raises(InputError, match="S240310a was retracted"):
            load_skymap("S240310a")


def test_gracedb_out_of_reach_warns_that_a_retraction_may_be_missed(server):
    publish(server, {"S240310a-initial.json,0": igwn()})
    load_skymap("S240310a")
    server.routes[FILES] = lambda request: (503, b"")
    assert "may have been updated or retracted" in load_skymap("S240310a").notes[1]


def test_the_command_plans_a_gracedb_id_beside_a_folder_of_that_name(server, tmp_path):
    publish(server, {"S240310a-initial.json,0": igwn()})
    (tmp_path / "S240310a").mkdir()
    run = tooplan("S240310a", "--strategy", "greedy", "--no-report", "--json", cwd=tmp_path, env=os.environ)
    summary = json.loads(run.stdout)
    assert summary["event"] == "S240310a" and summary["skymap"].endswith("initial.json,0") and summary["exposures"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_every_format_of_alert_gives_the_map_with_its_name_and_time(server, tmp_path, encoding):
    texts = [
        b"\r\n" + igwn(),
        voevent(server.url + "/map.fits"),
        gcn(id="S240310a", mission="S", healpix_file=fits_bytes()),
    ]
    plain = load_skymap(saved(tmp_path, fits_bytes()))
    for data in (as_avro(igwn_record()), *(text.decode().encode(encoding) for text in texts)):
        skymap = load_skymap(saved(tmp_path, data))
        assert (skymap.name, skymap.event_s, skymap.checksum) == ("S240310a", EVENT_S, plain.checksum)


def test_the_combined_map_is_preferred_unless_it_is_broken(tmp_path):
    for combined, ra in ((fits_bytes(ra=150), 150), (b"junk", 170)):
        path = saved(tmp_path, as_json(igwn_record() | {"external_coinc": {"combined_skymap": combined}}))
        assert ra_of(path) == ra and len(load_skymap(path).notes) == 1


def test_a_position_serves_when_the_linked_map_is_corrupt(server, tmp_path):
    server.routes["/map.fits.gz"] = b"\x1f\x8b" + bytes(100)
    assert ra_of(saved(tmp_path, gcn(healpix_url=server.url + "/map.fits.gz"))) == 170


def test_a_link_in_an_alert_leads_only_to_allowed_hosts(server, tmp_path, monkeypatch):
    with Server({"/map.fits": fits_bytes(ra=150)}) as other:
        server.routes["/away"] = lambda request: (302, b"", {"Location": other.url + "/map.fits"})
        for url in (other.url + "/map.fits", server.url + "/away", f"http://{server.host}@{other.host}/map.fits"):
            with pytest.raises(InputError, match=r"not an allowed host|not a plain http"):
                load_skymap(saved(tmp_path, voevent(url)))
        assert ra_of(saved(tmp_path, gcn(healpix_url=other.url + "/map.fits"))) == 170  # its position serves instead
        assert not other.requests
        monkeypatch.setenv("TOOPLAN_ALLOWED_HOSTS", other.host)
        assert ra_of(saved(tmp_path, voevent(server.url + "/away"))) == 150
    for local in (DEMO, DEMO.as_uri()):
        with pytest.raises(InputError, match="not a URL"):
            load_skymap(saved(tmp_path, voevent(local)))


@pytest.mark.parametrize(
    "text",
    ["197.45,-23.38,0.5", "197.45 −23.38 30 arcmin", "13:09:48,-23:22:48,30'", "13h09m48s, -23d22m48s, 1800arcsec"],
)
def test_positions_as_people_type_them(text):
    skymap = load_skymap(text)
    assert skymap.name == "RA197.45-23.38" and skymap.area_deg2() == pytest.approx(np.pi / 4, rel=0.01)


@pytest.mark.parametrize(("ra", "dec", "radius"), [(0, 0, 1 / 3600), (359.9, -0.2, 0.05), (10, 90, 3), (200, -60, 100)])
def test_the_radius_holds_nine_tenths_of_the_probability(ra, dec, radius):
    import healpy

    xyz = np.transpose(healpy.pix2vec(2**29, draw_sources(load_skymap(f"{ra},{dec},{radius}")).index, nest=True))
    chord = np.linalg.norm(xyz - healpy.ang2vec(ra, dec, lonlat=True), axis=1)
    assert np.mean(chord < 2 * np.sin(np.radians(radius) / 2)) == pytest.approx(0.9, abs=0.005)


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("197.45,-23.38", "error radius"),
        ("197,45,-23,38,0,5", "too many parts"),
        ("197,-95,1", "declination"),
        ("13:70:00,5,1", "not an angle"),
        ("missing.fits", "cannot read missing.fits"),
        ("GW170817", "give the GraceDB id"),
        ("S240310zz", "404"),
        ("ftp://127.0.0.1/map.fits", "not a plain http"),
        ("http://127.0.0.1:x/", "not a valid URL"),
    ],
)
def test_mistakes_name_their_cause(source, cause):
    with pytest.raises(InputError, match=cause):
        load_skymap(source)
