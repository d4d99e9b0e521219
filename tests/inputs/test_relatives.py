"""Prometheus's relatives, as a server on loopback that wants what they want."""

import json
import ssl
import subprocess
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

import mrad

VALUES = [[1_772_445_600 + 60 * i, "7"] for i in range(9)]
REPLY = {
    "status": "success",
    "data": {"resultType": "matrix", "result": [{"metric": {}, "values": VALUES}]},
}
ASKED = {"query": "up", "start": 1_772_445_600, "end": 1_772_446_600, "bin": "1m"}


@contextmanager
def server(answer, context=None):
    """`answer` gives the status and headers for a request."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            status, headers = answer(self)
            self.send_response(status)
            for name, value in headers.items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(json.dumps(REPLY).encode())

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as running:
        if context:
            running.socket = context.wrap_socket(running.socket, server_side=True)
        threading.Thread(target=running.serve_forever, daemon=True).start()
        yield f"http{'s' * bool(context)}://127.0.0.1:{running.server_port}"
        running.shutdown()


def test_a_tenant_is_asked_for_and_a_busy_server_is_asked_again():
    busy = [429, 503]

    def answer(request):
        if request.headers["X-Scope-OrgID"] != "lab":
            return 401, {}
        return (busy.pop(), {"Retry-After": "0"}) if busy else (200, {})

    with server(answer) as url:
        with pytest.raises(mrad.InputError, match="--header 'X-Scope-OrgID: TENANT'"):
            mrad.read(url, **ASKED)
        assert mrad.read(url, header="X-Scope-OrgID: lab", **ASKED)[0].values.sum() == 63


def test_a_redirect_is_followed_and_another_server_gets_no_secret():
    seen = []
    with server(lambda request: seen.append(request.headers["X-Key"]) or (200, {})) as other:

        def answer(request):
            seen.append(request.headers["X-Key"])
            return 302, {
                "Location": (other if "/moved" in request.path else "/moved") + request.path
            }

        with server(answer) as url:
            assert len(mrad.read(url, header="X-Key: secret", **ASKED)[0]) == 9
    assert seen == ["secret", "secret", None]


def test_a_private_ca(program, tmp_path):
    key, certificate = tmp_path / "key", tmp_path / "certificate"
    words = "req -x509 -newkey rsa:2048 -nodes -subj /CN=lab -addext subjectAltName=IP:127.0.0.1"
    subprocess.run(
        [program("openssl"), *words.split(), "-keyout", key, "-out", certificate],
        check=True,
        capture_output=True,
    )
    (context := ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)).load_cert_chain(certificate, key)
    with server(lambda _: (200, {}), context) as url:
        with pytest.raises(mrad.InputError, match="--ca-file"):
            mrad.read(url, **ASKED)
        assert len(mrad.read(url, ca_file=str(certificate), **ASKED)[0]) == 9


def test_partial_replies_and_histograms_are_told(tmp_path):
    (tmp_path / "a").write_text(json.dumps(REPLY | {"isPartial": True}))
    with pytest.warns(mrad.InputWarning, match="partial"):
        mrad.read(tmp_path / "a")
    (tmp_path / "a").write_text(json.dumps(REPLY).replace('"values"', '"histograms"'))
    with pytest.raises(mrad.InputError, match="native histograms"):
        mrad.read(tmp_path / "a")
