"""A small seeded version of the accuracy benchmarks. Bounds allow for its sampling error."""

import numpy as np
import pytest
from scipy import stats

import mrad
from benchmarks import accuracy, backgrounds, peers, real, scoring
from mrad.results.event import covered

pytestmark = pytest.mark.filterwarnings("ignore::mrad.FitWarning")

# A true rate of 15% gives so few alarms in so many trials about one time in twenty.
TRIALS, MOST_ALARMS = 150, 15


def serially(trial, cases):
    return [trial(*case) for case in cases]


def test_the_bound_on_false_alarms_can_tell_three_times_alpha_from_alpha():
    assert stats.binom.cdf(MOST_ALARMS, TRIALS, 0.15) < 0.06
    assert stats.binom.cdf(MOST_ALARMS, TRIALS, 0.05) > 0.99


def test_clean_fgn():
    cases = [("fGn", 1024 << seed % 3, 0.5 + 0.15 * (seed % 4), seed) for seed in range(400)]
    assert 0.005 <= np.mean([accuracy.alarms(*case) for case in cases]) <= 0.075


@pytest.mark.parametrize("name", backgrounds.NOT_FGN)
def test_other_clean_backgrounds(name):
    assert sum(accuracy.alarms(name, 2048, 0.8, seed) for seed in range(TRIALS)) <= MOST_ALARMS


def test_the_papers_experiment():
    tdr, fdr, onset, _ = np.array([accuracy.paper_trial(0.8, seed) for seed in range(50)]).T
    assert tdr.mean() >= 0.7
    assert fdr.mean() <= 0.1
    assert np.nanmedian(onset) <= 20


def test_real_backgrounds(data):
    bellcore = mrad.detect(backgrounds.real("bellcore_100ms"))
    assert len(bellcore.events) <= 5
    assert covered(bellcore.events, len(bellcore.series)).mean() <= 0.03
    assert len(mrad.detect(backgrounds.real("uk_backbone_5min")).events) <= 15


@pytest.mark.parametrize(
    ("name", "length"),
    [("bellcore_100ms", 300), ("bellcore_100ms", 3000), ("uk_backbone_5min", 12)],
)
def test_injections(data, name, length):
    assert sum(accuracy.injected(name, length, seed) for seed in range(12)) >= 10


@pytest.mark.parametrize("name", backgrounds.FAMILIES)
def test_labelled_series_keep_their_floors(data, name):
    ours = real.labelled_totals(name, "mrad", serially)
    assert scoring.f1(ours[:4]) >= real.FLOORS[name][0]
    assert ours[4] / ours[5] <= real.FLOORS[name][1]


@pytest.mark.parametrize(("name", "published"), [("web", 0.84), ("bgp", 0.42), ("latency", 0.63)])
def test_the_baseline_scores_as_its_independent_prototype_did(data, name, published):
    totals = real.labelled_totals(name, "baseline", serially)
    assert scoring.f1(totals[:4]) == pytest.approx(published, abs=0.01)


def test_a_real_network_is_told_worst_first(data):
    small, late, first = real.network_figures(mrad.detect_all(real.INTERFACES, timezone=real.ZONE))
    assert (small <= 0.18, late <= 0.05, first >= 4) == (True, True, True)


@pytest.mark.parametrize("rising", [False, True])
def test_outages_and_floods_on_real_ports(data, rising):
    assert np.mean(real.ports_found(rising, 100, serially)) >= 0.85


def test_a_crowd_of_short_bursts_does_not_hide_a_far_longer_shift(data):
    values = backgrounds.real("bellcore_10ms").values.copy()
    values[200_000:230_000] += np.random.default_rng(1).poisson(values.mean(), 30_000)
    assert scoring.found(mrad.detect(values).events, 200_000, 230_000)


def test_a_shift_does_not_hide_in_the_spectrum_of_a_short_bursty_stretch(data):
    errors = [peers.trial("mrad", 1, "bellcore_100ms", 1000 + seed, True)[1] for seed in range(100)]
    assert np.mean(np.array(errors) <= 40) >= 0.82


@pytest.mark.parametrize(
    "name",
    ["daily cycle", "daily cycle, no clock", "Poisson, mean 0.1", "Student-t marginal, 3 df"],
)
def test_clean_series_after_a_short_training(name):
    trials = [accuracy.trained_alarms(name, 1024, 0.8, seed) for seed in range(TRIALS)]
    assert sum(trials) <= MOST_ALARMS


def test_a_profile_with_every_harmonic_does_not_lend_its_error_to_the_next_days():
    clock, alarms = backgrounds.FIVE_MINUTES, 0
    for seed in range(40):
        y = mrad.fgn(8 * 288, 0.8, seed) + 5 * np.sign(backgrounds.day(8 * 288))
        first, second = mrad.Series(y[:1152], clock), mrad.Series(y[1152:], clock.skip(1152))
        alarms += bool(mrad.detect(second, train=first).events)
    assert alarms <= 5


@pytest.mark.parametrize("port", ["if007_in", "if009_out", "if154_out"])
def test_real_weekends_are_no_events(data, port):
    result = mrad.detect(real.ports()[port])
    assert max((event.bins for event in result.events), default=0) < 12
