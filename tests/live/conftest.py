"""`mrad watch` as a process (`watch`), or in this one on a fake clock (`harness`)."""

import json
import subprocess
import sys

import httpx
import pytest

from tests import servers
from tests.live.clock import FakeClock
from tests.live.harness import Harness
from tests.servers import wait_for

RARE = "--false-alarm-every", "10000000"


class Service:
    def __init__(self, folder, *arguments, prelude="", rare=RARE):
        self.port, self._out = servers.free_port(), folder / "out"
        code = f"{prelude}\nfrom mrad.cli import main\nmain()"
        command = [
            sys.executable,
            "-c",
            code,
            "watch",
            *map(str, arguments),
            *rare,
            f"--metrics={self.port}",
        ]
        with self._out.open("ab") as out:
            self.process = subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=out, cwd=folder, bufsize=0
            )

    def write(self, data):
        self.process.stdin.write(data if isinstance(data, bytes) else "".join(data).encode())

    def alerts(self, count):
        wait_for(lambda: self._out.read_text().count("\n") >= count)
        return [json.loads(line) for line in self._out.read_text().splitlines()]

    def shows(self, line):
        def check():
            assert self.process.poll() is None
            try:
                return (
                    line in httpx.get(f"http://127.0.0.1:{self.port}/metrics", trust_env=False).text
                )
            except httpx.TransportError:
                return False

        return wait_for(check)

    def stop(self):
        self.process.terminate()
        return self.process.wait(60)


@pytest.fixture
def watch(tmp_path):
    started = []
    yield (
        lambda *arguments, **options: (
            started.append(Service(tmp_path, *arguments, **options)) or started[-1]
        )
    )
    for service in started:
        service.process.kill()
        service.process.wait()


@pytest.fixture
def clock():
    fake = FakeClock()
    yield fake
    fake.close()


@pytest.fixture
def harness(clock, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    started = []

    def start(*arguments, rare=RARE):
        started.append(Harness(clock, *arguments, *rare))
        return started[-1]

    yield start
    for service in started:
        service.stop()
