"""The records that the monitor's kernels read and write by field name.

Each class declares the fields of a NumPy structured type. A kernel is handed an array of one
record, which Numba unpacks faster than a bare record. Floats are in stabilised units, as
deviations from the seasonal baseline. State files hold the fields in this order.
"""

from typing import Any, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

Record_co = TypeVar("Record_co", covariant=True)


class One(Protocol[Record_co]):
    """An array of one record."""

    def __getitem__(self, index: int, /) -> Record_co: ...


class State(Protocol):
    """What changes from bin to bin. Positions count the bins that have entered the rings."""

    now: int
    # No window that is tested reaches back beyond this position.
    fresh: int
    # How many of the latest bins are missing.
    gap: int
    # The running mean square of the standardised errors.
    variance: float
    score: float
    # The incident in progress is a rise (1) or a fall (-1). With none, this is 0.
    sign: int
    onset: int
    # How many bins after its onset the incident fired.
    delay: int
    # What the series would have been without the incident, and the sum of its bins above that.
    baseline: float
    excess: float
    # Where the last incident ended, or 0 if there was none.
    end: int
    accept_after: int


class Constants(Protocol):
    """What a fit leaves for the kernels. The first five are those of its `Transform`."""

    power: float
    origin: float
    unit: float
    knee: float
    two_sided: bool
    # The standard deviation of a prediction's error.
    sigma: float
    # A bin outside this range is a level crossing.
    lowest: float
    highest: float


class Window(Protocol):
    """One window length of the predictor and of the scan."""

    length: int
    # The weight of the window's sum in the prediction.
    coefficient: float
    # The predictor's step response, for the lags between the previous length and this one.
    response: float
    # The standard deviation of the errors weighted by that response, or 0 if it is not tested.
    norm: float
    # The thresholds for a fall and for a rise.
    down: float
    up: float
    # The standard deviation of the window's mean.
    sd: float


class PaperConstants(Protocol):
    """The fGn of the paper's method, in the series' own units, and its threshold."""

    hurst: float
    # Its mean and standard deviation. Those two names are taken by a NumPy record's methods.
    location: float
    scale: float
    threshold: float


# An array of `Window` records, shortest first. `windows["up"]` is one field of them all.
Windows = NDArray[Any]


def _structured(record: type) -> np.dtype[Any]:
    types = {int: np.int64, float: np.float64, bool: np.bool_}
    fields = [(name, types[kind]) for name, kind in record.__annotations__.items()]
    return np.dtype((np.record, fields), align=True)


STATE, CONSTANTS, WINDOW, PAPER_CONSTANTS = map(
    _structured, (State, Constants, Window, PaperConstants)
)


def one(dtype: np.dtype[Any], **fields: float) -> NDArray[Any]:
    """An array of one record, whose other fields are zero."""
    array = np.zeros(1, dtype)
    for name, value in fields.items():
        array[name] = value
    return array
