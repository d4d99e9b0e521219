"""A monitor's state of an earlier format, as the current one has it.

The paper's detector carries over as it was. The adaptive one is fitted again to the saved history,
and takes up any open incident from its saved start and expected level.
"""

from typing import Any

import numpy as np

from mrad.background.cycles.seasonality import Cycle
from mrad.background.transform import Transform
from mrad.background.trend import LEAST_BINS
from mrad.monitor.adaptive import AdaptiveDetector
from mrad.monitor.history import RECENT, History, abnormal_spans
from mrad.monitor.learning.model import fit_model
from mrad.monitor.learning.seasons import Seasons
from mrad.monitor.opening import opening
from mrad.monitor.paper_method import PaperDetector
from mrad.monitor.saving import restoration
from mrad.monitor.settings import HISTORY, NEVER, Settings
from mrad.monitor.state import PAPER_CONSTANTS, PAPER_STATE, one
from mrad.series.clock import Clock

# Where each field that is still needed lies among the twelve floats of the old state.
PLACES = {"now": 0, "score": 4, "sign": 5, "onset": 6, "end": 10}
STATE_SIZE = 12
# Where the noise's sd lies among the floats of a plan of format 2.
SD_PLACE = 22


def up_to_date(stored: dict[str, Any], clock: Clock | None, settings: Settings) -> dict[str, Any]:
    if "arrays" in stored:
        return _from_version_1(stored, clock, settings)
    if "graph" not in (old := stored["detector"] or {}):
        return stored
    history = restoration.restored_history(stored["history"])
    mean, cycles, _ = old["seasons"]
    model = old | {"mean": mean, "cycles": cycles, "sd": old["plan"].view("<f8")[SD_PLACE]}
    detector = _adaptive(history, model, stored["open"], clock, settings)
    return stored | {"history": vars(history), "detector": restoration.stored(detector)}


def _from_version_1(old: dict[str, Any], clock: Clock | None, settings: Settings) -> dict[str, Any]:
    values, end, firing = old["history"]["values"], old["history"]["end"], old["firing"]
    history = settings.history_of(values, end, clock)
    history.limit = max(history.limit, old["history"]["limit"])
    history.incidents = abnormal_spans(old["history"]["abnormal"], end - len(values))
    history.incidents += [[firing["start_bin"], NEVER]] if firing else []
    detector: restoration.Detector | None = None
    if old["model"]:
        model = old["model"] | {"sd": old["model"]["plan"][-1, 0]}
        detector = _adaptive(history, model, firing, clock, settings)
    elif len(old["arrays"][0]):
        detector = _paper(*old["arrays"])
    due = int(old["schedule"][0])
    return {
        "history": vars(history),
        "detector": restoration.stored(detector),
        # Format 1 had no severities. A minor alert would be told again once it is plain.
        "open": firing and firing | {"severity": "major"},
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
    history: History,
    old: dict[str, Any],
    firing: dict[str, Any] | None,
    clock: Clock | None,
    settings: Settings,
) -> AdaptiveDetector:
    past = history.past(HISTORY)
    if np.count_nonzero(~np.isnan(past.normal)) < LEAST_BINS:
        past = _stand_in(old, history.end, settings, clock).past(HISTORY)
    model = fit_model(past, clock, settings.budget)
    values = history.values(firing["start_bin"]) if firing else None
    history.compact()
    detector = AdaptiveDetector.of(model, history)
    if firing and values is not None:
        raised = model.seasons.at(
            firing["start_bin"], max(firing["raised_bin"] - firing["start_bin"], 0) + 1
        )
        level = model.transform.forward(np.array([firing["expected"] - model.bias]))[0]
        sign, baseline = 1 if firing["direction"] == "up" else -1, level - raised.mean()
        found = opening(model, values, history.end, sign, float(baseline))
        detector.begin(found, history.end, settings.accept_after)
        incident = detector.incident[0]
        incident.onset = firing["start_bin"]
        incident.accept_at = min(incident.onset + settings.accept_after, NEVER)
    return detector


def _stand_in(model: dict[str, Any], end: int, settings: Settings, clock: Clock | None) -> History:
    """After weeks of missing bins the history is empty, but the old model still knows its level.

    Noise of that model's mean, cycles and sd stands in for the history, until there is a new one.
    """
    seasons = Seasons(clock, model["mean"], [Cycle(**cycle) for cycle in model["cycles"]])
    noise = model["sd"] * np.random.default_rng(0).standard_normal(RECENT)
    values = Transform(**model["transform"]).inverse(seasons.at(end - RECENT, RECENT) + noise)
    return settings.history_of(values, end, clock)
