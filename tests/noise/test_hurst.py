import warnings

import numpy as np
import pytest

import mrad

METHODS = ["whittle", "wavelet", "robust"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("hurst", [0.2, 0.5, 0.8, 0.95])
def test_bias_on_fgn(method, hurst):
    values = [mrad.estimate_hurst(mrad.fgn(2**15, hurst, s), method).value for s in range(15)]
    assert np.mean(values) == pytest.approx(hurst, abs=0.005)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("missing", [0, 0.1])
@pytest.mark.filterwarnings("ignore::mrad.StationarityWarning")
def test_interval_covers_the_truth(method, missing):
    random, covered = np.random.default_rng(1), []
    for _ in range(400):
        y = np.where(random.random(2048) < missing, np.nan, mrad.fgn(2048, 0.8, random))
        low, high = mrad.estimate_hurst(y, method).interval
        covered.append(low <= 0.8 <= high)
    assert 0.9 <= np.mean(covered) <= 0.985


@pytest.mark.parametrize("hurst", [0.5, 0.7, 0.9])
@pytest.mark.parametrize("seed", range(5))
def test_robust_form_tolerates_a_shift_and_spikes(hurst, seed):
    y = mrad.fgn(2**15, hurst, seed)
    y[9001 : 9001 + 3277] += 3
    assert mrad.estimate_hurst(y, "robust").value == pytest.approx(hurst, abs=0.03)
    y[::997] += 50
    assert mrad.estimate_hurst(y, "robust").value == pytest.approx(hurst, abs=0.03)


@pytest.mark.parametrize(("name", "value"), [("nile_minima", 0.839), ("ethernet_bytes", 0.690)])
def test_whittle_agrees_with_the_whittlehurst_package(data, name, value):
    y = np.loadtxt(data / "backgrounds" / f"{name}.csv", skiprows=1)
    assert mrad.estimate_hurst(y).value == pytest.approx(value, abs=0.002)


@pytest.mark.parametrize("method", METHODS)
def test_warns_of_a_walk_a_trend_and_a_cycle_but_not_of_fgn(method):
    noise, time = mrad.fgn(2**14, 0.7, 0), np.arange(2**14)
    for y in (np.cumsum(noise), noise + time / 200, noise + 5 * np.sin(time * 2 * np.pi / 288)):
        with pytest.warns(mrad.StationarityWarning):
            assert not mrad.estimate_hurst(y, method).stationary
    with warnings.catch_warnings(action="error"):
        assert mrad.estimate_hurst(noise, method).stationary


@pytest.mark.parametrize("method", METHODS)
def test_units_do_not_matter(method):
    y = mrad.fgn(4096, 0.7, 0)
    expected = pytest.approx(mrad.estimate_hurst(y, method).value, abs=1e-4)
    assert mrad.estimate_hurst(1e12 + 1e6 * y, method).value == expected
    assert mrad.estimate_hurst(1e-200 * y, method).value == expected
