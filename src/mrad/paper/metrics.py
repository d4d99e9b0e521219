"""The error rates of section 5.1."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mrad._base.errors import InputError


class ErrorRates(NamedTuple):
    """True discovery, false discovery and false negative rates."""

    tdr: float
    fdr: float
    fnr: float


def error_rates(flags: ArrayLike, truth: ArrayLike) -> ErrorRates:
    """Score flagged bins against the truth, with the rates of section 5.1 of the paper.

    If each row is a series, each rate is the mean of the rows' proportions, as in the paper. A
    proportion of no bins counts as 0, following Benjamini and Hochberg.

    Parameters
    ----------
    flags : array_like of bool
        Whether each bin was flagged, for one series or with one row for each series.
    truth : array_like of bool
        Whether each bin is truly anomalous, in the same shape.

    Returns
    -------
    tdr : float
        The true discovery rate, which is the share of anomalous bins that were flagged. It is the
        first field of a named tuple.
    fdr : float
        The false discovery rate, which is the share of flagged bins that are normal.
    fnr : float
        The false negative rate, which is the share of unflagged bins that are anomalous. This is
        the paper's definition, and it is not `1 - tdr`.

    Examples
    --------
    >>> mrad.error_rates(flags=[1, 1, 0, 0, 0, 0], truth=[1, 0, 1, 0, 0, 0])
    ErrorRates(tdr=0.5, fdr=0.5, fnr=0.25)
    """
    declared, real = np.asarray(flags), np.asarray(truth)
    if declared.shape != real.shape or not declared.size or not declared.ndim:
        raise InputError(
            f"flags and truth must have one non-empty shape, not {declared.shape} and {real.shape}"
        )
    if not (np.isin(declared, (0, 1)).all() and np.isin(real, (0, 1)).all()):
        raise InputError("flags and truth must hold only true and false, or 1 and 0")
    declared, real = declared.astype(bool), real.astype(bool)
    shares = [(declared & real, real), (declared & ~real, declared), (~declared & real, ~declared)]
    return ErrorRates(
        *(float(np.mean(part.sum(-1) / np.maximum(whole.sum(-1), 1))) for part, whole in shares)
    )
