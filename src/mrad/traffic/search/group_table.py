"""The recent past of the busiest groups of a stream, at three scales of time, and its scores."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mrad._base.arrays import Floats, Ints, sums_by
from mrad._base.kernels import kernel
from mrad.inputs.binning.fingerprints import numbered
from mrad.inputs.records import WIDEST_KEY
from mrad.results.severity import LEAST_P_VALUE, USUAL_ALPHA
from mrad.traffic.conversations import BYTES, FLOWS, PACKETS, Conversations
from mrad.traffic.search import scores
from mrad.traffic.search.finding import Finding
from mrad.traffic.search.groups import SOURCES, Group, Tier
from mrad.traffic.search.population import PRIORS, TAIL, SourceTails, Tail, heights
from mrad.traffic.search.scan import BASES, LEAST_FLOWS, POPULATIONS, exceedances, matters
from mrad.traffic.search.scores import KINDS, SEARCHED, Link, Table

# Each scale has this many cells, of so many bins each. They take 50 MB for this many groups.
CELLS = 64
SCALES = (1, 6, 36)
GROUPS = 8192
# At most this many groups come in at a bin, so a sweep of addresses displaces little but itself.
ADMITTED = GROUPS // 8
# A group's claim to its place halves in this many bins.
HALF_LIFE = 512
# Scoring begins after this many cells. A group's best score in so many more is one of a population.
LEAST_CELLS = 16
EPOCH = 8
# One event has the best score of a few epochs. It takes a second like it to raise the threshold.
OUTLIERS = 4
# However little has been learned, a group fires at this many times the whole link's usual traffic,
# if its score is also twice any before it. A multiple of a link with fewer flows in a bin than BUSY
# is no news.
TOWERING = 3.0
BUSY = 2
# A group has felt an incident at this many times its usual traffic. A lesser rise is left to the
# totals.
FELT = 1.5
# These arrays of a scale are mostly zero, so only the rest is stored.
SPARSE = ("values", "current", "best")


class GroupTable:
    """`budget` is the number of bins between false alarms. A group that is new has a past of
    zero.
    """

    def __init__(self, tiers: Sequence[Tier], step: int) -> None:
        self.tiers = tiers
        self.step = step
        self.budget = np.inf
        # Place 0 holds all traffic.
        self.prints, self.tier_of = np.zeros((2, GROUPS), np.int64)
        self.examples = np.zeros((GROUPS, WIDEST_KEY), np.int64)
        self.claims = np.zeros(GROUPS)
        self.scales = [_Scale.empty(bins, len(tiers)) for bins in SCALES]

    def add(self, rows: Conversations, cut: float, end: int) -> Iterator[Finding]:
        """Take the rows of the bin that ends at the instant `end`, and give what now stands out."""
        amounts = np.ascontiguousarray(rows.amounts[:, :SEARCHED])
        sums = _summed(self._places(rows, admit=True), amounts, GROUPS)
        for scale in self.scales:
            if scale.add(sums, cut, end):
                yield from self._scored(scale)

    def forget(self, rows: Conversations, since: int) -> None:
        """Bring the groups of an incident's `rows` down to their level before the instant
        `since`.
        """
        places = np.unique(np.append(self._places(rows, admit=False), 0))
        places = places[places >= 0]
        rates = [scale.rates(places, since) for scale in self.scales]
        # A fine ring may not reach back so far, and a coarse one may have no whole cell yet.
        known = next((own for own in rates if own is not None), 0.0)
        for scale, own in zip(self.scales, rates, strict=True):
            scale.level(places, since, scale.bins * (known if own is None else own))

    def source_tails(self) -> SourceTails | None:
        """What single sources have been seen to do, once anything has."""
        scale = self.scales[0]
        if SOURCES not in self.tiers or not scale.scored:
            return None
        tops = scale.tops[self.tiers.index(SOURCES), :, scores.NEWCOMER]
        units = Link.of(scale.values[:, 0].T.astype(float), scale.cuts).units
        return SourceTails(
            [Tail.of(own[own > 0], prior) for own, prior in zip(tops, PRIORS, strict=True)],
            units,
            self.step,
        )

    def _places(self, rows: Conversations, admit: bool) -> Ints:
        """By tier and row; -1 for a group that has no place."""
        if not len(rows):
            return np.zeros((len(self.tiers), 0), np.int64)
        prints = np.array([tier.prints(rows.requests) for tier in self.tiers])
        prints *= 2 * np.arange(len(self.tiers))[:, None] + 1
        numbers, firsts = numbered(np.append(self.prints, prints) | 1)
        known = numbers[GROUPS:]
        places = np.where(firsts < GROUPS, firsts, -1)
        if admit:
            worth = rows.amounts[:, [FLOWS, PACKETS, BYTES]] @ (1, 0.01, 1e-5)
            gains = sums_by(known, np.tile(worth, len(prints)), len(firsts))
            self.claims *= 0.5 ** (1 / HALF_LIFE)
            self.claims[places[places >= 0]] += gains[places >= 0]
            new = np.flatnonzero(places < 0)
            new = new[np.argsort(-gains[new], kind="stable")[:ADMITTED]]
            self._admit(new, places, gains)
            self.tier_of[places[new]], at = np.divmod(firsts[new] - GROUPS, len(rows))
            self.prints[places[new]] = prints.ravel()[firsts[new] - GROUPS]
            self.examples[places[new], : rows.requests.shape[1]] = rows.requests[at]
        return np.where(prints == 0, -1, places[known].reshape(prints.shape))

    def _admit(self, new: Ints, places: Ints, gains: Floats) -> None:
        """The `new` groups take the places of those with the least claim that are idle now."""
        if not len(new):
            return
        claims = self.claims.copy()
        claims[0] = claims[places[(places >= 0) & (gains > 0)]] = np.inf
        places[new] = freed = np.argpartition(claims, len(new))[: len(new)]
        for scale in self.scales:
            scale.clear(freed[self.prints[freed] != 0])
        self.claims[freed] = gains[new]

    def _scored(self, scale: "_Scale") -> Iterator[Finding]:
        cells = min(scale.count, CELLS)
        order = np.arange(scale.count - cells, scale.count) % CELLS
        places, table = _gathered(scale.values, order)
        link = Link.of(table[0].astype(float), scale.cuts[order])
        peaks = scores.peaks(table[1:], link, scores.window_lengths(3 * cells // 8), True)
        at, measures, sides = np.nonzero(peaks[..., scores.SCORE])
        found = peaks[at, measures, sides]
        places = places[1:][at]
        tiers = self.tier_of[places]
        kinds = found[:, scores.KIND].astype(int)
        seen = heights(found)
        allowed = min(scale.scored * scale.bins / self.budget, 1) / POPULATIONS / len(SCALES)
        rarity = exceedances(scale.tails, self.tiers, tiers, measures, found)
        rarity /= max(allowed, LEAST_P_VALUE)
        medians = np.median(table[0], axis=1)
        usual = medians[list(BASES)][measures] * (found[:, scores.END] - found[:, scores.START])
        excess = found[:, scores.OBSERVED] - found[:, scores.EXPECTED]
        towers = excess >= np.maximum(TOWERING * usual, 5 * LEAST_FLOWS * link.units[measures])
        towers &= medians[FLOWS] >= BUSY * scale.bins
        towers &= (measures != BYTES) & (seen >= scale.tops[tiers, measures, kinds, 0] + np.log(2))
        clear = (excess < 0) | (excess >= (FELT - 1) * found[:, scores.EXPECTED])
        np.maximum.at(scale.best, (places, measures, kinds), seen)
        ends = scale.ends[order].tolist()
        for row in np.flatnonzero(((rarity <= 1) | towers) & clear) if scale.scored else ():
            tier = self.tiers[tiers[row]]
            measure = int(measures[row])
            if matters(found[row], measure, link, tier, table[1 + at[row], FLOWS] > 0):
                _, _, start, _, observed, expected = found[row].tolist()
                begins = ends[int(start)] - scale.bins * self.step
                group = Group.of(tier, self.examples[places[row]])
                # A stream has a budget in place of an alpha, so its threshold stands for the usual
                # alpha. A height that is ten times rarer has a tenth of that p-value.
                p_value = USUAL_ALPHA * min(float(rarity[row]), 1)
                yield Finding(group, measure, begins, ends[-1], observed, expected, p_value)
        if not scale.count % EPOCH:
            scale.learn(self.tier_of, self.budget)

    def stored(self) -> dict[str, Any]:
        own = {name: getattr(self, name) for name in ("prints", "tier_of", "examples", "claims")}
        return own | {"scales": [scale.stored() for scale in self.scales]}

    def restore(self, saved: dict[str, Any]) -> None:
        vars(self).update(saved | {"scales": [_Scale.restored(s) for s in saved["scales"]]})


@dataclass
class _Scale:
    """A ring of cells of `bins` bins: `values[cell, place, measure]`.

    `count` cells are complete, and `current` holds `filled` bins of the next. `tops` has the
    greatest heights by tier, measure and kind in the `scored` cells, with their `dates`. `best` has
    each group's in this epoch.
    """

    bins: int
    values: Table
    current: Table
    cuts: Floats
    ends: Ints
    best: Floats
    tops: Floats
    dates: Ints
    tails: Tail
    count: int = 0
    filled: int = 0
    scored: int = 0

    @classmethod
    def empty(cls, bins: int, tiers: int) -> "_Scale":
        tops = np.zeros((tiers, SEARCHED, KINDS, TAIL + OUTLIERS + 1))
        return cls(
            bins,
            values=np.zeros((CELLS, GROUPS, SEARCHED), np.float32),
            current=np.zeros((GROUPS, SEARCHED), np.float32),
            cuts=np.ones(CELLS),
            ends=np.zeros(CELLS, np.int64),
            best=np.zeros((GROUPS, SEARCHED, KINDS)),
            tops=tops,
            dates=tops.astype(np.int64),
            tails=Tail.empty(tiers),
        )

    def add(self, sums: Table, cut: float, end: int) -> bool:
        """Whether a cell is now complete, and can be scored."""
        cell = self.count % CELLS
        self.current += sums
        self.cuts[cell] = max(cut, self.cuts[cell] * bool(self.filled))
        self.filled += 1
        if self.filled < self.bins:
            return False
        self.values[cell] = self.current
        self.ends[cell] = end
        self.current[:] = 0
        self.count += 1
        self.filled = 0
        return self.count > LEAST_CELLS

    def clear(self, places: Ints) -> None:
        self.values[:, places] = self.current[places] = self.best[places] = 0

    def rates(self, places: Ints, since: int) -> Table | None:
        """The means for a bin before the instant `since`, if any cell is so old."""
        before = (self.ends > 0) & (self.ends <= since)
        return self.values[:, places][before].mean(axis=0) / self.bins if before.any() else None

    def level(self, places: Ints, since: int, usual: Table | float) -> None:
        after = self.ends > since
        own = self.values[:, places]
        # A wide group that hardly felt it would seem steadier than it is.
        share = self.filled / self.bins
        current = self.current[places]
        felt = own[after].sum(axis=0) + current > FELT * usual * (after.sum() + share)
        self.values[:, places] = np.where(after[:, None, None] & felt, np.minimum(own, usual), own)
        self.current[places] = np.where(felt, np.minimum(current, usual * share), current)
        self.best[places] = 0

    def learn(self, tier_of: Ints, budget: float) -> None:
        """The epoch's scores join their populations, which remember for as long as the budget."""
        self.scored += EPOCH
        stale = (self.dates < self.scored - max(budget / self.bins, CELLS)) & (self.tops > 0)
        self.tops[stale] = 0
        changed = np.asarray(stale.any(axis=-1))
        for place, measure, kind in np.argwhere(self.best > self.tops.min(axis=-1)[tier_of]):
            at: tuple[int, ...] = tier_of[place], measure, kind
            least = self.tops[at].argmin()
            if self.best[place, measure, kind] > self.tops[at][least]:
                self.tops[at][least] = self.best[place, measure, kind]
                self.dates[at][least] = self.scored
                changed[at] = True
        for at in map(tuple, np.argwhere(changed)):
            order = np.argsort(-self.tops[at], kind="stable")
            self.tops[at] = self.tops[at][order]
            self.dates[at] = self.dates[at][order]
            self.tails.fit(at, self.tops[at], OUTLIERS)
        self.best[:] = 0

    def stored(self) -> dict[str, Any]:
        saved: dict[str, Any] = vars(self) | {"tails": vars(self.tails)}
        for name in SPARSE:
            at = np.flatnonzero(saved[name]).astype(np.int32)
            saved[name] = {"at": at, "values": saved[name].ravel()[at]}
        return saved

    @classmethod
    def restored(cls, saved: dict[str, Any]) -> "_Scale":
        scale = cls.empty(saved["bins"], len(saved["tops"]))
        dense = {name: getattr(scale, name) for name in SPARSE}
        for name, array in dense.items():
            array.ravel()[saved[name]["at"]] = saved[name]["values"]
        vars(scale).update(saved | dense, tails=Tail(**saved["tails"]))
        return scale


@kernel
def _summed(places: Ints, amounts: Floats, count: int) -> Table:
    sums = np.zeros((count, SEARCHED), np.float32)
    for row in range(len(amounts)):
        for measure in range(SEARCHED):
            sums[0, measure] += amounts[row, measure]
            for tier in range(len(places)):
                if places[tier, row] > 0:
                    sums[places[tier, row], measure] += amounts[row, measure]
    return sums


@kernel
def _gathered(values: Table, order: Ints) -> tuple[Ints, Table]:
    """The places that could score, and their table: those active now, or a while ago."""
    active = values[order[-1], :, PACKETS] > 0
    earlier = np.zeros(values.shape[1], np.int64)
    for cell in order[: len(order) // 2 : len(order) // 8]:
        earlier += values[cell, :, FLOWS] > 0
    active |= earlier >= 3
    active[0] = True
    places = np.flatnonzero(active)
    table = np.empty((len(places), SEARCHED, len(order)), np.float32)
    for row in range(len(places)):
        for cell in range(len(order)):
            for measure in range(SEARCHED):
                table[row, measure, cell] = values[order[cell], places[row], measure]
    return places, table
