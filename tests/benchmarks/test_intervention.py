"""The benchmark's intervention analysis succeeds where its model is true."""

import numpy as np
import pytest
from scipy import signal

from benchmarks.intervention import DECAY, outliers

ARMA = [1, 0.4], [1, -0.5]


@pytest.mark.parametrize(
    ("kind", "shape"),
    [("AO", ([1], [1])), ("IO", ARMA), ("LS", ([1], [1, -1])), ("TC", ([1], [1, -DECAY]))],
)
def test_each_kind_is_found_and_named(kind, shape):
    hits = 0
    for seed in range(10):
        values = signal.lfilter(*ARMA, np.random.default_rng(seed).standard_normal(2000))
        size = 3 if kind == "LS" else 12
        found = outliers(values + size * signal.lfilter(*shape, signal.unit_impulse(2000, 1800)))
        hits += any(k == kind and abs(at - 1800) <= 5 * (kind == "LS") for k, at, _ in found)
    assert hits >= 8
