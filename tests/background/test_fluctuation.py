"""Contrasts, their ordinary heights and their tails, against plain references."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from mrad.background.contrasts import SURROUNDINGS, contrasts
from mrad.background.cycles.periods import _folded
from mrad.background.fluctuation import find_peaks, fit_fluctuation
from mrad.background.marginal import fit_marginal
from mrad.background.tails import fit_tail, normal_score, student_height
from mrad.detection.pyramid import FOOT, edge
from tests import naive

RANDOM = np.random.default_rng


@given(st.lists(st.sampled_from([-1.0, 0.0, 1.0, 2.0, 3.0, np.nan]), max_size=40))
def test_peaks_equal_their_plain_twin(values):
    assert find_peaks(np.array(values, float)).tolist() == naive.run_peaks(values)


@given(st.lists(st.booleans(), max_size=60), st.integers(0, 30), st.sampled_from([-1, 1]))
def test_an_edge_equals_its_plain_twin(flags, length, step):
    values, at = np.array([True, *flags], float)[::step].copy(), 0 if step > 0 else len(flags)
    reached = edge(values, at, step, 0.5, 1, length, 99)
    assert abs(reached - at) == naive.excursion_edge(np.array(flags, bool), length, FOOT)


@pytest.mark.parametrize("period", [2.0, 7.0, 12.3456, 288.0])
def test_folding_equals_its_plain_twin(period):
    values, slots = RANDOM(0).standard_normal(1000), 8 * int(np.ceil(period))
    np.testing.assert_allclose(_folded(values, period, slots), naive.folded(values, period, slots))


def test_the_finest_contrasts_are_differences_of_medians():
    values, half = RANDOM(0).standard_normal(500, np.float32), SURROUNDINGS // 2
    single, triple, *_ = contrasts(values)
    for at in (half, 250, 499 - half):
        usual = np.median(values[at - half : at + half + 1])
        assert single.values[at] == values[at] - usual
        assert triple.values[at] == np.median(values[at - 1 : at + 2]) - usual


def test_a_spike_shows_only_at_the_finest_scale():
    values = RANDOM(0).standard_normal(5000)
    values[2000] = 1e6
    heights = [scale.values.max() for scale in contrasts(values)]
    assert heights[0] > 9e5
    assert max(heights[1:]) < 4


def test_dozens_of_spikes_leave_the_ordinary_height_alone():
    values = RANDOM(0).standard_normal(40_000)
    clean = fit_fluctuation(values, 1e-9).ordinary
    values[::1500] = 1000
    assert fit_fluctuation(values, 1e-9).ordinary == pytest.approx(clean, rel=0.05)


@pytest.mark.parametrize("freedom", [3, 5, 1000])
def test_a_fitted_tail_is_exceeded_no_more_often_than_it_says(freedom):
    def expected_count(seed):
        positive = np.abs(RANDOM(seed).standard_t(freedom, 4000))
        return 8000 * stats.t.sf(fit_tail(positive, 4000, 0).height(0.05), freedom)

    assert 0.002 < np.mean([expected_count(seed) for seed in range(40)]) < 0.075


@pytest.mark.parametrize("freedom", [3, 10, 100])
def test_normal_scores_are_near_students_and_invert(freedom):
    heights = np.array([2.0, 5, 30])
    scores = normal_score(heights, freedom)
    np.testing.assert_allclose(scores, stats.norm.isf(stats.t.sf(heights, freedom)), rtol=0.1)
    np.testing.assert_allclose(student_height(scores, freedom), heights)


def test_scores_make_a_skewed_law_normal_and_invert():
    values = np.exp(RANDOM(0).standard_normal(20_000))
    marginal = fit_marginal(values, 1e-9)
    assert stats.kstest(marginal.forward(values), "norm").statistic < 0.02
    wide = np.array([-5, 0.01, 1, 1e6])
    np.testing.assert_allclose(marginal.inverse(marginal.forward(wide)), wide, atol=1e-9)
