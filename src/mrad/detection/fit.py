"""Learning what is normal from a series that may hold anomalies."""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import fft

from mrad._base.arrays import Flags, Floats, bridged
from mrad.background.imputation import imitated
from mrad.background.local_scale import fit_spread, phase_spreads
from mrad.background.precision import Whitener
from mrad.background.seasonality import cycle_level, find_cycles
from mrad.background.spectrum import Spectrum, fit_spectrum
from mrad.background.tails import SHORT_OCTAVES, Scores, fit_tails
from mrad.background.transform import Transform, fit_transform
from mrad.background.trend import LEAST_BINS, flattened, stuck_bins, trend
from mrad.detection.evidence import Background, Evidence
from mrad.detection.scan.candidates import Candidate, removed
from mrad.detection.scan.pursuit import View
from mrad.detection.significance.empirical_null import (
    CLASSES,
    MARGINAL,
    REACH,
    EmpiricalNull,
    fit_null,
    length_class,
)
from mrad.detection.significance.leverage import Leverage
from mrad.detection.sweep import Sweep
from mrad.series import Series

MOST_FITS = 5
# A slow candidate with a p-value under this is worth a fit spent on finding its true extent.
EXPLORED = 0.01
# A window this share of the series can inflate the spectrum enough to look like chance.
HIDING_SHARE = 1 / 32
# A step's own spectrum is steeper than any fGn's, so one that hides leaves H at least this high.
HIDING_HURST = 0.9
# The tails never include this many of the strongest long candidates, suspect or not.
SPARED = 3
# A candidate this many sd tall has a shape of its own, so it is cut out, not subtracted.
TALL = 6.0
MOST_CUT = 0.3
# Drift is the slowest cosine terms: swings that take half the series or more.
DRIFT_TERMS = 4
DRIFT_CHI_SQUARE = 18.0


class _Plan(NamedTuple):
    """What one fit leaves `aside`, whether the series `drifts`, and whether to `explore` edges."""

    aside: list[Candidate]
    drifts: bool
    explore: bool


def learn(series: Series, alpha: float = 0.05) -> Evidence:
    """Fit the background, search, and fit again without what was found, until that settles."""
    stuck = stuck_bins(series.values)
    transform = fit_transform(np.where(stuck, np.nan, series.values), series.values)
    aside: list[Candidate] = []
    drifts = explored = explore = False
    for fits in range(MOST_FITS):
        evidence = _fit(series, transform, stuck, _Plan(aside, drifts, explore), alpha)
        before, aside = aside, _to_set_aside(evidence)
        aside += [] if fits else _on_trial(evidence, aside)
        slow = [candidate for candidate in aside if _is_slow(candidate, len(series))]
        if explore:
            explore = False
        elif not drifts and not explored and _is_drift(evidence, aside):
            drifts, aside = True, [candidate for candidate in aside if candidate not in slow]
        elif not explored and any(evidence.p_value(candidate) < EXPLORED for candidate in slow):
            # A long event inflates the spectrum, which then pairs its edges wrongly.
            explore = explored = True
        elif _settled(before, aside, len(series)):
            break
    return evidence


def _fit(series: Series, transform: Transform, stuck: Flags, plan: _Plan, alpha: float) -> Evidence:
    aside, drifts, explore = plan
    stabilised = transform.forward(series.values)
    bins = len(series)
    clean = removed(stabilised, aside)
    if np.count_nonzero(~np.isnan(clean) & ~stuck) < LEAST_BINS // 2:
        # All that moves is an event, so the stuck stretches are the background.
        stuck = np.zeros(bins, bool)
    clean[stuck] = np.nan
    line = trend(clean)
    cycles = find_cycles(clean - line, series.clock, transform.floor)
    baseline = cycle_level(cycles, series.clock, bins) + line
    clean -= baseline
    baseline += (mean := float(np.nanmean(clean)))
    residual = flattened(stabilised - baseline, stuck)
    if explore:
        clean = _levelled(clean, aside)
    spectrum = _spectrum(clean, transform.floor, DRIFT_TERMS * drifts)
    whitener = make_whitener(spectrum, bins, drifts)

    view = View.of(residual, whitener)
    usual = View.of(removed(residual, aside), whitener) if aside else view
    by_phase = phase_spreads(usual.sums, whitener, ~np.isnan(clean), cycles, series.clock)
    phases = [cycle.phases(series.clock, bins) for cycle in cycles]
    spread = fit_spread(
        usual.sums, whitener, ~np.isnan(clean), list(zip(phases, by_phase, strict=True))
    )
    sweep = Sweep.of(residual, view, spread, alpha)
    if cycles and aside:
        leverage = Leverage(cycles, sweep.calibration.bins, spectrum, whitener)
        left_out = removed(np.zeros(bins), aside) != 0
        sweep = sweep.marked(lambda c: leverage.marked(c) if left_out[c.start : c.end].any() else c)
    candidates, rest, floors = sweep.candidates, sweep.rest, sweep.floors

    short = [candidate for candidate in candidates if candidate.octave < SHORT_OCTAVES]
    long = [candidate for candidate in candidates if candidate.octave >= SHORT_OCTAVES]
    long = long[: max(SPARED, sum(candidate.octave >= SHORT_OCTAVES for candidate in aside))]
    usual, kept = rest, removed(residual, short + long)
    if len(short + long) < len(candidates):
        usual = View.of(kept, whitener)
    peaks = [
        (candidate.octave, candidate.start + candidate.bins // 2, candidate.z)
        for candidate in short
    ]
    freedom = spectrum.freedom(1.4 * 2.0 ** np.arange(len(floors)))
    scores = Scores(usual.sums, whitener, spread, ~np.isnan(kept) & ~stuck)
    tails = fit_tails(scores, peaks, freedom, transform.curved)
    nulls = _nulls(candidates, floors, bins, sweep.calibration.bins)
    background = Background(
        transform,
        mean,
        cycles,
        spectrum,
        drifts or np.ndim(line) > 0,
        by_phase,
        spread.greatest(),
        tails,
        nulls,
        bins,
    )
    return sweep.evidence(series, background, baseline)


def _to_set_aside(evidence: Evidence) -> list[Candidate]:
    """Every short candidate, so that the spectrum is that of the body, and the long suspects."""
    noise = float(np.std(evidence.rest))
    room = MOST_CUT * evidence.calibration.bins
    aside = []
    for candidate in evidence.candidates:
        if candidate.octave < SHORT_OCTAVES or evidence.p_value(candidate) <= evidence.SUSPECT:
            if candidate.cut or (
                abs(candidate.size) > TALL * noise and candidate.octave >= SHORT_OCTAVES
            ):
                fits = candidate.bins <= room
                candidate, room = candidate._replace(cut=fits), room - fits * candidate.bins
            aside.append(candidate)
    return aside


def _on_trial(evidence: Evidence, aside: list[Candidate]) -> list[Candidate]:
    """The strongest candidate long enough to have hidden itself, if it is no suspect yet."""
    if evidence.background.spectrum.coarse_hurst < HIDING_HURST:
        return []
    long = [p for p in evidence.candidates if p.bins > max(HIDING_SHARE * len(evidence.series), 3)]
    return [candidate for candidate in long[:1] if candidate not in aside]


def make_whitener(spectrum: Spectrum, bins: int, drift: float, mean_weight: float = 0) -> Whitener:
    """`drift` is the series' length over that of a trace that drifts, or 0."""
    weights = spectrum.cosine_weights(bins)
    weights[0] = mean_weight
    if drift:
        weights[: 1 + min(int(DRIFT_TERMS * drift), bins // 8)] *= 1e-3
    return Whitener(weights)


def _levelled(values: Floats, candidates: list[Candidate]) -> Floats:
    """`values` less its mean between edges of slow candidates, however they should be paired."""
    slow = [candidate[:2] for candidate in candidates if _is_slow(candidate, len(values))]
    for start, end in pairwise(np.unique([(0, len(values)), *slow])):
        if not np.isnan(values[start:end]).all():
            values[start:end] -= np.nanmean(values[start:end])
    return values


def _nulls(
    candidates: list[Candidate], floors: Floats, bins: int, known: int
) -> tuple[EmpiricalNull, ...]:
    """Candidates that only trim a stronger one say nothing of the background."""
    heights: list[list[float]] = [[] for _ in CLASSES]
    taken = np.zeros(bins + 1, bool)
    for candidate in candidates:
        if not (taken[candidate.start] and taken[candidate.end]):
            heights[length_class(candidate.octave)].append(
                abs(candidate.height) / floors[candidate.octave]
            )
        for edge in (candidate.start, candidate.end):
            taken[max(edge - 3, 0) : edge + 4] = True
    thresholds = (floors[0], floors[-1], floors[-1])
    nulls = [
        fit_null(threshold * np.array(h), threshold, known)
        for h, threshold in zip(heights, thresholds, strict=True)
    ]
    marginal = (
        candidate.bins
        for candidate in candidates
        if abs(candidate.height) < MARGINAL * floors[candidate.octave]
    )
    return (*nulls[:-1], replace(nulls[-1], reach=REACH * max(marginal, default=bins)))


def _spectrum(values: Floats, floor: float, skip: int) -> Spectrum:
    """With gaps: fit the known bins joined up, imitate the gaps from that, and fit again."""
    known = values[~np.isnan(values)]
    spectrum = fit_spectrum(known, floor, skip)
    if len(known) < len(values):
        whitener = Whitener(spectrum.cosine_weights(len(values)))
        spectrum = fit_spectrum(imitated(values, whitener), floor, skip)
    return spectrum


def _is_slow(candidate: Candidate, bins: int) -> bool:
    return candidate.bins > bins / (4 * DRIFT_TERMS)


def _is_drift(evidence: Evidence, suspects: list[Candidate]) -> bool:
    """Whether the slowest terms explain the series about as well as its longest suspect does."""
    bins = len(evidence.series)
    slow = [candidate.z**2 for candidate in suspects if _is_slow(candidate, bins)]
    if not slow:
        return False
    values = removed(evidence.residual, (p for p in suspects if not _is_slow(p, bins)))
    terms = fft.dct(bridged(values), norm="ortho")[: 1 + DRIFT_TERMS]
    explained = terms**2 @ evidence.whitener.weights[: 1 + DRIFT_TERMS]
    return bool(explained > max(DRIFT_CHI_SQUARE, 0.85 * max(slow)))


def _settled(before: list[Candidate], after: list[Candidate], bins: int) -> bool:
    """Whether leaving out `after` instead of `before` would hardly change the fit."""

    def weights(candidates: list[Candidate]) -> tuple[float, float]:
        squares = [(candidate.octave < SHORT_OCTAVES, candidate.z**2) for candidate in candidates]
        return sum(z for short, z in squares if short), sum(z for short, z in squares if not short)

    (short_before, long_before), (short, long) = weights(before), weights(after)
    return abs(short - short_before) < 0.05 * bins and abs(long - long_before) <= 0.15 * long
