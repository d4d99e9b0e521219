"""Spells in which a series swings far more than usual about a steady level."""

from collections.abc import Iterator

import numpy as np

from mrad._base.arrays import Flags, prefix_sums
from mrad.background.trend import LEAST_BINS
from mrad.detection.scan.candidates import Candidate
from mrad.detection.scan.excursions import Levels

# The spread is the second largest step between bins in a block of this many. A shift makes one.
BLOCK = 9


def restless_spells(levels: Levels, stuck: Flags, share: float) -> Iterator[Candidate]:
    """The excursions of the spread's logarithm. A candidate's `size` is its typical step."""
    moving = np.flatnonzero(~stuck[levels.at])
    deviations = np.abs(np.diff(levels.values[moving], prepend=levels.values[moving[:1]]))
    blocks = deviations[: len(moving) // BLOCK * BLOCK].reshape(-1, BLOCK)
    if len(blocks) < LEAST_BINS:
        return
    logs = np.log(np.sort(blocks, axis=1)[:, -2] + levels.step)
    for spell in Levels.of(logs, float(np.median(logs)), 1e-3).excursions(2 * share):
        # Anything shorter may be a few spikes or a steep ramp.
        if spell.size > 0 and spell.bins > 3:
            size = float(np.exp(np.median(logs[spell.start : spell.end])))
            first = max(spell.start - 1, 0) * BLOCK
            around = deviations[first : (spell.end + 1) * BLOCK]
            beyond = around > size * np.exp(-spell.size / 2) * 1.5
            votes = prefix_sums(beyond - beyond.mean() / 2)
            end = int(np.argmax(votes[-2 * BLOCK :])) + len(votes) - 2 * BLOCK
            bins = levels.at[moving[[first + int(np.argmin(votes[: 2 * BLOCK])), first + end - 1]]]
            yield spell._replace(
                start=int(bins[0]), end=int(bins[1]) + 1, size=size, found_by="spread"
            )
