"""Every group of every tier is scored, and those that stand out from their like are kept."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np

from mrad._base.arrays import Flags, Floats, Ints
from mrad.inputs.binning.fingerprints import numbered
from mrad.traffic.conversations import FLOWS, MEASURES, SYN, Conversations
from mrad.traffic.search import scores
from mrad.traffic.search.groups import HIERARCHY, SOURCES, Group, Tier
from mrad.traffic.search.population import PRIORS, SURPRISE, TRANSFER_EXCESS, Tail, heights
from mrad.traffic.search.scores import KINDS, SEARCHED, WHOLE, Link

# Of each tier, the groups with the largest share of any measure. They take 50 MB.
MOST_GROUPS = 4096
# Tiers are scored this many at a time. More would cost memory and gain little.
THREADS = 2
# A change is too small to tell of under this many flows' worth, or this share of the link.
LEAST_FLOWS, LEAST_SHARE = 20, 0.002
# A group can fall silent only if it is heard in this share of the other cells.
RELIABLE = 0.75
# Alpha is divided among this many populations: two for each measure, of sources and of
# destinations. The other tiers add few false alarms, since a group must stand out from single
# addresses too.
POPULATIONS = 4 * SEARCHED
# The measure that each is a share of.
BASES = tuple(measure if whole < 0 else whole for measure, whole in enumerate(WHOLE))


@dataclass(frozen=True)
class Finding:
    """A group's sum of one measure from the instant `start` up to `end`."""

    group: Group
    measure: int
    start: int
    end: int
    observed: float
    expected: float
    p_value: float

    @property
    def sign(self) -> int:
        return 1 if self.observed > self.expected else -1

    @property
    def excess(self) -> float:
        return abs(self.observed - self.expected)

    @property
    def rate(self) -> float:
        return self.excess / (self.end - self.start)

    @property
    def purity(self) -> float:
        """How much of the group's traffic the change is."""
        return self.excess / (max(self.observed, self.expected) or 1)


@dataclass(frozen=True)
class Cells:
    """Cells of `width` nanoseconds from `origin`. Only the `whole` ones are searched."""

    origin: int
    width: int
    whole: Flags
    cuts: Floats

    def table(self, rows: Conversations, groups: Ints, count: int) -> scores.Table:
        table = np.zeros((count, SEARCHED, len(self.whole)), np.float32)
        starts, ends = ((times - self.origin) / self.width for times in (rows.starts, rows.ends))
        scores.fill(table, groups, starts, ends, rows.amounts)
        return np.ascontiguousarray(table[:, :, self.whole])

    def span(self, start: float, end: float) -> tuple[int, int]:
        """The instants of a window of a table."""
        first, last = np.flatnonzero(self.whole)[[int(start), int(end) - 1]].tolist()
        return self.origin + first * self.width, self.origin + (last + 1) * self.width


@dataclass(frozen=True)
class Habits:
    """What single sources do in the ordinary course of things."""

    tails: list[Tail]
    units: Floats
    width: int

    def allow(self, measure: int, excess: float, length: int, vast: bool) -> bool:
        """Whether it is no surprise that one source adds so much in `length` nanoseconds.

        A very heavy tail allows anything, so a `vast` excess meets one no heavier than usual.
        """
        measure = FLOWS if measure == SYN else measure
        score = (
            2
            * (max(excess, 0) / self.units[measure]) ** 0.5
            / max(length / self.width, 1) ** scores.STAY
        )
        tail = self.tails[measure]
        if vast:
            tail = replace(tail, excess=min(tail.excess, tail.count * TRANSFER_EXCESS))
        return tail.exceedances(float(heights(np.array([score, scores.NEWCOMER])))) > SURPRISE


def scan(
    rows: Conversations, cells: Cells, measures: Sequence[int], alpha: float
) -> tuple[list[Finding], Habits]:
    """`alpha` is the chance of any finding in ordinary traffic."""
    tiers = HIERARCHY
    totals = cells.table(rows, np.zeros(len(rows), np.int64), 1)[0].astype(float)
    link = Link.of(totals, cells.cuts[cells.whole])
    lengths, tests = scores.window_lengths(totals.shape[1] // 2), POPULATIONS
    shares = (rows.amounts[:, :SEARCHED] / np.maximum(totals.sum(axis=1)[list(BASES)], 1)).max(
        axis=1
    )

    def score_tier(tier: Tier) -> tuple[Floats, Ints, list[list[Tail]], Flags]:
        groups, examples = _largest(tier.prints(rows.requests), shares)
        table = cells.table(rows, groups, len(examples))
        peaks = scores.peaks(table, link, lengths, False)
        return peaks, examples, _tails(peaks, alpha / tests), table[:, FLOWS] > 0

    with ThreadPoolExecutor(THREADS) as pool:
        scored = list(pool.map(score_tier, tiers))
    findings = []
    for number, (tier, (peaks, examples, own, heard)) in enumerate(zip(tiers, scored, strict=True)):
        hosts = scored[host_tier(tiers, number)][2]
        for at, measure, peak in _candidates(peaks, measures, own, alpha / tests):
            _, kind, start, end, observed, expected = peak.tolist()
            score = float(heights(peak))
            chance = tests * max(t[measure][int(kind)].exceedances(score) for t in (own, hosts))
            if chance <= alpha and matters(peak, measure, link, tier, heard[at]):
                group = Group.of(tier, rows.requests[examples[at]])
                findings.append(
                    Finding(group, measure, *cells.span(start, end), observed, expected, chance)
                )
    sources = scored[tiers.index(SOURCES)][2]
    return findings, Habits([own[scores.NEWCOMER] for own in sources], link.units, cells.width)


def searched_measures(columns: Sequence[str]) -> list[int]:
    """Those among the series that the user named, or all if there are none."""
    named = [name.lower() for name in columns]
    return [measure for measure in range(SEARCHED) if not named or MEASURES[measure] in named]


def host_tier(tiers: Sequence[Tier], number: int) -> int:
    """The tier of single addresses that a group must also stand out from.

    A new prefix or port is often just one new host, and there are too few prefixes to learn that.
    """
    side = "src" if tiers[number].splits[0].field == "src" else "dst"
    alike = [n for n, tier in enumerate(tiers) if tier.splits[0].field == side]
    return alike[-1] if alike else number


def matters(peak: Floats, measure: int, link: Link, tier: Tier, heard: Flags) -> bool:
    """`heard` marks the cells in which the group has any flow."""
    start, end = int(peak[scores.START]), int(peak[scores.END])
    fall = peak[scores.KIND] in (scores.GAP, scores.STOP)
    # A client that stops has only left.
    if fall and (tier == SOURCES or np.delete(heard, slice(start, end)).mean() < RELIABLE):
        return False
    excess = abs(peak[scores.OBSERVED] - peak[scores.EXPECTED]) / link.units[measure]
    cut = (link.cuts[end] - link.cuts[start]) / (end - start)
    return bool(
        excess >= max(LEAST_FLOWS * cut, LEAST_SHARE * (link.flows[end] - link.flows[start]))
    )


def _largest(prints: Ints, shares: Floats) -> tuple[Ints, Ints]:
    """Each row's place among the largest groups, or -1; and a row of each of those."""
    numbers, firsts = numbered(prints | (prints == 0))
    sizes = np.bincount(numbers, shares) * (prints[firsts] != 0)
    chosen = np.argsort(-sizes, kind="stable")[: min(MOST_GROUPS, np.count_nonzero(sizes))]
    places = np.full(len(firsts), -1)
    places[chosen] = np.arange(len(chosen))
    return places[numbers], firsts[chosen]


def _tails(peaks: Floats, alpha: float) -> list[list[Tail]]:
    """By measure and kind of window. A group that stands out in one measure is ordinary in none."""
    seen, kinds = heights(peaks), peaks[..., scores.KIND].astype(int)
    ordinary = np.ones(len(peaks), bool)
    for _ in range(2):
        tails = [
            [
                Tail.beneath_outliers(seen[ordinary, m][kinds[ordinary, m] == kind], PRIORS[m])
                for kind in range(KINDS)
            ]
            for m in range(SEARCHED)
        ]
        bars = np.array([[tail.threshold(alpha) for tail in own] for own in tails])
        ordinary = (seen < bars[np.arange(SEARCHED)[:, None], kinds]).all(axis=(1, 2))
    return tails


def _candidates(
    peaks: Floats, measures: Sequence[int], tails: list[list[Tail]], alpha: float
) -> Iterator[tuple[int, int, Floats]]:
    for measure in measures:
        own, bars = peaks[:, measure], np.array([tail.threshold(alpha) for tail in tails[measure]])
        for at, peak in np.argwhere(heights(own) >= bars[own[..., scores.KIND].astype(int)]):
            yield int(at), measure, own[at, peak]
