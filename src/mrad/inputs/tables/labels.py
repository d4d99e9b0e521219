"""The columns that tell apart the series of a table with a row for each time and series."""

import re
from itertools import combinations

import numpy as np
import polars as pl

from mrad._base.arrays import Ints
from mrad.inputs.binning.rows import is_regular

# These repeat with the clock, so they would split one series into regular parts.
CALENDAR = re.compile(
    r"(year|month|week|(week)?day|dow|hour|min(ute)?|sec(ond)?|shift|quarter)s?(_?of_?\w+)?"
)
# These say what a row is, and not whose it is, unless rows share their times.
GROUND_TRUTH = ("label", "class", "anomaly")
MOST_TRIED, SAMPLE = 12, 200_000


def separating(
    frame: pl.DataFrame, time: str, group: list[str], names: list[str], measures: list[str]
) -> list[str]:
    """The fewest of `names` under which interleaved rows become regular series; none if no need.

    Columns that say the same, such as an item's number and its name, are given together. One of
    the `measures` may serve if it holds a few whole numbers.
    """
    frame = frame.head(SAMPLE)
    gaps = _gaps(frame, time, group)
    if len(gaps) < 2 or (not names and gaps.all()):
        return []
    coded = [
        n
        for n in measures[:MOST_TRIED]
        if len(measures) > 1 and (frame[n].head(256) % 1 == 0).all()
    ]
    counts = {
        n: frame[n].n_unique()
        for n in [*names[: 4 * MOST_TRIED], *coded]
        if not frame[n].dtype.is_nested()
        and not CALENDAR.fullmatch(n.lower())
        and not (gaps.all() and n.lower() in GROUND_TRUTH)
    }
    usable = [name for name, count in counts.items() if 1 < count <= len(frame) / 2][:MOST_TRIED]
    labels = [name for name in usable if name in names]
    for chosen in [
        *combinations(usable, 1),
        *combinations(labels, 2),
        *[tuple(labels)] * (len(labels) > 2),
    ]:
        own = _gaps(frame, time, [*group, *chosen])
        if 2 * len(own) < len(frame) or not is_polled(own):
            continue
        # Each series has a wider step than the rows have together, so they are interleaved.
        if np.median(own) > 1.4 * np.mean(np.minimum(gaps, np.median(own))) and (
            gaps.min() < own.min() / 1.4 or not own.all()
        ):
            parts = frame.n_unique([*group, *chosen])
            same = [
                n
                for n in labels
                if n not in chosen and counts[n] == parts == frame.n_unique([*chosen, n])
            ]
            return [name for name in frame.columns if name in (*chosen, *same[:1])]
    return []


def is_polled(gaps: Ints) -> bool:
    """Stricter than regular: raw events that are stamped in whole seconds do not pass."""
    return (
        is_regular(gaps) and np.mean(np.abs(gaps / max(np.median(gaps), 1) - 1) < 0.25).item() > 0.5
    )


def _gaps(frame: pl.DataFrame, time: str, by: list[str]) -> Ints:
    gap = pl.col(time).diff()
    return frame.select(gap.over(by) if by else gap).to_series().drop_nulls().to_numpy()
