"""The peers behind one call: standardised values and a strictness give the onsets that they report.

A strictness of 1 is the peer's documented default or, where it has none, the usual textbook value.
"""

import numpy as np

from benchmarks import baseline


def ruptures_pelt(values, strictness, longest=2**14):
    """PELT with a squared-error cost and the BIC penalty."""
    import ruptures

    penalty = strictness * 2 * np.log(len(values))
    # Its time grows as the square of the length, so a long series goes in parts.
    found, first = [], 0
    for part in np.array_split(values, -(-len(values) // longest)):
        found += [
            first + at for at in ruptures.KernelCPD("linear").fit_predict(part, pen=penalty)[:-1]
        ]
        first += len(part)
    return found


def skchange_seeded(values, strictness):
    from skchange.detectors import SeededBinarySegmentation

    return list(
        SeededBinarySegmentation(penalty_scale=strictness)
        .fit(values[:, None])
        .predict(values[:, None])
    )


def skchange_calibrated(values):
    """The strictness that skchange's own block bootstrap gives for a 5% rate."""
    from skchange.detectors import SeededBinarySegmentation
    from skchange.tuning import BlockBootstrapSampler, CalibratedDetectorFWER

    calibrated = CalibratedDetectorFWER(
        SeededBinarySegmentation(),
        sampler=BlockBootstrapSampler(),
        n_simulations=99,
        random_state=0,
    )
    return calibrated.fit(values[:, None]).penalty_scale_


def focus_alarms(values, strictness):
    """(raised, onset) for each alarm, with a fresh detector after each. The threshold is 10."""
    from changepoint_online import Focus, Gaussian

    detector, first, alarms = Focus(Gaussian()), 0, []
    for at, value in enumerate(values.tolist()):
        detector.update(value)
        if detector.statistic() > 10 * strictness:
            alarms.append((at, first + detector.changepoint()["changepoint"]))
            detector, first = Focus(Gaussian()), at + 1
    return alarms


def adwin_alarms(values, strictness):
    """No value of delta is strict enough under long memory, so the input is scaled down instead."""
    from river.drift import ADWIN

    detector, alarms = ADWIN(), []
    for at, value in enumerate((values / strictness).tolist()):
        detector.update(value)
        if detector.drift_detected:
            alarms.append((at, at))
    return alarms


def rolling_median(values, strictness):
    """Runs of bins over 3 robust sd from a centred median of 289."""
    import polars as pl

    gaps = np.abs(
        values - pl.Series(values).rolling_median(289, center=True, min_samples=1).to_numpy()
    )
    flagged = np.flatnonzero(gaps > strictness * 3 * 1.483 * np.median(gaps) + 1e-12)
    return list(flagged[np.diff(flagged, prepend=-99) > 5])


ONLINE = {"FOCuS": focus_alarms, "ADWIN": adwin_alarms}
OFFLINE = {"ruptures": ruptures_pelt, "skchange": skchange_seeded, "rolling median": rolling_median}


def standardised(values):
    values = np.where(np.isnan(values), np.nanmedian(values), values)
    return (values - values.mean()) / (values.std() or 1)


def _logs(series):
    return np.log(np.maximum(series.values, 0) + 0.01 * np.nanmean(np.abs(series.values)))


def _detrended(series):
    """Less the median at each time of day and a rolling median, as the baseline has it."""
    return baseline.residual(series) if series.clock else series.values


# What a user might do to a series first. The peers expect independent noise about a steady level.
PREPARATIONS = {
    "none": lambda series: series.values,
    "differences": lambda series: np.diff(series.values, prepend=series.values[0]),
    "log differences": lambda series: np.diff(logs := _logs(series), prepend=logs[0]),
    "less the daily profile": _detrended,
}


def onsets(name, values, strictness):
    if name in ONLINE:
        return [onset for _, onset in ONLINE[name](standardised(values), strictness)]
    return OFFLINE[name](standardised(values), strictness)
