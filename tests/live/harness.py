"""`mrad watch` in this process, on a `FakeClock`."""

import io
import json
import math
from contextlib import ExitStack, redirect_stdout
from queue import Queue
from unittest.mock import patch

import pytest
from prometheus_client import generate_latest

from mrad._base.warnings import collecting
from mrad.cli import main
from mrad.live import startup
from mrad.live.metrics import registry_of
from mrad.live.sources import chunks


def plan_of(*arguments):
    """What the command makes of its arguments."""
    with patch.object(startup, "serve") as serve, pytest.raises(SystemExit) as stopped:
        main(["watch", *map(str, arguments)])
    assert stopped.value.code == 0
    return serve.call_args.args[0]


class Harness:
    """A service that runs while the test waits on `clock`. Its source `-` is fed by `write`."""

    def __init__(self, clock, *arguments):
        self._clock = clock
        self._pipe = Queue()
        self._output = io.StringIO()
        self._said = []
        self._warnings = []
        self._stack = ExitStack()
        self._is_running = True
        assembled = startup.assembled(plan_of(*arguments), self._said.append, clock)
        with redirect_stdout(self._output), patch.object(chunks, "piped", self._piped):
            self.loop = self._stack.enter_context(assembled)
        self.service = self.loop.service
        clock.start(self._run)
        self.settle()

    @property
    def alerts(self):
        return [json.loads(line) for line in self._output.getvalue().splitlines()]

    @property
    def messages(self):
        return "\n".join([*self._said, *map(str, self._warnings)])

    @property
    def metrics(self):
        return generate_latest(registry_of(self.service)).decode()

    def write(self, data):
        """Bytes or lines, which the service has taken when this returns."""
        self._pipe.put(data if isinstance(data, bytes) else "".join(data).encode())
        self.settle()

    def settle(self):
        """Let the service do all that needs no more than a moment."""
        self._clock.sleep(0.01)

    def finish(self):
        """Close the pipe, and wait until the service has ended by itself."""
        self._pipe.put(None)
        assert self._clock.until(lambda: not self._is_running, 3600), "the service goes on"
        return self

    def stop(self):
        """As SIGTERM does."""
        self.loop.stop.set()
        assert self._clock.until(lambda: not self._is_running, 60), "the service goes on"
        return self

    def _piped(self):
        return iter(lambda: self._clock.get(self._pipe, math.inf), None)

    def _run(self):
        try:
            with self._stack, collecting() as self._warnings:
                self.loop.run()
        finally:
            self._is_running = False
