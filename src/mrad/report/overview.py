"""Several series at a glance, as HTML: a sketch of each, on one time axis."""

from collections.abc import Mapping

import numpy as np

from mrad._base.arrays import block_means
from mrad._base.units import counted
from mrad.report.escapes import as_html
from mrad.report.text import when
from mrad.results.detection import OUTLINE, Detection, Verdict
from mrad.results.findings import Findings
from mrad.results.incident import Incident

MOST_ROWS, MOST_TOGETHER = 30, 8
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
    rows = "".join(_sketch(verdict, *span) for verdict in shown)
    return (
        f'<section id="fleet"><h2>Fleet</h2><p>{len(ranked):,} of {len(findings.series):,} series '
        f"had an event. {len(shown)} are sketched, worst first, from {when(first, 0)} to "
        f'{when(last, last.bins)}.</p><ol class="sketches">{rows}</ol></section>'
    )


def together(incident: Incident, details: Mapping[str, Detection]) -> str:
    """The series of one incident, around its time."""
    verdicts = list(dict.fromkeys(verdict for verdict, _ in incident.events))[:MOST_TOGETHER]
    if len(verdicts) < 2:
        return ""
    lead, event = incident.series, incident.lead
    margin = max(event.bins, OUTLINE // 3)
    start = _at(lead, max(event.start_bin - margin, 0))
    end = _at(lead, min(event.end_bin + margin, lead.bins))
    rows = "".join(_sketch(v, start, end, details.get(v.title)) for v in verdicts)
    return f'<ol class="sketches">{rows}</ol>'


def _at(verdict: Verdict, bins: float) -> float:
    clock = verdict.clock
    return clock.start_ns / 1e9 + bins * clock.bin_seconds if clock else bins


def _sketch(verdict: Verdict, start: float, end: float, whole: Detection | None = None) -> str:
    def x(bins: float) -> float:
        return WIDTH * (_at(verdict, bins) - start) / (end - start)

    first, values, width = 0, verdict.outline, -(-verdict.bins // OUTLINE)
    if whole:
        first, last = (
            max(round((time - _at(verdict, 0)) / (verdict.bin_seconds or 1)), 0)
            for time in (start, end)
        )
        if np.isfinite(near := whole.series.complete().values[first:last]).any():
            values = block_means(near, width := -(-len(near) // OUTLINE))
        else:
            first = 0
    known = np.flatnonzero(~np.isnan(values))
    heights = (values - values[known].min()) / (np.ptp(values[known]) or 1)
    points = " ".join(
        f"{x(first + (i + 0.5) * width):.0f},{(HEIGHT - 4) * (1 - heights[i]) + 2:.0f}"
        for i in known
    )
    marks = "".join(
        f'<rect x="{left:.1f}" width="{max(right - left, 4):.1f}" height="{HEIGHT}"/>'
        for left, right in ((x(e.start_bin), x(e.end_bin)) for e in verdict.events[:200])
        if right > 0 and left < WIDTH
    )
    box = f'viewBox="0 0 {WIDTH} {HEIGHT}" preserveAspectRatio="none"'
    label = f'role="img" aria-label="{counted(len(verdict.events), "event")}"'
    picture = f'<svg {box} {label}>{marks}<polyline points="{points}"/></svg>'
    return f"<li><span>{as_html(verdict.title)}</span>{picture}</li>"
