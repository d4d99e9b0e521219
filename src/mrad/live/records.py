"""An alert as the record that is printed and sent."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from datetime import UTC, datetime

from mrad._base.units import NANOSECONDS
from mrad.live.incidents import Told
from mrad.live.sinks.sink import Record
from mrad.live.sources.feed import Account
from mrad.report.records import plain
from mrad.report.text import who
from mrad.results.alert import Alert
from mrad.results.severity import SEVERITIES
from mrad.series import Series
from mrad.series.clock import Clock


def alert_record(
    series: Series, alert: Alert, account: Account, labels: Mapping[str, str], firing: Record | None
) -> Record:
    """An alert that resolves with no account of its own keeps that of its `firing` record."""
    record: Record = {
        "series": series.name,
        "labels": {**labels, **series.labels},
        "title": series.title,
    }
    record |= asdict(alert) | {
        "unit": series.unit or None,
        "sent": datetime.now(UTC).isoformat(),
    }
    record |= {
        name: plain(getattr(account, name)) for name in ("attribution", "diagnosis", "scope")
    }
    record["who"] = account.attribution and who(account.attribution)
    if account.ordinary:
        record["severity"] = SEVERITIES[0]
    if firing and not account.attribution:
        record |= {name: firing.get(name) for name in ("attribution", "who", "diagnosis", "scope")}
    return record


def source_times(series: Series, alert: Alert, since: int, skew: int) -> Record:
    """The alert's times after the instant `since`, when its source's clock stepped by `skew`."""
    bins = {"start": alert.start_bin, "raised": alert.raised_bin + 1, "end": alert.end_bin}
    if not skew or not (clock := series.clock):
        return {}
    instants = {name: clock.skip(at).start_ns for name, at in bins.items() if at is not None}
    return {
        name: replace(clock, start_ns=instant - skew).time(0)
        for name, instant in instants.items()
        if instant >= since
    }


def axis(clock: Clock | None) -> tuple[int, int]:
    """The instant of bin 0 and the width of a bin. Without a clock, a bin counts as a second."""
    return (clock.start_ns, clock.step_ns) if clock else (0, NANOSECONDS)


def timed(record: Record, key: str, series: Series) -> Told:
    origin, step = axis(series.clock)
    began, raised = origin + record["start_bin"] * step, origin + (record["raised_bin"] + 1) * step
    ended = None if record["end_bin"] is None else origin + record["end_bin"] * step
    return Told(record, key, began, raised, ended, step, " late" in key[len(series.title) :])
