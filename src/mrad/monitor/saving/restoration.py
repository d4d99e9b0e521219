"""A detector and a history, to and from the state file, which may hold anything.

Every shape is checked, since the kernels have no bounds checks. A record is stored as its bytes.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mrad.background.cycles.seasonality import Cycle
from mrad.background.transform import Transform
from mrad.monitor.adaptive import AdaptiveDetector
from mrad.monitor.history import History
from mrad.monitor.learning.model import Model
from mrad.monitor.learning.seasons import Seasons
from mrad.monitor.paper_method import PaperDetector
from mrad.monitor.state import INCIDENT, PAPER_CONSTANTS, PAPER_STATE, PLAN, STATE
from mrad.series.clock import Clock

Detector = AdaptiveDetector | PaperDetector


def stored(detector: Detector | None) -> dict[str, Any] | None:
    if detector is None:
        return None
    if isinstance(detector, PaperDetector):
        records = {"constants": _bytes(detector.constants), "state": _bytes(detector.state)}
        return vars(detector) | records
    model, seasons = detector.model, detector.model.seasons
    return vars(model) | {
        "transform": vars(model.transform),
        "seasons": [seasons.mean, list(map(vars, seasons.cycles))],
        "plan": _bytes(model.plan),
        "state": _bytes(detector.state),
        "incident": _bytes(detector.incident),
        "judged": [detector.heights, detector.least],
    }


def restored(content: dict[str, Any] | None, clock: Clock | None) -> Detector | None:
    """The inverse of `stored`."""
    if content is None:
        return None
    if "rings" in content:
        lengths, rings = content["lengths"], content["rings"]
        require(len(lengths) > 0 and lengths.min() > 0 and len(rings) == 2)
        require(rings.shape[1] >= 2 * lengths.max())
        constants = _record(content["constants"], PAPER_CONSTANTS)
        return PaperDetector(lengths, constants, rings, _record(content["state"], PAPER_STATE))
    parts = dict(content)
    state, incident = _record(parts.pop("state"), STATE), _record(parts.pop("incident"), INCIDENT)
    require(bool(np.all(incident[0].sums[:, 0] >= 0)))
    (mean, cycles), (heights, least) = parts["seasons"], parts.pop("judged")
    parts |= {
        "transform": Transform(**parts["transform"]),
        "seasons": Seasons(clock, mean, [Cycle(**cycle) for cycle in cycles]),
        "plan": _record(parts["plan"], PLAN),
    }
    return AdaptiveDetector(Model(**parts), state, incident, heights, least)


def restored_history(content: dict[str, Any]) -> History:
    history = History(**content)
    require(len(history.kept) >= len(history) >= 0 and history.cell > 0)
    return history


def require(sound: bool) -> None:
    if not sound:
        raise ValueError("its arrays do not fit together")


def _bytes(record: Any) -> NDArray[np.uint8]:
    return np.frombuffer(record, np.uint8)


def _record(content: NDArray[np.uint8], dtype: np.dtype[Any]) -> NDArray[Any]:
    require(content.nbytes == dtype.itemsize)
    return np.frombuffer(content, dtype).copy()
