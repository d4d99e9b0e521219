"""Plain reference implementations: slow, and written to be obviously right."""

from itertools import groupby

import numpy as np
from scipy import linalg, signal


def fgn_covariance(n, hurst):
    lag = np.arange(n, dtype=float)
    power = 2 * hurst
    return linalg.toeplitz(((lag + 1) ** power - 2 * lag**power + abs(lag - 1) ** power) / 2)


def box_scores(y, hurst, lengths, sliding):
    """Section 2.2, one window at a time."""
    z = np.full((len(lengths), len(y)), np.nan)
    for scale, length in enumerate(lengths):
        for at in np.flatnonzero(~np.isnan(y)):
            start = at - length + 1 if sliding else at // length * length
            if start >= 0:
                window = y[start : start + length]
                known = np.count_nonzero(~np.isnan(window))
                spread = known**hurst
                if hurst < 0.5:
                    spread = min(known**0.5, len(window) ** hurst + (len(window) - known) ** 0.5)
                z[scale, at] = np.nansum(window) / spread
    return z


def sliding_statistic(y, hurst, scales):
    """The paper's statistic as a NumPy loop over scales."""
    sums = np.concatenate([[0], np.cumsum(y)])
    statistic = np.zeros(len(y))
    for scale in range(scales):
        length = 2**scale
        z = np.abs(sums[length:] - sums[:-length]) / length**hurst
        np.maximum(statistic[length - 1 :], z, out=statistic[length - 1 :])
    return statistic


def kernel_scores(y, hurst, lengths, kernel):
    z = np.full((len(lengths), len(y)), np.nan)
    for scale, length in enumerate(lengths):
        weights = kernel(np.arange(length) / length)
        spread = np.sqrt(weights @ fgn_covariance(length, hurst) @ weights)
        for at in range(length - 1, len(y)):
            z[scale, at] = weights @ y[at - np.arange(length)] / spread
    return z


def precision_matrix(weights):
    """The matrix with these eigenvalues on the orthonormal cosine basis."""
    n = len(weights)
    basis = np.cos(np.pi * np.outer(np.arange(n), np.arange(n) + 0.5) / n)
    basis /= np.linalg.norm(basis, axis=1, keepdims=True)
    return basis.T @ np.diag(weights) @ basis


def shape_score(y, precision, shape):
    return shape @ precision @ y / np.sqrt(shape @ precision @ shape)


def window(n, start, end):
    return ((np.arange(n) >= start) & (np.arange(n) < end)).astype(float)


def strongest_window(y, precision):
    """The largest |z| of any window but the whole series."""
    n = len(y)
    spans = [(a, b) for a in range(n) for b in range(a + 1, n + 1) if b - a < n]
    return max(abs(shape_score(y, precision, window(n, *span))) for span in spans)


def conditional_mean(y, precision):
    missing, filled = np.isnan(y), y.copy()
    pull = precision[missing][:, ~missing] @ y[~missing]
    filled[missing] = -np.linalg.solve(precision[missing][:, missing], pull)
    return filled


def prediction_errors(x, weights, lags, memories):
    """Each bin less its prediction from the last `lags` bins and from exponential means."""
    terms = [np.append(np.zeros(lag), x)[: len(x)] for lag in range(1, lags + 1)]
    terms += [signal.lfilter([0, 1 / memory], [1, 1 / memory - 1], x) for memory in memories]
    return x - weights @ terms


def scan_score(errors, shapes, octaves, cells):
    """The strongest z at the last bin, of the windows that fit and whose cells end there."""
    scores = [
        shape[:count] @ errors[-(count << octave) :].reshape(count, -1).sum(axis=1)
        for shape, octave, count in zip(shapes, octaves, cells, strict=True)
        if len(errors) % (1 << octave) == 0 and count << octave <= len(errors)
    ]
    return max(scores, key=abs)


def trailing_contrasts(x, group, surroundings):
    """At the last bin: the medians of 1, 3 and 9 bins, and of 3 and 9 groups, less their past."""

    def padded(values, count):
        return np.append(np.zeros(count), values)[-count:]

    contrasts = []
    for _ in range(2):
        medians = np.median(x[: (len(x) - 1) // group * group].reshape(-1, group), axis=1)
        usual = np.median(padded(medians, surroundings))
        contrasts += [np.median(padded(x, width)) - usual for width in (1, 3, group)]
        x = np.median(x[: len(x) // group * group].reshape(-1, group), axis=1)
    return np.delete(contrasts, 3)


def incident_end(heights, divide):
    """Page's estimate: the last bin before those that, taken together, lie furthest below."""
    totals = np.append(0, np.cumsum(divide - np.maximum(heights, -divide)))
    return int(np.flatnonzero(totals == totals.min())[-1])


def run_peaks(values):
    """Where each run of positive values is first at its highest."""
    runs = (list(run) for up, run in groupby(range(len(values)), lambda i: values[i] > 0) if up)
    return [max(run, key=lambda i: values[i]) for run in runs]


def folded(values, period, slots):
    """The sum of the values whose phase is nearest to each slot."""
    nearest = np.floor(np.arange(len(values)) * slots / period + 0.5).astype(int) % slots
    return np.bincount(nearest, values, slots)


def excursion_edge(beyond, length, lull):
    """How many of the flags to take: the best majority so far, until a lull costs too much."""
    votes = np.append(0, np.cumsum(np.where(beyond, 1, -1)))
    best = np.maximum.accumulate(votes)
    given_up = np.flatnonzero(best - votes > 1 + lull * (length + best))
    votes = votes[: given_up[0] if len(given_up) else None]
    return int(np.flatnonzero(votes == votes.max())[-1])
