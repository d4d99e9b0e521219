import tracemalloc

import numpy as np
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import mrad
from mrad.paper.aggregation import KERNELS, make_aggregation
from tests import naive

KNOWN = {"mean": 0, "std": 1}


@given(
    bins=st.integers(1, 300),
    hurst=st.sampled_from([0.1, 0.5, 0.9]),
    base=st.sampled_from([1.3, 2, 3]),
    aggregation=st.sampled_from(["swa", "nowa"]),
    missing=st.sampled_from([0, 0.05, 0.7]),
)
def test_boxes_equal_their_plain_twin(bins, hurst, base, aggregation, missing):
    random = np.random.default_rng(bins)
    y = random.normal(size=bins)
    y[bins // 3 : bins // 2] = 1
    y[1:][random.random(bins - 1) < missing] = np.nan
    grid = mrad.outlier_map(
        5 + 2 * y, hurst, None, aggregation, mean=5, std=2, base=base, threshold="single"
    )
    z = naive.box_scores(y, hurst, grid.windows, aggregation == "swa")
    np.testing.assert_allclose(grid.z, z, atol=1e-10)
    np.testing.assert_allclose(grid.statistic, np.fmax.reduce(np.abs(z)), atol=1e-10)
    np.testing.assert_allclose(grid.p_values, 2 * stats.norm.sf(np.abs(z)), atol=1e-10)
    assert not grid.flags[np.isnan(y)].any()


def test_no_seam_between_tiles_chunks_or_threads():
    y = mrad.fgn(700_001, 0.8, 0)
    plain = naive.sliding_statistic(y, 0.8, 15)
    np.testing.assert_allclose(mrad.outlier_map(y, 0.8, 15, **KNOWN).statistic, plain, atol=1e-9)

    blocks = mrad.outlier_map(y, 0.8, 9, "nowa", base=3, **KNOWN)
    for length, row in zip(blocks.windows, blocks.z, strict=True):
        starts = np.arange(0, len(y), length)
        sizes = np.diff(starts, append=len(y))
        expected = np.repeat(np.add.reduceat(y, starts) / sizes**0.8, sizes)
        np.testing.assert_allclose(row, expected, atol=1e-9)
    np.testing.assert_allclose(blocks.statistic, np.abs(blocks.z).max(0), atol=1e-9)

    y[350_000] = np.nan
    changed = ~np.isclose(mrad.outlier_map(y, 0.8, 15, **KNOWN).statistic, plain)
    assert 350_000 == np.flatnonzero(changed)[0] <= np.flatnonzero(changed)[-1] < 350_000 + 2**14


@pytest.mark.parametrize("name", KERNELS)
def test_kernels_equal_their_plain_twin(name):
    y = mrad.fgn(200, 0.8, 0)
    grid = mrad.outlier_map(y, 0.8, 5, name, base=3, **KNOWN)
    z = naive.kernel_scores(y, 0.8, grid.windows, KERNELS[name])
    np.testing.assert_allclose(grid.z, z, atol=1e-10)


@pytest.mark.parametrize(("general", "box"), [(np.ones_like, "swa"), ("haar", "nowa")])
def test_extensions_reduce_to_the_papers_aggregations(general, box):
    y = mrad.fgn(1024, 0.8, 0)
    one, other = (mrad.outlier_map(y, 0.8, 10, name, **KNOWN) for name in (general, box))
    np.testing.assert_allclose(one.z, other.z, atol=1e-10)
    assert one.threshold == pytest.approx(other.threshold, abs=1e-4)


def test_wavelet_weights_are_those_of_the_discrete_transform():
    y = mrad.fgn(512, 0.8, 0)
    weights = make_aggregation("db3", 4, 2).layout[3][0]
    coefficients = pywt.wavedec(y, "db3", mode="zero", level=3)[0]
    np.testing.assert_allclose(np.convolve(y, weights[::-1])[7::8], coefficients, atol=1e-10)


@pytest.mark.parametrize("aggregation", ["swa", "nowa", "epanechnikov", "db2", "sym4"])
@pytest.mark.parametrize("hurst", [0.3, 0.8])
def test_null_rate_is_alpha_and_scores_are_standard(aggregation, hurst):
    maps = [
        mrad.outlier_map(mrad.fgn(2**17, hurst, seed), hurst, 6, aggregation, **KNOWN)
        for seed in range(8)
    ]
    assert np.mean([grid.flags for grid in maps]) == pytest.approx(0.05, abs=0.002)
    variances = np.mean([np.nanmean(grid.z**2, axis=1) for grid in maps], axis=0)
    np.testing.assert_allclose(variances, 1, atol=0.04)


@pytest.mark.parametrize("hurst", [0.6, 0.9])
@pytest.mark.parametrize("trained", [False, True])
@pytest.mark.filterwarnings("ignore::mrad.StationarityWarning")
def test_null_rate_is_near_alpha_with_everything_estimated(hurst, trained):
    random, rates = np.random.default_rng(0), []
    for _ in range(120):
        y, train = (100 + 7 * mrad.fgn(2**13, hurst, random) for _ in range(2))
        rates.append(mrad.outlier_map(y, train=train if trained else None).flags.mean())
    # A series' own sd grows with its wanderings, which makes the test a little conservative.
    assert 0.035 < np.mean(rates) < (0.07 if trained else 0.055)


@pytest.mark.parametrize("aggregation", ["swa", "nowa", "triangular", "db2"])
@pytest.mark.parametrize("hurst", [0.2, 0.8])
def test_missing_bins_are_neither_zeros_nor_anomalies(aggregation, hurst):
    y = 1000 + mrad.fgn(2**17, hurst, 1)
    y[np.random.default_rng(0).random(len(y)) < 0.05] = y[5000:9000] = np.nan
    grid = mrad.outlier_map(y, hurst, 7, aggregation, mean=1000, std=1)
    assert 0.015 < grid.flags[~np.isnan(y)].mean() < 0.056
    assert np.isnan(grid.z[:, np.isnan(y)]).all()


def test_precision_at_the_end_of_a_long_series_of_large_counts():
    period = np.random.default_rng(0).integers(-1000, 1000, 10**5) + 10.0**12
    y = np.tile(period, 1000)
    for mean in (1e12 + 0.3, 0):
        last = mrad.outlier_map(y, 0.8, 15, mean=mean, std=500).statistic[-1000:].copy()
        exact = naive.sliding_statistic((period.astype(np.longdouble) - mean) / 500, 0.8, 15)
        np.testing.assert_allclose(last, exact[-1000:], rtol=1e-9)


def test_the_statistic_never_holds_all_scales():
    y = mrad.fgn(10**6, 0.8, 0)
    grids = [mrad.outlier_map(y, 0.8, 15, **KNOWN) for _ in range(2)]
    assert grids[0].flags.any()
    tracemalloc.start()
    assert grids[1].flags.any()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2 * y.nbytes


def test_parameters_come_from_the_training_trace():
    grid = mrad.outlier_map(np.full(500, 80.0), train=50 + 3 * mrad.fgn(2**15, 0.7, 0))
    assert (grid.hurst, grid.mean, grid.std) == pytest.approx((0.7, 50, 3), rel=0.03)
    assert grid.flags.all()


def test_sparse_counts_get_a_map():
    y = np.random.default_rng(0).poisson(0.002, 5000)
    assert mrad.outlier_map(y).hurst == pytest.approx(0.5, abs=0.05)


@pytest.mark.parametrize(
    ("y", "arguments", "cause"),
    [
        ([], {}, "empty"),
        ([1, np.inf] * 50, {}, "infinite at bin 1"),
        ([np.nan] * 99, {}, "missing"),
        ([3] * 99, {}, "constant"),
        ([1, 2, 3], {}, "at least 32"),
        (range(99), {"scales": 15}, "16,384"),
        (range(99), {"scales": 40, "aggregation": "db4"}, "too short"),
        ([[1, 2], [3, 4]], {}, "one dimension"),
        (["a", "b"], {}, "real numbers"),
        (range(99), {"hurst": 0.8, "std": 0}, "std"),
        (range(99), {"hurst": 0.8, "mean": np.nan}, "mean"),
    ],
)
def test_bad_input_names_its_cause(y, arguments, cause):
    with pytest.raises(mrad.MradError, match=cause):
        mrad.outlier_map(y, **arguments)
