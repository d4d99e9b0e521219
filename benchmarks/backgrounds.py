"""Simulated backgrounds with no anomaly, and the public data."""

import os
import warnings
from functools import cache
from pathlib import Path

import numpy as np
from scipy import special, stats

import mrad

DATA = Path(os.environ.get("MRAD_DATA") or Path(__file__).parents[2] / "shared" / "data").resolve()
FIVE_MINUTES = mrad.Clock(1_767_571_200 * 10**9, 300 * 10**9, "UTC")


def poisson(mean):
    return lambda noise, random: random.poisson(mean * np.exp(0.4 * noise - 0.08))


def student_marginal(freedom):
    return lambda noise, random: stats.t.ppf(special.ndtr(noise), freedom)


def student_scaled(freedom):
    return lambda noise, random: noise / np.sqrt(random.chisquare(freedom, len(noise)) / freedom)


def day(bins):
    return np.sin(2 * np.pi * np.arange(bins) / 288) + 0.4 * np.cos(
        4 * np.pi * np.arange(bins) / 288
    )


def daily(noise, random):
    return mrad.Series(100 + 30 * day(len(noise)) + 6 * noise, FIVE_MINUTES)


def daily_counts(noise, random):
    return mrad.Series(random.poisson(50 * np.exp(day(len(noise)) + 0.15 * noise)), FIVE_MINUTES)


def missing(noise, random):
    return np.where(random.random(len(noise)) < 0.05, np.nan, noise)


def gaps(noise, random):
    noise = noise.copy()
    for start in random.integers(len(noise), size=5):
        noise[start : start + len(noise) // 100] = np.nan
    return noise


def bursts(noise, random):
    """A steady trickle, and now and then a transfer with Pareto's law of index 1.5."""
    transfers = random.pareto(1.5, len(noise)) * (random.random(len(noise)) < 0.1)
    return np.exp(noise / 2) + 5 * transfers


# Each turns fGn into a background that is not fGn.
NOT_FGN = {
    "plus white noise": lambda noise, random: noise + random.standard_normal(len(noise)),
    **{f"Poisson, mean {mean:g}": poisson(mean) for mean in (0.1, 1, 10, 1000)},
    "lognormal": lambda noise, random: np.exp(noise),
    "Student-t marginal, 3 df": student_marginal(3),
    "Student-t marginal, 5 df": student_marginal(5),
    "Student-t scale mixture, 4 df": student_scaled(4),
    "plus Student-t noise, 3 df": lambda noise, random: noise + random.standard_t(3, len(noise)),
    "Pareto bursts": bursts,
    "daily cycle": daily,
    "daily cycle, counts": daily_counts,
    "daily cycle, no clock": lambda noise, random: daily(noise, random).values,
    "5% missing, scattered": missing,
    "5% missing, in gaps": gaps,
    "linear drift of 3 sd": lambda noise, random: noise + np.linspace(0, 3, len(noise)),
}


def simulated(name, bins, hurst, seed):
    random = np.random.default_rng(seed)
    noise = mrad.fgn(bins, hurst, random)
    return noise if name == "fGn" else NOT_FGN[name](noise, random)


class MissingDataError(FileNotFoundError):
    """The public data, or a part of it, is not in its folder."""


def required(path):
    """`path`, which is part of the public data. If it is absent, the error says how to get it."""
    if not path.exists():
        raise MissingDataError(
            f"{path} is missing. Get the public data as docs/data.md describes, "
            "and set MRAD_DATA to its folder."
        )
    return path


def real(name):
    return mrad.read(required(DATA / "backgrounds" / f"{name}.csv"))[0]


FAMILIES = ("aiops", "web", "bgp", "microsoft", "latency", "servers")


@cache
def labelled(name):
    """Each series of a labelled family: its name, its values, and its label for every bin."""
    cases = []
    for path in sorted(required(DATA / "labelled" / name).rglob("*.*")):
        columns = ["Value", "Label"] if name == "microsoft" else ["value", "label"]
        with warnings.catch_warnings(action="ignore", category=mrad.InputWarning):
            values, labels = mrad.read(path, column=columns)
        cases.append((path.stem, values, labels.values > 0))
    return cases


def training_bins(series):
    """A monitor trains on a labelled series' first week, or on its first third if that is less."""
    return min(round(7 * 86_400 / series.bin_seconds), len(series) // 3)
