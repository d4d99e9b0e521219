"""The page's server, on a thread of its own. It only asks the loop for small copies."""

import asyncio
import gzip
import socket
import threading
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from importlib.resources import files
from typing import Any

import uvicorn
from starlette.applications import Starlette
from starlette.middleware import Middleware
from starlette.middleware.base import BaseHTTPMiddleware
from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route

from mrad._base.errors import MradError, ParameterError
from mrad._base.sockets import bound, host_and_port
from mrad._base.validation import check_choice
from mrad.live.loop import Loop
from mrad.live.web.charts import trace_panel
from mrad.live.web.guard import COOKIE, HEADERS, Guard
from mrad.live.web.page_state import PageState
from mrad.report.html import plotting_library
from mrad.results.severity import SEVERITIES

LISTED, LARGEST_BODY, PATIENCE = 1000, 1 << 16, 60
# Each is the files that it joins: the report's chart first, and then the page's own.
ASSETS = {
    "page.js": (
        "text/javascript",
        "report:common.js report:data.js report:time.js report:chart.js web:dom.js "
        "web:incidents.js web:health.js web:main.js",
    ),
    "page.css": ("text/css", "report:report.css web:page.css"),
    "page.html": ("text/html", "web:page.html"),
}


@contextmanager
def serving(loop: Loop, page: PageState, address: str | int, url: str | None) -> Iterator[str]:
    """Gives the address at which people find the page."""
    host, _ = host_and_port(address, "--web")
    app = _Site(loop, page, Guard(host, url)).app()
    with bound(address, socket.SOCK_STREAM, "--web") as listener:
        listener.listen()
        server = uvicorn.Server(
            uvicorn.Config(
                app,
                log_config=None,
                log_level="critical",
                lifespan="off",
                server_header=False,
                limit_concurrency=256,
                timeout_graceful_shutdown=1,
            )
        )
        (thread := threading.Thread(target=server.run, args=([listener],), daemon=True)).start()
        name = (
            socket.gethostname()
            if host in ("0.0.0.0", "::")
            else f"[{host}]"
            if ":" in host
            else host
        )
        try:
            yield (url or f"http://{name}:{listener.getsockname()[1]}").rstrip("/")
        finally:
            server.should_exit = True
            thread.join(2)


class _Site:
    def __init__(self, loop: Loop, page: PageState, guard: Guard) -> None:
        self._loop, self._page, self._guard = loop, page, guard
        # Work for browsers is done one piece at a time, so it takes a bounded share of the machine.
        self._turn = asyncio.Lock()

    def app(self) -> Starlette:
        routes = [
            *(Route(path, self._asset) for path in ("/", "/incidents/{id}", "/static/{name}")),
            Route("/api/incidents", self._incidents),
            Route("/api/incidents/{id}", self._incident),
            Route("/api/incidents/{id}/chart", self._incident_chart),
            Route("/api/incidents/{id}/{action}", self._act, methods=["POST"]),
            Route("/api/status", self._status),
            Route("/api/chart", self._chart),
            Route("/api/mutes", self._mute, methods=["POST"]),
            Route("/api/mutes/{number:int}", self._unmute, methods=["DELETE"]),
            Route("/api/excuses/{number:int}", self._withdraw, methods=["DELETE"]),
            Route("/api/login", self._login, methods=["POST"]),
        ]
        return Starlette(
            routes=routes, middleware=[Middleware(BaseHTTPMiddleware, dispatch=self._guarded)]
        )

    async def _guarded(
        self, request: Request, answer: Callable[[Request], Awaitable[Response]]
    ) -> Response:
        try:
            response = self._refusal(request) or await answer(request)
        except LookupError:
            response = _error(404, "there is no such thing")
        except ParameterError as error:
            response = _error(400, str(error))
        except (MradError, TimeoutError) as error:
            response = _error(503, str(error) or "the service is busy")
        response.headers.update(HEADERS)
        response.headers.setdefault("Cache-Control", "no-store")
        return response

    def _refusal(self, request: Request) -> Response | None:
        guard, path = self._guard, request.url.path
        if not guard.knows_host(request):
            return _error(403, "this is not a name of the page; give it with --web-url")
        if request.method not in ("GET", "HEAD"):
            # A form on another site cannot send JSON, and its scripts must ask first.
            is_json = request.headers.get("content-type", "").startswith("application/json")
            if not guard.is_same_site(request) or not (is_json or request.method == "DELETE"):
                return _error(403, "a change must come from the page itself, as JSON")
        if path.startswith("/api/") and path != "/api/login" and not guard.admits(request):
            return _error(401, "the token is missing or wrong")
        return None

    async def _ask(self, errand: Callable[..., Any], *arguments: Any, changes: bool = False) -> Any:
        async with self._turn:
            asked = asyncio.wrap_future(self._loop.ask(partial(errand, *arguments), changes))
            return await asyncio.wait_for(asked, PATIENCE)

    async def _work(self, task: Callable[..., Any], *arguments: Any) -> Any:
        async with self._turn:
            return await asyncio.to_thread(task, *arguments)

    async def _asset(self, request: Request) -> Response:
        kind, content = await self._work(_content, request.path_params.get("name", "page.html"))
        if "gzip" not in request.headers.get("accept-encoding", ""):
            return Response(gzip.decompress(content), media_type=kind)
        return Response(content, media_type=kind, headers={"Content-Encoding": "gzip"})

    async def _incidents(self, request: Request) -> Response:
        asked = request.query_params
        check_choice("severity", severity := asked.get("severity", SEVERITIES[0]), SEVERITIES)
        counts = asked.get("limit", str(LISTED)), asked.get("offset", "0")
        if not all(count.isdecimal() and len(count) < 9 for count in counts):
            raise ParameterError("limit and offset are whole numbers")
        found = await self._work(
            self._page.history.find,
            asked.get("status", ""),
            severity,
            asked.get("q", ""),
            *map(int, counts),
        )
        return JSONResponse({"incidents": found})

    async def _incident(self, request: Request) -> Response:
        return JSONResponse(await self._work(self._page.history.get, request.path_params["id"]))

    async def _incident_chart(self, request: Request) -> Response:
        trace = await self._ask(self._page.incident_trace, request.path_params["id"])
        return JSONResponse(trace and await self._work(trace_panel, trace))

    async def _chart(self, request: Request) -> Response:
        trace = await self._ask(
            self._page.series_trace,
            request.query_params.get("source", ""),
            request.query_params["title"],
        )
        return JSONResponse(await self._work(trace_panel, trace))

    async def _status(self, request: Request) -> Response:
        return JSONResponse(await self._ask(self._page.overview))

    async def _act(self, request: Request) -> Response:
        name, action = request.path_params["id"], request.path_params["action"]
        if action == "acknowledge":
            await self._ask(self._page.acknowledge, name, changes=True)
        elif action == "undo":
            await self._ask(self._page.undo, name, changes=True)
        else:
            await self._ask(self._page.judge, name, action, changes=True)
        return await self._incident(request)

    async def _mute(self, request: Request) -> Response:
        body = await _body(request)
        match, length, start = body.get("match", {}), body.get("for"), body.get("start")
        if not isinstance(match, dict) or not all(
            isinstance(v, str) for v in (*match.values(), length, start or "")
        ):
            raise ParameterError('a mute is like {"match": {"series": "bytes"}, "for": "2h"}')
        await self._ask(self._page.mute, match, length, start, changes=True)
        return await self._status(request)

    async def _unmute(self, request: Request) -> Response:
        await self._ask(self._page.unmute, request.path_params["number"], changes=True)
        return await self._status(request)

    async def _withdraw(self, request: Request) -> Response:
        await self._ask(self._page.withdraw, request.path_params["number"], changes=True)
        return await self._status(request)

    async def _login(self, request: Request) -> Response:
        if not self._guard.is_token(str((await _body(request)).get("token"))):
            return _error(401, "the token is wrong")
        secure = request.headers.get("origin", "").startswith("https:")
        (response := JSONResponse({})).set_cookie(
            COOKIE, self._guard.cookie, 365 * 86_400, httponly=True, secure=secure
        )
        return response


def _error(status: int, message: str) -> Response:
    return JSONResponse({"error": message}, status)


async def _body(request: Request) -> dict[str, Any]:
    size = request.headers.get("content-length", "")
    try:
        body = await request.json() if size.isdecimal() and int(size) <= LARGEST_BODY else None
    except (ValueError, RecursionError):
        body = None
    if not isinstance(body, dict):
        raise ParameterError("the body must be a small JSON object")
    return body


@cache
def _content(name: str) -> tuple[str, bytes]:
    if name == "plotly.js":
        return "text/javascript", gzip.compress(plotting_library().encode(), 1)
    kind, parts = ASSETS[name]
    homes = {"report": files("mrad.report"), "web": files("mrad.live.web")}
    texts = (
        (homes[home] / "page" / file).read_bytes()
        for home, file in (part.split(":") for part in parts.split())
    )
    return kind, gzip.compress(b"\n".join(texts))
