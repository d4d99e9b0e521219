"""Fitting a monitor's detector again, and planning the next fit."""

import numpy as np

from mrad._base.errors import InputError
from mrad.background.trend import LEAST_BINS
from mrad.monitor.adaptive import AdaptiveDetector
from mrad.monitor.history import CHUNK, RECENT, History
from mrad.monitor.learning.model import fit_model
from mrad.monitor.paper_method import PaperDetector
from mrad.monitor.schedule import Schedule
from mrad.monitor.settings import HISTORY, MOST_HISTORY, NEVER, Settings
from mrad.series.clock import Clock


def refit_adaptive(
    last: AdaptiveDetector | None,
    history: History,
    settings: Settings,
    schedule: Schedule,
    clock: Clock | None,
) -> AdaptiveDetector | None:
    """With under half the bins that the `last` learned from, as after an outage, it stays."""
    past, now = history.past(HISTORY), history.end
    learned = min(last.model.bins, RECENT) if last else 0
    if np.count_nonzero(~np.isnan(past.normal)) < max(LEAST_BINS, learned // 2):
        schedule.due = now + LEAST_BINS
        return last
    like = last.model if last and now < schedule.thorough else None
    if not like and past.span >= RECENT - CHUNK:
        schedule.thorough = now + RECENT
    model = fit_model(past, clock, settings.budget, like)
    if now < schedule.flood_until:
        plan = model.plan[0]
        plan.edges[-1], plan.levels[-1] = np.minimum(
            schedule.flood, (plan.edges[-1], plan.levels[-1])
        )
    history.compact()
    growing = past.span if past.span < settings.history else None
    schedule.plan(now, settings.refit_every or NEVER, growing)
    return AdaptiveDetector.of(model, history)


def refit_paper(
    last: PaperDetector | None, history: History, settings: Settings, schedule: Schedule
) -> PaperDetector | None:
    """A history that cannot be fitted is an error if it is a training trace, and else passes."""
    normal = history.past(MOST_HISTORY).normal
    if np.count_nonzero(~np.isnan(normal)) < LEAST_BINS:
        schedule.due = history.end + LEAST_BINS
        return last
    try:
        detector = PaperDetector.fit(normal, settings.budget, len(last.lengths) if last else None)
    except InputError:
        if not history.end:
            raise
        schedule.due = history.end + settings.warm_up
        return last
    schedule.plan(history.end, settings.refit_every or NEVER, None)
    return detector
