"""An alert with its series, its cause and its times, ready to be told."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime

from mrad._base.units import NANOSECONDS
from mrad.incidents.alerts import SeriesAlert, Told
from mrad.live.sources.feed import Account
from mrad.results.alert import Alert
from mrad.results.terms import Severity
from mrad.series import Series
from mrad.series.clock import Clock


def series_alert(
    series: Series,
    alert: Alert,
    cause: Account | SeriesAlert,
    labels: Mapping[str, str],
    now: datetime,
) -> SeriesAlert:
    ordinary = isinstance(cause, Account) and cause.ordinary
    return SeriesAlert(
        series.name,
        {**labels, **series.labels},
        series.title,
        replace(alert, severity=Severity.MINOR) if ordinary else alert,
        series.unit or None,
        now.isoformat(),
        cause.attribution,
        cause.diagnosis,
        cause.scope,
    )


def in_source_time(series: Series, alert: Alert, since: int, skew: int) -> Alert:
    """The times after the instant `since` are moved, since the source's clock stepped by `skew`."""
    if not skew or not (clock := series.clock):
        return alert
    bins = {"start": alert.start_bin, "raised": alert.raised_bin + 1, "end": alert.end_bin}
    for name, at in bins.items():
        if at is not None and (instant := clock.skip(at).start_ns) >= since:
            time = replace(clock, start_ns=instant - skew).time(0)
            alert = replace(alert, **{name: time})  # type: ignore[arg-type]
    return alert


def axis(clock: Clock | None) -> tuple[int, int]:
    """The instant of bin 0 and the width of a bin. Without a clock, a bin counts as a second."""
    return (clock.start_ns, clock.step_ns) if clock else (0, NANOSECONDS)


def timed(named: SeriesAlert, key: str, series: Series) -> Told:
    origin, step = axis(series.clock)
    alert = named.alert
    return Told(
        named,
        key,
        began=origin + alert.start_bin * step,
        raised=origin + (alert.raised_bin + 1) * step,
        ended=None if alert.end_bin is None else origin + alert.end_bin * step,
        step=step,
        late=" late" in key[len(series.title) :],
    )
