"""Learning what is normal from a series that may hold anomalies, or from a training trace."""

from dataclasses import dataclass

import numpy as np

from mrad._base.arrays import Flags, Floats, Ints, thinned
from mrad.background.imputation import predicted
from mrad.background.local_scale import Spread, fit_spread, phase_spreads
from mrad.background.marginal import fit_marginal
from mrad.background.model import Background, Baseline, continue_baseline, fit_baseline
from mrad.background.precision import Whitener
from mrad.background.spectrum import Spectrum, fit_spectrum
from mrad.background.transform import Transform, fit_transform
from mrad.background.trend import LEAST_BINS, flattened, stuck_bins
from mrad.detection.evidence import Evidence, Scan
from mrad.detection.scan.candidates import Window, inside, removed
from mrad.detection.scan.excursions import Levels, Norms
from mrad.detection.scan.pursuit import View
from mrad.series import Series

# One fit finds the shifts, the next finds their true extents, and the last tests them.
MOST_FITS = 3
# A window that is this share of the series can inflate the spectrum enough to look like chance.
# A step's own spectrum is steeper than any fGn's, so one that hides leaves H at least this high.
HIDING_SHARE, HIDING_HURST = 1 / 32, 0.9
# The mean of n bins varies about as much as a swing with a period of this many times n.
MEAN_PERIOD = 16
# An error in the mean of this share of the ordinary height is not worth another fit.
NEGLIGIBLE = 1e-3


@dataclass(frozen=True)
class _Residual:
    """A series less its `baseline`. It is `normal` outside gaps, stuck stretches and excursions."""

    values: Floats
    baseline: Baseline
    levels: Levels
    tall: Flags
    normal: Flags

    @classmethod
    def of(
        cls, values: Floats, baseline: Baseline, stuck: Flags, step: float, norms: Norms | None
    ) -> "_Residual":
        residual = flattened(values - baseline.values, stuck)
        known = ~np.isnan(values)
        centre = 0.0 if norms else float(np.median(thinned(residual[known & ~stuck])))
        levels = Levels.of(residual, centre, step, norms)
        tall = inside(levels.excursions(1.0), len(values))
        # If all that moves is an event, the stuck stretches are the background.
        normal = _first_usable(known & ~tall & ~stuck, known & ~tall, known)
        return cls(residual, baseline, levels, tall & ~normal, normal)

    def evidence(
        self, series: Series, background: Background, scores: Floats, scan: Scan
    ) -> Evidence:
        parts = self.baseline, self.values, scores, self.normal, self.levels
        return Evidence(series, background, *parts, scan)


def learn(series: Series, alpha: float = 0.05) -> Evidence:
    """Fit the background, search, and fit again without what was found."""
    stuck = stuck_bins(series.values)
    transform = fit_transform(np.where(stuck, np.nan, series.values), series.values)
    residual = _without_excursions(series, transform, stuck)
    marginal = fit_marginal(_without_steps(residual), transform.step)
    scores = marginal.forward(residual.values)
    aside = list[Window]()
    for fits in range(MOST_FITS):
        clean = removed(scores, aside)[residual.normal]
        floor = transform.floor * marginal.slopes.min() ** 2
        spectrum = fit_spectrum(clean, floor)
        view = _view(scores, residual, _whitener(spectrum, len(series)))
        spread, by_phase = _spreads(series, residual, view, aside)
        scan = Scan.of(view, spread, spectrum, len(residual.levels.at), alpha)
        before, aside = aside, scan.suspects()
        if not fits and spectrum.coarse_hurst >= HIDING_HURST:
            aside += [w for w in _long(scan.windows, len(series))[:1] if w not in aside]
        if {w[:2] for w in before} == {w[:2] for w in aside}:
            break
    background = Background(
        transform, residual.baseline, residual.levels.norms, marginal, spectrum, by_phase
    )
    return residual.evidence(series, background, scores, scan)


def compare(series: Series, background: Background, alpha: float) -> Evidence:
    """The training mean is evidence too, so a series that is high throughout is an event."""
    bins, spectrum, transform = len(series), background.spectrum, background.transform
    values, stuck = transform.forward(series.values), stuck_bins(series.values)
    baseline = continue_baseline(background.baseline, values, series.clock)
    residual = _Residual.of(values, baseline, stuck, transform.step, background.fluctuations)
    scores = background.marginal.forward(residual.values)
    lengths = np.array([bins, background.bins])
    mean_variance = float(np.sum(spectrum.at(1 / (MEAN_PERIOD * lengths)) / lengths))
    # A line was fitted to a series that climbs, and took its mean along.
    mean_weight = 0 if baseline.climbs else 1 / (bins * mean_variance)
    view = _view(scores, residual, _whitener(spectrum, bins, mean_weight))
    cyclic = _cyclic(series, residual, background.phase_spreads)
    spread = fit_spread(view.sums, view.whitener, residual.normal, cyclic)
    scan = Scan.of(view, spread, spectrum, len(residual.levels.at), alpha)
    return residual.evidence(series, background, scores, scan)


def _without_excursions(series: Series, transform: Transform, stuck: Flags) -> _Residual:
    """The baseline is fitted twice if need be, so that no tall event or odd day bends it."""
    values = transform.forward(series.values)

    def fitted(hidden: Flags, first: Baseline | None) -> _Residual:
        known = np.where(hidden, np.nan, values)
        baseline = fit_baseline(known, series.clock, transform.floor, first)
        return _Residual.of(values, baseline, stuck, transform.step, None)

    first = fitted(stuck, None)
    # With no cycle, a tall event can only have moved the mean.
    moved = abs(first.values[first.tall].sum()) > NEGLIGIBLE * first.levels.ordinary(0) * len(
        values
    )
    again = moved or (first.baseline.cycles and first.tall.any()) or first.baseline.extra.any()
    return fitted(~first.normal, first.baseline) if again else first


def _spreads(
    series: Series, residual: _Residual, view: View, aside: list[Window]
) -> tuple[Spread, list[list[Floats]]]:
    """The local spread without the windows set `aside`, and that at each phase of each cycle."""
    if aside:
        view = View(removed(view.filled, aside), view.whitener)
    noise = view.sums, view.whitener, residual.normal
    by_phase = phase_spreads(*noise, residual.baseline.cycles, series.clock)
    return fit_spread(*noise, _cyclic(series, residual, by_phase)), by_phase


def _first_usable(*options: Flags) -> Flags:
    """The first that leaves enough bins to fit a spectrum to, or else the last."""
    return next((o for o in options if np.count_nonzero(o) >= LEAST_BINS // 2), options[-1])


def _long(windows: list[Window], bins: int) -> list[Window]:
    return [window for window in windows if window.end - window.start > HIDING_SHARE * bins]


def _without_steps(residual: _Residual) -> Floats:
    """The normal bins less a slow running median. A long shift would else bend its own scores."""
    levels = residual.levels
    slow = levels.scales[max(len(levels.scales) - 3, 0)]
    usual = np.repeat(slow.usual - np.median(slow.usual), slow.cell)[: len(levels.at)]
    return (levels.values - usual)[residual.normal[levels.at]]


def _view(scores: Floats, residual: _Residual, whitener: Whitener) -> View:
    return View(predicted(np.where(residual.tall, np.nan, scores), whitener), whitener)


def _cyclic(
    series: Series, residual: _Residual, by_phase: list[list[Floats]]
) -> list[tuple[Ints, list[Floats]]]:
    pairs = zip(residual.baseline.cycles, by_phase, strict=True)
    return [(cycle.phases(series.clock, len(series)), own) for cycle, own in pairs]


def _whitener(spectrum: Spectrum, bins: int, mean_weight: float = 0) -> Whitener:
    weights = spectrum.cosine_weights(bins)
    weights[0] = mean_weight
    return Whitener(weights)
