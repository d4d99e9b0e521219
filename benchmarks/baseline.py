"""The few lines that a detector has to beat: a daily profile, a rolling median and a quantile."""

import numpy as np
import polars as pl

from benchmarks.scoring import intervals


def residual(series):
    """The series less its median at each time of day, and less a centred median of four hours."""
    step = series.clock.step_ns
    frame = pl.DataFrame(
        {"value": series.values, "slot": series.clock.instants(len(series)) % (86_400 * 10**9)}
    ).fill_nan(None)
    rest = pl.col("value") - pl.col("value").median().over("slot")
    width = max(4 * 3600 * 10**9 // step, 2) | 1
    rest -= rest.rolling_median(width, center=True, min_samples=1)
    return frame.select(rest).to_series().to_numpy()


def events(series):
    """Bins beyond 2.5 times the residual's 99% quantile, joined if up to 5 bins apart."""
    size = np.abs(residual(series))
    return intervals(size > 2.5 * np.nanquantile(size, 0.99))


def alerts(series, training):
    """The live twin: the profile and quantile of the first `training` bins, and a trailing median
    of two hours. It gives the first bin of each run of flags, joined if up to 30 bins apart.
    """
    step = series.clock.step_ns
    frame = pl.DataFrame(
        {"value": series.values, "slot": series.clock.instants(len(series)) % (86_400 * 10**9)}
    ).fill_nan(None)
    profile = frame[:training].group_by("slot").agg(usual=pl.col("value").median())
    rest = pl.col("value") - pl.col("usual")
    rest -= rest.rolling_median(max(2 * 3600 * 10**9 // step, 2), min_samples=1)
    frame = frame.join(profile, "slot", how="left", maintain_order="left")
    size = np.abs(frame.select(rest).to_series().to_numpy())
    flagged = np.flatnonzero(size[training:] > 2.5 * np.nanquantile(size[:training], 0.99))
    return flagged[np.diff(flagged, prepend=-99) > 30]
