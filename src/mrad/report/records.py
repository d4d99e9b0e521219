"""Results as JSON and as a table."""

import math
from dataclasses import is_dataclass
from enum import StrEnum
from typing import TYPE_CHECKING, Any

from mrad.incidents.wording import who
from mrad.results.detection import Verdict
from mrad.results.findings import Findings
from mrad.results.incident import Incident

if TYPE_CHECKING:
    import polars as pl

SCHEMA = 1


def document(findings: Findings) -> dict[str, Any]:
    """The JSON of `mrad detect --json`."""
    places = {id(verdict): index for index, verdict in enumerate(findings.series)}
    return {
        "schema": SCHEMA,
        "alpha": findings.alpha,
        "fdr": findings.fdr,
        "notes": findings.notes,
        "warnings": findings.warnings,
        "errors": findings.errors,
        "incidents": [_incident_record(incident, places) for incident in findings.incidents],
        "series": [series_record(verdict) for verdict in findings.series],
    }


def _incident_record(incident: Incident, places: dict[int, int]) -> dict[str, Any]:
    moved = incident.reroute
    return {
        "start": incident.start,
        "end": incident.end,
        "p_value": incident.p_value,
        "severity": plain(incident.severity),
        "score": incident.score,
        "impact": incident.impact,
        "diagnosis": plain(incident.diagnosis),
        "scope": incident.scope,
        "reroute": moved and {"from": places[id(moved[0])], "to": places[id(moved[1])]},
        "events": [
            {"series": places[id(verdict)], "event": verdict.events.index(event)}
            for verdict, event in incident.events
        ],
    }


def series_record(verdict: Verdict) -> dict[str, Any]:
    # Flows spread over bins add up to a whole number only to within rounding.
    total = (
        round(verdict.total)
        if math.isclose(verdict.total, round(verdict.total), rel_tol=1e-13)
        else verdict.total
    )
    return {
        "name": verdict.name,
        "labels": dict(verdict.labels),
        "method": verdict.method,
        "unit": verdict.unit or None,
        "bins": verdict.bins,
        "bin_seconds": verdict.bin_seconds,
        "missing_bins": verdict.missing_bins,
        "total": total if abs(total) < 2**53 else float(total),
        "hurst": verdict.hurst,
        "notes": verdict.notes,
        "warnings": verdict.warnings,
        "events": [plain(event) | {"impact": event.impact} for event in verdict.events],
    }


def plain(value: Any) -> Any:
    """Dataclasses, enums and tuples as JSON has them."""
    if is_dataclass(value):
        return {name: plain(part) for name, part in vars(value).items()}
    if isinstance(value, StrEnum):
        return value.value
    return [plain(part) for part in value] if isinstance(value, tuple) else value


def event_frame(findings: Findings) -> "pl.DataFrame":
    """A row an event. Times are text, or seconds if every series has a relative clock."""
    import polars as pl

    relative = all(verdict.clock and verdict.clock.relative for verdict in findings.series)
    time = pl.Float64 if relative else pl.String
    schema = {
        "series": pl.String,
        "start": time,
        "end": time,
        "start_bin": pl.Int64,
        "end_bin": pl.Int64,
        "kind": pl.String,
        "direction": pl.String,
        "observed": pl.Float64,
        "expected": pl.Float64,
        "p_value": pl.Float64,
        "earliest_start": time,
        "latest_start": time,
        "incident": pl.Int64,
        "who": pl.String,
        "filter": pl.String,
        "severity": pl.String,
        "impact": pl.Float64,
        "repeats": pl.Int64,
        "diagnosis": pl.String,
        "scope": pl.String,
        "score": pl.Float64,
    }
    rows: list[dict[str, Any]] = [
        vars(event)
        | {"series": verdict.title, "incident": number, "impact": event.impact}
        | dict(zip(("earliest_start", "latest_start"), event.start_interval, strict=True))
        | {"who": event.attribution and who(event.attribution)}
        | {"filter": event.attribution and event.attribution.filter}
        | {"diagnosis": event.diagnosis and event.diagnosis.kind}
        for number, incident in enumerate(findings.incidents, 1)
        for verdict, event in incident.events
    ]
    order = {verdict.title: index for index, verdict in enumerate(findings.series)}
    rows.sort(key=lambda row: (order[row["series"]], row["start_bin"], -row["end_bin"]))
    return pl.DataFrame(
        {name: [row[name] for row in rows] for name in schema}, schema, strict=False
    )
