"""The inputs that `b9f6088/mrad.toml` names, and what can be seen of its settings from outside."""

import math
import re
import shutil
from datetime import datetime
from urllib.parse import urlsplit
from zoneinfo import ZoneInfo

import certifi
import httpx

from tests.release import scenes
from tests.release.service import Service, peer
from tests.servers import free_port

FILE = scenes.RELEASES["b9f6088"] / "mrad.toml"
EFFECTS = FILE.with_name("effects.json")
# All rise in the same attack. The file's rules let only "plain" and "full" fire.
COLUMNS = "plain", "falls", "brief", "slight", "full", "serviced", "unread"
# The row after the file's `end`. A second attack begins there, and must not be seen.
END = 600


def table(bins):
    """With local times, days first and decimal commas. The training has negative bins."""
    noise = scenes.noise(scenes.WARM_UP + scenes.BINS, 6)
    lines = [";".join(["when", *COLUMNS])]
    for i in bins:
        time = datetime.fromtimestamp(scenes.EPOCH + 60 * i, ZoneInfo("Asia/Tokyo"))
        value = 1000 + 20 * noise[scenes.WARM_UP + i] + 300 * (i in scenes.ATTACK or i > END)
        cells = [f"{value:.3f}".replace(".", ",")] * len(COLUMNS)
        lines.append(";".join([f"{time:%d/%m/%Y %H:%M:%S}", *cells]))
    return "\n".join([*lines, ""])


def flows():
    """Only the file's `field` says which columns hold the addresses."""
    rows = (
        f"{time:.3f},192.0.2.{host},198.51.100.1,{port},80,tcp,3,{size}\n"
        for time, host, port, size in scenes.connections("quiet", range(scenes.BINS), 10)
    )
    return "".join(["time,near,far,sport,dport,proto,packets,bytes\n", *rows])


def write(folder, ports=None):
    """The file and its inputs. `ports` maps those of the file to free ones."""
    (folder / "table.csv").write_text(table(range(scenes.BINS)))
    (folder / "training.csv").write_text(table(range(-scenes.WARM_UP, 0)))
    (folder / "flows.csv").write_text(flows())
    (folder / "growing.csv").write_text("time,load\n")
    shutil.copy(certifi.where(), folder / "ca.pem")
    text = re.sub(r"\b900\d\b", lambda m: str((ports or {}).get(m[0], m[0])), FILE.read_text())
    (path := folder / FILE.name).write_text(text)
    return path


def effects(folder):
    """What a service does with the file, apart from scores and wording."""
    web, metrics = free_port(), free_port()
    with peer() as (address, received):
        ports = {"9001": web, "9002": metrics, "9003": address.split(":")[1], "9004": free_port()}
        with Service(web, f"--config={write(folder, ports)}") as service:
            service.until(lambda: len(received["/everyone"]) >= 2 <= len(received["/flows"]), 60)
            service.until(lambda: received["/api/v1/query_range"] and received["/api/v2/alerts"])
            status, incidents = service.get("/api/status"), service.incidents()
            scraped = httpx.get(f"http://127.0.0.1:{metrics}/metrics", trust_env=False)
    query = received["/api/v1/query_range"][0]
    links = {urlsplit(alert["generatorURL"]) for alert in received["/api/v2/alerts"][0]}
    fired = (alert for alert in received["/hook"] if alert["status"] == "firing")
    return {
        "sources": [source["name"] for source in status["sources"]],
        "series": sorted([series["source"], series["title"]] for series in status["series"]),
        "sinks": len(status["sinks"]),
        "incidents": sorted([one["source"], sorted(one["titles"])] for one in incidents),
        "alerts": {
            alert["title"]: {
                "labels": alert["labels"],
                "direction": alert["direction"],
                "hour": alert["start"][:13],
                "zone": alert["start"][19:],
                # A decimal comma that was misread would make it a thousand times larger.
                "order of magnitude": round(math.log10(alert["expected"])),
            }
            for alert in sorted(fired, key=lambda alert: alert["title"])
        },
        # Later releases may send more in between, such as for a second series.
        "messages": {path: min(len(received[path]), 2) for path in ("/everyone", "/flows")},
        "links": sorted({link.hostname + link.path.rpartition("/")[0] for link in links}),
        "query": [query["query"], float(query["step"].removesuffix("ms")), query["X-Scope-OrgID"]],
        "metrics": scraped.status_code,
        "files": [
            name for name in ("mrad.state", "mrad.state.history") if (folder / name).exists()
        ],
    }
