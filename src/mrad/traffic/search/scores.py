"""How far a group's window lies from the group's own normal.

A table holds `values[group, measure, cell]`. A window's sum is compared with the rate outside it,
on the scale that makes a negative binomial count's variance one (Anscombe 1948). The score is only
roughly normal: what it is worth is learned from the other groups, in `population.py`.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mrad._base.arrays import Floats, Ints
from mrad._base.kernels import inlined, kernel
from mrad.traffic.conversations import BYTES, FLOWS, ONE_WAY, PACKETS, SPREAD, SYN

Table = NDArray[np.float32]

SEARCHED = SYN
# The measure of which each is a part, or -1. A part is expected to grow with its whole, so that a
# busy newcomer with the usual share of failed connections is no surprise.
WHOLE = (-1, -1, -1, -1, FLOWS, FLOWS, PACKETS, PACKETS)
# A window is a rise in a group that is mostly silent, or in one that is not; or a fall after which
# the traffic returns, or is yet to. Each kind has a population of its own.
NEWCOMER, BURST, GAP, STOP = range(4)
KINDS = 4
# A group that is heard in this share of the cells has a spread of its own.
ESTABLISHED = 0.4
# The link's share of a whole counts for as much as this many flows of the group's own.
SHARE_FLOWS = 8
# No group is steadier than this, as a squared coefficient of variation.
LEAST_DISPERSION = 0.01
# With long memory, the dispersion of n cells falls as n to this power: 2H - 2 for H = 0.9.
MEMORY = -0.2
# A newcomer's traffic grows with its stay, so its score is divided by its cells to this power. A
# part is already measured against its whole, and takes half the power.
STAY = 0.3
# A fall is measured against at least this many cells on either side.
FLANK = 8
# Scores under this are everyday, and are not kept.
LEAST_SCORE = 3.0
PEAKS = 4
SCORE, KIND, START, END, OBSERVED, EXPECTED = range(6)


class Link(NamedTuple):
    """What all groups share.

    `units` is the amount of each measure that counts as one, and `shares` is the usual part of its
    whole. The other two are prefix sums over cells: of the number of flows that a sampled one
    stands for, and of all flows.
    """

    units: Floats
    shares: Floats
    cuts: Floats
    flows: Floats

    @classmethod
    def of(cls, totals: Floats, cuts: Floats) -> "Link":
        """From `totals[measure, cell]`. Upper quartiles stand for the usual, and resist attacks."""
        usual = np.minimum(totals, 2 * np.quantile(totals, 0.75, axis=1)[:, None]).sum(axis=1)
        usual = usual if usual[FLOWS] else totals.sum(axis=1)
        units = np.ones(SEARCHED)
        units[[PACKETS, BYTES, ONE_WAY]] = usual[[PACKETS, BYTES, PACKETS]] / max(usual[FLOWS], 1)
        units = np.maximum(units, 1)
        counts = usual[:SEARCHED] / units
        shares = counts / np.maximum(counts[list(WHOLE)], 1)
        return cls(units, shares, *(np.append(0, x.cumsum()) for x in (cuts, totals[FLOWS])))


@kernel
def fill(table: Table, groups: Ints, starts: Floats, ends: Floats, amounts: Floats) -> None:
    """Add each row to its group, unless that is -1. Times are in cells."""
    cells = table.shape[2]
    for row in range(len(groups)):
        group = groups[row]
        if group < 0:
            continue
        start, end = starts[row], ends[row]
        first, last = max(math.floor(start), 0), min(math.ceil(end), cells)
        brief = start >= 0 and end <= first + 1
        for measure in range(table.shape[1]):
            amount = amounts[row, measure]
            if not amount:
                continue
            if not brief and measure in SPREAD and end > start:
                for cell in range(first, last):
                    inside = min(end, cell + 1) - max(start, cell)
                    table[group, measure, cell] += amount * inside / (end - start)
            elif 0 <= start < cells:
                table[group, measure, first] += amount


@kernel
def peaks(table: Table, link: Link, lengths: Ints, live: bool) -> Floats:
    """Each group's best windows that do not overlap: `[group, measure, peak, field]`.

    The last peak of a measure is its deepest fall. With `live`, a window ends at the last cell,
    and there is one rise.
    """
    cells, rises = table.shape[2], 1 if live else PEAKS
    found = np.zeros((len(table), SEARCHED, rises + 1, 6))
    sums, taken = np.zeros((6, cells + 1)), np.zeros(cells + 1)
    for group in range(len(table)):
        for measure in range(SEARCHED):
            values = table[group, measure]
            if measure != FLOWS and live and not values[-1]:
                continue
            if 4 * values.sum() < LEAST_SCORE**2 * link.units[measure]:
                continue
            _accumulate(sums, table[group], measure, link.units)
            taken[:] = 0
            for peak in range(rises if values[-1] or not live else 0):
                best = found[group, measure, peak]
                _best_rise(best, sums, taken, measure, link, lengths, live)
                if not best[SCORE]:
                    break
                taken[int(best[START]) + 1 :] += np.minimum(
                    np.arange(1, cells + 1 - best[START]), best[END] - best[START]
                )
            if measure == FLOWS and sums[HEARD, -1] >= ESTABLISHED * cells:
                _deepest_fall(found[group, measure, rises], sums, link, lengths, live)
    return found


RAW, CLIPPED, SQUARES, BASE, CLIPPED_BASE, HEARD = range(6)


@kernel
def _accumulate(sums: Floats, values: Table, measure: int, units: Floats) -> None:
    """Prefix sums of the values, and of them clipped, so that one burst cannot hide another."""
    own, whole = values[measure], WHOLE[measure]
    fence = _fence(own, units[measure])
    base_fence = _fence(values[whole], units[whole]) if whole >= 0 else 0.0
    for cell in range(len(own)):
        value = own[cell] / units[measure]
        clipped = min(value, fence)
        base = values[whole, cell] / units[whole] if whole >= 0 else 0.0
        sums[RAW, cell + 1] = sums[RAW, cell] + value
        sums[CLIPPED, cell + 1] = sums[CLIPPED, cell] + clipped
        sums[SQUARES, cell + 1] = sums[SQUARES, cell] + clipped**2
        sums[BASE, cell + 1] = sums[BASE, cell] + base
        sums[CLIPPED_BASE, cell + 1] = sums[CLIPPED_BASE, cell] + min(base, base_fence)
        sums[HEARD, cell + 1] = sums[HEARD, cell] + min(value, 1)


@inlined
def _fence(values: Table, unit: float) -> float:
    """About Tukey's outer fence, from quantiles so low that attacks may fill 40% of the time."""
    some = np.sort(values[:: len(values) // 48 | 1])
    low, high = some[len(some) // 5] / unit, some[3 * len(some) // 5] / unit
    return float(high + 4 * (high - low) + 2)


@kernel
def _best_rise(
    best: Floats, sums: Floats, taken: Floats, measure: int, link: Link, lengths: Ints, live: bool
) -> None:
    cells, record = sums.shape[1] - 1, LEAST_SCORE
    for length in lengths:
        rest, stay = cells - length, length ** (STAY if WHOLE[measure] < 0 else STAY / 2)
        for end in range(cells, cells - 1 if live else length - 1, -max(length // 6, 1)):
            start = end - length
            observed = sums[RAW, end] - sums[RAW, start]
            outside = _outside(sums[CLIPPED], start, end)
            expected = outside * length / rest
            if observed <= expected or taken[end] > taken[start]:
                continue
            if (observed - expected) ** 2 < record**2 * max(expected, (observed + expected) / 4):
                continue
            established = _outside(sums[HEARD], start, end) >= ESTABLISHED * rest
            if WHOLE[measure] >= 0:
                usual, base = link.shares[measure], _outside(sums[CLIPPED_BASE], start, end)
                share = (outside + SHARE_FLOWS * usual) / (base + SHARE_FLOWS)
                # A high share in a few cells is another attack, and no habit.
                share = min(share, 1.0 if established else usual)
                expected = max(expected, share * (sums[BASE, end] - sums[BASE, start]))
            # Transfers have so heavy a tail that a group's own past says little of its next one.
            steady = established and measure not in (PACKETS, BYTES)
            dispersion = _dispersion(sums, start, end) if steady else 0.0
            cut = (link.cuts[end] - link.cuts[start]) / length
            score = _score(observed / cut, expected / cut, dispersion)
            score /= 1.0 if steady else stay
            if score > record and not _is_hollow(sums[RAW], start, end, observed):
                record, unit = score, link.units[measure]
                kind = BURST if steady else NEWCOMER
                _note(best, score, kind, start, end, observed * unit, expected * unit)


@kernel
def _deepest_fall(best: Floats, sums: Floats, link: Link, lengths: Ints, live: bool) -> None:
    """Against the lower side, so a host that comes or goes for good has no gap."""
    cells, record = sums.shape[1] - 1, LEAST_SCORE
    for length in lengths:
        flank = max(length, FLANK)
        for end in range(cells, cells - 1 if live else length + FLANK - 1, -max(length // 6, 1)):
            start, later = end - length, min(end + flank, cells)
            earlier = max(start - flank, 0)
            rate = _outside(sums[CLIPPED], start, end) / (cells - length)
            rate = min(rate, _rate(sums[CLIPPED], earlier, start))
            common = _rate(link.flows, earlier, start)
            if later > end:
                rate = min(rate, _rate(sums[CLIPPED], end, later))
                common = min(common, _rate(link.flows, end, later))
            # When the whole link falls, no one group is to blame.
            expected = rate * length * min(_rate(link.flows, start, end) / max(common, 1e-9), 1)
            observed = sums[RAW, end] - sums[RAW, start]
            if 2 * observed > expected or rate < ESTABLISHED:
                continue
            cut = (link.cuts[end] - link.cuts[start]) / length
            score = _score(expected / cut, observed / cut, _dispersion(sums, start, end))
            if score > record:
                record = score
                _note(best, score, GAP if later > end else STOP, start, end, observed, expected)


@inlined
def _is_hollow(sums: Floats, start: int, end: int, observed: float) -> bool:
    """Whether a fifth of a window, inside it, is all but empty: then it spans two events."""
    length, last = end - start, end
    for cell in range(start, end):
        if 8 * length * (sums[cell + 1] - sums[cell]) >= observed:
            if cell - last > max(length / 5, FLANK):
                return True
            last = cell
    return False


@inlined
def _outside(sums: Floats, start: int, end: int) -> float:
    return float(sums[-1] - sums[end] + sums[start])


@inlined
def _rate(sums: Floats, start: int, end: int) -> float:
    return float((sums[end] - sums[start]) / (end - start))


@inlined
def _dispersion(sums: Floats, start: int, end: int) -> float:
    """The squared coefficient of variation beyond Poisson's, raised by its standard error."""
    rest = sums.shape[1] - 1 - (end - start)
    mean = _outside(sums[CLIPPED], start, end) / rest
    beyond = (_outside(sums[SQUARES], start, end) / rest - mean) / mean**2 - 1
    own = max(beyond, 0) + math.sqrt(2 / rest) / mean + LEAST_DISPERSION
    return float(own * (end - start) ** MEMORY)


@inlined
def _score(high: float, low: float, dispersion: float) -> float:
    if not dispersion:
        return 2 * (math.sqrt(high) - math.sqrt(low))
    upper, lower = math.sqrt(dispersion * high), math.sqrt(dispersion * low)
    return 2 * (math.asinh(upper) - math.asinh(lower)) / math.sqrt(dispersion)


@inlined
def _note(
    best: Floats, score: float, kind: int, start: int, end: int, observed: float, expected: float
) -> None:
    best[SCORE], best[KIND], best[START], best[END] = score, kind, start, end
    best[OBSERVED], best[EXPECTED] = observed, expected


def window_lengths(longest: int) -> Ints:
    """Two lengths an octave."""
    return np.unique(np.round(2 ** np.arange(0, math.log2(longest) + 1e-9, 0.5))).astype(np.int64)
