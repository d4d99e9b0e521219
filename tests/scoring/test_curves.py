"""The fitted score and the record, on inputs where the answer is known."""

import numpy as np
import pytest

import mrad
from benchmarks import fitting
from mrad.results.severity import CUT, MOST_SCORE
from mrad.scoring import curves
from mrad.scoring.features import Heights
from mrad.scoring.plain import record


@pytest.mark.parametrize("kind", ["offline", "live"])
def test_each_feature_has_a_curve_that_only_rises(kind):
    fitted = curves.fitted(kind)
    assert set(fitted) == set(Heights(*np.ones(len(Heights._fields))).features(1))
    for curve in fitted.values():
        assert (np.diff(curve["at"]) > 0).all()
        assert (np.diff(curve["points"]) >= 0).all()


def test_the_fit_finds_the_feature_that_matters():
    random = np.random.default_rng(0)
    features = {"noise": random.standard_normal(2000), "signal": random.standard_normal(2000)}
    truth = features["signal"] > 0.67
    fitted = fitting.regression([[(features, truth, np.ones(2000), truth.sum())]])
    assert np.ptp(fitted["signal"]["points"]) > 10 * np.ptp(fitted["noise"]["points"])
    assert np.mean((curves.scores(fitted, features) >= CUT) == truth) > 0.85


def test_the_record_is_the_top_of_the_crowd_and_ignores_what_lies_far_beyond():
    crowd = np.linspace(1, 2, 101)
    assert record(crowd, 1) == crowd[-4]
    assert record(np.append(crowd, [10] * 6 + [1e6] * 3), 1) == crowd[-4]
    assert record(np.append(crowd, [10] * 200), 1) == 10
    assert record(np.array([50.0]), 1) == 1


@pytest.fixture(scope="module")
def spiky():
    """A flood, and spikes that are taller and taller."""
    y = 1000 + 10 * mrad.fgn(20_000, 0.8, 0)
    y[1000:19_000:1500] += np.geomspace(40, 400, 12)
    y[19_500:19_600] += 5000
    return y


def test_a_lower_cut_only_adds_events_and_no_cut_drops_a_plain_one(spiky):
    everything = mrad.detect(spiky, min_score=0).events
    counts = []
    for cut in (0, CUT, 90, MOST_SCORE):
        told = mrad.detect(spiky, min_score=cut).events
        assert told == [event for event in everything if event.score >= cut]
        counts.append(len(told))
    assert counts[0] > counts[2] > counts[3] == 1


def test_a_monitor_holds_alerts_to_their_score(spiky):
    def scores(cut):
        monitor = mrad.Monitor.fit(1000 + 10 * mrad.fgn(8000, 0.8, 1), 10**6, min_score=cut)
        return [alert.score for alert in monitor.update(spiky) if alert.status == "firing"]

    assert CUT <= min(scores(None)) < 90 <= min(scores(90))
    assert scores(MOST_SCORE) == [MOST_SCORE]


@pytest.mark.parametrize("cut", [-1, 101, "high"])
def test_a_bad_cut_names_its_cause(cut):
    with pytest.raises(mrad.ParameterError, match="min_score"):
        mrad.detect(np.arange(100), min_score=cut)


def test_a_tall_sharp_spike_outranks_a_faint_shift():
    y = 1000 + 100 * mrad.fgn(20_000, 0.7, 0)
    y[5000] += 1500
    y[12_000:13_000] += 150
    spike, shift = mrad.detect(y).events
    assert (spike.severity, shift.severity) == ("major", "minor")
    assert spike.score > shift.score


@pytest.mark.parametrize("fdr", [False, True])
def test_a_fleets_correction_dismisses_no_plain_incident(fdr):
    fleet = {f"link {seed}": np.exp(mrad.fgn(500, 0.8, seed) / 2) for seed in range(30)}
    fleet["link 0"][200:205] = 0
    (event,) = mrad.detect_all(fleet, 1e-6, fdr=fdr, jobs=1).series[0].events
    assert (event.kind, event.start_bin, event.p_value <= 1e-6) == ("outage", 200, True)
