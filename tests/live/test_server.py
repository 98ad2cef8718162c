"""Whom the live page's server answers, and with what."""

import http.client
import re
from contextlib import ExitStack, closing

import aiohttp
import pytest

from sdr_link.report.live.controls import Controls, Slider
from sdr_link.report.live.server import MAX_MESSAGE_BYTES, MAX_PAGES, LiveServer
from viewer import Viewer


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr("sdr_link.report.live.server._PATIENCE_S", 0.05)


@pytest.fixture
def server():
    with LiveServer(0) as server:
        sliders = [Slider("gain_db", "Gain", -10, 10, 0.5), Slider("mode", "Mode", 0, 3, 1)]
        server.controls = Controls(sliders, {"gain_db": 0, "mode": 0})
        yield server


def get(server, path, **headers):
    with closing(http.client.HTTPConnection("127.0.0.1", server.port, timeout=60)) as connection:
        connection.request("GET", path, headers=headers)
        response = connection.getresponse()
        return response.status, response.headers, response.read()


def test_the_page_needs_nothing_from_elsewhere(server):
    wanted, fetched = {"/"}, set()
    while path := next(iter(wanted - fetched), None):
        status, headers, body = get(server, path)
        fetched.add(path)
        assert status == 200 and "default-src 'none'; script-src 'self';" in headers["Content-Security-Policy"]
        assert "innerHTML" not in body.decode()
        wanted |= {f"/{name}" for name in re.findall(r'(?:href=|src=|from )"(?:\./)?([^"]+)"', body.decode())}
    assert {"/style.css", "/main.js", "/plot.js"} < fetched


def test_it_listens_on_one_address_under_two_names(server):
    assert server._runner.addresses == [("127.0.0.1", server.port)]
    assert get(server, "/", Host=f"localhost:{server.port}")[0] == 200


@pytest.mark.parametrize(
    ("header", "value"),
    [
        ("Host", "example.invalid:{port}"),
        ("Host", "127.0.0.1:1"),
        ("Host", "127.0.0.1:{port}.example.invalid"),
        ("Origin", "http://example.invalid"),
        ("Origin", "http://127.0.0.1:1"),
        ("Origin", "null"),
    ],
)
def test_another_host_or_origin_is_refused(server, header, value):
    headers = {header: value.format(port=server.port)}
    assert get(server, "/", **headers)[0] == 403
    with pytest.raises(aiohttp.WSServerHandshakeError, match="403"), Viewer(server.url, **headers):
        pass


@pytest.mark.parametrize("path", ["/../server.py", "/%2e%2e/server.py", "/page.html", "/received/2", "/received/../x"])
def test_no_other_file_is_served(server, path):
    assert get(server, path)[0] == 404


def test_a_received_file_is_only_ever_a_download(server, tmp_path):
    (page := tmp_path / "é ;.html").write_text("<script>alert(1)</script>")
    (link := tmp_path / "link").symlink_to(page)
    server.downloads = {1: page, 2: link, 3: tmp_path / "gone"}
    status, headers, body = get(server, "/received/1")
    assert (status, body, headers["Content-Type"]) == (200, page.read_bytes(), "application/octet-stream")
    assert headers["Content-Disposition"] == "attachment; filename*=UTF-8''%C3%A9%20%3B.html"
    assert "sandbox" in headers["Content-Security-Policy"] and headers["X-Content-Type-Options"] == "nosniff"
    assert [get(server, f"/received/{number}")[0] for number in (2, 3)] == [404, 404]


def test_a_slider_moves(server):
    with Viewer(server.url, Origin=server.url.rstrip("/")) as viewer:
        assert viewer.say('{"gain_db": -9.5}')["values"] == server.controls.values == {"gain_db": -9.5, "mode": 0}


@pytest.mark.parametrize(
    "message",
    [
        *(f'{{"mode": 1, "gain_db": {value}}}' for value in (10.5, 0.2, "NaN", "1e999", '"1"', "true", "null", [1])),
        '{"tx_gain_db": 0}',
        "[]",
        "gain",
        "[" * MAX_MESSAGE_BYTES,
        '{"mode": 1}' + " " * MAX_MESSAGE_BYTES,
    ],
    ids=lambda message: message[:30],
)
def test_a_bad_message_changes_nothing(server, message):
    with Viewer(server.url) as viewer:
        assert viewer.say(message) is None
        assert viewer.socket.close_code in (1008, 1009)
    assert server.controls.values == {"gain_db": 0, "mode": 0}


def test_a_page_that_stalls_gets_only_the_newest(server):
    server.publish(frame=0, setup="once")
    with Viewer(server.url) as viewer:
        assert viewer.say("{}").keys() == {"frame", "setup", "values"}
        for number in range(1, 1001):
            server.publish(frame=number)
            server.tick()
        assert viewer.say("{}") == {"frame": 1000}


def test_pages_are_limited_and_stalled_ones_do_not_hold_up_the_end():
    with ExitStack() as viewers, LiveServer(0) as server:
        for _ in range(MAX_PAGES):
            viewers.enter_context(Viewer(server.url))
        with pytest.raises(aiohttp.WSServerHandshakeError, match="503"), Viewer(server.url):
            pass
    with LiveServer(server.port) as again:
        assert get(again, "/")[0] == 200
