"""The default method's detector: a fitted model, and the state that its kernels carry along."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mrad._base.arrays import Floats
from mrad.detection.events.description import OUTAGE_SHARE
from mrad.monitor import kernels
from mrad.monitor.history import CHUNK, History
from mrad.monitor.kernels import COUNT, EXPECTED, OBSERVED
from mrad.monitor.learning.model import Model
from mrad.monitor.onset import Opening, find_opening, is_scheduled, opening
from mrad.monitor.settings import NEVER
from mrad.monitor.state import INCIDENT, Incident, One, State, one

# After an incident, the tests take up again from this many of the bins before.
REPLAYED = 4096
# An incident that comes back after a pause of up to this many bins must be quiet twice as long.
# After a short incident, so must one that comes back after twice this pause.
FLAP = 32


@dataclass
class AdaptiveDetector:
    model: Model
    state: One[State]
    incident: One[Incident]
    saw_job: bool = field(default=False, init=False)
    _chunk: int | None = field(default=None, init=False)
    _seasonal: Floats = field(default_factory=lambda: np.zeros((0, 2)), init=False)
    _following: bool = field(default=False, init=False)

    def __post_init__(self) -> None:
        self._following = bool(self.incident[0].sign)

    @classmethod
    def of(cls, model: Model, history: History) -> "AdaptiveDetector":
        return cls(model, _resumed(model, history, len(history)), one(INCIDENT))

    @property
    def score(self) -> float:
        return abs(float(self.state[0].score))

    @property
    def usual(self) -> float:
        return self.model.usual

    @property
    def smallest_change(self) -> float:
        return self.model.smallest_change

    def parameters(self, budget: float) -> dict[str, Any]:
        return {"hurst": self.model.hurst}

    def level(self, index: int) -> tuple[float, float]:
        """The stabilised level that is expected of a bin that it has just taken, and its sd."""
        cached = self._chunk == index // CHUNK
        baseline, scale = (
            self._seasonal[index % CHUNK] if cached else self.model.seasons.at(index, 1)[0]
        )
        drift = self.incident[0].baseline if self._following else self.state[0].usual[0]
        return baseline + drift, scale * self.model.plan[0].sds[0]

    def levels(self, normal: Floats, first: int) -> tuple[Floats, Floats]:
        """The same for the `normal` values from bin `first`. Through an incident the level
        holds.
        """
        seasonal, seen = (
            self.model.seasons.at(first, len(normal)),
            self.model.replayed(normal, first)[0],
        )
        drift = np.append(0, seen[kernels.RESIDUAL] - seen[kernels.CONTRASTS] * seasonal[:, 1])
        known = np.append(True, ~np.isnan(normal) & ~np.isnan(drift[1:]))
        drift = drift[np.maximum.accumulate(np.arange(len(drift)) * known)][1:]
        return seasonal[:, 0] + drift, seasonal[:, 1] * self.model.plan[0].sds[0]

    def advance(self, values: Floats, first: int) -> tuple[int, int]:
        """Take bins from bin `first` until something happens, all within one chunk.

        Gives their number, and what happened.
        """
        if first // CHUNK != self._chunk:
            self._chunk = first // CHUNK
            self._seasonal = self.model.seasons.at(self._chunk * CHUNK, CHUNK)
        seasonal = self._seasonal[first % CHUNK :]
        if self._following:
            return kernels.follow(values, seasonal, self.model.plan, self.incident)
        return kernels.advance(values, seasonal, self.model.plan, self.state)

    def confirm(self, history: History, accept_after: int) -> bool:
        """Open the incident that a test has just found, unless it turns out to be none."""
        state, plan = self.state[0], self.model.plan[0]
        last_start, last_end = history.incidents[-1] if history.incidents else (-NEVER, -NEVER)
        found = find_opening(self.model, history, state, last_end)
        self.saw_job = bool(found and is_scheduled(self.model, history, found))
        if found and not self.saw_job:
            self.begin(found, history.end, accept_after)
            incident = self.incident[0]
            pause = int(incident.onset) - last_end
            if pause <= FLAP * (2 if last_end - last_start <= FLAP else 1):
                incident.hold = max(2 * pause, incident.hold)
            observed, expected = self.figures(history)
            # What has left the past range is worth telling, however small.
            least = self.model.graph.least_change(expected) if state.reach else 0
            if found.sign * (observed - expected) > least:
                return True
            incident.sign, self._following = 0, False
        # What has been judged is not judged again.
        if not state.reach:
            latest = opening(self.model, history.values(history.end - 1), history.end, 1, 0.0)
            x = float(latest.heights[0])
            plan.bounds[int(x > 0)] = x + np.sign(x) * plan.sigma
        state.fresh, state.score = history.end, 0
        return False

    def begin(self, found: Opening, end: int, accept_after: int) -> None:
        known, length = ~np.isnan(found.values), len(found.values)
        columns = np.ones(length), found.heights, found.values, found.expected
        height = float(found.heights[known].max(initial=0))
        self._following = True
        self.incident = one(
            INCIDENT,
            sign=found.sign,
            onset=end - length,
            end=end,
            now=end,
            hold=kernels.HOLD,
            # A faint change that took long to show is given twice as long again to fade.
            accept_at=end - length + min(max(accept_after, 3 * length), NEVER),
            baseline=found.baseline,
            scale=kernels.local_scale(self.state[0]),
            sums=[[column[known].sum() for column in columns], [0] * len(columns)],
            told=height,
            lows=height,
            highs=height,
        )

    def extent(self, history: History) -> tuple[int, int, int]:
        """The sign, start and end of the incident, so far."""
        incident = self.incident[0]
        return int(incident.sign), int(incident.onset), int(incident.end)

    def figures(self, history: History) -> tuple[float, float]:
        """The incident's observed and expected means."""
        sums, model = self.incident[0].sums[0], self.model
        count = max(float(sums[COUNT]), 1)
        expected = max(float(sums[EXPECTED]) / count + model.bias, model.transform.least)
        # The first bins come from the history, which keeps seven digits.
        return float(history.origin) + float(
            f"{sums[OBSERVED] / count - history.origin:.7g}"
        ), float(expected)

    def supersede(self, history: History, accept_after: int) -> None:
        """The last bin begins a new incident, against the same baseline."""
        old, latest = self.incident[0], history.values(history.end - 1)
        sign = int(old.sign)
        self.begin(
            opening(self.model, latest, history.end, sign, old.baseline), history.end, accept_after
        )

    def close(self, history: History) -> None:
        """Go on as if the incident's bins were missing, so that nothing rings."""
        self.incident[0].sign, self._following = 0, False
        self.state = _resumed(self.model, history, REPLAYED)

    def accept(self, history: History, accept_after: int) -> bool:
        """Move the past to the level that has lasted, so that the next fit learns from both.

        An outage is never accepted.
        """
        incident, model = self.incident[0], self.model
        values = history.values((incident.onset + history.end) // 2)
        lately = opening(model, values, history.end, 1, incident.baseline)
        stopped = np.nanquantile(values, 0.7) <= OUTAGE_SHARE * lately.expected.mean()
        if incident.sign < 0 and model.transform.least == 0 and stopped:
            incident.accept_at = history.end + accept_after
            return False
        history.shift(int(incident.onset), model.transform, float(np.nanmedian(lately.heights)))
        return True


def _resumed(model: Model, history: History, bins: int) -> One[State]:
    values = history.normal(history.end - bins)
    state = model.replayed(values, history.end - len(values))[1]
    state[0].fresh = history.end
    return state
