"""The default method's detector: a fitted model, and the state that its kernels carry along."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mrad._base.arrays import Flags, Floats
from mrad.monitor import kernels
from mrad.monitor.history import History
from mrad.monitor.model import Model
from mrad.monitor.settings import NEVER
from mrad.monitor.state import One, State
from mrad.series.clock import Clock

# The seasonal baseline is worked out for this many bins at a time, on a grid that blocks do not
# move.
CHUNK = 4096


@dataclass
class AdaptiveDetector:
    clock: Clock | None
    model: Model
    rings: Floats
    state: One[State]
    _chunk: int = field(default=-1, init=False)
    _seasonal: Floats = field(default_factory=lambda: np.zeros((0, 2)), init=False)

    def take_over(self, last: State | None, accept_after: int) -> None:
        """Keep the time since the last incident across a fit, so that flapping is still seen."""
        state = self.state[0]
        state.accept_after = min(accept_after, NEVER)
        if last is not None and last.end:
            state.end = max(state.now - (last.now - last.end), 0)

    def parameters(self, budget: float) -> dict[str, Any]:
        return {"hurst": self.model.hurst}

    def advance(self, values: Floats, first: int) -> tuple[int, int]:
        """Take bins from bin `first` until something happens, all within one chunk.

        Gives their number, and what happened.
        """
        model = self.model
        if first // CHUNK != self._chunk:
            self._chunk = first // CHUNK
            self._seasonal = model.seasonal(self.clock, self._chunk * CHUNK, CHUNK)
        seasonal = self._seasonal[first % CHUNK :]
        return kernels.advance(
            values, seasonal, model.windows, model.constants, self.rings, self.state
        )

    def expected(self, first: int, known: Flags) -> float:
        """The mean that the `known` bins from `first` on would have had without the incident."""
        model = self.model
        baseline = model.seasonal(self.clock, first, len(known))[known, 0]
        mean = float(model.transform.inverse(baseline + self.state[0].baseline).mean())
        return max(mean + model.bias, model.transform.least)

    def accept(self, history: History, incident: slice) -> None:
        """Move the past to the baseline that has lasted, so that the next fit learns from both."""
        transform, state = self.model.transform, self.state[0]
        stabilised = transform.forward(history.values)
        residual = stabilised - self.model.seasonal(self.clock, history.first, len(history))[:, 0]
        lately = residual[(incident.start + incident.stop) // 2 :]
        before = slice(incident.start)
        history.values[before] = transform.inverse(
            stabilised[before] + np.nanmedian(lately) - state.baseline
        )
        state.sign = 0
