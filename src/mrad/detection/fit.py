"""Learning what is normal from a series that may hold anomalies, or from a training trace."""

from dataclasses import dataclass

import numpy as np

from mrad._base.arrays import Flags, Floats, spanned
from mrad.background.fluctuation import NOTABLE
from mrad.background.marginal import fit_marginal
from mrad.background.model import Background, Baseline, continue_baseline, fit_baseline
from mrad.background.transform import Transform, fit_transform
from mrad.background.trend import LEAST_BINS, flattened, stuck_bins
from mrad.detection.pyramid import Excursions, Pyramid
from mrad.detection.scan.shifts import Scan, mean_weight, scan_alone, scan_with
from mrad.scoring.plain import Plain, find_plain
from mrad.series import Series


@dataclass(frozen=True)
class Evidence:
    """A series set against a `background`.

    `residual` is the transformed series less its `baseline`. The `pyramid` has its `excursions`,
    and the `tall` bins lie in the clearest of those or in the `plain` incidents.
    """

    series: Series
    background: Background
    baseline: Baseline
    residual: Floats
    plain: Plain
    pyramid: Pyramid
    excursions: Excursions
    tall: Flags
    scan: Scan

    @property
    def trained(self) -> bool:
        """Whether the background was learned from another series."""
        return self.baseline is not self.background.baseline

    @property
    def leverage(self) -> float:
        """What the fit's own error adds to z in a series that it was not fitted to.

        A cycle adds one over its number of periods, as with a deleted residual in regression. The
        spread of n bins is known to about 2 / sqrt(n).
        """
        baseline = self.background.baseline
        bins, longest = len(baseline.values), max((c.period for c in baseline.cycles), default=0)
        return self.trained * max(longest / bins, 2 / bins**0.5)


def learn(series: Series, alpha: float) -> Evidence:
    """The baseline is fitted again if there are plain incidents, so that none of them bends it."""
    stuck = stuck_bins(series.values)
    transform, baseline = _fit_level(series, stuck)
    plain = _plain(transform, [(series, baseline)])
    known = ~np.isnan(series.values)
    calm = _first_usable(known & ~plain.rises & ~plain.falls, known)
    if (known & ~calm & ~stuck).any():
        transform, baseline = _fit_level(series, ~_first_usable(calm & ~stuck, calm))
    residual = flattened(transform.forward(series.values) - baseline.values, stuck)
    pyramid = Pyramid.of(_without(residual, ~calm), transform.step)
    excursions = pyramid.excursions()
    tall = _tall(pyramid, excursions, len(series)) | (known & ~calm)
    # If all that moves is an event, the stuck stretches are the background.
    normal = _first_usable(known & ~tall & ~stuck, known & ~tall, known)
    marginal = fit_marginal(_without_steps(pyramid)[normal[pyramid.at]], transform.step)
    floor = transform.floor * marginal.slopes.min() ** 2
    scan = scan_alone(marginal.forward(residual), normal, tall & ~normal, floor, alpha)
    background = Background(transform, baseline, pyramid.norms, marginal, scan.spectrum)
    return Evidence(series, background, baseline, residual, plain, pyramid, excursions, tall, scan)


def compare(series: Series, training: Evidence, alpha: float) -> Evidence:
    """The training mean is evidence too, so a series that is high throughout is an event."""
    background, bins = training.background, len(series)
    transform, spectrum = background.transform, background.spectrum
    values = transform.forward(series.values)
    baseline = continue_baseline(background.baseline, values, series.clock)
    both = [(training.series, training.baseline), (series, baseline)]
    plain = Plain(*(flags[-bins:] for flags in _plain(transform, both)))
    residual = flattened(values - baseline.values, stuck_bins(series.values))
    pyramid = Pyramid.of(residual, transform.step, background.fluctuations)
    excursions = pyramid.excursions()
    tall, known = _tall(pyramid, excursions, bins), ~np.isnan(values)
    tall &= ~_first_usable(known & ~tall, known)
    # A line was fitted to a series that climbs, and took its mean along.
    weight = 0 if baseline.climbs else mean_weight(spectrum, bins, len(training.series))
    scores = background.marginal.forward(residual)
    usual = background.marginal.forward(training.residual)
    scores -= usual[_first_usable(~training.tall & ~np.isnan(usual), ~np.isnan(usual))].mean()
    scan = scan_with(scores, tall, spectrum, weight, alpha)
    return Evidence(series, background, baseline, residual, plain, pyramid, excursions, tall, scan)


def _fit_level(series: Series, hidden: Flags) -> tuple[Transform, Baseline]:
    values = _without(series.values, hidden)
    transform = fit_transform(values, series.values)
    return transform, fit_baseline(transform.forward(values), series.clock, transform.floor)


def _plain(transform: Transform, parts: list[tuple[Series, Baseline]]) -> Plain:
    """In series that follow each other."""
    values = np.concatenate([series.values for series, _ in parts])
    known = ~np.isnan(values)
    regular = transform.inverse(np.concatenate([own.regular for _, own in parts])[known])
    expected = transform.inverse(np.concatenate([own.values for _, own in parts])[known])
    plain = Plain(np.zeros_like(known), np.zeros_like(known))
    plain.rises[known], plain.falls[known] = find_plain(values[known], regular, expected)
    return plain


def _tall(pyramid: Pyramid, excursions: Excursions, bins: int) -> Flags:
    ordinary = np.array([norm.ordinary for norm in pyramid.norms])[excursions.scale]
    clear = excursions.height > np.maximum(NOTABLE * ordinary, pyramid.tall)
    starts, ends = pyramid.spans(excursions)
    return spanned(starts[clear], ends[clear], bins)


def _without(values: Floats, hidden: Flags) -> Floats:
    return np.where(hidden, np.nan, values) if hidden.any() else values


def _first_usable(*options: Flags) -> Flags:
    """The first that leaves enough bins to fit a spectrum to, or else the last."""
    return next((o for o in options if np.count_nonzero(o) >= LEAST_BINS // 2), options[-1])


def _without_steps(pyramid: Pyramid) -> Floats:
    """The values less a slow running median. A long shift would else bend its own scores."""
    slow = pyramid.scales[max(len(pyramid.scales) - 3, 0)]
    usual = np.repeat(slow.usual - np.median(slow.usual), slow.cell)[: len(pyramid.at)]
    return np.subtract(pyramid.values, usual, out=usual)
