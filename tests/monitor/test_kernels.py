"""The monitor's kernels against their plain twins, which see whole arrays."""

import numpy as np
import pytest

import mrad
from mrad.monitor import kernels, state
from mrad.monitor.learning.predictor import step_response
from tests import naive

BINS = 3500


@pytest.fixture(scope="module")
def model():
    return mrad.Monitor.fit(np.exp(mrad.fgn(30_000, 0.8, 0) / 2))._detector.model


def replayed(model, y):
    """With thresholds of 1, and a local scale that stays at 1 since the noise is mild."""
    plan = model.plan.copy()
    plan["thresholds"] = 1
    current = state.one(state.STATE, variance=1)
    return kernels.replay(y, model.seasons.at(0, len(y)), plan, current)


def mild(kind="noisy"):
    y = np.exp(mrad.fgn(BINS, 0.8, 1) / 4)
    y[1000:1400] = {"noisy": y[1000:1400], "constant": 1, "missing": np.nan}[kind]
    return y


@pytest.mark.parametrize("kind", ["noisy", "constant"])
def test_prediction_equals_plain_filtering(model, kind):
    rows, plan = replayed(model, mild(kind)), model.plan[0]
    x = model.transform.forward(mild(kind)) - model.seasons.mean
    errors = naive.prediction_errors(x, plan.weights, state.LAGS, state.MEMORIES)
    np.testing.assert_allclose(rows[kernels.ERROR], errors / plan.sigma, atol=1e-9)


def test_the_predictor_is_nearly_the_best_for_fgn():
    plan = mrad.Monitor.fit(mrad.fgn(2**16, 0.8, 0))._detector.model.plan[0]
    best = 1 / np.linalg.inv(naive.fgn_covariance(1000, 0.8))[-1, -1]
    errors = naive.prediction_errors(
        mrad.fgn(2**16, 0.8, 1), plan.weights, state.LAGS, state.MEMORIES
    )
    assert np.var(errors) == pytest.approx(best, rel=0.02)
    assert (plan.sigma * plan.unit) ** 2 == pytest.approx(best, rel=0.03)


def test_the_step_response_is_the_error_that_a_step_leaves(model):
    plan = model.plan[0]
    errors = naive.prediction_errors(np.ones(500), plan.weights, state.LAGS, state.MEMORIES)
    np.testing.assert_allclose(step_response(plan, 500), errors, atol=1e-9)


@pytest.mark.parametrize("kind", ["noisy", "constant", "missing"])
def test_the_scan_and_the_contrasts_equal_their_twins(model, kind):
    rows, compared = replayed(model, mild(kind)), 0
    errors, x = np.nan_to_num(rows[kernels.ERROR]), rows[kernels.RESIDUAL]
    for end in (*range(1, 40), *range(1408, BINS, 32), *range(3000, 3090)):
        known = x[:end][~np.isnan(x[:end])]
        plain = naive.trailing_contrasts(known, state.GROUP, state.SURROUNDINGS)
        np.testing.assert_allclose(rows[kernels.CONTRASTS :, end - 1], plain, atol=1e-12)
        # A move back towards the baseline has no score.
        if score := rows[kernels.SCAN, end - 1]:
            shapes, compared = model.plan[0].shapes, compared + 1
            assert score == pytest.approx(
                naive.scan_score(errors[:end], shapes, state.OCTAVES, state.CELLS)
            )
    assert compared > 100


@pytest.mark.parametrize("seed", range(20))
def test_an_incident_ends_where_its_twin_says(seed):
    random, y = np.random.default_rng(seed), 100 + mrad.fgn(5000, 0.6, seed)
    length, sign = int(random.integers(5, 200)), random.choice([-1, 1])
    y[4100 : 4100 + length] += sign * 20
    y[4101:][random.random(899) < 0.1 * (seed % 2)] = np.nan
    fired, resolved = mrad.Monitor.fit(y[:4096], 10**8).update(y[4096:])
    values = y[4100 : 4096 + resolved.raised_bin + 1]
    known = np.flatnonzero(~np.isnan(values))
    end = known[naive.incident_end(sign * (values[known] - fired.expected), 8) - 1] + 1
    assert (resolved.start_bin, resolved.end_bin) == (4, 4 + end)
    assert resolved.observed == pytest.approx(np.nanmean(values[:end]))
