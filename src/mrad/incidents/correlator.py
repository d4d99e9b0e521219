"""The rules by which events, or alerts, are one incident. Files and streams both use them."""

import numpy as np

from mrad._base.arrays import Flags, Floats

# Onsets are together within this many bins, or this share of the shorter one's length. Measures of
# one traffic see the same cause, so for them the share is of the longer.
TOGETHER_BINS = 2
TOGETHER_SHARE = 0.1


def resemblance(leads: Floats, start: float, end: float, related: Flags, step: float) -> Floats:
    """How much of its time a stretch shares with each lead that it began with; 0 for the others.

    `leads` has a row of starts and a row of ends. The `related` ones measure the same traffic.
    """
    starts, ends = leads
    shorter = np.minimum(ends - starts, end - start)
    longer = np.maximum(ends - starts, end - start)
    slack = np.maximum(TOGETHER_SHARE * np.where(related, longer, shorter), TOGETHER_BINS * step)
    shared = (np.minimum(ends, end) - np.maximum(starts, start)) / longer
    fits = (np.abs(starts - start) <= slack) & (shared > np.where(related, 0, TOGETHER_SHARE))
    return shared * fits
