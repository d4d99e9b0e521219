"""Posting JSON over HTTP."""

from typing import Any

import httpx

from mrad._base.errors import ParameterError
from mrad._base.http import is_url, open_client, shown
from mrad.live.sinks.sink import Record, Sink, Undelivered
from mrad.live.wall_clock import WallClock

# In seconds: to connect, and to be answered.
CONNECT = 10.0
PATIENCE = 60.0
# The receiver will never take this record, so it must not block those behind it.
REFUSED = (400, 413, 415, 422)


class Poster(Sink):
    def __init__(self, name: str, url: str, wall: WallClock) -> None:
        if not is_url(url):
            raise ParameterError(f"--{name} needs a URL that begins with http:// or https://")
        super().__init__(name, f"the {name} at {shown(url)}", wall)
        self.url = url
        self._client: httpx.Client | None = None

    def request(self, url: str, body: Any = None) -> httpx.Response:
        """A POST, or a GET if there is no `body`."""
        try:
            self._client = self._client or open_client(self.url, CONNECT)
            timeout = httpx.Timeout(CONNECT, read=PATIENCE)
            reply = self._client.request(
                "GET" if body is None else "POST", url, json=body, timeout=timeout
            )
        except httpx.ReadTimeout:
            # It has the record, and sending it again would only repeat it.
            raise Undelivered(
                f"took an alert, and did not answer in {PATIENCE:g} s", True
            ) from None
        except (httpx.HTTPError, httpx.InvalidURL, UnicodeError) as error:
            raise Undelivered(f"cannot be reached ({type(error).__name__})") from None
        if not reply.is_success:
            raise Undelivered(f"answers {reply.status_code}", reply.status_code in REFUSED)
        return reply


class Webhook(Poster):
    """Posts each alert's JSON."""

    alerts = True

    def __init__(self, url: str, wall: WallClock) -> None:
        super().__init__("webhook", url, wall)

    def deliver(self, record: Record) -> None:
        self.request(self.url, record)
