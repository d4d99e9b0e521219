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
    """TDR, FDR and FNR of flagged bins against truly anomalous ones.

    With one row a series, each rate is the mean of the rows' proportions, as in the paper. A
    proportion of nothing counts as 0, following Benjamini and Hochberg.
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
