"""The default method's detector: a fitted model, and the state that its kernels carry along."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mrad._base.arrays import Floats
from mrad.monitor import kernels
from mrad.monitor.history import CHUNK, RECENT, History
from mrad.monitor.kernels import BLOCK, COUNT, EXPECTED, HEIGHT, OBSERVED
from mrad.monitor.learning.model import Model
from mrad.monitor.opening import Opening, find_opening, is_cyclic, measure, opening, plain_opening
from mrad.monitor.settings import NEVER, Settings
from mrad.monitor.state import INCIDENT, Incident, One, State, one
from mrad.results.severity import CUT, MOST_SCORE, OUTAGE_SHARE, SPIKE_BINS
from mrad.scoring import curves
from mrad.scoring.features import Heights


@dataclass
class AdaptiveDetector:
    """The open incident had these `heights` when it was judged, and scores at `least` this."""

    model: Model
    state: One[State]
    incident: One[Incident]
    heights: list[float] = field(default_factory=list)
    least: float = CUT
    _chunk: int | None = field(default=None, init=False)
    _seasonal: Floats = field(default_factory=lambda: np.zeros(0), init=False)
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

    def level(self, index: int) -> float:
        """The stabilised level that is expected of a bin that it has just taken."""
        cached = self._chunk == index // CHUNK
        baseline = self._seasonal[index % CHUNK] if cached else self.model.seasons.at(index, 1)[0]
        return baseline + (self.incident[0].baseline if self._following else self.state[0].usual[0])

    def levels(self, normal: Floats, first: int) -> Floats:
        """The same for the `normal` values from bin `first`. Through an incident it holds."""
        seen = self.model.replayed(normal, first)[0]
        drift = np.append(0, seen[kernels.RESIDUAL] - seen[kernels.CONTRASTS])
        drift = drift[np.maximum.accumulate(np.arange(len(drift)) * ~np.isnan(drift))][1:]
        return self.model.seasons.at(first, len(normal)) + drift

    def advance(self, values: Floats, first: int) -> tuple[int, int]:
        """Take bins from bin `first` until something happens, all within one chunk.

        Gives their number, and what happened.
        """
        if first // CHUNK != self._chunk:
            self._chunk = first // CHUNK
            self._seasonal = self.model.seasons.at(self._chunk * CHUNK, CHUNK)
        seasonal = self._seasonal[first % CHUNK :]
        if self._following:
            return kernels.follow(values, seasonal, self.model.plan, self.state, self.incident)
        return kernels.advance(values, seasonal, self.model.plan, self.state)

    def confirm(self, history: History, settings: Settings, cut: float, plain: bool) -> bool:
        """Open the incident that has just been found, if it is `plain` or makes the `cut`."""
        model, state, plan = self.model, self.state[0], self.model.plan[0]
        last_end = history.incidents[-1][1] if history.incidents else -NEVER
        if plain:
            found = plain_opening(model, history, int(state.score), min(last_end, history.end - 1))
        else:
            found = find_opening(model, history, state, last_end)
        heights = measure(model, history, state, found)
        self.heights = list(map(float, heights))
        self.least = CUT * bool(state.beyond or model.vouches_for(heights))
        self.begin(found, history.end, settings.accept_after)
        incident = self.incident[0]
        if plain:
            self.make_plain(settings)
        incident.hold = max(_hold(history, int(incident.onset)), incident.hold)
        observed, expected = self.figures(history)
        if (
            found.sign * (observed - expected) > 0
            and self.standing(1) >= cut
            and (plain or not is_cyclic(model, history, found, heights))
        ):
            return True
        incident.sign, self._following, state.judged = 0, False, state.score
        state.streaks[:] *= not plain
        if state.beyond:
            x = opening(model, found.values[-1:], history.end, 1, 0.0).heights[0]
            plan.bounds[int(x > 0)] = x + np.sign(x) * plan.sigma
        return False

    def make_plain(self, settings: Settings) -> None:
        incident, self.least = self.incident[0], MOST_SCORE
        incident.plain = True
        incident.accept_at = max(incident.accept_at, incident.onset + settings.accept_plain)

    def standing(self, bins: int) -> float:
        """The incident's score, now that it has lasted `bins` and may have grown."""
        if not self.heights:
            return self.least
        then, sums = Heights(*np.array(self.heights)), self.incident[0].sums[0]
        height = np.maximum(sums[HEIGHT] / max(sums[COUNT], 1) * (bins > then.bins), then.height)
        growth = height / then.height if then.height else 1
        grown = then._replace(
            height=height,
            unadjusted=growth * then.unadjusted,
            bins=np.maximum(then.bins, bins),
        )
        return max(
            float(curves.scores(curves.fitted("live"), self.model.features(grown))), self.least
        )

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
            accept_at=end - length + min(max(accept_after, SPIKE_BINS * length), NEVER),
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
        old = self.incident[0]
        found = opening(
            self.model, history.values(history.end - 1), history.end, old.sign, old.baseline
        )
        self.begin(found, history.end, accept_after)
        if old.plain:
            self.incident[0].plain, self.incident[0].accept_at = True, old.accept_at

    def close(self, history: History) -> None:
        """Go on as if the incident's bins were missing, so that nothing rings."""
        self.incident[0].sign, self._following = 0, False
        self.state = _resumed(self.model, history, RECENT // 2)

    def accept(self, history: History, accept_after: int) -> bool:
        """Move the past to the level that has lasted, so that the next fit learns from both.

        An outage is never accepted.
        """
        incident, model = self.incident[0], self.model
        values = history.values((incident.onset + history.end) // 2)
        lately = opening(model, values, history.end, 1, incident.baseline)
        stopped = incident.plain or np.nanmedian(values) <= OUTAGE_SHARE * lately.expected.mean()
        if incident.sign < 0 and model.transform.least == 0 and stopped:
            incident.accept_at = history.end + accept_after
            return False
        history.shift(int(incident.onset), model.transform, float(np.nanmedian(lately.heights)))
        return True


def _hold(history: History, onset: int) -> int:
    """An incident that comes back after a short pause must be quiet for twice as long.

    A first return may be another attack, whose end must be told soon. So it waits a block at most.
    """
    pauses = []
    for start, end in reversed(history.incidents[-2:]):
        if onset - end > BLOCK * (2 if end - start <= BLOCK else 1):
            break
        pauses.append(onset - end)
        onset = start
    hold = 2 * max(pauses, default=0)
    return hold if len(pauses) > 1 and all(pauses) else min(hold, BLOCK)


def _resumed(model: Model, history: History, bins: int) -> One[State]:
    values = history.normal(history.end - bins)
    state = model.replayed(values, history.end - len(values))[1]
    state[0].fresh = history.end
    return state
