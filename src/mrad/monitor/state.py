"""The records that the monitor's kernels read and write by field name.

Each class declares the fields of a NumPy structured type. A kernel is handed an array of one
record, which Numba unpacks faster than a bare record. Floats are in stabilised units, as
deviations from the seasonal baseline, unless they say otherwise. A pair is for falls, then rises.
"""

from typing import Annotated, Any, Protocol, TypeVar, get_args

import numpy as np
from numpy.typing import NDArray

from mrad._base.arrays import Floats
from mrad.background.contrasts import RATIO

Record_co = TypeVar("Record_co", covariant=True)

# A bin is predicted from the last LAGS bins, and from exponential means with these memories.
LAGS = 3
MEMORIES = 2.0 ** np.arange(1, 14)
TERMS = LAGS + len(MEMORIES)
# Each window of the scan is a number of cells of 2^octave bins, and is tested once in each cell.
LENGTHS = np.unique(np.outer([1, RATIO], 2 ** np.arange(12)))[:-1]
OCTAVES = np.maximum(np.log2(LENGTHS).astype(np.int64) - RATIO, 0)
CELLS = LENGTHS >> OCTAVES
MARKS = 16
# The level is tested by medians of these many bins. The first three are set against the median of
# the last SURROUNDINGS groups of GROUP bins, and the others against as many groups of such groups.
WIDTHS = RATIO ** np.arange(5)
GROUP = RATIO**2
SURROUNDINGS = 15
# A plain incident is a streak of silence, of a trickle or of a flood.
STREAKS = 3


class One(Protocol[Record_co]):
    """An array of one record."""

    def __getitem__(self, index: int, /) -> Record_co: ...


class Plan(Protocol):
    """What a fit leaves for the kernels. The first four are those of its `Transform`."""

    power: float
    origin: float
    unit: float
    knee: float
    # The weight of each term in a prediction, its error's sd, and how a missing bin adds to that.
    weights: Annotated[Floats, (TERMS,)]
    sigma: float
    carry: float
    # The sd of the mean of 2^octave bins.
    sds: Annotated[Floats, (len(MEMORIES),)]
    # The weight of each cell of each window, oldest first, and the thresholds of their z.
    shapes: Annotated[Floats, (len(LENGTHS), CELLS.max())]
    thresholds: Annotated[Floats, (2, len(LENGTHS))]
    # An error counts this much at most in a window.
    cap: float
    # At each width: the contrast that is significant, the ordinary height and the body.
    limits: Annotated[Floats, (2, len(WIDTHS))]
    ordinary: Annotated[Floats, (len(WIDTHS),)]
    body: Annotated[Floats, (len(WIDTHS),)]
    # Whether the model fits well, and whether the scan kept its budget on the history.
    trusted: int
    sparing: int
    # Whether the history is under a day, and so has not shown the series' range.
    young: int
    # A bin beyond these has left the past range.
    bounds: Annotated[Floats, (2,)]
    # In the input's unit: a value at or under the first two `levels`, or over the last, is part of
    # a streak. A streak is a plain incident from these `lengths`, and reaches back to the `edges`.
    levels: Annotated[Floats, (STREAKS,)]
    lengths: Annotated[Floats, (STREAKS,)]
    edges: Annotated[Floats, (2,)]
    # A pause does not count while the cycles expect no more than this.
    idle: float


class State(Protocol):
    """What changes from bin to bin between incidents."""

    # The next bin. No window that is tested reaches back beyond bin `fresh`.
    now: int
    fresh: int
    # How many of the latest bins are missing, and how far that has outdated the surroundings.
    gap: int
    stale: float
    terms: Annotated[Floats, (TERMS,)]
    # The running mean square of the errors, their running total, and that at recent cell edges.
    variance: float
    total: float
    marks: Annotated[Floats, (OCTAVES.max() + 1, MARKS)]
    # How many bins were known. Then for bins, and for their groups: the latest, the medians of the
    # latest groups, and the median of those.
    known: int
    latest: Annotated[Floats, (2, GROUP)]
    groups: Annotated[Floats, (2, SURROUNDINGS)]
    usual: Annotated[Floats, (2,)]
    contrasts: Annotated[Floats, (len(WIDTHS),)]
    # The evidence over its threshold, signed. It rests on `length` bins, or on a bin `beyond` the
    # past range. Evidence up to `judged` has been found not to matter.
    score: float
    length: int
    beyond: int
    judged: float
    streaks: Annotated[Floats, (STREAKS,)]


class Incident(Protocol):
    """The incident in progress, which is a rise if `sign` is 1, a fall if -1, and none if 0."""

    sign: int
    onset: int
    # The bin after the last that is taken to belong to it, and the next bin.
    end: int
    now: int
    # How many quiet bins can end it, and the bin at which it is accepted.
    hold: int
    accept_at: int
    # What the series would have been without it, and how many times its usual noise it had.
    baseline: float
    scale: float
    # The count of known bins, and their sums of heights, of values and of expected values. The
    # first row is up to `end`, and the second is for the quiet bins after it.
    sums: Annotated[Floats, (2, 4)]
    # The height when it was told, and the least and greatest in this block of bins and the last.
    told: float
    lows: Annotated[Floats, (2,)]
    highs: Annotated[Floats, (2,)]
    # The cumulative evidence that it has ended.
    calm: float
    # Whether it has become a plain incident.
    plain: int


class PaperState(Protocol):
    """Positions count the bins that have entered the rings."""

    now: int
    score: float
    sign: int
    onset: int
    end: int


class PaperConstants(Protocol):
    """The fGn of the paper's method, in the series' own units, and its threshold."""

    hurst: float
    # Its mean and standard deviation. Those two names are taken by a NumPy record's methods.
    location: float
    scale: float
    threshold: float


def _structured(record: type) -> np.dtype[Any]:
    plain = {int: "<i8", float: "<f8"}
    fields = [
        (name, plain[kind]) if kind in plain else (name, "<f8", get_args(kind)[1])
        for name, kind in record.__annotations__.items()
    ]
    return np.dtype((np.record, fields), align=True)


PLAN, STATE, INCIDENT, PAPER_STATE, PAPER_CONSTANTS = map(
    _structured, (Plan, State, Incident, PaperState, PaperConstants)
)


def one(dtype: np.dtype[Any], **fields: Any) -> NDArray[Any]:
    """An array of one record, whose other fields are zero."""
    array = np.zeros(1, dtype)
    for name, value in fields.items():
        array[name] = value
    return array
