"""One error rate for many series."""

import math
from dataclasses import replace

import numpy as np

from mrad.results.detection import Verdict
from mrad.results.severity import MOST_SCORE


def each_alpha(alpha: float, count: int) -> float:
    """Šidák's alpha for each of `count` series."""
    return -math.expm1(math.log1p(-alpha) / count)


def family_wise(verdicts: list[Verdict], alpha: float, count: int) -> list[Verdict]:
    """Each p-value becomes the chance of so strong an event anywhere in `count` clean series."""
    return [
        _with(v, [min(-math.expm1(count * math.log1p(-e.p_value)), alpha) for e in v.events], alpha)
        for v in verdicts
    ]


def false_discovery(verdicts: list[Verdict], alpha: float, count: int) -> list[Verdict]:
    """Benjamini and Hochberg's step-up over the best events of `count` series.

    The p-values become q-values.
    """
    best = np.sort([min(e.p_value for e in v.events) for v in verdicts if v.events])
    ranks = np.arange(1, len(best) + 1)
    later = np.append(np.minimum.accumulate((best * count / ranks)[::-1])[::-1], 1)

    def adjusted(p_value: float) -> float:
        rank = int(np.searchsorted(best, p_value, "right"))
        return min(p_value * count / rank, float(later[rank]))

    return [_with(v, [adjusted(event.p_value) for event in v.events], alpha) for v in verdicts]


def _with(verdict: Verdict, p_values: list[float], alpha: float) -> Verdict:
    """No test dismisses a plain incident."""
    events = [
        replace(event, p_value=min(p_value, alpha))
        for event, p_value in zip(verdict.events, p_values, strict=True)
        if p_value <= alpha or event.score == MOST_SCORE
    ]
    return replace(verdict, events=events)
