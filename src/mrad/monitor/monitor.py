"""`mrad.Monitor`: it feeds a detector, words its alerts, and decides when to fit it again."""

import os
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from mrad._base.arrays import Floats
from mrad._base.errors import InputError
from mrad._base.warnings import warn
from mrad.background.trend import LEAST_BINS
from mrad.monitor import restoration, storage
from mrad.monitor.adaptive import CHUNK, AdaptiveDetector
from mrad.monitor.history import History, placed
from mrad.monitor.kernels import ACCEPTED, QUIET
from mrad.monitor.model import fit_model
from mrad.monitor.paper_method import PaperDetector
from mrad.monitor.settings import MOST_HISTORY, NEVER, Length, Settings
from mrad.monitor.state import State
from mrad.results.alert import Alert
from mrad.results.event import Time
from mrad.series import LARGEST_VALUE, as_series
from mrad.series.clock import Clock

# A history that is still growing is fitted again each time it is longer by this share.
GROWTH = 0.25
# So is one that has raised this many times more incidents than its budget allows.
TOO_MANY = 3
# A fit to more bins than this is trusted for two incidents more.
LONG_HISTORY = 1 << 14


class Monitor:
    """Watches one series as it arrives. With no training, it warms up on the stream.

    Lengths are in bins or, given a `clock` whose bin 0 is the first update, like "7d". A clean
    stream raises about one alert in `false_alarm_every` (7 days, or 100,000 bins). A change
    that lasts for `accept_after` (a day, or 10,000 bins) becomes the normal.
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
    ) -> None:
        self.clock = clock
        lengths = {"false_alarm_every": false_alarm_every, "accept_after": accept_after}
        lengths |= {"refit_every": refit_every, "warm_up": warm_up}
        self._settings = Settings.of(clock, method, lengths)
        self._history = History(self._settings.history, np.zeros(0), np.zeros(0, bool), 0)
        self._detector: AdaptiveDetector | PaperDetector | None = None
        self._due, self._fitted, self._resolved = self._settings.warm_up, 0, 0
        self._firing: Alert | None = None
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
        """A monitor for what follows `training`, or from bin 0 of `clock` if that is given."""
        if training is None:
            return cls(false_alarm_every, clock=clock, **settings)
        series = as_series(training)
        series.require(LEAST_BINS, "learning what is normal")
        clock = clock or (series.clock and series.clock.skip(len(series)))
        monitor = cls(false_alarm_every, clock=clock, **settings)
        values = placed(series, clock)[-MOST_HISTORY:]
        limit = max(monitor._settings.history, len(values))
        monitor._history = History(limit, values, np.zeros(len(values), bool), 0)
        monitor._refit(strict=True)
        return monitor

    @property
    def bins(self) -> int:
        """How many bins it has been updated with."""
        return self._history.end

    @property
    def warming_up(self) -> int:
        """How many more bins it needs before it can alert; 0 once it can."""
        return 0 if self._detector else self._due - self.bins

    @property
    def firing(self) -> Alert | None:
        """The alert of the incident in progress."""
        return self._firing

    @property
    def score(self) -> float:
        """The evidence at the last bin, as a share of what raises an alert."""
        return float(self._state.score) if self._detector else 0.0

    @property
    def parameters(self) -> dict[str, Any]:
        """What was learned. For `method="paper"`, the arguments that make `outlier_map` agree."""
        return self._detector.parameters(self._settings.budget) if self._detector else {}

    def update(self, values: Any) -> list[Alert]:
        """Take one value or a block, with NaN for a missing bin, and give the new alerts."""
        block, alerts = self._checked(values), []
        while len(block):
            bins = self._history.end
            room = CHUNK - bins % CHUNK
            if not self._firing:
                room = min(room, self._due - bins)
            part = block if len(block) <= room else block[:room]
            detector = self._detector
            taken, outcome = detector.advance(part, bins) if detector else (len(part), QUIET)
            self._history.extend(part if taken == len(part) else part[:taken])
            if outcome and self._firing:
                alerts.append(self._resolve(self._firing, outcome == ACCEPTED))
            elif outcome:
                alerts.append(self._fire())
            if bins + taken >= self._due and not self._firing:
                self._refit()
            if taken == len(block):
                break
            block = block[taken:]
        return alerts

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole state, atomically."""
        storage.write_state(path, "monitor", self._stored())

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Monitor":
        """A saved monitor, which goes on exactly as it would have."""
        return cls._restored(storage.read_state(path, "monitor"), path)

    def _retune(self, given: dict[str, Any]) -> None:
        """Take the settings that a restart gives. New thresholds come with the next bin."""
        settings = Settings.of(self.clock, given["method"], given)
        if settings != self._settings and self._detector:
            self._due = self.bins + 1
        self._settings = settings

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

    @property
    def _state(self) -> State:
        assert self._detector
        return self._detector.state[0]

    def _fire(self) -> Alert:
        now = self.bins
        start = now - int(self._state.now - self._state.onset)
        self._firing = Alert(
            status="firing",
            raised_bin=now - 1,
            start_bin=start,
            end_bin=None,
            direction="up" if self._state.sign > 0 else "down",
            raised=self._time(now),
            start=self._time(start),
            end=None,
            **self._figures(start, now),
        )
        return self._firing

    def _resolve(self, firing: Alert, accepted: bool) -> Alert:
        now = self.bins
        end = now - int(self._state.now - self._state.end)
        alert = replace(
            firing,
            status="resolved",
            raised_bin=now - 1,
            raised=self._time(now),
            end_bin=end,
            end=self._time(end),
            accepted=accepted,
            **self._figures(firing.start_bin, end),
        )
        self._firing, span = None, self._history.span(firing.start_bin, end)
        adaptive = self._detector if isinstance(self._detector, AdaptiveDetector) else None
        if adaptive and accepted:
            adaptive.accept(self._history, span)
            self._due = now
        else:
            self._history.abnormal[span] = True
            self._resolved += 1
            if adaptive and self._alerts_too_often():
                self._due = now
        return alert

    def _time(self, index: int) -> Time:
        return self.clock.time(index) if self.clock else None

    def _figures(self, start: int, end: int) -> dict[str, Any]:
        """The observed and expected means of these bins, unless none of them is known."""
        values = self._history.values[self._history.span(start, end)]
        if not (known := ~np.isnan(values)).any():
            return {}
        assert self._detector
        expected = self._detector.expected(end - len(values), known)
        return {"observed": float(values[known].mean()), "expected": expected}

    def _alerts_too_often(self) -> bool:
        allowed = (self.bins - self._fitted + 1) / self._settings.budget
        return self._resolved > 1 + TOO_MANY * allowed + 2 * (len(self._history) > LONG_HISTORY)

    def _refit(self, strict: bool = False) -> None:
        """Learn from the history without its incidents. With too little, keep what was learned."""
        history, settings = self._history, self._settings
        normal = np.where(history.abnormal, np.nan, history.values)
        if (known := np.flatnonzero(~np.isnan(normal))).size < LEAST_BINS:
            self._due = self.bins + LEAST_BINS
            return
        wait, self._fitted, self._resolved = settings.refit_every or NEVER, self.bins, 0
        kept, last = slice(known[0], None), self._detector
        if settings.method == "paper":
            scales = len(last.lengths) if isinstance(last, PaperDetector) else None
            try:
                self._detector = PaperDetector.fit(normal[kept], settings.budget, scales)
            except InputError:
                if strict:
                    raise
                wait = settings.warm_up
        else:
            first = history.first + int(known[0])
            fitted = fit_model(
                normal[kept], history.values[kept], self.clock, first, settings.budget
            )
            self._detector = AdaptiveDetector(self.clock, *fitted)
            self._detector.take_over(last.state[0] if last else None, settings.accept_after)
            if len(normal[kept]) < min(history.limit, settings.history):
                wait = min(wait, max(int(GROWTH * len(normal[kept])), LEAST_BINS))
        self._due = self.bins + wait

    def _stored(self) -> dict[str, Any]:
        model, arrays = restoration.stored(self._detector)
        return {
            "clock": self.clock and asdict(self.clock),
            "settings": asdict(self._settings),
            "history": self._history.stored(),
            "model": model,
            "firing": self._firing and asdict(self._firing),
            "schedule": [self._due, self._fitted, self._resolved],
            "arrays": arrays,
        }

    @classmethod
    def _restored(cls, stored: dict[str, Any], path: str | os.PathLike[str]) -> "Monitor":
        try:
            monitor = cls(clock=stored["clock"] and Clock(**stored["clock"]))
            monitor._settings = Settings(**stored["settings"])
            monitor._history = History(**stored["history"])
            monitor._firing = stored["firing"] and Alert(**stored["firing"])
            monitor._due, monitor._fitted, monitor._resolved = map(int, stored["schedule"])
            monitor._detector = restoration.restored(
                stored["model"], stored["arrays"], monitor.clock
            )
        except (LookupError, TypeError, ValueError, AttributeError) as error:
            raise storage.damaged(path, error) from None
        return monitor
