"""Alerts in the form that Prometheus's Alertmanager takes."""

import re
from datetime import UTC, datetime, timedelta
from typing import Any

from mrad._base.units import format_quantity
from mrad.live.sinks.webhook import Record, Webhook

# Alertmanager forgets an alert that is not sent again, and loses them all when it restarts.
LIFETIME = timedelta(minutes=10)


class Alertmanager(Webhook):
    """The v2 API. Labels say which series and direction; figures, which change, are annotations."""

    name = "alertmanager"

    def start(self, firing: list[Record]) -> None:
        self.url = self.url.rstrip("/").removesuffix("/api/v2/alerts") + "/api/v2/alerts"
        self._firing = {record["title"]: record for record in firing}
        super().start(firing)

    def _delivered(self, record: Record) -> None:
        self._firing.pop(record["title"], None)
        if record["status"] == "firing":
            self._firing[record["title"]] = record

    def _reminder(self) -> Any:
        return [alert for record in self._firing.values() for alert in self._body(record)]

    def _body(self, record: Record) -> Any:
        now = datetime.now(UTC)
        own = {
            "alertname": "MradAnomaly",
            "series": record["series"],
            "direction": record["direction"],
        }
        labels = {
            _label(name, own): value for name, value in record["labels"].items() if value
        } | own
        observed, expected = (format_quantity(record[name]) for name in ("observed", "expected"))
        annotations = {
            "summary": f"{record['title']} is at {observed} a bin, against {expected} expected"
        }
        annotations |= {
            name: str(record[name])
            for name in ("observed", "expected", "start", "severity", "who")
            if record.get(name) is not None
        }
        if record["attribution"]:
            annotations["filter"] = record["attribution"]["filter"]
        start = (
            datetime.fromisoformat(record["start"]) if isinstance(record["start"], str) else None
        )
        start = min(
            start if start and start.tzinfo else datetime.fromisoformat(record["sent"]), now
        )
        end = now + LIFETIME if record["status"] == "firing" else now
        return [
            {
                "labels": labels,
                "annotations": annotations,
                "startsAt": start.isoformat(),
                "endsAt": end.isoformat(),
            }
        ]


def _label(name: str, reserved: dict[str, str]) -> str:
    name = re.sub(r"[^a-zA-Z0-9_]", "_", name)
    return f"exported_{name}" if name in reserved or not name[:1].isalpha() else name
