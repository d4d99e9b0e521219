"""The whitened scan and its relatives, against dense matrices."""

import numpy as np
import pytest
from scipy import fft

import mrad
from benchmarks import critical_values
from mrad.background.imputation import predicted
from mrad.background.precision import Whitener
from mrad.detection.scan.calibration import REFIT, SCAN_SHARE, calibrate
from mrad.detection.scan.pursuit import pursue, removed
from mrad.detection.scan.search import best_windows
from tests import naive

N = 96


def score(sums, whitener, start, end):
    return whitener.scores(sums, np.array([start]), np.array([end]))[0]


@pytest.fixture(params=[(0.5, 0), (0.8, 0), (0.9, 0.02), (1.3, 0)], ids=str)
def whitener(request):
    hurst, mean_weight = request.param
    return Whitener(np.append(mean_weight, critical_values.model(N, hurst).weights[1:]))


def test_scores_equal_the_matrix_form(whitener):
    y, matrix = mrad.fgn(N, 0.8, 0), naive.precision_matrix(whitener.weights)
    sums = whitener.sums(y)
    for start, end in [(0, 1), (0, 40), (7, 8), (30, 61), (50, N), (1, N - 1)]:
        box = naive.window(N, start, end)
        assert score(sums, whitener, start, end) == pytest.approx(naive.shape_score(y, matrix, box))


@pytest.mark.parametrize("hurst", [0.5, 0.9, 1.3])
def test_an_awkward_length_has_nearly_the_exact_scores(hurst):
    whitener, random = critical_values.model(10_007, hurst), np.random.default_rng(0)
    y = critical_values.draw(whitener, random)
    exact = np.append(0, fft.idct(fft.dct(y) * whitener.weights).cumsum())
    starts, ends = np.sort(random.choice(10_008, (2, 2000), replace=False), axis=0)
    errors = whitener.scores(whitener.sums(y) - exact, starts, ends)
    assert 0 < np.abs(errors).max() < 0.15


@pytest.mark.parametrize("seed", range(3))
def test_the_pyramid_finds_the_strongest_of_all_windows(whitener, seed):
    y = critical_values.draw(whitener, np.random.default_rng(seed))
    sums = whitener.sums(y)
    best = best_windows(sums, whitener, np.full(N.bit_length(), 1.5))[0]
    exact = naive.strongest_window(y, naive.precision_matrix(whitener.weights))
    assert abs(score(sums, whitener, *best)) == pytest.approx(exact, rel=0.02)


def test_gaps_take_their_conditional_mean(whitener):
    y = critical_values.draw(whitener, np.random.default_rng(0))
    y[:3] = y[20:45] = y[60:90:4] = np.nan
    matrix = naive.precision_matrix(whitener.weights)
    error = predicted(y, whitener) - naive.conditional_mean(y, matrix)
    assert error @ matrix @ error < 1


def test_pursuit_explains_each_window_once():
    whitener = critical_values.model(4096, 0.9)
    y = critical_values.draw(whitener, np.random.default_rng(0))
    y[1000:1500] += 500
    y[3000] -= 8
    candidates = pursue(y, whitener.sums(y), whitener, np.full(13, 6.0))
    assert [candidate[:2] for candidate in candidates] == [(1000, 1500), (3000, 3001)]
    assert np.abs(removed(y, candidates)).max() < 5


@pytest.mark.parametrize("hurst", [0.55, 0.93])
def test_the_table_holds_between_its_cells_on_fresh_noise(hurst):
    calibration = calibrate(512, critical_values.model(512, hurst).smoothness)
    exceedances = [
        SCAN_SHARE * calibration.exceedances(z) for z in critical_values.maxima(9, hurst, 1500, 1)
    ]
    assert 0.07 < np.mean(-np.expm1(-np.array(exceedances) / np.exp(REFIT)) < 0.1) < 0.13


def test_critical_scores_invert_p_values():
    calibration = calibrate(10**7, 0.8)
    assert calibration.exceedances(calibration.critical(1e-6)) == pytest.approx(1e-6, 1e-3)
