"""Setting a series against a background that was learned from a training trace."""

import numpy as np

from mrad.background.local_scale import fit_spread
from mrad.background.seasonality import cycle_level
from mrad.background.trend import flattened, stuck_bins, trend
from mrad.detection.evidence import Background, Evidence
from mrad.detection.fit import make_whitener
from mrad.detection.scan.pursuit import View
from mrad.detection.significance.leverage import Leverage
from mrad.detection.sweep import Sweep
from mrad.series import Series

# The mean of n bins varies about as much as a swing with a period of this many times n.
MEAN_PERIOD = 16


def compare(series: Series, background: Background, alpha: float) -> Evidence:
    """The training mean is evidence too, so a series that is high throughout is an event."""
    bins, clock, spectrum = len(series), series.clock, background.spectrum
    stabilised = background.transform.forward(series.values)
    known, stuck = ~np.isnan(stabilised), stuck_bins(series.values)
    baseline, cycles = np.full(bins, background.mean), []
    for cycle in background.cycles:
        cycles.append(cycle.aligned(stabilised - baseline))
        baseline += cycle_level(cycles[-1:], clock, bins)
    if background.drifts:
        baseline += trend(stabilised - baseline)
    residual = flattened(stabilised - baseline, stuck)

    lengths = np.array([bins, background.bins])
    mean_variance = float(np.sum(spectrum.at(1 / (MEAN_PERIOD * lengths)) / lengths))
    drifts = background.drifts
    whitener = make_whitener(
        spectrum, bins, drifts * bins / background.bins, 1 / (bins * mean_variance)
    )
    view = View.of(residual, whitener)
    phases = [cycle.phases(clock, bins) for cycle in cycles]
    cyclic = list(zip(phases, background.phase_spreads, strict=True))
    spread = fit_spread(view.sums, whitener, known & ~stuck, cyclic).capped(
        background.greatest_spreads
    )
    leverage = Leverage(cycles, background.bins, spectrum, whitener)
    sweep = Sweep.of(residual, view, spread, alpha).marked(leverage.marked)
    return sweep.evidence(series, background, baseline)
