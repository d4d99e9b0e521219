"""What the report's script draws for one series, packed small.

A series is cut into cells: single bins around its events, and elsewhere as many bins as the size
limit needs. A cell keeps its extremes and its largest score, so no spike is lost.
"""

import base64
import zlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from mrad._base.arrays import Floats, Ints, block_means, thinned
from mrad._base.errors import InputError
from mrad._base.quantities import display_unit
from mrad._base.units import DAY, NANOSECONDS
from mrad._base.warnings import collecting
from mrad.background.cycles.seasonality import Cycle
from mrad.background.spectrum import fit_spectrum
from mrad.detection.diagnostics import cycle_name
from mrad.detection.score_map import AdaptiveMap
from mrad.paper.outliers import outlier_map
from mrad.report.ticks import window_length, window_ticks
from mrad.results.detection import Detection
from mrad.results.event import covered
from mrad.results.scale_map import ScaleMap
from mrad.series import Series
from mrad.series.clock import Clock

# A score is one byte: |z| in sixteenths, or NO_SCORE.
SCORE_STEPS, NO_SCORE = 16, 255
MOST_AROUND, MOST_DISMISSED = 2000, 2000
PROFILE_POINTS = 336
# The first Monday of 1970 began this many seconds into it.
MONDAY = 4 * DAY
# This share of ordinary bins lies beyond each edge of the expected range.
OUTSIDE = 0.005


class Curves(NamedTuple):
    """A series, with the level and the range that were expected of each bin."""

    series: Series
    expected: Floats
    low: Floats
    high: Floats


def panel(result: Detection, cells: int, paper: bool = True) -> dict[str, Any]:
    """With `paper`, it also has the paper's own map."""
    edges, stride = cell_edges(result, cells)
    maps = {result.method: result.map} | (_paper_map(result) if paper else {})
    curves = Curves(result.series.complete(), result.expected, *expected_range(result))
    found = {
        "events": [[event.start_bin, event.end_bin, event.p_value] for event in result.events],
        "dismissed": result.dismissed[:MOST_DISMISSED],
    }
    return chart(curves, maps, edges) | {"stride": stride} | found | _model(result)


def chart(curves: Curves, maps: Mapping[str, ScaleMap], edges: Ints) -> dict[str, Any]:
    """In cells with these `edges`. Values are shown as `factor` times themselves, in `suffix`."""
    series, starts = curves.series, edges[:-1]
    known = ~np.isnan(series.values)
    counts = np.add.reduceat(known, starts, dtype=float)
    means = np.add.reduceat(np.where(known, series.values, 0), starts) / np.where(
        counts, counts, np.nan
    )
    low, high = (pick.reduceat(series.values, starts) for pick in (np.fmin, np.fmax))
    expected = (np.add.reduceat(curve, starts) / np.diff(edges) for curve in curves[1:])
    # Single precision holds the values only as distances from a typical one.
    offset = float(np.nanmin(np.abs(means)) * np.sign(np.nanmedian(means)))
    unit = 2.0 ** np.ceil(np.log2(max(np.nanmax(high - offset), np.nanmax(offset - low), 1e-300)))
    rows = (
        np.array([means - offset, low - means, high - means, *(e - offset for e in expected)])
        / unit
    )
    factor, suffix = display_unit(series.unit, series.bin_seconds)
    return {
        "title": series.title,
        "bins": len(series),
        "clock": _clock(series),
        "offset": offset * factor,
        "unit": unit * factor,
        "suffix": suffix,
        "widths": _packed(np.diff(edges).astype("<u4")),
        "curves": _packed(np.clip(rows, -1e30, 1e30).astype("<f4")),
        "maps": {name: _map(scores, edges) for name, scores in maps.items()},
    }


def expected_range(result: Detection) -> tuple[Floats, Floats]:
    """The range of the ordinary bins around the expected level, on the scale where it is even."""
    odd = covered(result.events, len(result.series))
    for start, end, _ in result.dismissed:
        odd[start:end] = True
    values = np.where(odd, np.nan, result.series.complete().values)
    transform = result.map.background.transform if isinstance(result.map, AdaptiveMap) else None
    forward, inverse = (
        (transform.forward, transform.inverse) if transform else (np.asarray, np.asarray)
    )
    level = forward(result.expected)
    if not len(deviations := thinned(forward(values) - level)):
        return result.expected, result.expected
    least = np.fmin(np.nanmin(result.series.values), result.expected.min())
    low, high = (inverse(level + edge) for edge in np.quantile(deviations, [OUTSIDE, 1 - OUTSIDE]))
    return np.maximum(low, least), high


def cell_edges(result: Detection, cells: int) -> tuple[Ints, int]:
    """The edges of about `cells` cells, and the bins in each of those that are far from events."""
    bins = len(result.series)
    if bins <= cells:
        return np.arange(bins + 1), 1
    stride = -(-2 * bins // cells)
    events = sorted(result.events, key=lambda event: -abs(event.impact))[: cells // 256]
    reach = min(cells // (8 * max(len(events), 1)), MOST_AROUND)
    near = [
        np.arange(at - reach, at + reach + 1) for e in events for at in (e.start_bin, e.end_bin)
    ]
    return np.unique(
        np.concatenate([np.arange(0, bins, stride), [bins], *near]).clip(0, bins)
    ), stride


def _paper_map(result: Detection) -> dict[str, ScaleMap]:
    try:
        with collecting():
            return (
                {}
                if result.method == "paper"
                else {"paper": outlier_map(result.series, aggregation="nowa")}
            )
    except InputError:  # Constant, or too short for the paper's estimates.
        return {}


def _map(scores: ScaleMap, edges: Ints) -> dict[str, Any]:
    steps = np.minimum(scores.peaks(edges) * SCORE_STEPS, NO_SCORE - 1).round()
    return {
        "windows": [window_length(scores.series, window) for window in scores.windows],
        "lengths": scores.windows,
        "ticks": window_ticks(scores.series, scores.windows, 12),
        "caption": scores.caption(),
        "scores": _packed(np.nan_to_num(steps, nan=NO_SCORE).astype(np.uint8)),
    }


def _packed(array: Any) -> str:
    return base64.b64encode(zlib.compress(array.tobytes())).decode()


def _clock(series: Series) -> dict[str, Any] | None:
    """`offsets` lists each bin from which the local clock has a new offset, in seconds."""
    if (clock := series.clock) is None:
        return None
    offsets = [[0, 0]]
    if clock.timezone not in (None, "UTC"):
        ahead = (clock.local_instants(len(series)) - clock.instants(len(series))) // NANOSECONDS
        offsets = [[int(at), int(ahead[at])] for at in (0, *np.flatnonzero(np.diff(ahead)) + 1)]
    start, zone = clock.start_ns / NANOSECONDS, clock.timezone
    return {
        "start": start,
        "step": clock.bin_seconds,
        "relative": clock.relative,
        "zone": zone,
        "offsets": offsets,
    }


def _model(result: Detection) -> dict[str, Any]:
    series, model = result.series, {"notes": result.notes, "warnings": result.warnings}
    known = series.values[~np.isnan(series.values)]
    if result.hurst is None or (not isinstance(result.map, AdaptiveMap) and len(known) < 64):
        return model
    background = result.map.background if isinstance(result.map, AdaptiveMap) else None
    spectrum = (
        background.spectrum if background else fit_spectrum(known / (known.std() or 1), 1e-12)
    )
    lengths = np.exp2(np.arange(max(int(spectrum.counts.sum()).bit_length() - 2, 2), dtype=float))
    spreads, margin = spectrum.spreads(lengths), 1.96 * spectrum.coarse_hurst_error
    cycles = [
        _cycle(c, background, series) for c in (background.baseline.cycles if background else ())
    ]
    return model | {
        "hurst": [result.hurst, max(result.hurst - margin, 0), min(result.hurst + margin, 1)],
        "scales": window_ticks(series, lengths.tolist(), 5),
        "spreads": (spreads / spreads[1, 0]).tolist(),
        "cycles": cycles,
    }


def _cycle(cycle: Cycle, background: Any, series: Series) -> dict[str, Any]:
    """One period of it. A day runs from midnight, and a week from Monday with its days' cycle."""
    name, clock = cycle_name(cycle, series), series.clock
    if clock and name in ("daily", "weekly"):
        start = Clock(MONDAY * NANOSECONDS, clock.step_ns, "UTC")
        within = (c for c in background.baseline.cycles if c.calendar and c.period <= cycle.period)
        profile = np.sum([c.level(start, max(round(cycle.period), 2)) for c in within], axis=0)
    else:
        profile = cycle.profile
    levels = background.baseline.mean + block_means(profile, -(-len(profile) // PROFILE_POINTS))
    factor, _ = display_unit(series.unit, series.bin_seconds)
    return {
        "name": name,
        "period": series.duration(cycle.period),
        "profile": (factor * background.transform.inverse(levels)).tolist(),
    }
