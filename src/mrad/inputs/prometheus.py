"""Prometheus: a saved `query_range` reply, or a server and a query."""

import json
import os
import re
import time
from email.utils import mktime_tz, parsedate_tz
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from mrad._base.errors import InputError, ParameterError, UnnamedInputError
from mrad._base.http import open_client, parse_headers
from mrad._base.units import NANOSECONDS, WEEK
from mrad._base.warnings import warn
from mrad.inputs.binning.widths import choose_width
from mrad.inputs.limits import check_series
from mrad.inputs.options import Options
from mrad.inputs.samples import Samples, Sheet
from mrad.inputs.tables.times import bounds
from mrad.series.grid import check_bins

if TYPE_CHECKING:
    import httpx

# A server refuses more than 11,000 points a series.
PAGE = 10_000
DEFAULT_RANGE = WEEK * NANOSECONDS
# The usual scrape interval. A finer step only repeats samples.
SCRAPE = 15 * NANOSECONDS
TIMEOUT = 120
MILLISECOND = 10**6
TOKEN = "MRAD_PROMETHEUS_TOKEN"
USER = "MRAD_PROMETHEUS_USER"
PASSWORD = "MRAD_PROMETHEUS_PASSWORD"
HEADERS = "MRAD_PROMETHEUS_HEADERS"
# These answers are tried again, after as long as the server asks or else a wait that doubles.
BUSY = (429, 502, 503)
RETRIES = 4
FIRST_WAIT = 0.5
MOST_WAIT = 30
MOST_REDIRECTS = 8
# Its Date header is in whole seconds, so a smaller difference says nothing.
CLOCK_ERROR = 3 * NANOSECONDS

Points = dict[tuple[tuple[str, str], ...], list[Any]]


class Wall(Protocol):
    """The module `time`, or the clock that a service is given."""

    def time_ns(self) -> int: ...
    def monotonic(self) -> float: ...
    def sleep(self, seconds: float, /) -> None: ...


class Unreachable(UnnamedInputError):
    """The server may answer if it is asked again."""


def is_reply(head: bytes) -> bool:
    text = head.replace(b"\0", b"")
    return bool(
        re.match(rb"[^\w\[]*\{", text)
        and re.search(rb'"(resultType|errorType|metric)"\s*:\s*["{]', text)
    ) and (b'"result"' in text or b'"errorType"' in text)


def read_reply(text: str, options: Options) -> Sheet:
    try:
        points = _points(json.loads(text))
    except (ValueError, RecursionError) as error:
        if isinstance(error, InputError):
            raise
        raise UnnamedInputError(f"is not valid JSON: {error}") from None
    return _sheet(points, options, bounds(options, options.timezone or "UTC", False))


def read_server(url: str, options: Options) -> Sheet:
    if not options.query:
        raise ParameterError(
            "a Prometheus server needs --query, such as "
            "'rate(node_network_receive_bytes_total[5m])'"
        )
    start, end = bounds(options, options.timezone or "UTC", False)
    end = time.time_ns() if options.end is None else end
    start = end - DEFAULT_RANGE if options.start is None else start
    step = options.step or choose_width(end - start, 10**18, SCRAPE, split=True)
    check_bins(end - start, step)
    with Server(url, options) as server:
        points = server.query_range(options.query, -(-start // step) * step, end, step)
    return _sheet(points, options, (start, end + 1))


class Server:
    """Credentials come from the environment, and appear in no message.

    A server that says it is busy is asked again up to `retries` times.
    """

    def __init__(
        self,
        url: str,
        options: Options,
        timeout: float = TIMEOUT,
        retries: int = RETRIES,
        wall: Wall = time,
    ) -> None:
        token = os.environ.get(TOKEN, "").strip()
        user = os.environ.get(USER)
        if not (token.isascii() and token.isprintable()):
            raise ParameterError(f"{TOKEN} holds a character that no token has")
        self._url = url.rstrip("/").removesuffix("/api/v1/query_range") + "/api/v1/"
        self._headers = parse_headers([*os.environ.get(HEADERS, "").splitlines(), *options.headers])
        self._headers |= {"Authorization": f"Bearer {token}"} if token else {}
        self._auth = (user, os.environ.get(PASSWORD, "")) if user and not token else None
        self._client = open_client(url, timeout, options.ca_file)
        self._retries = retries
        self._wall = wall
        # The time of its last reply, by its own clock and by our monotonic one.
        self._dated: tuple[int, float] | None = None

    def __enter__(self) -> "Server":
        return self

    def __exit__(self, *_: object) -> None:
        self._client.close()

    def now(self) -> int:
        """By the server's clock if ours is far from it, since a query is in the server's time."""
        ours = self._wall.time_ns()
        if not self._dated:
            return ours
        theirs = self._dated[0] + round((self._wall.monotonic() - self._dated[1]) * NANOSECONDS)
        return theirs if abs(ours - theirs) > CLOCK_ERROR else ours

    def type_of(self, name: str) -> str:
        """Such as "counter" or "gauge", as its target declares it; else "unknown"."""
        family = re.sub("_(count|sum|bucket)$", "", name)
        for asked in dict.fromkeys((name, family)):
            try:
                kind = self._get({"metric": asked}, "metadata")["data"][asked][0]["type"]
            except (InputError, LookupError, TypeError):
                continue
            return "counter" if asked != name and kind in ("histogram", "summary") else kind
        return "unknown"

    def query_range(self, query: str, start: int, end: int, step: int) -> Points:
        """The points at `start`, `start + step`, ... up to and including `end`, by label set."""
        if step % MILLISECOND:
            raise ParameterError("Prometheus needs a --bin that is a whole number of milliseconds")
        points: Points = {}
        for first in range(start, end + 1, PAGE * step):
            last = min(first + (PAGE - 1) * step, end)
            span = {
                "start": _seconds(first),
                "end": _seconds(last),
                "step": f"{step // MILLISECOND}ms",
            }
            for labels, values in _points(self._get({"query": query, **span})).items():
                points.setdefault(labels, []).extend(values)
            check_series(len(points), (end - start) // step + 1)
        return points

    def _fetch(self, parameters: dict[str, str], route: str) -> "httpx.Response":
        """Redirects are followed, but headers and credentials stay with the host they are for."""
        import httpx

        url = httpx.URL(self._url + route).copy_merge_params(parameters)
        home = httpx.URL(self._url)
        for _ in range(MOST_REDIRECTS):
            own = (
                url.host == home.host
                and (url.port == home.port or url.scheme != home.scheme)
                and url.scheme >= home.scheme
            )
            reply = self._client.get(
                url,
                headers=self._headers if own else None,
                auth=self._auth if own and self._auth else httpx.USE_CLIENT_DEFAULT,
            )
            if not reply.next_request:
                return reply
            url = reply.next_request.url
            url = url if url.query else url.copy_merge_params(parameters)
        raise UnnamedInputError("redirects again and again; check the address")

    def _get(self, parameters: dict[str, str], route: str = "query_range") -> Any:
        import httpx

        try:
            reply = self._fetch(parameters, route)
            for attempt in range(self._retries):
                if reply.status_code not in BUSY:
                    break
                asked = reply.headers.get("Retry-After", "")
                self._wall.sleep(
                    min(int(asked) if asked.isdecimal() else FIRST_WAIT * 2**attempt, MOST_WAIT)
                )
                reply = self._fetch(parameters, route)
        except (httpx.HTTPError, httpx.InvalidURL, UnicodeError) as error:
            if "CERTIFICATE_VERIFY_FAILED" in str(error):
                raise UnnamedInputError(
                    "has a certificate that is not trusted; name its CA with --ca-file"
                ) from None
            cause = error if isinstance(error, httpx.NetworkError) else type(error).__name__
            raise Unreachable(f"cannot be reached ({cause}); check the address") from None
        if date := parsedate_tz(reply.headers.get("Date", "")):
            self._dated = mktime_tz(date) * NANOSECONDS, self._wall.monotonic()
        if reply.status_code >= 500 or reply.status_code == 429:
            raise Unreachable(f"answers {reply.status_code}; it may be starting, or overloaded")
        if reply.status_code in (401, 403):
            raise UnnamedInputError(
                f"refuses access ({reply.status_code}); set {TOKEN}, or {USER} and {PASSWORD}; "
                "Mimir also needs --header 'X-Scope-OrgID: TENANT'"
            )
        try:
            return reply.json()
        except ValueError:
            raise UnnamedInputError(
                f"answers {reply.status_code}, and not as Prometheus does; check the address"
            ) from None


def _seconds(instant: int) -> str:
    return f"{instant // NANOSECONDS}.{instant % NANOSECONDS // MILLISECOND:03}"


def _points(reply: Any) -> Points:
    try:
        if reply.get("status") == "error":
            raise UnnamedInputError(f"reports an error: {str(reply.get('error'))[:300]}")
        for warning in reply.get("warnings") or ():
            warn(f"Prometheus warns: {warning}")
        if reply.get("isPartial"):
            warn(
                "the Prometheus reply is partial: some of its storage did not answer, so values "
                "may be low"
            )
        data = reply.get("data", reply)
        if data["resultType"] != "matrix":
            raise UnnamedInputError(
                "is the reply to an instant query; save that of /api/v1/query_range"
            )
        points: Points = {}
        for entry in data["result"]:
            labels = tuple(sorted((str(k), str(v)) for k, v in entry["metric"].items()))
            if "histograms" in entry and "values" not in entry:
                raise UnnamedInputError(
                    "holds native histograms, which are not series of numbers; wrap the query in "
                    "histogram_count() or histogram_sum()"
                )
            points.setdefault(labels, []).extend(entry.get("values", ()))
    except (KeyError, TypeError, AttributeError):
        raise UnnamedInputError("is not a Prometheus query_range reply") from None
    return points


def as_samples(points: Points) -> list[Samples]:
    samples = []
    for pairs, values in points.items():
        try:
            table = np.array(values, dtype=float).reshape(len(values), 2)
        except (ValueError, TypeError, OverflowError):
            raise UnnamedInputError("has a sample that is not a time and a number") from None
        if not np.all(np.abs(table[:, 0]) < 2**32):
            raise UnnamedInputError("has a sample whose time is not in seconds since 1970")
        table = table[np.argsort(table[:, 0], kind="stable")]
        times = (table[:, 0] * 1000).round().astype(np.int64) * MILLISECOND
        labels = dict(pairs)
        name = labels.pop("__name__", "value")
        samples.append(
            Samples(name, table[:, 1].copy(), ~np.isnan(table[:, 1]), times, labels, is_rate=True)
        )
    return samples


def _sheet(points: Points, options: Options, span: tuple[int, int]) -> Sheet:
    if options.by:
        raise ParameterError(
            "each label set is already a series; group in the query, with `sum by (...)`"
        )
    samples = [
        one.between(*span)
        for one in as_samples(points)
        if one.name in (options.columns or [one.name])
    ]
    if not (samples := [one for one in samples if len(one.values)]):
        raise UnnamedInputError("has no samples for that query and range")
    return Sheet(samples, options.timezone or "UTC", format="a reply of Prometheus")
