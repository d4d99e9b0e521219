"""The monitor's kernels against their plain twins, which see whole arrays and have no rings."""

from types import SimpleNamespace

import numpy as np
import pytest

import mrad
from mrad.monitor import kernels
from mrad.monitor.model import fit_model
from mrad.monitor.state import STATE, one
from tests import naive

# The rings have wrapped round by the time of the onset.
RING, ONSET = 1024, 1500
KINDS = "noisy", "missing", "constant"


@pytest.fixture(scope="module")
def model():
    training = np.exp(mrad.fgn(2000, 0.8, 0))
    return fit_model(training, training, None, 0, 10**5)[0]


def rings_of(clean, errors, raw):
    rings, kept = np.zeros((4, RING)), np.arange(len(raw) + 1 - RING, len(raw) + 1)
    rings[kernels.CLEAN, kept[:-1] % RING] = clean[kept[:-1]]
    for row, values in ((kernels.SUMS, clean), (kernels.ERRORS, errors), (kernels.RAW, raw)):
        rings[row, kept % RING] = np.append(0, np.cumsum(values))[kept]
    return rings


def background(kind, bins, random):
    values = random.standard_normal(bins)
    if kind == "missing":
        values[random.random(bins) < 0.2] = np.nan
        values[ONSET + 20 : ONSET + 45] = np.nan
    if kind == "constant":
        values[ONSET - 300 :] = 0
    return values


def assert_clean_is(clean, rings):
    kept = np.arange(len(clean) + 1 - RING, len(clean))
    np.testing.assert_allclose(rings[kernels.CLEAN, kept % RING], clean[kept], atol=1e-9)
    sums = rings[kernels.SUMS, (kept + 1) % RING] - rings[kernels.SUMS, kept % RING]
    np.testing.assert_allclose(sums, clean[kept], atol=1e-9)


def test_prediction_equals_plain_filtering(model):
    y, seasonal = np.exp(mrad.fgn(3000, 0.8, 1) / 2), model.seasonal(None, 0, 3000)
    rings, state = np.zeros((4, RING)), one(STATE)
    errors = kernels.replay(y, seasonal, model.windows, model.constants, rings, state)
    x = model.transform.forward(y) - model.mean
    guess = sum(
        window["coefficient"] * np.convolve(x, np.append(0, np.ones(window["length"])))[:3000]
        for window in model.windows
    )
    np.testing.assert_allclose(errors[0], (x - guess) / model.constants[0].sigma, atol=1e-9)


@pytest.mark.parametrize("kind", KINDS)
def test_opening_equals_its_twin(model, kind):
    windows = model.windows
    for seed in range(60):
        random = np.random.default_rng(seed)
        sign, found = int(random.choice([-1, 1])), int(random.integers(14))
        now, since_fresh = ONSET + random.integers(1, 90), random.choice([5, 60, 1000])
        raw = background(kind, now, random)
        raw[ONSET:] += sign * random.choice([0, 0.5, 3])
        # A missing bin enters the rings as its prediction, with no error.
        errors, raw = np.nan_to_num(raw), np.nan_to_num(raw, nan=0.1)
        clean, state = raw.clip(-2, 2), one(STATE, now=now, fresh=now - since_fresh)[0]
        kernels.open_incident(sign, found, windows, rings_of(clean, errors, raw), state)
        longest = min(3 * windows["length"][found] if found else 1, since_fresh, RING // 4)
        plain = naive.incident_opening(errors, clean, raw, sign, longest, windows)
        assert (state.onset, state.baseline, state.excess) == pytest.approx(plain, abs=1e-9)
        assert (state.sign, state.delay) == (sign, now - plain[0])


@pytest.mark.parametrize("kind", KINDS)
def test_following_equals_its_twin(model, kind):
    outcomes = set()
    for seed in range(60):
        random = np.random.default_rng(seed)
        incident = SimpleNamespace(
            sign=random.choice([-1, 1]),
            onset=ONSET,
            delay=random.integers(1, 15),
            baseline=random.normal(0, 0.2),
            end=ONSET - random.choice([4, 20, kernels.FLAP, 500]),
            accept_after=random.choice([20, 150]),
        )
        values, variance = background(kind, ONSET + 200, random), random.choice([1, 4])
        values[ONSET : ONSET + random.integers(15, 120)] += incident.sign * random.uniform(1, 12)
        raw = np.nan_to_num(values[: ONSET + incident.delay])
        excess = (raw[ONSET:] - incident.baseline).sum()
        state = one(STATE, now=len(raw), excess=excess, variance=variance, **vars(incident))[0]
        rings, scale = rings_of(raw, 0 * raw, raw), max(variance**0.5 / kernels.SCALE_MARGIN, 1)
        for x in values[len(raw) :]:
            outcome = kernels.follow_incident(x, model.windows, rings, state)
            raw, plain = naive.incident_following(raw, x, incident, model.windows, scale)
            assert state.excess == pytest.approx((raw[ONSET:] - incident.baseline).sum())
            if plain:
                break
            assert outcome == kernels.QUIET
        outcomes.add(outcome)
        if plain == "accepted":
            assert (outcome, state.end) == (kernels.ACCEPTED, len(raw))
        else:
            end, clean = naive.incident_closing(raw, raw, incident, *plain)
            assert (outcome, state.end) == (kernels.RESOLVED, end)
            assert_clean_is(clean, rings)
    assert outcomes == {kernels.ACCEPTED, kernels.RESOLVED}


@pytest.mark.parametrize("kind", KINDS)
def test_closing_equals_its_twin(kind):
    for seed in range(60):
        random = np.random.default_rng(seed)
        sign, size, sd = random.choice([-1, 1]), random.uniform(1, 12), random.uniform(0.2, 1)
        # Some incidents are longer than the rings, and some end in one of the other sign.
        end, length = ONSET + random.choice([1, 50, 2 * RING]), int(random.integers(1, 30))
        raw = background(kind, end + length, random)
        raw[ONSET:end] += sign * size
        raw[end:] -= sign * random.choice([0, 5])
        raw = np.nan_to_num(raw, nan=sign * size)
        incident = SimpleNamespace(sign=sign, onset=ONSET, baseline=random.normal(0, 0.2))
        state, rings = one(STATE, now=len(raw), **vars(incident))[0], rings_of(raw, 0 * raw, raw)
        kernels.close_incident(length, size, sd, rings, state)
        end, clean = naive.incident_closing(raw, raw, incident, length, size, sd)
        assert (state.end, state.fresh, state.sign) == (end, len(raw), 0)
        assert_clean_is(clean, rings)
