import base64
import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest

import mrad
from tests import servers

POINTS = 23_000
TIMES = 1_760_000_000 + np.arange(POINTS)
VALUES = (1000 + 50 * mrad.fgn(POINTS, 0.8, 0)).round()
RANGE = {"start": TIMES[0], "end": TIMES[-1], "bin": "1s"}


@pytest.fixture(scope="module")
def server(program, tmp_path_factory):
    flood = VALUES + 400 * (abs(np.arange(POINTS) - 10_000) < 200)
    series = {
        'load{link="a"}': (TIMES, VALUES),
        'load{link="b"}': (TIMES, flood),
        "sent_total": (TIMES, VALUES.cumsum()),
    }
    with servers.prometheus(program, tmp_path_factory.mktemp("prometheus"), series) as running:
        yield running


def test_pages_lose_and_double_no_point(server):
    traffic = mrad.read(server.url, query="load", **RANGE)
    assert traffic.titles == ["load{link=a}", "load{link=b}"]
    np.testing.assert_array_equal(traffic[0].values, VALUES)
    counter = mrad.read(server.url, query="sent_total", **RANGE)[0]
    np.testing.assert_array_equal(counter.values[1:], VALUES[1:])


def test_the_command_and_a_saved_reply(server, cli, tmp_path):
    span = "--from", TIMES[0], "--to", TIMES[-1]
    found = cli("detect", "--prometheus", server.url, "--query", "load", *span, "--json").json
    assert [len(series["events"]) for series in found["series"]] == [0, 1]
    reply = server.get("/api/v1/query_range", query="load", start=TIMES[0], end=TIMES[999], step=1)
    (tmp_path / "reply").write_bytes(reply.content)
    np.testing.assert_array_equal(mrad.read("reply")[0].values, VALUES[:1000])
    assert "parse error" in cli("detect", "--prometheus", server.url, "--query", "load{").err
    assert "no samples" in cli("detect", "--prometheus", server.url, "--query", "absent").err


def test_nan_and_infinity_are_missing(tmp_path):
    values = [[60 * i, v] for i, v in enumerate(["1", "NaN", "+Inf", "2"], 29_000_000)]
    data = {"resultType": "matrix", "result": [{"metric": {}, "values": values}]}
    (tmp_path / "reply").write_text(json.dumps({"status": "success", "data": data}))
    with pytest.warns(mrad.InputWarning, match="infinite"):
        np.testing.assert_array_equal(
            mrad.read(tmp_path / "reply")[0].values, [1, np.nan, np.nan, 2]
        )


@pytest.mark.parametrize(
    ("environment", "login", "header"),
    [
        ({"TOKEN": "s3cret"}, "", "Bearer s3cret"),
        (
            {"USER": "me", "PASSWORD": "s3cret"},
            "",
            f"Basic {base64.b64encode(b'me:s3cret').decode()}",
        ),
        ({}, "me:s3cret@", f"Basic {base64.b64encode(b'me:s3cret').decode()}"),
    ],
)
def test_credentials_are_sent_and_never_shown(cli, monkeypatch, environment, login, header):
    seen = []

    class Refusing(BaseHTTPRequestHandler):
        def do_GET(self):
            seen.append(self.headers["Authorization"])
            self.send_error(401)

    for name, value in environment.items():
        monkeypatch.setenv(f"MRAD_PROMETHEUS_{name}", value)
    with HTTPServer(("127.0.0.1", 0), Refusing) as mock:
        threading.Thread(target=mock.handle_request).start()
        run = cli(
            "detect", "--prometheus", f"http://{login}127.0.0.1:{mock.server_port}", "--query", "up"
        )
    assert (seen, run.status) == ([header], 2)
    assert "MRAD_PROMETHEUS_TOKEN" in run.err
    assert "s3cret" not in run.out + run.err
