"""Intervention analysis: the iterative outlier search of Chang, Tiao and Chen (1988) and Tsay
(1988).
"""

import numpy as np
from scipy import signal
from statsmodels.tsa.arima.estimators.hannan_rissanen import hannan_rissanen

# Usual choices for a long series: the critical value, and a temporary change's decay.
CRITICAL, DECAY = 4.0, 0.7
MOST_OUTLIERS, MOST_FITS = 20, 3


def outliers(values):
    """(kind, bin, size) of each additive or innovational outlier, level shift and temporary change.

    An ARMA(1, 1) is fitted, the strongest outlier is removed from its residuals again and again,
    and the model is fitted anew to the corrected series until that finds no more.
    """
    values, found = np.array(values, float), []
    for _ in range(MOST_FITS):
        fitted = hannan_rissanen(values, 1, 1, initial_ar_order=20, unbiased=False)[0]
        ar, ma = (
            np.append(1, np.clip(p, -0.999, 0.999)) for p in (-fitted.ar_params, fitted.ma_params)
        )
        residuals, before = signal.lfilter(ar, ma, values - values.mean()), len(found)
        # Each kind's effect on the series, as a filter of one pulse.
        shapes = {"AO": ([1], [1]), "IO": (ma, ar), "LS": ([1], [1, -1]), "TC": ([1], [1, -DECAY])}
        traces = {
            k: (np.convolve(top, ar), np.convolve(bottom, ma))
            for k, (top, bottom) in shapes.items()
        }
        pulse = signal.unit_impulse(len(values))
        energies = {k: np.cumsum(signal.lfilter(*f, pulse) ** 2)[::-1] for k, f in traces.items()}
        while len(found) < MOST_OUTLIERS:
            sd = 1.483 * np.median(np.abs(residuals - np.median(residuals)))
            sizes = {
                k: signal.lfilter(*f, residuals[::-1])[::-1] / energies[k]
                for k, f in traces.items()
            }
            scores = {k: np.abs(sizes[k]) * np.sqrt(energies[k]) / sd for k in shapes}
            kind = max(scores, key=lambda k, scores=scores: scores[k].max())
            if scores[kind][at := int(scores[kind].argmax())] < CRITICAL:
                break
            found.append((kind, at, sizes[kind][at]))
            effect = sizes[kind][at] * signal.unit_impulse(len(values), at)
            residuals -= signal.lfilter(*traces[kind], effect)
            values -= signal.lfilter(*shapes[kind], effect)
        if len(found) == before:
            break
    return found


def flags(values):
    """Each outlier's bin, and the bins that level shifts move by over half the largest of them."""
    flagged, steps = np.zeros(len(values), bool), np.zeros(len(values))
    for kind, at, size in outliers(values):
        flagged[at] = True
        steps[at] += size * (kind == "LS")
    level = np.cumsum(steps)
    return flagged | (np.abs(level - np.median(level)) > np.abs(steps).max() / 2)
