"""What a collector shows over HTTP: its routes, the keys of their answers, and what it sends."""

import httpx

from tests.release import collector
from tests.release.service import peer
from tests.release.surface import keys, samples
from tests.servers import free_port


def outputs():
    port = free_port()
    with peer() as (address, received):
        flags = (
            f"--webhook=http://{address}/hook",
            f"--alertmanager=http://{address}",
            f"--notify=json://{address}/notify",
            f"--metrics={port}",
        )
        with collector.steered(*flags) as service:
            routes = _routes(service)
            metrics = httpx.get(f"http://127.0.0.1:{port}/metrics", trust_env=False).text
            service.until(lambda: len(received["/notify"]) >= 5 and received["/api/v2/alerts"])
            printed = service.alerts()
    documents = {
        "mrad watch --listen": printed,
        "webhook": received["/hook"],
        "Alertmanager": received["/api/v2/alerts"],
        "notification": received["/notify"],
    }
    for route, answer in routes.items():
        # The form of a chart may change.
        if "/api/" in route and not route.endswith("/chart"):
            documents[route] = [answer.json()]
    return {
        "routes": {route: answer.status_code for route, answer in routes.items()},
        "keys": {name: _general(keys(*found)) for name, found in documents.items()},
        "metrics": samples(metrics),
    }


def _general(paths):
    """An incident's `spans` has a key for each series that fired, which any detector may change."""
    general = set()
    for path in paths:
        before, spans, title = path.partition("spans.")
        field = title.rpartition(".")[2]
        if not spans:
            general.add(path)
        elif field in ("start", "end", "change"):
            general.add(f"{before}spans.TITLE.{field}")
    return sorted(general)


def _routes(service):
    """The answer to a valid request on each route, and to two that are not."""
    first, _, firing = (incident["id"] for incident in service.incidents())
    search = {"status": "firing", "severity": "minor", "q": "198.51", "limit": 5, "offset": 0}
    requests = {
        "GET /": {},
        "GET /incidents/ID": {},
        "GET /api/incidents": {},
        "GET /api/incidents with a search": {"params": search},
        "GET /api/incidents/ID": {},
        "GET /api/incidents/ID/chart": {},
        "GET /api/incidents/absent": {},
        "GET /api/chart": {"params": {"title": "bytes"}},
        "GET /api/status": {},
        "POST /api/incidents/ID/acknowledge": {"json": {}},
        "POST /api/incidents/ID/never": {"json": {}},
        "POST /api/incidents/ID/normal": {"json": {}},
        "POST /api/mutes": {"json": {"match": {"series": "flows"}, "for": "2h"}},
        "POST /api/mutes with no length": {"json": {"match": {"series": "flows"}}},
        "DELETE /api/mutes/1": {},
        "POST /api/login": {"json": {"token": ""}},
    }
    answers = {}
    for route, more in requests.items():
        method, path = route.split()[:2]
        # An incident takes only one verdict.
        path = path.replace("ID", first if path.endswith("/never") else firing)
        answers[route] = service.http.request(method, path, **more)
    return answers
