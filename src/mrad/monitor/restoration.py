"""A detector to and from format 1 of the state file, which may hold anything.

That format keeps each record as plain floats, in the order of its fields.
"""

from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mrad._base.arrays import Floats
from mrad.background.cycles.seasonality import Cycle
from mrad.background.transform import Transform
from mrad.monitor.adaptive import AdaptiveDetector
from mrad.monitor.model import Model
from mrad.monitor.paper_method import PaperDetector
from mrad.monitor.settings import NEVER
from mrad.monitor.state import CONSTANTS, PAPER_CONSTANTS, STATE, WINDOW, one
from mrad.series.clock import Clock

Detector = AdaptiveDetector | PaperDetector


def stored(detector: Detector | None) -> tuple[dict[str, Any] | None, list[NDArray[Any]]]:
    """The file's "model", and its "arrays": the lengths, constants, rings and state."""
    if detector is None:
        return None, [np.zeros(0, np.int64), np.zeros(0), np.zeros((0, 0)), _floats(one(STATE))]
    changing = [detector.rings, _floats(detector.state)]
    if isinstance(detector, PaperDetector):
        return None, [detector.lengths, _floats(detector.constants), *changing]
    model = asdict(detector.model)
    windows, constants = model.pop("windows"), _floats(model.pop("constants"))
    plan = np.array([windows[name] for name in windows.dtype.names[1:]])
    model |= {"lengths": windows["length"], "plan": plan, "constants": constants}
    return model, [windows["length"], constants, *changing]


def restored(
    model: dict[str, Any] | None, arrays: list[NDArray[Any]], clock: Clock | None
) -> Detector | None:
    """The inverse of `stored`. It checks every shape, since the kernels have no bounds checks."""
    lengths, constants, rings, floats = arrays
    (rows, size), state = rings.shape, _records(floats[:, None], STATE)
    if not model and not len(lengths):
        return None
    _require(len(lengths) > 0 and rows == (4 if model else 2) and size >= 2 * lengths[-1] > 0)
    if not model:
        return PaperDetector(lengths, _records(constants[:, None], PAPER_CONSTANTS), rings, state)
    parts = dict(model)
    _require(np.array_equal(parts.pop("lengths"), lengths))
    parts |= {
        "windows": _records(np.vstack([lengths, parts.pop("plan")]), WINDOW),
        "constants": _records(parts["constants"][:, None], CONSTANTS),
        "transform": Transform(**parts["transform"]),
        "cycles": [Cycle(**cycle) for cycle in parts["cycles"]],
    }
    return AdaptiveDetector(clock, Model(**parts), rings, state)


def _floats(record: Any) -> Floats:
    return np.array(record.item(), float)


def _records(rows: Floats, dtype: np.dtype[Any]) -> NDArray[Any]:
    """A record for each column of `rows`, which has a row for each field."""
    names = dtype.names or ()
    _require(rows.ndim == 2 and len(rows) == len(names))
    records = np.zeros(rows.shape[1], dtype)
    for name, row in zip(names, rows, strict=True):
        whole = dtype[name].kind == "i"
        _require(not (whole and np.isnan(row).any()))
        records[name] = np.clip(row, -NEVER, NEVER) if whole else row
    return records


def _require(sound: bool) -> None:
    if not sound:
        raise ValueError("its arrays do not fit together")
