"""`mrad.Monitor`."""

import os
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from mrad.arrays import Floats, Ints
from mrad.clock import Clock
from mrad.detection.baseline import LEAST_BINS
from mrad.detection.cycles import Cycle
from mrad.detection.transform import Transform
from mrad.errors import InputError
from mrad.monitor import sliding, stepping, storage
from mrad.monitor.alerts import Alert
from mrad.monitor.history import History
from mrad.monitor.model import Model, fit_model
from mrad.monitor.settings import MOST_HISTORY, Length, Settings
from mrad.monitor.stepping import ACCEPTED, BASE, END, FIRED, NOW, ONSET, SCORE, SIGN
from mrad.series import LARGEST_VALUE, Series, as_series
from mrad.units import DAY, NANOSECONDS, WEEK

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
        self._constants, self._rings, self._state = (
            np.zeros(0),
            np.zeros((0, 0)),
            np.zeros(stepping.STATE_SIZE),
        )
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
        """A monitor for what comes next after `training`, or from bin 0 of `clock` if that is
        given.
        """
        if training is None:
            return cls(false_alarm_every, clock=clock, **settings)
        series = as_series(training)
        series.require(LEAST_BINS, "learning what is normal")
        monitor = cls(
            false_alarm_every,
            clock=clock or (series.clock and series.clock.skip(len(series))),
            **settings,
        )
        values = _placed(series, monitor.clock)[-MOST_HISTORY:]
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
            room = (
                CHUNK - bins % CHUNK
                if self._firing
                else min(CHUNK - bins % CHUNK, self._due - bins)
            )
            part = block if len(block) <= room else block[:room]
            taken, outcome = self._advance(part, bins)
            self._history.extend(part if taken == len(part) else part[:taken])
            if outcome:
                alerts.append(self._alert(outcome))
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
        block = as_series(
            [values] if values is None or np.ndim(values) == 0 else values
        ).values.copy()
        if len(wild := np.flatnonzero(np.abs(block) > LARGEST_VALUE)):
            raise InputError(
                f"bin {self.bins + wild[0]} is {block[wild[0]]:g}; use NaN for a missing bin"
            )
        return block

    def _advance(self, values: Floats, first: int) -> tuple[int, int]:
        if (model := self._model) is None:
            if not len(self._lengths):
                return len(values), stepping.QUIET
            return sliding.slide(values, self._lengths, self._constants, self._rings, self._state)
        if first // CHUNK != self._chunk:
            self._chunk = first // CHUNK
            self._baseline = model.baseline(self.clock, self._chunk * CHUNK, CHUNK)
        arrays = model.lengths, model.plan, model.constants, self._rings, self._state
        return stepping.advance(values, self._baseline, first % CHUNK, *arrays)

    def _alert(self, outcome: int) -> Alert:
        history, state, model, now = self._history, self._state, self._model, self.bins
        start = self._firing.start_bin if self._firing else now - int(state[NOW] - state[ONSET])
        end = now if outcome == FIRED else now - int(state[NOW] - state[END])
        span = history.span(start, end)
        values, expected = history.values[span], float(self._constants[sliding.MEAN])
        known = ~np.isnan(values)
        if model and known.any():
            level = (
                model.baseline(self.clock, end - len(values), len(values))[0, known] + state[BASE]
            )
            expected = max(
                float(model.transform.inverse(level).mean()) + model.bias, model.transform.least
            )
        time = self.clock.time if self.clock else lambda index: None
        figures = (
            {"observed": float(values[known].mean()), "expected": expected} if known.any() else {}
        )
        if not self._firing:
            direction = "up" if state[SIGN] > 0 else "down"
            self._firing = Alert(
                "firing",
                now - 1,
                start,
                None,
                direction,
                raised=time(now),
                start=time(start),
                end=None,
                accepted=False,
                **figures,
            )
            return self._firing
        alert = replace(
            self._firing,
            status="resolved",
            raised_bin=now - 1,
            raised=time(now),
            end_bin=end,
            end=time(end),
            accepted=outcome == ACCEPTED,
        )
        self._firing = None
        if model and outcome == ACCEPTED:
            self._accept(model, span)
        else:
            history.abnormal[span] = True
            self._resolved += 1
            if (
                model
                and self._resolved
                > 1
                + TOO_MANY * (now - self._fitted + 1) / self._settings.budget
                + (len(history) > LONG_HISTORY) * 2
            ):
                self._due = now
        return replace(alert, **figures)  # type: ignore[arg-type]

    def _accept(self, model: Model, incident: slice) -> None:
        """Move the past to the level that has lasted, and learn from both."""
        history, transform = self._history, model.transform
        steady = transform.forward(history.values)
        residual = steady - model.baseline(self.clock, history.first, len(history))[0]
        lately = residual[(incident.start + incident.stop) // 2 :]
        before = slice(incident.start)
        history.values[before] = transform.inverse(
            steady[before] + np.nanmedian(lately) - self._state[BASE]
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
            kept, first = slice(known[0], None), history.first + int(known[0])
            self._model, self._rings, self._state = fit_model(
                normal[kept], history.values[kept], self.clock, first, settings.budget
            )
            self._lengths, self._constants, self._chunk = (
                self._model.lengths,
                self._model.constants,
                -1,
            )
            self._state[stepping.ACCEPT] = settings.accept_after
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
        history = self._history
        return {
            "clock": self.clock and asdict(self.clock),
            "settings": asdict(self._settings),
            "history": {
                "limit": history.limit,
                "values": history.values,
                "abnormal": history.abnormal,
                "end": history.end,
            },
            "model": self._model and asdict(self._model),
            "firing": self._firing and asdict(self._firing),
            "schedule": [self._due, self._fitted, self._resolved],
            "arrays": [self._lengths, self._constants, self._rings, self._state],
        }

    @classmethod
    def _restored(cls, stored: dict[str, Any], path: str | os.PathLike[str]) -> "Monitor":
        try:
            monitor = cls(clock=stored["clock"] and Clock(**stored["clock"]))
            monitor._settings, monitor._history = (
                Settings(**stored["settings"]),
                History(**stored["history"]),
            )
            monitor._firing = stored["firing"] and Alert(**stored["firing"])
            monitor._due, monitor._fitted, monitor._resolved = map(int, stored["schedule"])
            monitor._lengths, monitor._constants, monitor._rings, monitor._state = stored["arrays"]
            if parts := stored["model"]:
                built = {
                    "transform": Transform(**parts["transform"]),
                    "cycles": [Cycle(**c) for c in parts["cycles"]],
                }
                monitor._model = Model(**parts | built)
            monitor._check_shapes()
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            raise storage.damaged(path, error) from None
        return monitor

    def _check_shapes(self) -> None:
        """The kernels have no bounds checks."""
        model, (rows, size) = self._model, self._rings.shape
        sound = self._state.shape == (stepping.STATE_SIZE,)
        if len(self._lengths):
            sound &= (rows, len(self._constants)) == (
                (4, 8) if model else (2, 4)
            ) and size >= 2 * self._lengths[-1] > 0
        if model:
            sound &= model.plan.shape == (6, len(self._lengths)) and np.array_equal(
                model.lengths, self._lengths
            )
            sound &= model.constants.shape == (8,) and len(model.lengths) > 0
        if not sound:
            raise ValueError("its arrays do not fit together")


def _placed(training: Series, clock: Clock | None) -> Floats:
    """The training values as bins before bin 0. Whole weeks between are skipped."""
    if not clock or not training.clock or clock.relative or training.clock.relative:
        return training.values
    if clock.step_ns != training.clock.step_ns:
        raise InputError(
            f"the training trace has bins of {training.duration(1)}, unlike the stream; bin both "
            "alike"
        )
    ends = training.clock.skip(len(training)).local_instants(1)[0]
    weeks = len(training) * clock.bin_seconds >= 2 * WEEK
    turn = (WEEK if weeks else DAY) * NANOSECONDS
    if len(training) * clock.bin_seconds < 2 * DAY:
        return training.values
    gap = round(int(clock.local_instants(1)[0] - ends) % turn / clock.step_ns) % max(
        turn // clock.step_ns, 1
    )
    return np.append(training.values, np.full(gap, np.nan))
