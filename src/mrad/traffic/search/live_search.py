"""The search, live: when a group's incident opens and ends."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from mrad._base.arrays import Flags, Floats, best_run, sums_by
from mrad.inputs.splits import Split
from mrad.traffic.conversations import BYTES, PACKETS, SPREAD, Conversations
from mrad.traffic.diagnosis import ATTACKS, MANY_CONNECTIONS
from mrad.traffic.explanation import Explanation
from mrad.traffic.recent import Recent
from mrad.traffic.search.causes import Cause, explainer, gather
from mrad.traffic.search.group_table import GroupTable
from mrad.traffic.search.groups import Group, Tier
from mrad.traffic.search.scan import Finding
from mrad.traffic.search.scores import SEARCHED, WHOLE
from mrad.traffic.selector import Selector

# An incident ends when the normal rate has been likelier by this much in the logarithm, and for
# this many bins.
CALM, CALM_BINS = 10.0, 3
# It goes on while its group is at about twice its usual rate, however high it was.
CLEAR = 4.0
# Ended incidents that are remembered, to know a habit. One that has come this often fires again
# only at twice the size.
MOST_ENDED, HABIT = 256, 3
MOST_OPEN = 64


@dataclass(eq=False)
class Episode:
    """An incident of one group. `finding` holds its sums so far, and `usual` its rate a bin.

    What matches one of its `claims` is kept from the ledger, so nothing is learned from it. Only a
    scan or flood has claims: anything else may prove to be one of the network's habits. The
    last `calm_bins` bins, which hold `calm_sum`, favour the normal by `calm`.
    """

    finding: Finding
    usual: float
    claims: list[Selector]
    calm: float = 0.0
    calm_bins: int = 0
    calm_sum: float = 0.0
    ended: bool = False
    accepted: bool = False
    # The operator has said that it is never to become the normal.
    forbidden: bool = False
    # It has yet to last long enough to be told.
    held: bool = False

    def claimed(self, rows: Conversations) -> Flags:
        measure = self.finding.measure
        own = np.any([claim.matches_either(rows.requests) for claim in self.claims], axis=0)
        return own & (rows.amounts[:, measure] > 0) if WHOLE[measure] >= 0 else own


class LiveSearch:
    """A change that lasts `patience` bins becomes the normal. Only its `measures` can fire.

    `least` gives the bins that a finding must last before it is told.
    """

    def __init__(self, tiers: Sequence[Tier], recent: Recent) -> None:
        self.ledger, self._recent, self.patience = GroupTable(tiers, recent.step), recent, math.inf
        self.measures: Sequence[int] = range(SEARCHED)
        self.least: Callable[[Finding], float] = lambda _: 0
        self.open: list[Episode] = []
        self._ended: list[Finding] = []

    def add(self, rows: Conversations, cut: float, start: int) -> Iterator[Episode]:
        """Take the bin from the instant `start`, and give the episodes that end or open with it."""
        end, kept = start + self._recent.step, np.ones(len(rows))
        for episode in list(self.open):
            self._follow(episode, rows, end)
            if episode.ended:
                self.open.remove(episode)
                self._ended = [*self._ended[-MOST_ENDED:], episode.finding]
                yield from [episode] * (not episode.held)
                continue
            if episode.held and not self._is_brief(episode.finding):
                episode.held = False
                yield episode
            if episode.claims:
                claimed = episode.claimed(rows)
                amount = rows.amounts[claimed, episode.finding.measure].sum()
                kept[claimed] *= min(episode.usual / (amount or 1), 1)
        learned = replace(rows, amounts=rows.amounts * kept[:, None]) if self.open else rows
        findings = [
            f
            for f in self.ledger.add(learned, cut, end)
            if f.measure in self.measures and not self._is_old(f)
        ]
        findings = self._unexplained([f for f in findings if self._recent.holds(f)])
        for cause in gather(findings, self.explain) if findings else ():
            if (opened := self._opened(cause)) and not opened.held:
                yield opened

    def explain(self, finding: Finding, ended: bool = False) -> Explanation:
        earlier = [(f.start, f.end) for f in self._ended if f.group.labels == finding.group.labels]
        return self._recent.explain(finding, earlier, ended)

    def _follow(self, episode: Episode, rows: Conversations, end: int) -> None:
        finding, step = episode.finding, self._recent.step
        value = float(rows.amounts[finding.group.holds(rows.requests), finding.measure].sum())
        ratio = _log_ratio(finding, episode.usual, step)(np.array(value))
        episode.calm = max(episode.calm - float(ratio), 0)
        episode.calm_bins, episode.calm_sum = episode.calm_bins + 1, episode.calm_sum + value
        episode.accepted = end - finding.start >= self.patience * step and not episode.forbidden
        if not episode.calm or episode.accepted:
            sums = (
                finding.observed + episode.calm_sum,
                finding.expected + episode.usual * episode.calm_bins,
            )
            episode.finding = replace(finding, end=end, observed=sums[0], expected=sums[1])
            episode.calm_bins, episode.calm_sum = 0, 0.0
        episode.ended = episode.accepted or (
            episode.calm >= CALM and episode.calm_bins >= CALM_BINS
        )

    def _is_brief(self, finding: Finding) -> bool:
        return finding.end - finding.start < self.least(finding) * self._recent.step

    def _is_old(self, finding: Finding) -> bool:
        """Whether it is an incident that was told, the return from one, or a habit."""
        labels = finding.group.labels
        if any(e.finding.group.labels == labels and not e.claims for e in self.open):
            return True
        # What is kept from the ledger is missing from its senders.
        if finding.sign < 0 and "dst" not in labels and any(e.claims for e in self.open):
            return True
        rises = [
            f for f in (*self._ended, *(e.finding for e in self.open)) if f.sign > 0 > finding.sign
        ]
        if any(
            f.start < finding.start < 2 * f.end - f.start
            and f.measure not in (PACKETS, BYTES)
            and finding.rate / 2 < f.rate < 2 * finding.rate
            for f in rises
        ):
            return True
        alike = [f for f in self._ended if f.group.labels == labels]
        if any(f.sign < 0 < finding.sign and finding.start < 2 * f.end - f.start for f in alike):
            return True
        rates = [f.rate for f in alike if f.measure == finding.measure and f.sign == finding.sign]
        return (
            len(rates) >= HABIT and finding.rate < 2 * float(np.median(rates)) and finding.sign > 0
        )

    def _unexplained(self, findings: list[Finding]) -> list[Finding]:
        """Those that the traffic of earlier incidents, which the ledger still holds, does not
        make.
        """
        if not findings:
            return []
        since = min(finding.start for finding in findings)
        told = [replace(e.finding, end=findings[0].end) for e in self.open if not e.claims]
        told += [finding for finding in self._ended if finding.end > since]
        causes = [Cause(f, self.explain(f)) for f in told[-MOST_OPEN:] if self._recent.holds(f)]
        return [finding for finding in findings if not explainer(causes, finding)]

    def _opened(self, cause: Cause) -> Episode | None:
        lead, told, claims = self._sharpened(cause), cause.explanation, []
        lead = replace(lead, p_value=min(finding.p_value for finding in cause.findings))
        if told.kind in ATTACKS - {MANY_CONNECTIONS}:
            # An attack moves from port to port and host to host, but a second attacker is news.
            single = not any("/" in source for source in told.claim.sources)
            sources = told.claim.sources * (single and lead.measure not in (PACKETS, BYTES))
            claims = [Selector(sources).within(lead.group.labels)]
            self.ledger.forget(told.traced.rows, min(finding.start for finding in cause.findings))
        for episode in self.open:
            if episode.finding.group.labels == lead.group.labels:
                named = {source for claim in episode.claims for source in claim.sources}
                new = set(told.claim.sources) - named - set(lead.group.labels.values())
                if not (new and claims and episode.claims):
                    episode.claims += [claim for claim in claims if claim not in episode.claims]
                    return None
                # A second attacker of one victim is told under its own address.
                group = Group.of_prefix("src", min(new))
                lead = replace(lead, group=group, expected=0.0, observed=lead.excess)
        if len(self.open) >= MOST_OPEN:
            return None
        usual = lead.expected * self._recent.step / (lead.end - lead.start)
        self.open.append(episode := Episode(lead, usual, claims, held=self._is_brief(lead)))
        return episode

    def _sharpened(self, cause: Cause) -> Finding:
        """The lead, from the bin in which its rate most likely changed."""
        lead, step, rows = cause.lead, self._recent.step, cause.explanation.change.rows
        first, usual = cause.explanation.start, lead.expected * step / (lead.end - lead.start)
        own = rows.starts >= first
        values = sums_by(
            (rows.starts[own] - first) // step,
            rows.amounts[own, lead.measure],
            (lead.end - first) // step,
        )
        begin, stop = best_run(_log_ratio(lead, usual, step, math.inf)(values))
        if first > lead.start or begin == stop:
            return lead
        sums = float(values[begin:].sum()), usual * (len(values) - begin)
        sharper = replace(lead, start=first + begin * step, observed=sums[0], expected=sums[1])
        return sharper if sharper.sign == lead.sign else lead

    def stored(self) -> dict[str, Any]:
        return {
            "ledger": self.ledger.stored(),
            "open": list(map(asdict, self.open)),
            "ended": list(map(asdict, self._ended)),
        }

    def restore(self, saved: dict[str, Any]) -> None:
        self.ledger.restore(saved["ledger"])
        self._ended = list(map(_finding, saved["ended"]))
        for episode in saved["open"]:
            claims = [replace(Selector(), **_with_tuples(claim)) for claim in episode["claims"]]
            self.open.append(
                Episode(**episode | {"finding": _finding(episode["finding"]), "claims": claims})
            )


def _log_ratio(
    finding: Finding, usual: float, step: int, clear: float = CLEAR
) -> Callable[[Floats], Floats]:
    """How much likelier a bin's value is during the incident than at the `usual` Poisson rate."""
    during = finding.observed * step / (finding.end - finding.start)
    # A bin of packets or bytes is as telling as one of a few flows.
    unit = max(during, usual) / CLEAR if finding.measure in SPREAD else 1.0
    low, high = sorted((usual / unit, during / unit))
    high = min(high, clear * max(low, high / 100, 0.5)) if finding.sign > 0 else high
    low = max(low, high / 50)
    return lambda values: finding.sign * (values / unit * math.log(high / low) - (high - low))


def _finding(saved: dict[str, Any]) -> Finding:
    group = saved["group"]
    splits = tuple(Split(**split) for split in group["splits"])
    return replace(Finding(**saved), group=Group(splits, tuple(group["values"]), group["depth"]))


def _with_tuples(saved: dict[str, Any]) -> dict[str, Any]:
    return {name: tuple(part) if isinstance(part, list) else part for name, part in saved.items()}
