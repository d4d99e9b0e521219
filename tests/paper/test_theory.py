import itertools

import mpmath
import numpy as np
import pytest
from scipy import stats

import mrad
from mrad import theory
from mrad.paper.aggregation import make_aggregation
from tests import naive


@pytest.mark.parametrize(("hurst", "base"), [(0.2, 2), (0.5, 3), (0.9, 2), (0.9, 3)])
def test_proposition_2_scales_are_stationary_with_this_correlation(hurst, base):
    lengths = base ** np.arange(6)
    boxes = (np.arange(lengths[-1]) < lengths[:, None]) / lengths[:, None] ** hurst
    direct = boxes @ naive.fgn_covariance(lengths[-1], hurst) @ boxes.T
    for j, k in itertools.product(range(6), repeat=2):
        assert theory.scale_correlation(abs(j - k), hurst, base) == pytest.approx(direct[j, k])


@pytest.mark.parametrize("hurst", [0.3, 0.8, 0.99])
@pytest.mark.parametrize("lag", [1, 20, 45, 60, 500])
def test_correlation_does_not_cancel_at_large_lags(hurst, lag):
    with mpmath.workdps(400):
        size, h = mpmath.mpf(2) ** lag, mpmath.mpf(hurst)
        exact = float((1 + size ** (2 * h) - (size - 1) ** (2 * h)) / (2 * size**h))
    assert theory.scale_correlation(lag, hurst) == pytest.approx(exact, rel=1e-11, abs=0)
    if lag < 50:
        covariance = make_aggregation("swa", lag + 1, 2).covariance(hurst)[0]
        assert covariance[0, lag] / 2 ** (lag * hurst) == pytest.approx(exact, rel=1e-11, abs=0)


@pytest.mark.parametrize("hurst", [0.6, 0.9])
def test_proposition_2_remainder(hurst):
    errors = [
        abs(theory.scale_correlation(k, hurst) - theory.scale_correlation(k, hurst, 2, "expansion"))
        / 2 ** (k * (hurst - 2))
        for k in (4, 8, 12)
    ]
    assert errors[0] > 10 * errors[1] > 100 * errors[2] > 0


@pytest.mark.parametrize("hurst", [0.6, 0.75, 0.9])
def test_proposition_3_remainder(hurst):
    errors = [
        abs(
            theory.two_scale_threshold(0.05, 2**k, hurst)
            - theory.two_scale_threshold(0.05, 2**k, hurst, "expansion")
        )
        / 2 ** (2 * k * (hurst - 1))
        for k in (6, 18, 30)
    ]
    assert errors[0] > errors[1] > errors[2]
    assert errors[2] < 0.002


def test_two_scale_threshold_against_scipy():
    bound, rho = theory.two_scale_threshold(0.05, 64, 0.8), theory.scale_correlation(6, 0.8)
    normal = stats.multivariate_normal(cov=[[1, rho], [rho, 1]], seed=0)
    assert normal.cdf([bound] * 2, lower_limit=[-bound] * 2) == pytest.approx(0.95, abs=2e-5)


@pytest.mark.parametrize("hurst", [0.6, 0.75, 0.9])
def test_theorem_1(hurst):
    cases = itertools.product([0.5, 1, 3], [0.01, 1e-4], [2**8, 2**14], [1, 50, 2**14])
    for shift, alpha, window, duration in cases:
        both, fine, coarse = (
            theory.power(shift, duration, hurst, alpha, scales)
            for scales in ([1, window], [1], [window])
        )
        assert both >= (fine + coarse) / 2


def test_lemma_1_omits_a_term_that_dominates_under_long_memory():
    """The printed term in K / L is right, but one in rho^2, of order L^(2H - 2), is larger."""
    alpha, shift, hurst, window = 0.05, 1.0, 0.7, 2**20
    limit = stats.norm.ppf((1 + np.sqrt(1 - alpha)) / 2)
    density = stats.norm.pdf
    leading = 1 - np.sqrt(1 - alpha) * np.diff(stats.norm.cdf([-limit, limit], shift))[0]
    printed = -2 * hurst * shift * limit * density(limit) / window
    printed *= density(limit - shift) - density(limit + shift)
    one, two = (theory.power(shift, bins, hurst, alpha, [1, window]) for bins in (1, 2))
    assert two - one == pytest.approx(printed, rel=0.05)
    assert abs(one - leading - printed) > 10 * abs(printed)


@pytest.mark.parametrize("scales", [1, 2, 6])
def test_power_against_simulation(scales):
    noise = np.random.default_rng(0).multivariate_normal(
        np.zeros(32), naive.fgn_covariance(32, 0.8), 20_000
    )
    noise[:, -10:] += 1.2
    grid = mrad.outlier_map(noise.ravel(), 0.8, scales, mean=0, std=1)
    assert theory.power(1.2, 10, 0.8, scales=scales) == pytest.approx(
        grid.flags[31::32].mean(), abs=0.012
    )


def test_smallest_shift_inverts_power():
    shift = theory.smallest_shift(300, 0.8, scales=10)
    assert theory.power(shift, 300, 0.8, scales=10) == pytest.approx(0.8, abs=0.002)
    one_bin = theory.smallest_shift(1, 0.8, scales=1)
    assert one_bin == pytest.approx(1.95996 + 0.84162, abs=1e-3)
    with pytest.raises(mrad.ParameterError, match="exceed alpha"):
        theory.smallest_shift(300, 0.8, chance=0.01)
