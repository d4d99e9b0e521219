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
from mrad.series import Series
from mrad.series.clock import Clock
from mrad.traffic.conversations import BYTES, FLOWS, MEASURES, PACKETS
from mrad.traffic.explanation import Explanation
from mrad.traffic.recent import Recent
from mrad.traffic.search.groups import ADDRESS_DEPTH, HIERARCHY, Group, Tier
from mrad.traffic.search.live_search import Episode, LiveSearch
from mrad.traffic.search.results import group_severity
from mrad.traffic.search.scan import Finding, searched_measures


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
        self._memory, self._splits, self._late, self.is_skewed = memory, splits, late, False
        self._recent, self.lookout = Recent(memory.step), None
        if context.search and (measures := searched_measures(columns)):
            self.lookout = LiveSearch(
                (Tier(splits, ADDRESS_DEPTH),) if splits else HIERARCHY, self._recent
            )
            self.lookout.measures = measures
            if isinstance(memory.search, dict):
                self.lookout.restore(memory.search)
            memory.search = self.lookout
        self.adopt(context)

    def adopt(self, context: Context) -> None:
        seconds, settings, self._networks = (
            self._recent.step / NANOSECONDS,
            context.settings,
            context.networks,
        )

        def least(finding: Finding) -> float:
            length = context.least_duration(MEASURES[finding.measure], finding.group.labels)
            return 0 if length is None else bins_in("min_duration", length, seconds)

        if self.lookout:
            self.lookout.least = least
            self.lookout.ledger.budget, self.lookout.patience = (
                bins_in(name, settings[name], seconds) if settings.get(name) else usual / seconds
                for name, usual in (("false_alarm_every", WEEK), ("accept_after", DAY))
            )

    def add(self, records: Records, clock: Clock) -> Iterator[Sighting]:
        """Take the records of the first bin of `clock`."""
        self._recent.dated = bool(clock.timezone) and not self.is_skewed
        if self._memory.first is None:
            self._memory.first = clock.start_ns // clock.step_ns
        rows, cut = self._recent.add(records, clock.start_ns)
        for episode in self.lookout.add(rows, cut, clock.start_ns) if self.lookout else ():
            yield self._sighting(episode, clock)

    def account(self, series: Series, alert: Alert, first: int) -> Account:
        """Of an alert of a monitor whose bin 0 began at the instant `first`."""
        start, end = (
            first + at * self._recent.step
            for at in (alert.start_bin, alert.end_bin or alert.raised_bin + 1)
        )
        group, sums = (
            Group.of_labels(self._splits, series.labels),
            (1, 0) if alert.direction == "up" else (0, 1),
        )
        finding = Finding(group, MEASURES.index(series.name), start, end, *sums, 0.0)
        if not self._recent.holds(finding):
            return Account()
        told = self._recent.explain(finding, [], bool(alert.end_bin))
        habits = self.lookout and self.lookout.ledger.habits()
        return replace(self._account(told), ordinary=bool(habits and told.is_ordinary(habits)))

    def trace(
        self, name: str, labels: Mapping[str, str], first: int, onset: int, clock: Clock
    ) -> Trace | None:
        """Of a group of the search, from its bin `first`. It is normal before its bin `onset`."""
        step, origin = clock.step_ns, (self._memory.first or 0) * clock.step_ns
        start, values = self._recent.sums(
            Group.named(labels), MEASURES.index(name), origin + first * step
        )
        series = Series(values, replace(clock, start_ns=start), name, labels, (), UNITS[name])
        return Trace.of_counts(series, (start - origin) // step, onset) if len(values) else None

    def _sighting(self, episode: Episode, now: Clock) -> Sighting:
        assert self.lookout
        assert self._memory.first is not None
        finding, step = episode.finding, now.step_ns
        clock = replace(now, start_ns=self._memory.first * step)
        start, end, raised = (
            (at - clock.start_ns) // step for at in (finding.start, finding.end, now.start_ns)
        )
        account, change = Account(), 0.0
        if self._recent.holds(finding):
            told = self.lookout.explain(finding, episode.ended)
            account, change = self._account(told), _share_of_link(told)
        kind, bins = account.diagnosis.kind if account.diagnosis else None, end - start
        alert = Alert(
            "resolved" if episode.ended else "firing",
            raised,
            start,
            end if episode.ended else None,
            "up" if finding.sign > 0 else "down",
            finding.observed / bins,
            finding.expected / bins,
            clock.time(raised + 1),
            clock.time(start),
            clock.time(end) if episode.ended else None,
            episode.accepted,
            group_severity(
                kind, change, bins if episode.ended else max(bins, SPIKE_BINS + 1), now.bin_seconds
            ),
            score=float(chance_score(finding.p_value)),
        )
        return Sighting(
            Series(
                np.zeros(0),
                clock,
                MEASURES[finding.measure],
                finding.group.labels,
                (),
                UNITS[MEASURES[finding.measure]],
            ),
            alert,
            account,
            self._late,
        )

    def _account(self, told: Explanation) -> Account:
        late = told.traced.share(told.measure, told.traced.rows.keys[:, FIELDS] & IS_LATE > 0)
        return Account(told.attribution(), told.diagnosis, told.scope(self._networks), late=late)


def _share_of_link(told: Explanation) -> float:
    """The change as a share of all traffic at normal times, in the measure where that is
    greatest.
    """
    usual = sum(
        (told.traffic.during(*span).sum(axis=0) for span in told.normal), np.zeros(len(MEASURES))
    )
    usual *= (told.end - told.start) / max(sum(end - start for start, end in told.normal), 1)
    return max(
        abs(told.traced.total(m)) / usual[m] if usual[m] else 0.0 for m in (FLOWS, PACKETS, BYTES)
    )
