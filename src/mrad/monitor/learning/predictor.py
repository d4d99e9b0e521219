"""The best prediction of a bin from those before it, and what a shift leaves in its errors."""

import numpy as np

from mrad._base.arrays import Floats, prefix_sums
from mrad.background.spectrum import Spectrum
from mrad.monitor.state import CELLS, LAGS, LENGTHS, MEMORIES, OCTAVES, TERMS, Plan

# Spectra are integrated between these frequencies, in cycles a bin.
EDGES = np.append(np.geomspace(1e-6, 0.05, 96), np.linspace(0.05, 0.5, 49)[1:])
ANGLES, SPANS = np.pi * (EDGES[1:] + EDGES[:-1]), 2 * np.diff(EDGES)
_DELAY = np.exp(-1j * ANGLES)
# The gain of each term of the prediction at each frequency.
GAINS = np.vstack(
    [
        _DELAY ** np.arange(1, LAGS + 1)[:, None],
        _DELAY / (MEMORIES[:, None] - (MEMORIES[:, None] - 1) * _DELAY),
    ]
)


def set_predictor(plan: Plan, spectrum: Spectrum, bins: int) -> None:
    """Kriging: the weights add up to 1, so that no mean is needed. `bins` were learned from."""
    power = spectrum.at(ANGLES / (2 * np.pi)) * SPANS
    misses = 1 - GAINS[: LAGS + np.count_nonzero(bins >= 2 * MEMORIES)]
    among = ((misses * power) @ misses.conj().T).real
    weights = np.linalg.solve(among + 1e-9 * among[0, 0] * np.eye(len(among)), np.ones(len(among)))
    weights /= weights.sum()
    plan.weights[:] = np.pad(weights, (0, TERMS - len(weights)))
    plan.sigma = float(np.sqrt(weights @ among @ weights))

    response = step_response(plan, int(LENGTHS[-1]))
    plan.carry = min((1 - response[1]) ** 2, 1)
    sums = prefix_sums(response)
    for k, (octave, cells) in enumerate(zip(OCTAVES, CELLS, strict=True)):
        shape = np.diff(sums[np.arange(cells + 1) << octave])
        plan.shapes[k, :cells] = shape / np.sqrt(shape @ shape * 2.0**octave)

    # Swings that are slower than the history are part of its mean.
    halves = np.outer(2.0 ** np.arange(len(MEMORIES)), ANGLES / 2)
    gains = (
        np.where(halves < np.pi, np.sin(halves) ** 2, 0.5)
        / (halves * np.sinc(ANGLES / (2 * np.pi))) ** 2
    )
    plan.sds[:] = np.sqrt(gains @ (power * (bins * ANGLES > np.pi)))


def step_response(plan: Plan, bins: int) -> Floats:
    """The errors that a shift of 1 leaves in its first `bins` bins."""
    ages = np.arange(bins)
    unseen = np.vstack(
        [ages < np.arange(1, LAGS + 1)[:, None], np.exp(np.outer(np.log1p(-1 / MEMORIES), ages))]
    )
    return plan.weights @ unseen
