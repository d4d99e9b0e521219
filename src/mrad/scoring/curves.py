"""The fitted score: one rising curve for each feature of a change, added up.

`python -m benchmarks.fitting` writes the curves to curves.json.
"""

import json
from collections.abc import Mapping
from functools import cache
from importlib.resources import files

import numpy as np
from scipy import special

from mrad._base.arrays import Floats
from mrad.results.severity import MOST_SCORE

Curves = Mapping[str, Mapping[str, list[float]]]


@cache
def fitted(name: str) -> Curves:
    """The "offline" or the "live" curves. Each gives the `points` that a feature earns `at`."""
    return json.loads((files(__package__) / "curves.json").read_text())[name]


def scores(curves: Curves, features: Mapping[str, Floats]) -> Floats:
    """The points are log odds, placed so that the cut is at none."""
    points = (np.interp(features[name], own["at"], own["points"]) for name, own in curves.items())
    return np.minimum(MOST_SCORE * special.expit(sum(points)), MOST_SCORE - 1)
