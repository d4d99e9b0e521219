"""Real servers on loopback, for the length of a test."""

import socket
import subprocess
import time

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
