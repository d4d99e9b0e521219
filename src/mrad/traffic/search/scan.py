"""Every group of every tier is scored, and those that stand out from their like are kept."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from mrad._base.arrays import Flags, Floats, Ints
from mrad.inputs.binning.fingerprints import numbered
from mrad.traffic.conversations import FLOWS, MEASURES, Conversations
from mrad.traffic.search import scores
from mrad.traffic.search.finding import Finding
from mrad.traffic.search.groups import HIERARCHY, SOURCES, Group, Tier
from mrad.traffic.search.population import SourceTails, Tail, heights
from mrad.traffic.search.scores import KINDS, SEARCHED, WHOLE, Link

# Of each tier, the groups with the largest share of any measure. They take 50 MB.
MOST_GROUPS = 4096
# Tiers are scored this many at a time. More would cost memory and gain little.
THREADS = 2
# A change is too small to tell of under this many flows' worth, or this share of the link.
LEAST_FLOWS = 20
LEAST_SHARE = 0.002
# A group can fall silent only if it is heard in this share of the other cells.
RELIABLE = 0.75
# Alpha is divided among this many populations: two for each measure, of sources and of
# destinations. The other tiers add few false alarms, since a group must stand out from single
# addresses too.
POPULATIONS = 4 * SEARCHED
# The measure that each is a share of.
BASES = tuple(measure if whole < 0 else whole for measure, whole in enumerate(WHOLE))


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


def scan(
    rows: Conversations, cells: Cells, measures: Sequence[int], alpha: float
) -> tuple[list[Finding], SourceTails]:
    """`alpha` is the chance of any finding in ordinary traffic."""
    totals = cells.table(rows, np.zeros(len(rows), np.int64), 1)[0].astype(float)
    link = Link.of(totals, cells.cuts[cells.whole])
    lengths = scores.window_lengths(totals.shape[1] // 2)
    wholes = np.maximum(totals.sum(axis=1)[list(BASES)], 1)
    shares = (rows.amounts[:, :SEARCHED] / wholes).max(axis=1)
    tails = Tail.empty(len(HIERARCHY))

    def score_tier(number: int) -> tuple[Floats, Ints, Flags]:
        groups, examples = _largest(HIERARCHY[number].prints(rows.requests), shares)
        table = cells.table(rows, groups, len(examples))
        peaks = scores.peaks(table, link, lengths, False)
        _fit(tails, number, peaks, alpha / POPULATIONS)
        return peaks, examples, table[:, FLOWS] > 0

    with ThreadPoolExecutor(THREADS) as pool:
        scored = list(pool.map(score_tier, range(len(HIERARCHY))))
    findings = []
    for number, (peaks, examples, heard) in enumerate(scored):
        tier = HIERARCHY[number]
        for measure in measures:
            own = peaks[:, measure]
            chances = POPULATIONS * exceedances(tails, HIERARCHY, number, measure, own)
            for at, peak in np.argwhere(chances <= alpha):
                if matters(own[at, peak], measure, link, tier, heard[at]):
                    _, _, start, end, observed, expected = own[at, peak].tolist()
                    group = Group.of(tier, rows.requests[examples[at]])
                    span = cells.span(start, end)
                    chance = float(chances[at, peak])
                    findings.append(Finding(group, measure, *span, observed, expected, chance))
    sources = [tails.at(HIERARCHY.index(SOURCES), m, scores.NEWCOMER) for m in range(SEARCHED)]
    return findings, SourceTails(sources, link.units, cells.width)


def searched_measures(columns: Sequence[str]) -> list[int]:
    """Those among the series that the user named, or all if there are none."""
    named = [name.lower() for name in columns]
    return [measure for measure in range(SEARCHED) if not named or MEASURES[measure] in named]


def exceedances(
    tails: Tail, tiers: Sequence[Tier], number: int | Ints, measure: int | Ints, peaks: Floats
) -> Floats:
    """How many as high as each of `peaks` are expected, in the tier `number` or among addresses.

    A new prefix or port is often just one new host, and there are too few prefixes to learn that.
    """
    last = {tier.splits[0].field: n for n, tier in enumerate(tiers)}
    sides = ("src" if tier.splits[0].field == "src" else "dst" for tier in tiers)
    hosts = np.array([last.get(side, n) for n, side in enumerate(sides)])
    kinds = peaks[..., scores.KIND].astype(int)
    rivals = (tails.at(rival, measure, kinds) for rival in (number, hosts[number]))
    return np.maximum(*(tail.exceedances(heights(peaks)) for tail in rivals))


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


def _fit(tails: Tail, tier: int, peaks: Floats, alpha: float) -> None:
    """Fit a tier's tails. A group that stands out in one measure is ordinary in none."""
    seen = heights(peaks)
    kinds = peaks[..., scores.KIND].astype(int)
    ordinary = np.ones(len(peaks), bool)
    for _ in range(2):
        for measure, kind in np.ndindex(SEARCHED, KINDS):
            own = seen[ordinary, measure][kinds[ordinary, measure] == kind]
            tails.fit((tier, measure, kind), own)
        expected = tails.at(tier, np.arange(SEARCHED)[:, None], kinds).exceedances(seen)
        ordinary = (expected > alpha).all(axis=(1, 2))
