"""A fleet at a glance, as HTML: a sketch of each of its worst series, on one time axis."""

from html import escape

import numpy as np

from mrad._base.units import counted
from mrad.report.escapes import printable
from mrad.report.text import when
from mrad.results.detection import OUTLINE, Verdict
from mrad.results.findings import Findings

MOST_ROWS = 60
WIDTH, HEIGHT = 1000, 30


def overview(findings: Findings) -> str:
    ranked = dict.fromkeys(
        verdict for incident in findings.incidents for verdict, _ in incident.events
    )
    shown = list(ranked | dict.fromkeys(findings.series[:MOST_ROWS] if len(ranked) < 8 else ()))[
        :MOST_ROWS
    ]
    first, last = min(shown, key=lambda v: _at(v, 0)), max(shown, key=lambda v: _at(v, v.bins))
    span = _at(first, 0), _at(last, last.bins)
    rows = "".join(
        f"<li><span>{escape(printable(v.title))}</span>{_sketch(v, *span)}</li>" for v in shown
    )
    return (
        f'<section id="fleet"><h2>Fleet</h2><p>{len(ranked):,} of {len(findings.series):,} series '
        f"had an event. {len(shown)} are sketched, worst first, from {when(first, 0)} to "
        f"{when(last, last.bins)}.</p><ol>{rows}</ol></section>"
    )


def _at(verdict: Verdict, bins: float) -> float:
    clock = verdict.clock
    return clock.start_ns / 1e9 + bins * clock.bin_seconds if clock else bins


def _sketch(verdict: Verdict, start: float, end: float) -> str:
    def x(bins: float) -> float:
        return WIDTH * (_at(verdict, bins) - start) / (end - start)

    values, width = verdict.outline, -(-verdict.bins // OUTLINE)
    known = np.flatnonzero(~np.isnan(values))
    heights = (values - values[known].min()) / (np.ptp(values[known]) or 1)
    points = " ".join(
        f"{x((i + 0.5) * width):.0f},{(HEIGHT - 4) * (1 - heights[i]) + 2:.0f}" for i in known
    )
    marks = "".join(
        f'<rect x="{left:.1f}" width="{max(right - left, 4):.1f}" height="{HEIGHT}"/>'
        for left, right in ((x(e.start_bin), x(e.end_bin)) for e in verdict.events[:200])
    )
    box = f'viewBox="0 0 {WIDTH} {HEIGHT}" preserveAspectRatio="none"'
    label = f'role="img" aria-label="{counted(len(verdict.events), "event")}"'
    return f'<svg {box} {label}>{marks}<polyline points="{points}"/></svg>'
