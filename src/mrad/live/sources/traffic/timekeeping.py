"""The time of a stream of records, which goes on through stalls, stray dates and clock steps."""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mrad._base.arrays import Ints, runs
from mrad._base.units import NANOSECONDS
from mrad.inputs.records import Records, joined
from mrad.live.sources.leaps import LEAST_RUN, LONGEST_STEP
from mrad.live.sources.memory import TrafficMemory
from mrad.live.wall_clock import WallClock

# One record alone moves the stream's time by at most this, or by the allowance if that is more.
LEAP = 10 * NANOSECONDS
# Silence is a writer's stall for this long, or for twice the longest that it proved to be one.
STALL = 30 * NANOSECONDS
LONGEST_STALL = 600 * NANOSECONDS
# A stream is live if in its last few real seconds it ran at under this many times real time.
PACE = 8
PACE_SECONDS = 1.5


def ends_of(batch: Records) -> Ints:
    return batch.ends if batch.are_flows else batch.times


class Timekeeper:
    """`now` is the time of the latest record, plus any silence beyond a stall.

    After a step back, `memory.skew` is added to every time, so that the bins go on.
    """

    def __init__(
        self, memory: TrafficMemory, allowance: int, patient: bool, wall: WallClock
    ) -> None:
        assert memory.step
        self._memory = memory
        self._wall = wall
        self._step = memory.step
        self._leap = max(allowance, LEAP)
        self._behind = allowance + memory.step
        self._stall = STALL * patient
        self.latest = self._last = self.silence = 0
        # Records that are read again after a restart are behind too, but by no step.
        self.is_armed = False
        self._held: Records | None = None
        self._marks = deque[tuple[float, int]](maxlen=16)

    @property
    def now(self) -> int:
        return self.latest + max(self.silence - self._stall, 0)

    def wait(self, seconds: float) -> None:
        self.silence += round(seconds * NANOSECONDS)

    def corrected(self, batch: Records) -> Iterator[Records]:
        """The records with steps back undone. A run that may prove to be one is held."""
        rest: Records | None = joined([self._held, batch]) if self._held else batch
        self._held = None
        while rest:
            ends = ends_of(rest) + self._memory.skew
            cut, change = self._next_step(ends)
            if cut:
                yield self._shifted(rest.where(np.arange(len(rest)) < cut))
            rest = rest.where(np.arange(len(rest)) >= cut)
            if not change:
                self._held = rest or None
                return
            self._memory.skew += change
            self._memory.skewed_from = self.latest

    def released(self) -> Iterator[Records]:
        """The held records, which no step has explained."""
        held = self._held
        self._held = None
        return iter([self._shifted(held)] if held else [])

    def passing(self, ends: Ints) -> tuple[Ints, tuple[int, int] | None]:
        """The stream's time as each record comes; and the span that its clock skipped, if any."""
        before = self.now
        silence = self.silence
        reached = self._reached(ends)
        skipped = self._skipped(np.append(self.latest, reached), silence) if self.latest else None
        if (
            self._stall
            and self.latest
            and self._stall < silence
            and reached[0] - self.latest < silence / 2
        ):
            self._stall = min(2 * silence, LONGEST_STALL)
        self.is_armed |= bool(
            reached[-1] > self.latest > 0 and reached[-1] >= (self._memory.next or 0) * self._step
        )
        self._last = int(ends[-1])
        self.silence = 0 if reached[-1] > self.latest else silence
        self.latest = int(reached[-1])
        if not self._marks or self._wall.monotonic() - self._marks[-1][0] > PACE_SECONDS / 4:
            self._marks.append((self._wall.monotonic(), self.latest))
        return np.maximum(np.append(before, reached[:-1]), before), skipped

    def _reached(self, ends: Ints) -> Ints:
        """A leap ahead counts only once the next record agrees."""
        agreed = np.minimum(ends, np.append(self._last or ends[0], ends[:-1]))
        trusted = np.maximum.accumulate(np.maximum(agreed, self.latest))
        near = ends <= np.maximum(trusted, self.latest + self.silence) + self._leap
        return np.maximum.accumulate(np.where(near, np.maximum(ends, trusted), trusted))

    def _skipped(self, reached: Ints, silence: int) -> tuple[int, int] | None:
        """A live stream that leaps ahead with no silence has had its clock set."""
        at = int(np.argmax(np.diff(reached)))
        start, end = reached[at : at + 2].tolist()
        earlier = [mark for mark in self._marks if self._marks[-1][0] - mark[0] >= PACE_SECONDS]
        if end - start < max(LEAP, 2 * self._step, 4 * silence) or not earlier:
            return None
        real, own = (self._marks[-1][k] - earlier[-1][k] for k in (0, 1))
        is_live = own < PACE * real * NANOSECONDS and start - self.latest < LEAP
        is_sudden = self._wall.monotonic() - self._marks[-1][0] < (end - start) / NANOSECONDS / 2
        return (start // self._step * self._step, end + 1) if is_live and is_sudden else None

    def _next_step(self, ends: Ints) -> tuple[int, int]:
        """How many records precede the next step or the held run, and how the skew changes."""
        reached = np.append(self.latest, self._reached(ends)[:-1])
        skew = self._memory.skew
        behind = (reached - ends > self._behind) & (reached - ends < LONGEST_STEP) & self.is_armed
        undone = np.flatnonzero(np.abs(ends - reached - skew) < min(skew / 4, self._leap))
        limit = int(undone[0]) if len(undone) else len(ends)
        for start, stop in zip(*runs(behind[:limit]), strict=True):
            if stop - start >= LEAST_RUN and ends[stop - 1] - ends[start] >= self._behind:
                return int(start), int(reached[start] - ends[start])
            if stop == len(ends):
                return int(start), 0
        return limit, -skew * (limit < len(ends))

    def _shifted(self, batch: Records) -> Records:
        skew = self._memory.skew
        return replace(batch, times=batch.times + skew, ends=batch.ends + skew) if skew else batch
