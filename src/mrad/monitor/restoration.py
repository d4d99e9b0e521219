"""Rebuilding a monitor's parts from a state file, which may hold anything."""

from typing import Any

import numpy as np

from mrad._base.arrays import Floats, Ints
from mrad.background.seasonality import Cycle
from mrad.background.transform import Transform
from mrad.monitor.kernels import STATE_SIZE
from mrad.monitor.model import Model


def restored_model(parts: dict[str, Any]) -> Model:
    cycles = [Cycle(**cycle) for cycle in parts["cycles"]]
    built: dict[str, Any] = {"transform": Transform(**parts["transform"]), "cycles": cycles}
    return Model(**parts | built)


def check_shapes(
    model: Model | None, lengths: Ints, constants: Floats, rings: Floats, state: Floats
) -> None:
    """The kernels have no bounds checks."""
    rows, size = rings.shape
    sound = state.shape == (STATE_SIZE,)
    if len(lengths):
        sound &= (rows, len(constants)) == ((4, 8) if model else (2, 4))
        sound &= size >= 2 * lengths[-1] > 0
    if model:
        sound &= model.plan.shape == (6, len(lengths)) and model.constants.shape == (8,)
        sound &= len(lengths) > 0 and np.array_equal(model.lengths, lengths)
    if not sound:
        raise ValueError("its arrays do not fit together")
