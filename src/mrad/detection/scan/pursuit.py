"""Explaining a series one window at a time, so that each anomaly is counted once."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import repeat

import numpy as np

from mrad._base.arrays import Floats, prefix_sums
from mrad.background.imputation import predicted
from mrad.background.local_scale import Spread
from mrad.background.precision import Whitener
from mrad.detection.scan import excursions
from mrad.detection.scan.candidates import Candidate, removed
from mrad.detection.scan.search import best_windows, score
from mrad.detection.scan.shapes import SOFT_EDGE_COST, Surroundings

# Each round halves the best z or peels one layer of an event; real series need about ten.
MOST_ROUNDS = 40
# One edge is a step that lasts to the end, unless it comes within this share of the start.
OPENING_SHARE = 1 / 8
# A window is tall if one bin of it alone would score this. Its edges are then plain to see.
TALL = 7.0
# A tall window fits if, once it is subtracted, none within this many bins of its edges scores this.
EDGE_BINS, LEFTOVER = 6, 4.5
# A longer excursion is subtracted, not cut out: too little would be left to compare it with.
LONGEST_CUT_SHARE = 0.25
# An edge just short of either end of the series must add this much to z squared.
EDGE_COST = 10.0
# A window this long and this high may be a wedge; any less is too little to tell a shape by.
LEAST_WEDGE, WEDGE_HEIGHT = 32, 7.0
# The sizes of this many windows are fitted together, if that adds this much to z squared.
MOST_JOINT, WORTH_REFITTING = 64, 9.0


@dataclass(frozen=True)
class View:
    """A series as the scan sees it: gaps `filled`, and the prefix `sums` of P times that."""

    filled: Floats
    whitener: Whitener

    @classmethod
    def of(cls, values: Floats, whitener: Whitener, guess: Floats | None = None) -> "View":
        return cls(predicted(values, whitener, guess), whitener)

    @cached_property
    def sums(self) -> Floats:
        return prefix_sums(self.whitener.precision(self.filled))

    @cached_property
    def shapes(self) -> Surroundings:
        return Surroundings(self.filled, 0, self.whitener, self.sums)

    @cached_property
    def noise(self) -> Floats:
        return excursions.wander(self.filled, self.whitener.energies[1] ** -0.5)


def pursue(
    values: Floats, view: View, spread: Spread, floors: Floats
) -> tuple[list[Candidate], View]:
    """The candidates of `values`, strongest first, and what they leave.

    Each round removes the best windows and scans again.
    """
    candidates: list[Candidate] = []
    for _ in range(MOST_ROUNDS):
        found: list[Candidate] = []
        taken = np.zeros(len(values), bool)
        for start, end in best_windows(view.sums, view.whitener, spread, floors):
            candidate = _explained(view, spread, start, end)
            if not taken[candidate.start : candidate.end].any():
                found.append(candidate)
                taken[candidate.start : candidate.end] = True
        if not found:
            break
        candidates += found
        values = removed(values, found)
        view = View.of(values, view.whitener, removed(view.filled, found, bridge=True))
        if changes := _corrections(view, candidates):
            values = removed(values, changes.values())
            view = View.of(values, view.whitener, removed(view.filled, changes.values()))
            for index, change in changes.items():
                candidates[index] = candidates[index]._replace(
                    size=candidates[index].size + change.size
                )
    return candidates, view


def _corrections(view: View, candidates: list[Candidate]) -> dict[int, Candidate]:
    """What fitting the windows' sizes together adds to each, if that is worth doing."""
    chosen = [
        i for i, candidate in enumerate(candidates) if not candidate.cut and candidate.bins > 1
    ][:MOST_JOINT]
    if len(chosen) < 2:
        return {}
    edges = np.array([candidates[index][:2] for index in chosen])
    gram = np.array([np.diff(view.whitener.response(a, b, edges))[:, 0] for a, b in edges])
    evidence = np.diff(view.sums[edges])[:, 0]
    sizes = np.linalg.lstsq(gram, evidence, rcond=1e-3)[0]
    if sizes @ evidence < WORTH_REFITTING:
        return {}
    return {
        i: candidates[i]._replace(size=float(size)) for i, size in zip(chosen, sizes, strict=True)
    }


def _explained(view: View, spread: Spread, start: int, end: int) -> Candidate:
    """The window as a candidate, or the excursion that it is a part of."""
    candidate = _window(view, spread, start, end)
    start, end, size, *_ = candidate
    low = abs(size) * math.sqrt(view.whitener.energies[1]) < TALL * spread.of(start, start + 1)
    if low or (_fits(view, candidate) and excursions.holds(view.filled, start, end, size)):
        return _wedge(view, spread, candidate) or candidate
    start, end, core, sign = excursions.trace(view.filled, start, end, np.sign(size), view.noise)
    if end - start > LONGEST_CUT_SHARE * len(view.filled):
        whole = _window(view, spread, start, end)
        return whole if abs(whole.z) > abs(candidate.z) / 2 else candidate
    first = max(start - 1, 0)
    near = sign * view.sums[first : end + 2]
    last = int(np.argmax(near - np.minimum.accumulate(near)))
    if not last:
        return candidate
    best = first + int(np.argmin(near[:last])), first + last
    z = score(view.sums, view.whitener, *best)
    size = sign * abs(float(view.filled[start:end].mean() - view.filled[first if start else end]))
    centre = (best[0] + best[1] - core) // 2
    local = spread.of(max(centre, 0), min(max(centre, 0) + core, len(view.filled)))
    return Candidate(start, end, size, z, z / local, core.bit_length() - 1, cut=True)


def _wedge(view: View, spread: Spread, window: Candidate) -> Candidate | None:
    """A ramp or a burst that has one of the window's edges, if that fits clearly better.

    A lone edge also passes for a step, or pairs with whatever else is near.
    """
    bins = view.whitener.bins
    if window.bins < LEAST_WEDGE or abs(window.height) < WEDGE_HEIGHT:
        return None
    lengths = np.unique(np.geomspace(4, max(LONGEST_CUT_SHARE * bins, 4), 64).astype(np.int64))
    options: list[tuple[float, int, int]] = []
    for edge in window[:2]:
        if 0 < edge < bins:
            back, on = lengths[lengths <= edge], lengths[lengths <= bins - edge]
            options += zip(
                view.shapes.scores(edge - back, edge, back, 1), edge - back, repeat(edge)
            )
            options += zip(view.shapes.scores(edge, edge + on, 1, on), repeat(edge), edge + on)
    z, start, end = max(options, key=lambda option: abs(option[0]), default=(0.0, 0, 0))
    if z**2 < 1.05 * window.z**2 + SOFT_EDGE_COST:
        return None
    start, end, size = int(start), int(end), math.copysign(window.size, z)
    core = (end - start) // 2
    return Candidate(
        start, end, size, z, z / spread.of(start, end), core.bit_length() - 1, cut=True
    )


def _window(view: View, spread: Spread, start: int, end: int) -> Candidate:
    bins = view.whitener.bins
    near = (end - start) // 8
    wider = 0 if start <= near else start, bins if bins - end <= near else end
    if wider[1] - wider[0] < bins or view.whitener.weights[0]:
        fits = (score(view.sums, view.whitener, *span) ** 2 for span in (wider, (start, end)))
        if next(fits) + EDGE_COST > next(fits):
            start, end = wider
    if not view.whitener.weights[0] and (start == 0 or end == bins):
        # With the mean unknown, a rise from some bin on is the same as a fall up to it.
        edge = min(start or end, bins - 1)
        start, end = (0, edge) if edge < OPENING_SHARE * bins else (edge, bins)
    z = score(view.sums, view.whitener, start, end)
    size = z / math.sqrt(view.whitener.energy(start, end))
    return Candidate(start, end, size, z, z / spread.of(start, end), (end - start).bit_length() - 1)


def _fits(view: View, candidate: Candidate) -> bool:
    near = np.arange(-EDGE_BINS, EDGE_BINS + 1)
    at = np.unique(np.clip([candidate.start + near, candidate.end + near], 0, view.whitener.bins))
    left = view.sums[at] - candidate.size * view.whitener.response(
        candidate.start, candidate.end, at
    )
    lags = np.abs(at - at[:, None])
    limits = (LEFTOVER * candidate.z / candidate.height) ** 2 * view.whitener.energies[lags]
    return bool(np.all((left - left[:, None]) ** 2 <= limits, where=lags < view.whitener.bins))
