"""Each stage of learning what is normal, on series where the answer is known."""

import numpy as np
import pytest
from scipy import signal

import mrad
from benchmarks.backgrounds import FIVE_MINUTES, day
from mrad.background.cycles.seasonality import cycle_level
from mrad.background.model import find_cycles
from mrad.background.spectrum import fit_spectrum
from mrad.background.transform import fit_transform
from mrad.background.trend import stuck_bins, trend

BINS = 2**14
NOISE = mrad.fgn(BINS, 0.8, 0)
WHITE = np.random.default_rng(1).standard_normal(BINS)


@pytest.mark.parametrize(
    ("y", "power"),
    [
        (100 + NOISE, 1),
        (NOISE + 60 * (np.arange(BINS) % 999 == 0), 1),
        (np.exp(NOISE), 0),
        (np.random.default_rng(0).poisson(300 + 200 * day(BINS)).astype(float), 0.5),
    ],
    ids=["Gaussian", "spikes", "lognormal", "Poisson"],
)
def test_the_transform_steadies_the_spread_and_inverts(y, power):
    transform = fit_transform(y, y)
    assert transform.power == power
    wide = np.append(y, [-1e3, 1e6])
    np.testing.assert_allclose(transform.inverse(transform.forward(wide)), wide, 1e-9, 1e-9)


@pytest.mark.parametrize("hurst", [0.3, 0.6, 0.9])
def test_fgn_gets_fgns_spectrum(hurst):
    y = mrad.fgn(BINS, hurst, 2)
    spectrum, whittle = fit_spectrum(y), mrad.estimate_hurst(y)
    assert not spectrum.bent
    assert spectrum.hurst == pytest.approx(whittle.value, abs=0.005)
    assert spectrum.hurst_error == pytest.approx(whittle.stderr, rel=0.1)


def test_a_bent_spectrum_is_followed():
    spectrum = fit_spectrum(signal.lfilter([1], [1, -0.9], WHITE))
    frequencies = np.geomspace(0.003, 0.45, 12)
    exact = np.abs(signal.freqz([1], [1, -0.9], frequencies, fs=1)[1]) ** 2
    np.testing.assert_allclose(spectrum.at(frequencies), exact, rtol=0.25)


@pytest.mark.parametrize(
    ("level", "clock", "periods"),
    [
        (0 * WHITE, FIVE_MINUTES, []),
        (3 * day(BINS), FIVE_MINUTES, [288]),
        (3 * day(BINS), None, [288]),
        (np.sin(2 * np.pi * np.arange(BINS) / 37.3), None, [37.3]),
        (6.0 * (np.arange(BINS) % 300 < 2), None, [300]),
    ],
    ids=["none", "daily", "no clock", "fractional", "pulses"],
)
def test_cycles_are_found_with_their_profile(level, clock, periods):
    cycles = find_cycles(level + NOISE, clock, 1e-9)
    assert [cycle.period for cycle in cycles] == pytest.approx(periods, abs=0.02)
    assert np.std(cycle_level(cycles, clock, BINS) - level) < 0.15


def test_stuck_stretches_and_steady_climbs():
    y = NOISE.copy()
    y[100:200] = 0
    np.testing.assert_array_equal(np.flatnonzero(stuck_bins(y)), np.arange(100, 200))
    assert trend(NOISE) == 0
    assert np.diff(trend(np.cumsum(5 + WHITE))) == pytest.approx(5, rel=0.01)
