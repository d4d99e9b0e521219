"""Plain reference implementations: slow, and written to be obviously right."""

from itertools import groupby

import numpy as np
from scipy import linalg

from mrad.monitor.kernels import FAR, FLAP, HOLD, NEAR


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


def incident_opening(errors, clean, raw, sign, longest, windows):
    """The onset, baseline and excess of an incident that began within the last `longest` bins."""
    response = np.repeat(windows["response"], np.diff(windows["length"], prepend=0))
    scores = [
        sign * response[:length] @ errors[-length:] / np.linalg.norm(response[:length])
        for length in range(1, longest + 1)
    ]
    length = 1 + int(np.argmax(scores))
    before, baseline = clean[:-length], 0
    for window in windows:
        reach = min(window["length"] + 2 * length + HOLD, windows["length"][-1])
        baseline += window["coefficient"] * window["length"] * before[-reach:].mean()
    return len(before), baseline, (raw[-length:] - baseline).sum()


def incident_following(raw, x, incident, windows, local_scale):
    """The series with bin `x` added, and what that bin does to the incident.

    That is None, "accepted", or the window length, size and sd by which it is resolved.
    """
    usual = raw[incident.onset :].mean()
    if np.isnan(x):
        return np.append(raw, usual), None
    raw = np.append(raw, x)
    heights = incident.sign * (raw[incident.onset :] - incident.baseline)
    size, age, pause = abs(usual - incident.baseline), len(heights), incident.onset - incident.end
    for window in windows[(windows["length"] >= HOLD) & (windows["norm"] > 0)]:
        length, sd = window["length"], window["sd"] * local_scale
        height = heights[-length:].mean()
        after_firing = length <= age - incident.delay
        near_baseline = height < size / 2 and height < NEAR * sd + size / 50
        last_bin_too = heights[-1] < size / 2 + NEAR * windows["sd"][0]
        far_below = size - height > FAR * sd
        long_below = length >= max(age / 4, incident.delay / 2) and height < size / 3
        held = pause > FLAP or length >= 2 * pause
        if after_firing and near_baseline and last_bin_too and held and (far_below or long_below):
            return raw, (length, size, sd)
    return raw, "accepted" if age >= max(incident.accept_after, 3 * incident.delay) else None


def incident_closing(clean, raw, incident, length, size, sd):
    """The incident's end, and the series with the baseline in its place."""
    now, clean = len(raw), clean.copy()
    heights = incident.sign * (raw - incident.baseline)
    threshold = min(size / 2, 2 * NEAR * sd + size / 25)
    ends = [end for end in range(now - 1, incident.onset, -1) if end >= now - 3 * length]
    end = max(ends, key=lambda end: (threshold - heights[end:]).sum(), default=now - 1)
    after = np.clip(raw[end:].mean() - incident.baseline, -NEAR * sd, NEAR * sd)
    inside = np.arange(incident.onset, end)
    clean[inside] = incident.baseline + after * (now - end) / (now - inside)
    if heights[end:].mean() <= -NEAR * sd:
        clean[end:] = incident.baseline
    return end, clean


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
