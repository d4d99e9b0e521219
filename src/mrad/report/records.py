"""Results as JSON and as a table."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np

from mrad.detection.events import Event
from mrad.detection.result import Detection

if TYPE_CHECKING:
    import polars as pl

SCHEMA = 1


def document(results: Sequence[Detection], warnings: Sequence[str]) -> dict[str, Any]:
    """The JSON of `mrad detect --json`."""
    return {
        "schema": SCHEMA,
        "warnings": list(warnings),
        "series": [series_record(result) for result in results],
    }


def series_record(result: Detection) -> dict[str, Any]:
    series = result.series
    total = float(np.nansum(series.values))
    return {
        "name": series.name,
        "labels": dict(series.labels),
        "method": result.method,
        "alpha": result.alpha,
        "bins": len(series),
        "bin_seconds": series.bin_seconds,
        "missing_bins": series.missing_bins,
        "total": int(total) if total.is_integer() and abs(total) < 2**53 else total,
        "hurst": result.hurst,
        "notes": result.notes,
        "events": [event_record(event) for event in result.events],
    }


def event_record(event: Event) -> dict[str, Any]:
    return {k: list(v) if isinstance(v, tuple) else v for k, v in asdict(event).items()}


def event_frame(results: Sequence[Detection]) -> "pl.DataFrame":
    """A row an event. Times are text, or seconds if every series has a relative clock."""
    import polars as pl

    relative = all(result.series.clock and result.series.clock.relative for result in results)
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
    }
    rows = [
        vars(event)
        | {"series": result.series.title}
        | dict(zip(("earliest_start", "latest_start"), event.start_interval, strict=True))
        for result in results
        for event in result.events
    ]
    return pl.DataFrame(
        {name: [row[name] for row in rows] for name in schema}, schema, strict=False
    )
