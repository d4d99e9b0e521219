"""The search, live: when a group's incident opens and ends."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from mrad._base.arrays import Flags, sums_by
from mrad.inputs.splits import Split
from mrad.traffic.conversations import BYTES, PACKETS, Conversations
from mrad.traffic.diagnosis import ATTACKS, Kind
from mrad.traffic.explanation import Explanation
from mrad.traffic.recent import Recent
from mrad.traffic.search.causes import Cause, explainer, gather
from mrad.traffic.search.finding import Finding
from mrad.traffic.search.group_table import GroupTable
from mrad.traffic.search.groups import Group, Tier
from mrad.traffic.search.scores import SEARCHED, WHOLE
from mrad.traffic.selector import Selector

# An incident ends when the normal rate has been likelier by this much in the logarithm, and for
# this many bins.
CALM = 10.0
CALM_BINS = 3
# However high it was, it goes on while it is nearer to this many flows a bin than to none. A scan
# or flood needs more, or the retries of its victim's own clients would keep it open.
FAINT = 2.0
FAINT_ATTACK = 20.0
# Ended incidents that are remembered, to know one that recurs.
MOST_ENDED = 256
# One that has come this often fires again only at twice the size.
RECURRENT = 3
MOST_OPEN = 64


@dataclass(eq=False)
class Episode:
    """An incident of one group. `finding` holds its sums so far, and `usual` its rate a bin.

    What matches one of its `claims` is kept from the group table, so nothing is learned from it.
    Only a scan or flood has claims: anything else may prove to recur as a matter of course. The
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
        self.table = GroupTable(tiers, recent.step)
        self.patience = math.inf
        self._recent = recent
        self.measures: Sequence[int] = range(SEARCHED)
        self.least: Callable[[Finding], float] = lambda _: 0
        self.open: list[Episode] = []
        self._ended: list[Finding] = []

    def add(self, rows: Conversations, cut: float, start: int) -> Iterator[Episode]:
        """Take the bin from the instant `start`, and give the episodes that end or open with it."""
        end = start + self._recent.step
        kept = np.ones(len(rows))
        for episode in list(self.open):
            self._follow(episode, rows, end)
            if episode.ended:
                self.open.remove(episode)
                self._ended = [*self._ended[-MOST_ENDED:], episode.finding]
                if not episode.held:
                    yield episode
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
            for f in self.table.add(learned, cut, end)
            if f.measure in self.measures and not self._is_old(f)
        ]
        findings = self._unexplained([f for f in findings if self._recent.holds(f)])
        for cause in gather(findings, self.explain) if findings else ():
            opened = self._opened(cause)
            if opened and not opened.held:
                yield opened

    def explain(self, finding: Finding) -> Explanation:
        earlier = [(f.start, f.end) for f in self._ended if f.group.labels == finding.group.labels]
        return self._recent.explain(finding, earlier)

    def _follow(self, episode: Episode, rows: Conversations, end: int) -> None:
        finding = episode.finding
        step = self._recent.step
        value = rows.amounts[finding.group.holds(rows.requests), finding.measure].sum()
        ratio = finding.log_ratios(value, step, FAINT_ATTACK if episode.claims else FAINT)
        episode.calm = max(episode.calm - float(ratio), 0)
        episode.calm_bins += 1
        episode.calm_sum += float(value)
        episode.accepted = end - finding.start >= self.patience * step and not episode.forbidden
        if not episode.calm or episode.accepted:
            episode.finding = replace(
                finding,
                end=end,
                observed=finding.observed + episode.calm_sum,
                expected=finding.expected + episode.usual * episode.calm_bins,
            )
            episode.calm_bins = 0
            episode.calm_sum = 0.0
        episode.ended = episode.accepted or (
            episode.calm >= CALM and episode.calm_bins >= CALM_BINS
        )

    def _is_brief(self, finding: Finding) -> bool:
        return finding.length < self.least(finding) * self._recent.step

    def _is_old(self, finding: Finding) -> bool:
        """Whether it is an incident that was told, the return from one, or recurs."""
        labels = finding.group.labels
        if any(e.finding.group.labels == labels and not e.claims for e in self.open):
            return True
        # What is kept from the table is missing from its senders.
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
            len(rates) >= RECURRENT
            and finding.rate < 2 * float(np.median(rates))
            and finding.sign > 0
        )

    def _unexplained(self, findings: list[Finding]) -> list[Finding]:
        """Those that the traffic of earlier incidents, which the table still holds, does not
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
        told = cause.explanation
        lead = replace(self._sharpened(cause), p_value=cause.p_value)
        claims = []
        if told.kind in ATTACKS - {Kind.MANY_CONNECTIONS}:
            # An attack moves from port to port and host to host, but a second attacker is news.
            single = not any("/" in source for source in told.claim.sources)
            sources = told.claim.sources * (single and lead.measure not in (PACKETS, BYTES))
            claims = [Selector(sources).within(lead.group.labels)]
            self.table.forget(told.traced.rows, min(finding.start for finding in cause.findings))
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
        usual = lead.expected * self._recent.step / lead.length
        self.open.append(Episode(lead, usual, claims, held=self._is_brief(lead)))
        return self.open[-1]

    def _sharpened(self, cause: Cause) -> Finding:
        """The lead, from the bin in which its rate most likely changed."""
        lead = cause.lead
        step = self._recent.step
        if cause.explanation.finding.start > lead.start:
            return lead
        rows = cause.explanation.change.rows
        rows = rows.where(rows.starts >= lead.start)
        bins = (rows.starts - lead.start) // step
        values = sums_by(bins, rows.amounts[:, lead.measure], lead.length // step)
        sharper, _ = lead.sharpened(values, lead.start, step, ongoing=True)
        return sharper if sharper.excess and sharper.sign == lead.sign else lead

    def stored(self) -> dict[str, Any]:
        return {
            "ledger": self.table.stored(),
            "open": list(map(asdict, self.open)),
            "ended": list(map(asdict, self._ended)),
        }

    def restore(self, saved: dict[str, Any]) -> None:
        self.table.restore(saved["ledger"])
        self._ended = list(map(_finding, saved["ended"]))
        for episode in saved["open"]:
            claims = [replace(Selector(), **_with_tuples(claim)) for claim in episode["claims"]]
            self.open.append(
                Episode(**episode | {"finding": _finding(episode["finding"]), "claims": claims})
            )


def _finding(saved: dict[str, Any]) -> Finding:
    group = saved["group"]
    splits = tuple(Split(**split) for split in group["splits"])
    return replace(Finding(**saved), group=Group(splits, tuple(group["values"]), group["depth"]))


def _with_tuples(saved: dict[str, Any]) -> dict[str, Any]:
    return {name: tuple(part) if isinstance(part, list) else part for name, part in saved.items()}
