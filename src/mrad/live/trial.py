"""`mrad watch --test-alert`."""

from collections.abc import Callable

from mrad._base.errors import MradError, ParameterError
from mrad._base.units import NANOSECONDS
from mrad.incidents.alerts import SeriesAlert, Told
from mrad.incidents.ongoing import News
from mrad.incidents.tracker import Tracker
from mrad.live.notices import notice
from mrad.live.settings.plan import Plan
from mrad.live.sinks.alertmanager import Alertmanager
from mrad.live.sinks.choice import make_sinks
from mrad.live.wall_clock import WallClock
from mrad.results.alert import Alert
from mrad.results.event import Diagnosis
from mrad.results.terms import Direction, Severity, Status

TEST = Diagnosis("test alert", "This is a test of mrad. Nothing is wrong.")


def test_alert(plan: Plan, say: Callable[[str], None]) -> None:
    """Send one incident to every sink. Raises if any does not take it."""
    wall = WallClock()
    if not (sinks := make_sinks(plan, wall)):
        raise ParameterError("--test-alert needs --notify, --alertmanager or --webhook")
    now = wall.now().isoformat(timespec="seconds")
    alert = Alert(
        Status.FIRING,
        0,
        0,
        None,
        Direction.UP,
        1.0,
        0.0,
        now,
        now,
        None,
        severity=Severity.CRITICAL,
    )
    named = SeriesAlert("test", plan.labels, "test", alert, sent=now, diagnosis=TEST)
    instant = round(wall.time() * NANOSECONDS)
    incident = Tracker("").add(Told(named, "test", instant, instant, None, NANOSECONDS))
    record = named.record() | {"incident": incident.id}
    for sink in sinks:
        sink.attempt(record if sink.alerts else notice(News.OPENED, incident, None))
        lapses = ", where it lapses in 10 minutes" * isinstance(sink, Alertmanager)
        say(
            f"error: {sink.trouble.rpartition(';')[0]}"
            if sink.trouble
            else f"sent a test alert to {sink.shown}{lapses}"
        )
    if failed := sum(bool(sink.trouble) for sink in sinks):
        raise MradError(f"the test alert did not reach {failed} of {len(sinks)} sinks")
