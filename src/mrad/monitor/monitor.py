"""`mrad.Monitor`: it feeds a detector, words its alerts, and decides when to fit it again."""

import logging
import math
import os
from dataclasses import replace
from datetime import timedelta
from typing import Any, cast

import numpy as np

from mrad._base.arrays import Floats
from mrad._base.errors import InputError
from mrad._base.units import format_quantity
from mrad._base.warnings import warn
from mrad.background.trend import LEAST_BINS
from mrad.detection.filters import Filters
from mrad.monitor import storage
from mrad.monitor.adaptive import AdaptiveDetector
from mrad.monitor.history import CHUNK, RECENT, TRIM, placed
from mrad.monitor.kernels import LASTED, PLAIN, QUIET, REVERSED, WORSENED
from mrad.monitor.learning.training import anomalies
from mrad.monitor.paper_method import PaperDetector
from mrad.monitor.refit import refit_adaptive, refit_paper
from mrad.monitor.routine import Routine
from mrad.monitor.saving import migration, restoration
from mrad.monitor.schedule import Schedule
from mrad.monitor.settings import HISTORY, MOST_HISTORY, NEVER, Length, Settings
from mrad.results.alert import Alert
from mrad.results.event import Time
from mrad.results.severity import CUT, MOST_SCORE, SPIKE_BINS, is_outage, severity
from mrad.results.terms import Direction, Kind, Severity, Status
from mrad.series import LARGEST_VALUE, as_series
from mrad.series.clock import Clock

# The monitor says so when the smallest change that it can see has grown by this factor.
DEAFER = 1.5
# Two incidents within one part in this many of the budget's time bring the next fit forward: to
# now, or with a full history to when that part of it is new.
LATELY = 7
JOB = "a change that keeps a daily or weekly schedule is taken as normal, and will not fire"


class Monitor:
    """A detector that watches one series as it arrives, and raises alerts.

    Parameters
    ----------
    false_alarm_every : int or str or timedelta, optional
        A clean stream raises about one alert in this long (default: 7 days, or 100,000 bins).
    clock : Clock, optional
        Its bin 0 is the first update. Lengths count bins, but with a clock they may be like "7d".
    method : {"adaptive", "paper"}, default "adaptive"
        "paper" is the paper's sliding window test, which is refitted only if you ask.
    accept_after : int or str or timedelta, optional
        A change this long becomes normal, unless it is an outage. The default is a day, or 10,000
        bins, but a plain flood must last as long as the history, which is usually five weeks.
    refit_every : int or str or timedelta, optional
        The usual time between fits (default: 1 to 3.5 days, or 2^20 bins without a clock).
    warm_up : int or str or timedelta, optional
        How long a monitor with no training learns before it can alert (default: 512 bins).
    direction : {"both", "up", "down"}, default "both"
        Whether rises, falls or both fire.
    min_duration, min_effect : number or str, optional
        An incident fires once it is this long and this large, in the units that `detect` takes.
    min_severity : {"minor", "major", "critical"}, default "minor"
        An incident fires once it is this severe.
    min_score : float, optional
        An incident fires once its score is this high, from 0 to 100. The default is 50, or 0 with
        the paper's method.

    Examples
    --------
    >>> monitor = mrad.Monitor.fit(100 + 10 * mrad.fgn(2_000, hurst=0.8, seed=0))
    >>> [(alert.status, alert.start_bin) for alert in monitor.update([100, 104, 97, 300, 310])]
    [('firing', 3)]
    """

    def __init__(
        self,
        false_alarm_every: Length | None = None,
        *,
        clock: Clock | None = None,
        method: str = "adaptive",
        accept_after: Length | None = None,
        refit_every: Length | None = None,
        warm_up: Length | None = None,
        direction: str = "both",
        min_duration: int | str | timedelta | None = None,
        min_effect: float | str | None = None,
        min_severity: str = "minor",
        min_score: float | None = None,
    ) -> None:
        self.clock = clock
        lengths = {"false_alarm_every": false_alarm_every, "accept_after": accept_after}
        lengths |= {"refit_every": refit_every, "warm_up": warm_up}
        self._settings = Settings.of(clock, method, lengths)
        self._seconds = clock.bin_seconds if clock else None
        limits = direction, min_duration, min_effect, min_severity, min_score
        self._filters = Filters.of(self._seconds, *limits)
        self._history = self._settings.history_of(np.zeros(0), 0, clock)
        self._detector: AdaptiveDetector | PaperDetector | None = None
        self._schedule = Schedule(self._settings.warm_up)
        # The incident in progress, and whether it has been told.
        self._open: Alert | None = None
        self._told, self._routine = False, Routine()
        self._notice: str | None = None
        self._title = "a series"
        self._one = np.zeros(1)

    @classmethod
    def fit(
        cls,
        training: Any,
        false_alarm_every: Length | None = None,
        *,
        clock: Clock | None = None,
        **settings: Any,
    ) -> "Monitor":
        """Return a monitor that has learned what is normal from past traffic.

        Parameters
        ----------
        training : array_like or Series or None
            At least 64 bins, which the updates follow unless `clock` is given. None skips training.
        false_alarm_every, clock, **settings : Any, optional
            These are the arguments of `Monitor`.
        """
        if training is None:
            return cls(false_alarm_every, clock=clock, **settings)
        series = as_series(training)
        series.require(LEAST_BINS, "learning what is normal")
        clock = clock or (series.clock and series.clock.skip(len(series)))
        monitor = cls(false_alarm_every, clock=clock, **settings)
        monitor._title = series.title
        values = placed(series, clock)[-MOST_HISTORY:]
        monitor._history = monitor._settings.history_of(values, 0, clock)
        if monitor._settings.method != "paper":
            monitor._history.incidents = anomalies(monitor._history.past(HISTORY), clock)
        monitor._refit()
        return monitor

    @property
    def bins(self) -> int:
        """The number of bins that the monitor has been updated with."""
        return self._history.end

    @property
    def warming_up(self) -> int:
        """The number of bins that it still needs before it can alert, which is 0 once it can."""
        return 0 if self._detector else self._schedule.due - self.bins

    @property
    def firing(self) -> Alert | None:
        """The alert of the incident in progress, or None if nothing is firing."""
        return self._open if self._told else None

    @property
    def score(self) -> float:
        """The evidence at the last bin, as a share of what is significant."""
        return self._detector.score if self._detector else 0.0

    @property
    def smallest_change(self) -> float:
        """The least significant rise in one bin, in the series' unit; infinite in warm-up."""
        return self._detector.smallest_change if self._detector else math.inf

    @property
    def notice(self) -> str | None:
        """Its last notice, such as that its threshold rose. "mrad.monitor" logs it as INFO."""
        return self._notice

    @property
    def parameters(self) -> dict[str, Any]:
        """What was learned: "hurst" and, for the paper's method, `outlier_map`'s arguments."""
        return self._detector.parameters(self._settings.budget) if self._detector else {}

    def update(self, values: Any) -> list[Alert]:
        """Take the next values, and return the list of alerts that they raise or resolve.

        Parameters
        ----------
        values : float or array_like or Series
            The value of the next bin, or a block of them, with NaN for a missing bin.
        """
        block, alerts = self._checked(values), list[Alert]()
        history, schedule = self._history, self._schedule
        while len(block):
            bins, detector = history.end, self._detector
            room = CHUNK - bins % CHUNK
            if not self._open:
                room = min(room, schedule.due - bins)
            elif not self._told and self._filters.direction in ("both", self._open.direction):
                room = 1
            part = block if len(block) <= room else block[:room]
            taken, outcome = detector.advance(part, bins) if detector else (len(part), QUIET)
            history.extend(part if taken == len(part) else part[:taken])
            if outcome:
                alerts += self._happened(outcome)
            if self._open and not self._told:
                alerts += self._fire()
            if not history.end % TRIM:
                history.trim()
            if history.end >= schedule.due and not self._open:
                self._refit()
            if taken == len(block):
                break
            block = block[taken:]
        return alerts

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the monitor's whole state to a file.

        Parameters
        ----------
        path : str or path
            The file, which is replaced atomically.
        """
        storage.write_state(path, "monitor", self._stored())

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Monitor":
        """Return a saved monitor, which goes on exactly as it would have.

        Parameters
        ----------
        path : str or path
            A file that `save` wrote. One that is damaged or too new raises `StateError`.
        """
        return cls._restored(storage.read_state(path, "monitor"), path)

    def _checked(self, values: Any) -> Floats:
        if isinstance(values, (float, int)) and not abs(values) > LARGEST_VALUE:
            self._one[0] = values
            return self._one
        single = values is None or np.ndim(values) == 0
        series = as_series([values] if single else values)
        if series.clock and (clock := self.clock) and not clock.relative:
            apart = abs(series.clock.start_ns - clock.skip(self.bins).start_ns)
            if apart > clock.step_ns / 2:
                warn(
                    f"these values start at {series.time(0)}, and are taken as the next bins, "
                    f"from {clock.time(self.bins)}; give NaN for missing bins, or fit with `clock`"
                )
        block = series.values.copy()
        if len(wild := np.flatnonzero(np.abs(block) > LARGEST_VALUE)):
            raise InputError(
                f"bin {self.bins + wild[0]} is {block[wild[0]]:g}; use NaN for a missing bin"
            )
        return block

    def _happened(self, outcome: int) -> list[Alert]:
        """Open or end an incident, and give the alert that resolves one, if it had been told."""
        detector, history, patience = self._detector, self._history, self._settings.accept_after
        adaptive = detector if isinstance(detector, AdaptiveDetector) else None
        if not self._open:
            cut = min(self._filters.cut, CUT)
            if not adaptive or adaptive.confirm(history, self._settings, cut, outcome == PLAIN):
                self._begin()
            return []
        if outcome == PLAIN and adaptive:
            adaptive.make_plain(self._settings)
            if not self._told or self._open.severity != Severity.MINOR:
                return []
            outcome = WORSENED
        if outcome == LASTED and adaptive and self._routine.forbidden:
            adaptive.incident[0].accept_at = NEVER
            return []
        if outcome == LASTED and adaptive and not adaptive.accept(history, patience):
            return []
        if outcome == LASTED and adaptive:
            self._hold_record(adaptive)
        assert detector
        end = {LASTED: self.bins, WORSENED: self.bins - 1}.get(outcome, detector.extent(history)[2])
        alert = replace(
            self._resolved(end, self.bins - (outcome != REVERSED)),
            accepted=outcome == LASTED,
            superseded=outcome == WORSENED,
        )
        alerts = [alert] * self._told
        self._open, self._told = None, False
        history.incidents[-1][1] = end
        if adaptive and not alert.superseded:
            adaptive.close(history)
        self._remember(alert, end)
        if adaptive and alert.superseded:
            adaptive.supersede(history, patience)
            self._begin()
        return alerts

    def _resolved(self, end: int, raised: int) -> Alert:
        assert self._open
        alert = self._described(self._open, end - self._open.start_bin, raised)
        return replace(alert, status=Status.RESOLVED, end_bin=end, end=self._time(end))

    def _silence(self) -> list[Alert]:
        """Resolve the alert of the incident in progress, and go on following it."""
        if not self.firing:
            return []
        self._told, self._routine.silenced = False, True
        return [replace(self._resolved(self.bins, self.bins - 1), accepted=True)]

    def _hold_record(self, detector: AdaptiveDetector) -> None:
        """A flood that builds up slowly must not become normal one accepted step at a time."""
        plan, incident, schedule = detector.model.plan[0], detector.incident[0], self._schedule
        if incident.plain or incident.sign < 0:
            schedule.flood_until *= not incident.plain
        elif self.bins >= schedule.flood_until and plan.lengths[-1] < math.inf:
            schedule.flood = plan.edges[-1], plan.levels[-1]
            schedule.flood_until = self.bins + self._settings.accept_plain

    def _remember(self, resolved: Alert, end: int) -> None:
        """Nothing is learned from an incident, unless it is the new normal or keeps a schedule."""
        history, schedule, now = self._history, self._schedule, self.bins
        self._routine.closed(end)
        if self._routine.forbidden:
            history.blank(resolved.start_bin, end)
            self._routine.past, self._routine.forbidden = (
                self._routine.past[:-1],
                resolved.superseded,
            )
        if self._settings.method == "paper":
            return
        if resolved.accepted:
            history.incidents.pop()
            schedule.due = schedule.thorough = now
        elif end <= self._routine.muted_until:
            history.incidents.pop()
            self._say_once(JOB)
        elif (
            len(history.incidents) > 1
            and LATELY * (now - history.incidents[-2][0]) < self._settings.budget
        ):
            rested = schedule.last + RECENT // LATELY * (len(history) >= RECENT)
            schedule.hasten(max(now, rested))

    def _begin(self) -> None:
        assert self._detector
        sign, start, _ = self._detector.extent(self._history)
        direction = Direction.of(sign)
        observed, expected = self._detector.figures(self._history)
        times = None, self._time(start), None
        self._open = Alert(Status.FIRING, 0, start, None, direction, observed, expected, *times)
        self._history.incidents.append([start, NEVER])
        if self._settings.method != "paper":
            self._routine.opened(start, observed - expected, self._seconds)

    def _fire(self) -> list[Alert]:
        """Its severity is that of an incident that goes on."""
        assert self._open
        assert self._detector
        end = self._detector.extent(self._history)[2]
        if end <= self._routine.muted_until or self._routine.silenced:
            return []
        bins = end - self._open.start_bin
        alert = self._described(self._open, max(bins, SPIKE_BINS + 1), self.bins - 1)
        change, fall = abs(alert.observed - alert.expected), alert.direction == Direction.DOWN
        outage = fall and (alert.score == MOST_SCORE or is_outage(alert.observed, alert.expected))
        excused = change < self._routine.tolerated[not fall] and not outage
        if self._filters.admit(alert, bins) and not excused:
            self._open, self._told = alert, True
        return [alert] * self._told

    def _described(self, alert: Alert, bins: int, raised: int) -> Alert:
        """`alert` as of bin `raised`. Figures that would belie its direction stay as they were."""
        assert self._detector
        observed, expected = self._detector.figures(self._history)
        if not (observed > expected if alert.direction == Direction.UP else observed < expected):
            observed, expected = alert.observed, alert.expected
        kind = Kind.OUTAGE if is_outage(observed, expected) else Kind.SHIFT
        change = abs(observed - expected) / usual if (usual := self._detector.usual) else math.inf
        score = self._detector.standing(self.bins - alert.start_bin)
        weight = None if self._settings.method == "paper" else score
        return replace(
            alert,
            raised_bin=raised,
            raised=self._time(raised + 1),
            observed=observed,
            expected=expected,
            severity=severity(kind, change, bins, self._seconds, weight),
            score=score,
        )

    def _time(self, index: int) -> Time:
        return self.clock.time(index) if self.clock else None

    def _refit(self) -> None:
        parts, last = (self._history, self._settings, self._schedule), self._detector
        if self._settings.method == "paper":
            self._detector = refit_paper(cast("PaperDetector | None", last), *parts)
        else:
            self._detector = refit_adaptive(
                cast("AdaptiveDetector | None", last), *parts, self.clock
            )
        smallest, before = self.smallest_change, self._schedule.smallest
        if before and smallest > DEAFER * before:
            self._say_once(
                f"its threshold has risen: a sudden change must now be {format_quantity(smallest)}"
                f" a bin to fire, and was {format_quantity(before)}"
            )
        if smallest < math.inf and not 0 < before <= smallest <= DEAFER * before:
            self._schedule.smallest = smallest

    def _say_once(self, notice: str) -> None:
        if notice != self._notice:
            self._notice = notice
            logging.getLogger("mrad.monitor").info("%s: %s", self._title, notice)

    def _stored(self) -> dict[str, Any]:
        return {
            "clock": self.clock and vars(self.clock),
            "settings": vars(self._settings),
            "filters": vars(self._filters),
            "history": vars(self._history) | {"kept": self._history.kept[: len(self._history)]},
            "detector": restoration.stored(self._detector),
            "open": self._open and vars(self._open),
            "told": self._told,
            "schedule": vars(self._schedule),
            "routine": vars(self._routine),
            "notice": self._notice,
        }

    @classmethod
    def _restored(cls, stored: dict[str, Any], path: str | os.PathLike[str]) -> "Monitor":
        try:
            monitor = cls(clock=stored["clock"] and Clock(**stored["clock"]))
            monitor._settings = Settings(**stored["settings"])
            stored = migration.up_to_date(stored, monitor.clock, monitor._settings)
            monitor._filters = Filters(**stored.get("filters", vars(monitor._filters)))
            monitor._history = restoration.restored_history(stored["history"])
            monitor._detector = restoration.restored(stored["detector"], monitor.clock)
            monitor._open = stored["open"] and Alert(**stored["open"])
            monitor._told, monitor._routine = stored["told"], Routine(**stored["routine"])
            monitor._schedule, monitor._notice = Schedule(**stored["schedule"]), stored["notice"]
        except (LookupError, TypeError, ValueError, AttributeError) as error:
            raise storage.damaged(path, error) from None
        return monitor
