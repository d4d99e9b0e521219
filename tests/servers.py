"""Real servers on loopback, for the length of a test."""

import json
import socket
import subprocess
import threading
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_for(condition, seconds=60):
    """The condition's first true value. The deadline only turns a hang into a failure."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)
    return value


class Server:
    """Prometheus or Alertmanager. It can be stopped, and started again on the same port."""

    def __init__(self, *command):
        address = f"127.0.0.1:{free_port()}"
        self.url, self._command = f"http://{address}", [*command, f"--web.listen-address={address}"]

    def start(self):
        self._process = subprocess.Popen(self._command, stderr=subprocess.DEVNULL)
        wait_for(self._ready)
        return self

    def stop(self, *_):
        self._process.terminate()
        self._process.wait()

    __enter__, __exit__ = start, stop

    def get(self, path, **parameters):
        return httpx.get(self.url + path, params=parameters, trust_env=False)

    def _ready(self):
        assert self._process.poll() is None, f"{self._command[0]} stopped"
        try:
            return self.get("/-/ready").is_success
        except httpx.TransportError:
            return False


def prometheus(program, folder, series, config="global: {}"):
    """A server whose history holds `series`: for each selector, its times and values."""
    lines = [
        f"{name} {v} {t}" for name, points in series.items() for t, v in zip(*points, strict=True)
    ]
    (folder / "history").write_text("\n".join([*lines, "# EOF\n"]))
    (folder / "prometheus.yml").write_text(config)
    backfill = ["tsdb", "create-blocks-from", "openmetrics", folder / "history", folder / "tsdb"]
    subprocess.run([program("promtool"), *backfill], capture_output=True, check=True)
    paths = f"--config.file={folder}/prometheus.yml", f"--storage.tsdb.path={folder}/tsdb"
    return Server(program("prometheus"), *paths, "--storage.tsdb.retention.time=10y")


@contextmanager
def receiver(answer=lambda body: 200, port=0):
    """Takes JSON by POST. Gives its URL, and the bodies for which `answer` gave a success."""
    bodies = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            status = answer(body)
            bodies.extend([body] * (status < 300))
            self.send_response(status)
            self.end_headers()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", port), Handler) as running:
        # Shutting down takes as long as the interval of its polls.
        threading.Thread(target=running.serve_forever, args=[0.01], daemon=True).start()
        yield f"http://127.0.0.1:{running.server_port}/", bodies
        running.shutdown()


def alertmanager(program, folder, route="{receiver: none}", receivers="[{name: none}]"):
    (folder / "am.yml").write_text(f"{{route: {route}, receivers: {receivers}}}")
    paths = f"--config.file={folder}/am.yml", f"--storage.path={folder}/am"
    return Server(program("prometheus-alertmanager"), *paths, "--cluster.listen-address=")
