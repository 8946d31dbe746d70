"""What requests would do differently if it were left to itself."""

import gzip
import math
import threading

import pytest
from alert_support import Server, loopback_only

from mushroom_plan.errors import InputError
from mushroom_plan.util import download


@pytest.fixture
def server(monkeypatch, tmp_path):
    for name, value in loopback_only(tmp_path / "cache").items():
        monkeypatch.setenv(name, value)
    with Server({"/map": b"content"}) as server:
        yield server


def content(url):
    with download.fetched(url, math.inf) as path:
        return path.read_bytes()


def test_a_redirect_is_followed_without_waiting_for_its_body_but_not_for_ever(server):
    def moved(request):
        request.reply(302, b"", {"Location": "map", "Content-Length": 10**9})
        over.wait()

    over = threading.Event()
    server.routes |= {"/moved": moved, "/loop": lambda request: (302, b"", {"Location": "/loop"})}
    assert content(server.url + "/moved") == b"content"
    over.set()
    with pytest.raises(InputError, match="redirects more than 5 times"):
        content(server.url + "/loop")


def test_the_size_cap_holds_for_a_compressed_reply(server, monkeypatch):
    monkeypatch.setattr(download, "MAX_BYTES", 1 << 20)
    for size in (1000, 3 << 20):
        server.routes[f"/{size}"] = lambda request, size=size: (
            200,
            gzip.compress(bytes(size)),
            {"Content-Encoding": "gzip"},
        )
    assert content(f"{server.url}/1000") == bytes(1000)
    with pytest.raises(InputError, match="larger than the limit"):
        content(f"{server.url}/{3 << 20}")


def test_a_password_in_netrc_does_not_replace_a_token(server, monkeypatch, tmp_path):
    (tmp_path / "netrc").write_text("machine 127.0.0.1 login me password secret\n")
    monkeypatch.setenv("NETRC", str(tmp_path / "netrc"))
    with download.one_request("GET", server.url + "/map", {"Authorization": "Bearer token"}, 60):
        assert server.requests[0].headers["Authorization"] == "Bearer token"


def test_a_server_that_is_gone_is_named_in_a_few_words(monkeypatch, server):
    monkeypatch.setattr(download, "RETRY_AFTER_S", ())
    with Server() as gone:
        pass
    with pytest.raises(download.Unavailable, match="/map: Connection refused; check the network"):
        content(gone.url + "/map?key=secret")
