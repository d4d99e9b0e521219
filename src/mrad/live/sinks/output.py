"""Standard output, which may be closed, full, or read by nobody."""

import json
import os
import sys

from mrad.live.sinks.sink import Record, Sink, Undelivered
from mrad.live.wall_clock import WallClock


class Output(Sink):
    """A line of JSON for each alert."""

    alerts = True

    def __init__(self, wall: WallClock) -> None:
        super().__init__("stdout", "standard output", wall)
        self._stream = sys.stdout

    def deliver(self, record: Record) -> None:
        line = (json.dumps(record, allow_nan=False) + "\n").encode()
        try:
            descriptor = self._stream.fileno()
        except (OSError, ValueError, AttributeError):
            if not self._stream or self._stream.closed:
                raise Undelivered("is closed", final=True) from None
            self._stream.write(line.decode())
            return
        try:
            # Unlike a buffered write, one that blocks holds no lock that the exit needs.
            while line:
                line = line[os.write(descriptor, line) :]
        except OSError as error:
            raise Undelivered(
                f"cannot be written ({error.strerror})", not isinstance(error, BlockingIOError)
            ) from None
