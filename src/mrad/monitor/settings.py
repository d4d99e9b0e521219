"""A monitor's settings, in bins."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import timedelta

from mrad._base.arrays import Floats
from mrad._base.errors import ParameterError
from mrad._base.units import DAY, WEEK
from mrad._base.validation import check_choice
from mrad.background.trend import LEAST_BINS
from mrad.detection.filters import bins_in
from mrad.detection.pipeline import METHODS
from mrad.monitor.history import RECENT, History, cell_width
from mrad.series.clock import Clock

Length = float | str | timedelta

# Without a clock: the budget, the time until a change is accepted, and that between fits.
BUDGET = 100_000
ACCEPT_AFTER = 10_000
REFIT_EVERY = 1 << 20
WARM_UP = 512
# With one, the history is five weeks, so that a weekly cycle has a spread, within these bounds.
WEEKS = 5
HISTORY = 1 << 16
LEAST_HISTORY = 1 << 13
MOST_HISTORY = 1 << 19
LEAST_BUDGET = 20
# A number of bins that no stream reaches, and that a 64-bit integer holds.
NEVER = 1 << 62


@dataclass(frozen=True)
class Settings:
    """A plain flood becomes normal only after `accept_plain` bins, if that is the longer."""

    method: str
    budget: float
    accept_after: int
    refit_every: int | None
    warm_up: int
    history: int
    accept_plain: int = 0

    @classmethod
    def of(
        cls, clock: Clock | None, method: str, lengths: Mapping[str, Length | None]
    ) -> "Settings":
        """`lengths` holds the arguments of `Monitor` that are lengths, by name."""
        check_choice("method", method, METHODS)
        width = clock.bin_seconds if clock else None

        def bins(name: str, seconds: float, plain: int, least: int) -> int:
            if (given := lengths[name]) is None:
                return max(round(seconds / width), 4 * least) if width and seconds else plain
            if (count := round(bins_in(name, given, width))) < least:
                hint = "a bare number counts bins, so give a time with its unit, as in 7d"
                hint = hint if str(given).isdecimal() else f"{given} is {count}"
                raise ParameterError(f"{name} must be at least {least} bins; {hint}")
            return count

        # A fit is due when half the recent bins are new, within a day and half a week.
        usual = min(max(RECENT / 2 * (width or 0), DAY), WEEK / 2)
        refit = bins("refit_every", usual, REFIT_EVERY, LEAST_BINS)
        history = (
            min(max(round(WEEKS * WEEK / width), LEAST_HISTORY), MOST_HISTORY) if width else HISTORY
        )
        return cls(
            method,
            bins("false_alarm_every", WEEK, BUDGET, LEAST_BUDGET),
            bins("accept_after", DAY, ACCEPT_AFTER, 8),
            None if method == "paper" and lengths["refit_every"] is None else refit,
            bins("warm_up", 0, WARM_UP, LEAST_BINS),
            history,
            history if lengths["accept_after"] is None else 0,
        )

    def history_of(self, values: Floats, end: int, clock: Clock | None) -> History:
        """A history that holds all these `values`, which lead up to bin `end`."""
        limit = max(self.history, len(values))
        return History.of(
            values, end, limit, None if self.method == "paper" else cell_width(limit, clock)
        )
