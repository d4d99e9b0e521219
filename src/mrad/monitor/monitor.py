"""`mrad.Monitor`."""

import os
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from mrad._base.arrays import Floats, Ints
from mrad._base.errors import InputError
from mrad._base.warnings import warn
from mrad.background.trend import LEAST_BINS
from mrad.monitor import kernels, paper_method, storage
from mrad.monitor.history import History, placed
from mrad.monitor.kernels import ACCEPTED, BASE, END, NOW, ONSET, SCORE, SIGN
from mrad.monitor.model import Model, fit_model
from mrad.monitor.restoration import check_shapes, restored_model
from mrad.monitor.settings import MOST_HISTORY, Length, Settings
from mrad.results.alert import Alert
from mrad.results.event import Time
from mrad.series import LARGEST_VALUE, as_series
from mrad.series.clock import Clock

# The cycles' level is worked out for this many bins at a time, on a grid that blocks do not move.
CHUNK = 4096
# A history that is still growing is fitted again each time it is longer by this share.
GROWTH = 0.25
# So is one that has raised this many times more incidents than its budget allows.
TOO_MANY = 3
# A fit to more bins than this is trusted for two incidents more.
LONG_HISTORY = 1 << 14
MOST_SCALES = 15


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
        self._settings = Settings.of(
            clock, method, false_alarm_every, accept_after, refit_every, warm_up
        )
        self._history = History(self._settings.history, np.zeros(0), np.zeros(0, bool), 0)
        self._model: Model | None = None
        self._lengths: Ints = np.zeros(0, np.int64)
        self._constants, self._rings = np.zeros(0), np.zeros((0, 0))
        self._state = np.zeros(kernels.STATE_SIZE)
        self._due, self._fitted, self._resolved = self._settings.warm_up, 0, 0
        self._firing: Alert | None = None
        self._chunk, self._baseline, self._one = -1, np.zeros((2, 0)), np.zeros(1)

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
        return 0 if len(self._lengths) else self._due - self.bins

    @property
    def firing(self) -> Alert | None:
        """The alert of the incident in progress."""
        return self._firing

    @property
    def score(self) -> float:
        """The evidence at the last bin, as a share of what raises an alert."""
        return float(self._state[SCORE])

    @property
    def parameters(self) -> dict[str, Any]:
        """What was learned. For `method="paper"`, the arguments that make `outlier_map` agree."""
        if self._model or not len(self._lengths):
            return {"hurst": self._model.hurst} if self._model else {}
        hurst, mean, std, _ = self._constants.tolist()
        return {
            "hurst": hurst,
            "mean": mean,
            "std": std,
            "scales": len(self._lengths),
            "alpha": 1 / self._settings.budget,
        }

    def update(self, values: Any) -> list[Alert]:
        """Take one value or a block, with NaN for a missing bin, and give the new alerts."""
        block, alerts = self._checked(values), []
        while len(block):
            bins = self._history.end
            room = CHUNK - bins % CHUNK
            if not self._firing:
                room = min(room, self._due - bins)
            part = block if len(block) <= room else block[:room]
            taken, outcome = self._advance(part, bins)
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
        names = ("method", "false_alarm_every", "accept_after", "refit_every", "warm_up")
        settings = Settings.of(self.clock, *(given[name] for name in names))
        if settings != self._settings and len(self._lengths):
            self._due = self.bins + 1
        self._settings = settings

    def _checked(self, values: Any) -> Floats:
        if isinstance(values, float | int) and not abs(values) > LARGEST_VALUE:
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

    def _advance(self, values: Floats, first: int) -> tuple[int, int]:
        if (model := self._model) is None:
            if not len(self._lengths):
                return len(values), kernels.QUIET
            return paper_method.slide(
                values, self._lengths, self._constants, self._rings, self._state
            )
        if first // CHUNK != self._chunk:
            self._chunk = first // CHUNK
            self._baseline = model.baseline(self.clock, self._chunk * CHUNK, CHUNK)
        arrays = model.lengths, model.plan, model.constants, self._rings, self._state
        return kernels.advance(values, self._baseline, first % CHUNK, *arrays)

    def _fire(self) -> Alert:
        now = self.bins
        start = now - int(self._state[NOW] - self._state[ONSET])
        self._firing = Alert(
            status="firing",
            raised_bin=now - 1,
            start_bin=start,
            end_bin=None,
            direction="up" if self._state[SIGN] > 0 else "down",
            raised=self._time(now),
            start=self._time(start),
            end=None,
            **self._figures(start, now),
        )
        return self._firing

    def _resolve(self, firing: Alert, accepted: bool) -> Alert:
        now = self.bins
        end = now - int(self._state[NOW] - self._state[END])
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
        if self._model and accepted:
            self._accept(self._model, span)
        else:
            self._history.abnormal[span] = True
            self._resolved += 1
            if self._model and self._alerts_too_often():
                self._due = now
        return alert

    def _time(self, index: int) -> Time:
        return self.clock.time(index) if self.clock else None

    def _figures(self, start: int, end: int) -> dict[str, Any]:
        """The observed and expected means of these bins, unless none of them is known."""
        values = self._history.values[self._history.span(start, end)]
        if not (known := ~np.isnan(values)).any():
            return {}
        expected = float(self._constants[paper_method.MEAN])
        if model := self._model:
            level = model.baseline(self.clock, end - len(values), len(values))[0, known]
            mean = float(model.transform.inverse(level + self._state[BASE]).mean())
            expected = max(mean + model.bias, model.transform.least)
        return {"observed": float(values[known].mean()), "expected": expected}

    def _alerts_too_often(self) -> bool:
        allowed = (self.bins - self._fitted + 1) / self._settings.budget
        return self._resolved > 1 + TOO_MANY * allowed + 2 * (len(self._history) > LONG_HISTORY)

    def _accept(self, model: Model, incident: slice) -> None:
        """Move the past to the level that has lasted, and learn from both."""
        history, transform = self._history, model.transform
        stabilised = transform.forward(history.values)
        residual = stabilised - model.baseline(self.clock, history.first, len(history))[0]
        lately = residual[(incident.start + incident.stop) // 2 :]
        before = slice(incident.start)
        history.values[before] = transform.inverse(
            stabilised[before] + np.nanmedian(lately) - self._state[BASE]
        )
        self._state[SIGN], self._due = 0, self.bins

    def _refit(self, strict: bool = False) -> None:
        """Learn from the history without its incidents. With too little, keep what was learned."""
        history, settings = self._history, self._settings
        normal = np.where(history.abnormal, np.nan, history.values)
        if (known := np.flatnonzero(~np.isnan(normal))).size < LEAST_BINS:
            self._due = self.bins + LEAST_BINS
            return
        wait, self._fitted, self._resolved = settings.refit_every or 2**62, self.bins, 0
        if settings.method == "paper":
            try:
                self._fit_paper(normal[known[0] :])
            except InputError:
                if strict:
                    raise
                wait = settings.warm_up
        else:
            quiet = self._state[NOW] - self._state[END] if self._state[END] else None
            kept, first = slice(known[0], None), history.first + int(known[0])
            self._model, self._rings, self._state = fit_model(
                normal[kept], history.values[kept], self.clock, first, settings.budget
            )
            self._lengths, self._constants = self._model.lengths, self._model.constants
            self._chunk = -1
            self._state[kernels.ACCEPT] = settings.accept_after
            self._state[END] = 0 if quiet is None else max(self._state[NOW] - quiet, 0)
            if len(normal[kept]) < min(history.limit, settings.history):
                wait = min(wait, max(int(GROWTH * len(normal[kept])), LEAST_BINS))
        self._due = self.bins + wait

    def _fit_paper(self, normal: Floats) -> None:
        from mrad.paper.outliers import outlier_map
        from mrad.paper.thresholds import threshold

        scales = len(self._lengths) or min(len(normal).bit_length() - 1, MOST_SCALES)
        fitted = outlier_map(normal, scales=1)
        bound = threshold(1 / self._settings.budget, scales, fitted.hurst)
        self._constants = np.array([fitted.hurst, fitted.mean, fitted.std, bound])
        self._lengths, self._rings = 2 ** np.arange(scales), np.zeros((2, 1 << scales))
        self._state[:] = 0

    def _stored(self) -> dict[str, Any]:
        return {
            "clock": self.clock and asdict(self.clock),
            "settings": asdict(self._settings),
            "history": self._history.stored(),
            "model": self._model and asdict(self._model),
            "firing": self._firing and asdict(self._firing),
            "schedule": [self._due, self._fitted, self._resolved],
            "arrays": [self._lengths, self._constants, self._rings, self._state],
        }

    @classmethod
    def _restored(cls, stored: dict[str, Any], path: str | os.PathLike[str]) -> "Monitor":
        try:
            monitor = cls(clock=stored["clock"] and Clock(**stored["clock"]))
            monitor._settings = Settings(**stored["settings"])
            monitor._history = History(**stored["history"])
            monitor._firing = stored["firing"] and Alert(**stored["firing"])
            monitor._due, monitor._fitted, monitor._resolved = map(int, stored["schedule"])
            monitor._lengths, monitor._constants, monitor._rings, monitor._state = stored["arrays"]
            monitor._model = stored["model"] and restored_model(stored["model"])
            check_shapes(monitor._model, *stored["arrays"])
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            raise storage.damaged(path, error) from None
        return monitor
