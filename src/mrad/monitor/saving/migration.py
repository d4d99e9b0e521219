"""A monitor's state of format 1, as format 2 has it.

The paper's detector carries over as it was. The adaptive one is fitted again to the saved history,
and takes up any open incident from its saved start and expected level.
"""

from typing import Any

import numpy as np

from mrad.background.cycles.seasonality import Cycle
from mrad.background.transform import Transform
from mrad.background.trend import LEAST_BINS
from mrad.monitor.adaptive import AdaptiveDetector
from mrad.monitor.history import History, abnormal_spans
from mrad.monitor.learning.model import fit_model
from mrad.monitor.learning.seasons import Seasons
from mrad.monitor.onset import opening
from mrad.monitor.paper_method import PaperDetector
from mrad.monitor.saving import restoration
from mrad.monitor.settings import HISTORY, NEVER, Settings
from mrad.monitor.state import PAPER_CONSTANTS, PAPER_STATE, one
from mrad.series.clock import Clock

# Where each field that is still needed lies among the twelve floats of the old state.
PLACES = {"now": 0, "score": 4, "sign": 5, "onset": 6, "end": 10}
STATE_SIZE = 12


def from_version_1(old: dict[str, Any], clock: Clock | None, settings: Settings) -> dict[str, Any]:
    values, end, firing = old["history"]["values"], old["history"]["end"], old["firing"]
    history = settings.history_of(values, end, clock)
    history.limit = max(history.limit, old["history"]["limit"])
    history.incidents = abnormal_spans(old["history"]["abnormal"], end - len(values))
    history.incidents += [[firing["start_bin"], NEVER]] if firing else []
    detector: restoration.Detector | None = None
    if old["model"]:
        detector = _adaptive(history, old, clock, settings)
    elif len(old["arrays"][0]):
        detector = _paper(*old["arrays"])
    due = int(old["schedule"][0])
    return {
        "history": vars(history),
        "detector": restoration.stored(detector),
        "open": firing,
        "told": bool(firing),
        "schedule": {"due": due if firing else max(due, end + 1)},
        "routine": {},
        "notice": None,
    }


def _paper(lengths: Any, constants: Any, rings: Any, state: Any) -> PaperDetector:
    restoration.require(
        len(state) == STATE_SIZE and np.isfinite(state[list(PLACES.values())]).all()
    )
    fitted = one(PAPER_CONSTANTS, **dict(zip(PAPER_CONSTANTS.names or (), constants, strict=True)))
    current = one(PAPER_STATE, **{name: state[at] for name, at in PLACES.items()})
    return PaperDetector(lengths, fitted, rings, current)


def _adaptive(
    history: History, old: dict[str, Any], clock: Clock | None, settings: Settings
) -> AdaptiveDetector:
    past = history.past(HISTORY)
    if np.count_nonzero(~np.isnan(past.normal)) < LEAST_BINS:
        past = _stand_in(old, settings, clock).past(HISTORY)
    model, firing = fit_model(past, clock, settings.budget), old["firing"]
    values = history.values(firing["start_bin"]) if firing else None
    history.compact()
    detector = AdaptiveDetector.of(model, history)
    if firing and values is not None:
        raised = model.seasons.at(
            firing["start_bin"], firing["raised_bin"] + 1 - firing["start_bin"]
        )
        level = model.transform.forward(np.array([firing["expected"] - model.bias]))[0]
        sign, baseline = 1 if firing["direction"] == "up" else -1, level - raised[:, 0].mean()
        found = opening(model, values, history.end, sign, float(baseline))
        detector.begin(found, history.end, settings.accept_after)
        incident = detector.incident[0]
        incident.onset = firing["start_bin"]
        incident.accept_at = min(incident.onset + settings.accept_after, NEVER)
    return detector


def _stand_in(old: dict[str, Any], settings: Settings, clock: Clock | None) -> History:
    """After weeks of missing bins the history is empty, but the old model still knows its level.

    Noise of that model's mean, cycles and sd stands in for the history, until there is a new one.
    """
    model, end = old["model"], old["history"]["end"]
    cycles = [Cycle(**cycle) for cycle in model["cycles"]]
    seasons, bins = Seasons(clock, model["mean"], cycles, model["spreads"]), 4096
    noise = model["plan"][-1, 0] * np.random.default_rng(0).standard_normal(bins)
    values = Transform(**model["transform"]).inverse(seasons.at(end - bins, bins)[:, 0] + noise)
    return settings.history_of(values, end, clock)
