"""The search's episodes as alerts, and the explanation of any alert on packets or flows."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from mrad._base.quantities import UNITS
from mrad._base.units import DAY, NANOSECONDS, WEEK
from mrad.detection.filters import bins_in
from mrad.inputs.records import FIELDS, IS_LATE, Records
from mrad.inputs.splits import Split
from mrad.live.sources.feed import Account, Context, Sighting
from mrad.live.sources.memory import TrafficMemory
from mrad.monitor.trace import Trace
from mrad.results.alert import Alert
from mrad.results.severity import SPIKE_BINS, chance_score
from mrad.results.terms import Direction, Severity, Status
from mrad.series import Series
from mrad.series.clock import Clock
from mrad.traffic.conversations import MEASURES
from mrad.traffic.explanation import Explanation
from mrad.traffic.recent import Recent
from mrad.traffic.search.finding import Finding
from mrad.traffic.search.groups import ADDRESS_DEPTH, HIERARCHY, Group, Tier
from mrad.traffic.search.live_search import Episode, LiveSearch
from mrad.traffic.search.scan import searched_measures
from mrad.traffic.selector import filter_span


class Groups:
    """Under --by, only its `splits` are searched, for the groups that no monitor has learned
    yet.
    """

    def __init__(
        self,
        context: Context,
        memory: TrafficMemory,
        splits: tuple[Split, ...],
        columns: Sequence[str],
        late: bool,
    ) -> None:
        assert memory.step
        self._memory = memory
        self._splits = splits
        self._late = late
        self.is_skewed = False
        self._dated = True
        self._recent = Recent(memory.step)
        self.live_search = None
        measures = searched_measures(columns)
        if context.search and measures:
            self.live_search = LiveSearch(
                (Tier(splits, ADDRESS_DEPTH),) if splits else HIERARCHY, self._recent
            )
            self.live_search.measures = measures
            if isinstance(memory.search, dict):
                self.live_search.restore(memory.search)
            memory.search = self.live_search
        self.adopt(context)

    def adopt(self, context: Context) -> None:
        seconds = self._recent.step / NANOSECONDS
        self._networks = context.networks

        def least(finding: Finding) -> float:
            length = context.least_duration(MEASURES[finding.measure], finding.group.labels)
            return 0 if length is None else bins_in("min_duration", length, seconds)

        def bins(name: str, usual: float) -> float:
            length = context.settings.get(name)
            return bins_in(name, length, seconds) if length else usual / seconds

        if self.live_search:
            self.live_search.least = least
            self.live_search.table.budget = bins("false_alarm_every", WEEK)
            self.live_search.patience = bins("accept_after", DAY)

    def add(self, records: Records, clock: Clock) -> Iterator[Sighting]:
        """Take the records of the first bin of `clock`."""
        self._dated = bool(clock.timezone) and not self.is_skewed
        if self._memory.first is None:
            self._memory.first = clock.start_ns // clock.step_ns
        rows, cut = self._recent.add(records, clock.start_ns)
        for episode in self.live_search.add(rows, cut, clock.start_ns) if self.live_search else ():
            yield self._sighting(episode, clock)

    def account(self, series: Series, alert: Alert, first: int) -> Account:
        """Of an alert of a monitor whose bin 0 began at the instant `first`."""
        start, end = (
            first + at * self._recent.step
            for at in (alert.start_bin, alert.end_bin or alert.raised_bin + 1)
        )
        group = Group.of_labels(self._splits, series.labels)
        # The sums give only the sign.
        sums = (1, 0) if alert.direction == Direction.UP else (0, 1)
        finding = Finding(group, MEASURES.index(series.name), start, end, *sums, 0.0)
        if not self._recent.holds(finding):
            return Account()
        told = self._recent.explain(finding, [])
        tails = self.live_search.table.source_tails() if self.live_search else None
        account = self._account(told, start, bool(alert.end_bin))
        return replace(account, ordinary=told.is_ordinary(tails))

    def trace(
        self, name: str, labels: Mapping[str, str], first: int, onset: int, clock: Clock
    ) -> Trace | None:
        """Of a group of the search, from its bin `first`. It is normal before its bin `onset`."""
        step = clock.step_ns
        origin = (self._memory.first or 0) * step
        start, values = self._recent.sums(
            Group.named(labels), MEASURES.index(name), origin + first * step
        )
        series = Series(values, replace(clock, start_ns=start), name, labels, (), UNITS[name])
        return Trace.of_counts(series, (start - origin) // step, onset) if len(values) else None

    def _sighting(self, episode: Episode, now: Clock) -> Sighting:
        assert self.live_search
        assert self._memory.first is not None
        finding = episode.finding
        step = now.step_ns
        clock = replace(now, start_ns=self._memory.first * step)
        start, end, raised = (
            (at - clock.start_ns) // step for at in (finding.start, finding.end, now.start_ns)
        )
        bins = end - start
        account = Account()
        severity: str = Severity.MINOR
        if self._recent.holds(finding):
            told = self.live_search.explain(finding)
            account = self._account(told, finding.start, episode.ended)
            # One that is still open may well outlast a spike.
            lasting = bins if episode.ended else max(bins, SPIKE_BINS + 1)
            severity = told.severity(lasting, now.bin_seconds)
        alert = Alert(
            Status.RESOLVED if episode.ended else Status.FIRING,
            raised,
            start,
            end if episode.ended else None,
            Direction.of(finding.sign),
            finding.observed / bins,
            finding.expected / bins,
            clock.time(raised + 1),
            clock.time(start),
            clock.time(end) if episode.ended else None,
            episode.accepted,
            severity,
            score=float(chance_score(finding.p_value)),
        )
        name = MEASURES[finding.measure]
        series = Series(np.zeros(0), clock, name, finding.group.labels, (), UNITS[name])
        return Sighting(series, alert, account, self._late)

    def _account(self, told: Explanation, start: int, ended: bool) -> Account:
        span = filter_span(start, told.finding.end if ended else None, self._recent.step)
        late = told.traced.rows.keys[:, FIELDS] & IS_LATE > 0
        return Account(
            told.attribution(span if self._dated else None),
            told.diagnosis,
            told.scope(self._networks),
            late=told.traced.share(told.finding.measure, late),
        )
