"""Who may see the page, and who may change anything through it."""

import hashlib
import hmac
import ipaddress
import os
import socket
from urllib.parse import urlsplit

from starlette.requests import Request

from mrad._base.errors import ParameterError
from mrad._base.sockets import is_loopback

TOKEN, COOKIE, SHORTEST_TOKEN = "MRAD_WEB_TOKEN", "mrad", 8
HEADERS = {
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data: blob:; frame-ancestors 'none'; base-uri 'none'; form-action 'self'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
}


class Guard:
    """For a page on `host`, which people may also reach by the `url` of a proxy."""

    def __init__(self, host: str, url: str | None) -> None:
        self._token, self._local = os.environ.get(TOKEN, "").strip(), is_loopback(host)
        if not self._local and len(self._token) < SHORTEST_TOKEN:
            raise ParameterError(
                f"the page would be open to the network; set {TOKEN} to a secret of at least "
                f"{SHORTEST_TOKEN} characters, or give --web a port alone"
            )
        self._public = urlsplit(url or "").netloc
        self._names = {"localhost", host, urlsplit(url or "").hostname} | (
            set()
            if self._local
            else {socket.gethostname().lower(), socket.gethostname().lower().partition(".")[0]}
        )
        self.cookie = hashlib.sha256(f"cookie {self._token}".encode()).hexdigest()

    def knows_host(self, request: Request) -> bool:
        """Another site's name may be pointed at this address, and must not reach the page so."""
        try:
            name = urlsplit(f"//{request.headers.get('host', '')}").hostname or ""
            return name in self._names or ipaddress.ip_address(name).is_loopback or not self._local
        except ValueError:
            return False

    def is_same_site(self, request: Request) -> bool:
        origin, site = request.headers.get("origin"), request.headers.get("sec-fetch-site", "none")
        own = origin is None or origin.partition("://")[2] in {
            request.headers.get("host"),
            self._public or None,
        }
        return own and site in ("same-origin", "none")

    def admits(self, request: Request) -> bool:
        offered = request.headers.get("authorization", "").removeprefix("Bearer ")
        return (
            not self._token
            or self.is_token(offered)
            or hmac.compare_digest(request.cookies.get(COOKIE, "").encode(), self.cookie.encode())
        )

    def is_token(self, offered: str) -> bool:
        return hmac.compare_digest(offered.encode(), self._token.encode())
