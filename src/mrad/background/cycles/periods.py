"""Finding a period that the calendar does not suggest: a cron job, a poller, a retry timer."""

import math

import numpy as np
from scipy import fft

from mrad._base.arrays import Floats, block_means, median, quantiles, thinned
from mrad._base.kernels import kernel

LEAST_PERIODS = 4
# A longer series is screened first, since most have no period and its transform is slow.
LONG = 1 << 21
# Noise makes a line this far above log(bins), or an autocorrelation this many sd high, in under
# one series in a thousand.
LINE_MARGIN = 10.0
LAG_SD = 6.0
# Each harmonic must bring this much whitened power (1 is noise) to pay for itself.
HARMONIC_COST = 2.0
MOST_MULTIPLES = 12
# A cycle with less whitened power than this in each period moves no score enough to matter.
LEAST_GAIN = 0.5
# The continuum is a median over bands this wide, so that lines do not lift it.
BAND_RATIO = 1.5
LEAST_BAND = 24
# Values count only up to this many times a large deviation, or one event would drown every line.
CLIP = 6.0
# A period is sharpened until its last harmonic drifts by one part in this many in all.
FINENESS = 64


def strongest_period(values: Floats, floor: float, known: list[float]) -> float | None:
    """The period, in bins, whose harmonics stand highest over the spectrum's continuum, if any.

    A smooth cycle shows as one line. A train of pulses spreads over many weak lines, and shows
    in the autocorrelation instead. What lies beside a harmonic of a `known` period does not count.
    """
    bins = len(values)
    if bins > LONG:  # Short periods show in a part of the series, and long ones in its outline.
        parts = values[: LONG // 2], block_means(values, bins // (LONG // 4) + 1)
        if not any(strongest_period(part, 0, []) for part in parts if not np.isnan(part).all()):
            return None
    middle = median(values)
    limit = CLIP * max(
        float(quantiles(np.abs(thinned(values) - middle), 1 - 1 / CLIP**2)), math.sqrt(floor)
    )
    # In units of the limit, the squares fit single precision.
    centred = np.clip((values - middle) / limit, -1, 1) if limit else 0 * values
    centred -= np.nanmean(centred)
    size = 2 * fft.next_fast_len(math.ceil(0.625 * bins), real=True)
    terms = fft.rfft(np.nan_to_num(centred, copy=False).astype(np.float32), size)
    power = terms.real**2 + terms.imag**2
    gains = _flattening(power, bins * floor / limit**2 if limit else 0)
    power *= gains

    guesses = []
    slowest = math.ceil(LEAST_PERIODS * size / bins)
    line = slowest + int(np.argmax(power[slowest:]))
    if power[line] > math.log(bins) + LINE_MARGIN:
        guesses.append((size / line, size / line**2, 1))
    lags = fft.irfft(np.minimum(power, 50))[: bins // LEAST_PERIODS + 2] * math.sqrt(bins)
    lags = np.maximum(lags[1:], (lags[1:] + lags[:-1]) / math.sqrt(2))[7:]
    if len(lags) and lags.max() > LAG_SD:
        lag = 8 + int(np.argmax(lags > 0.7 * lags.max()))
        guesses.append((float(lag), 1.5, lag // 2))
    guesses = [guess for guess in guesses if not _is_sideband(guess[0], known, bins)]
    if not guesses:
        return None
    white = fft.irfft(terms * np.sqrt(gains), size)[:bins].astype(float)
    found = [_fundamental(white, _sharpened(white, *guess)) for guess in guesses]
    gain, period, harmonics = max(found)
    period = _sharpened(white, period, period**2 / (2 * bins * harmonics), harmonics)
    exact = _powers(white, period)[:harmonics].sum()
    if _powers(white, round(period))[:harmonics].sum() > 0.999 * exact - 4:
        period = float(round(period))
    strong = gain > max(math.log(bins), LEAST_GAIN * bins / period)
    return period if strong and not _is_sideband(period, known, bins) else None


def _is_sideband(found: float, known: list[float], bins: int) -> bool:
    """A cycle whose size varies leaves power just beside its own harmonics."""
    multiples = np.divide(known, found)
    near = np.abs(multiples - multiples.round()) < LEAST_PERIODS * np.divide(known, bins)
    return bool(np.any(near & (multiples > 0.5)))


def _flattening(power: Floats, least: float) -> Floats:
    """One over the continuum under each ordinate."""
    edges = [1]
    while (stop := max(edges[-1] + LEAST_BAND, int(edges[-1] * BAND_RATIO))) < 0.85 * len(power):
        edges.append(stop)
    bands = list(zip(edges, [*edges[1:], len(power)], strict=True))
    medians = [median(power[a:b]) / math.log(2) for a, b in bands]
    centres = np.log([(a + b) / 2 for a, b in bands])
    nodes = np.unique(np.geomspace(1, len(power), 256).round())
    logs = np.log(np.maximum(medians, max(least, 1e-30)))
    slope = max((logs[0] - logs[1]) / (centres[1] - centres[0]), 0) if len(bands) > 1 else 0
    curve = np.interp(np.log(nodes), centres, logs)
    curve += slope * np.maximum(centres[0] - np.log(nodes), 0)
    return np.interp(np.arange(len(power)), nodes, np.exp(-curve), left=0).astype(np.float32)


def _powers(white: Floats, period: float) -> Floats:
    """The whitened power at each harmonic of `period`, by folding."""
    folded = _folded(white, period, fft.next_fast_len(8 * math.ceil(period), real=True))
    return np.abs(fft.rfft(folded)[1 : max(int(period / 2), 1) + 1]) ** 2


@kernel
def _folded(values: Floats, period: float, slots: int) -> Floats:
    totals, place, step = np.zeros(slots), 0.5, slots / period
    for value in values:
        totals[int(place)] += value
        place += step
        if place >= slots:
            place -= slots
    return totals


def _sharpened(white: Floats, period: float, reach: float, harmonics: int) -> float:
    """The best period within `reach`, on ever longer stretches so that no peak is missed."""
    while True:
        span = int(min(len(white), max(period**2 / (reach * harmonics), LEAST_PERIODS * period)))
        tried = np.maximum(period + reach * np.linspace(-1, 1, 7), 2)
        period = float(max(tried, key=lambda p: _powers(white[:span], p)[:harmonics].sum()))
        reach /= 3
        if reach < period**2 / (FINENESS * len(white) * harmonics):
            return period


def _fundamental(white: Floats, period: float) -> tuple[float, float, int]:
    """Among multiples and fractions of `period`: the best net power, its period and harmonics."""
    factors = np.arange(1, MOST_MULTIPLES + 1)
    options = []
    for tried in (*(period * factors), *(period / factors[1:])):
        if 2 <= tried <= len(white) / (LEAST_PERIODS - 0.5):
            net = np.cumsum(_powers(white, tried) - HARMONIC_COST)
            options.append((float(net.max()), float(tried), int(net.argmax()) + 1))
    best = max(options, default=(0.0, period, 1))
    # Leakage from a very strong line lends any multiple a little power.
    return min((o for o in options if o[0] >= 0.98 * best[0]), key=lambda o: o[1], default=best)
