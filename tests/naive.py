"""Plain reference implementations: slow, and written to be obviously right."""

import numpy as np
from scipy import linalg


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
