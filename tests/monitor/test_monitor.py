import json
import zipfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mrad
from benchmarks import monitor as benchmark
from benchmarks import nab
from benchmarks.backgrounds import FIVE_MINUTES, day
from mrad.monitor import storage

TRAINING, BINS = 2**14, 6000


def stream(seed=0, hurst=0.8, *boxes):
    values = 100 + mrad.fgn(TRAINING + BINS, hurst, seed)
    for start, end, size in boxes:
        values[TRAINING + start : TRAINING + end] += size
    return values[:TRAINING], values[TRAINING:]


def incidents(alerts):
    assert [a.status for a in alerts] == ["firing", "resolved"] * (len(alerts) // 2)
    return list(zip(alerts[::2], alerts[1::2], strict=True))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    "boxes",
    [
        [(1000, 1500, 4)],
        [(1000, 1001, 12)],
        [(1000, 3000, -1e6)],
        [(1000, 1400, 6), (1460, 1800, 6)],
        [(1000, 1400, 1000), (1450, 1700, 5)],
        [(1000, 1300, 8), (1300, 1600, -8)],
    ],
    ids=["shift", "spike", "huge", "twice", "small after huge", "up then down"],
)
def test_an_incident_fires_once_and_resolves_promptly(boxes, seed):
    training, values = stream(seed, 0.8, *boxes)
    found = incidents(mrad.Monitor.fit(training, 10**7).update(values))
    assert len(found) == len(boxes)
    for (fired, resolved), (start, end, size) in zip(found, boxes, strict=True):
        assert start <= fired.raised_bin <= start + 30
        assert fired.start_bin == resolved.start_bin == pytest.approx(start, abs=8)
        assert resolved.end_bin == pytest.approx(end, abs=15)
        assert end <= resolved.raised_bin <= end + 60
        assert resolved.observed - resolved.expected == pytest.approx(size, rel=0.3)


@pytest.fixture(scope="module")
def eventful():
    values = 100 + 20 * day(3000) + mrad.fgn(3000, 0.8, 0)
    values[1200:1260] += 9
    values[1500:1540] = np.nan
    values[2000:] += 12

    def new():
        return mrad.Monitor(
            500, clock=FIVE_MINUTES, accept_after=300, refit_every=1000, warm_up=900
        )

    return new, values, new().update(values)


@settings(max_examples=6)
@given(cuts=st.lists(st.integers(0, 3000), max_size=8))
def test_any_blocks_and_restarts_give_the_same_alerts(eventful, tmp_path_factory, cuts):
    new, values, expected = eventful
    monitor, alerts, path = new(), [], tmp_path_factory.getbasetemp() / "state"
    for block in np.split(values, sorted([*cuts, 1230])):
        alerts += monitor.update(block)
        monitor.save(path)
        monitor = mrad.Monitor.load(path)
    assert alerts == expected


def test_single_values_and_a_lasting_change(eventful):
    new, values, expected = eventful
    monitor = new()
    assert monitor.warming_up == 900
    assert [alert for value in values.tolist() for alert in monitor.update(value)] == expected
    (accepted,) = (alert for alert in expected if alert.accepted)
    assert accepted.start_bin == pytest.approx(2000, abs=15)
    assert accepted.end == FIVE_MINUTES.time(accepted.start_bin + 300)
    assert monitor.firing is None


def test_incidents_are_left_out_of_what_is_learned():
    boxes = [(at, at + 300, 6) for at in range(500, 5500, 1000)]
    training, values = stream(0, 0.8, *boxes)
    monitor = mrad.Monitor.fit(training, 10**7, refit_every=700)
    assert [a.raised_bin - a.start_bin < 10 for a, _ in incidents(monitor.update(values))] == [
        True
    ] * 5
    assert monitor.parameters["hurst"] == pytest.approx(0.8, abs=0.02)


def test_a_cycle_and_gaps_raise_nothing_and_a_constant_no_flood():
    training, values = (
        part + 30 * cycle
        for part, cycle in zip(stream(1), np.split(day(TRAINING + BINS), [TRAINING]), strict=True)
    )
    values[1000:1700] = values[::7] = np.nan
    assert not mrad.Monitor.fit(mrad.Series(training, FIVE_MINUTES), "3650d").update(values)
    alerts = mrad.Monitor.fit(np.zeros(1000)).update([*[0] * 50, 1, *[0] * 50, 900, *[0] * 50])
    assert [(a.status, a.start_bin) for a in alerts] == [("firing", 101), ("resolved", 101)]


@pytest.mark.parametrize("hurst", [0.3, 0.8])
def test_the_papers_method_equals_the_batch(hurst):
    training, values = stream(2, hurst, (2000, 2300, 2))
    values[::50] = np.nan
    monitor, flags = mrad.Monitor.fit(training, 100, method="paper"), []
    for value in values:
        monitor.update(value)
        flags.append(monitor.firing is not None and not np.isnan(value))
    batch = mrad.outlier_map(np.append(values, np.full(TRAINING, np.nan)), **monitor.parameters)
    np.testing.assert_array_equal(flags, batch.flags[:BINS])
    assert any(flags)


def test_a_damaged_or_newer_state_is_refused_and_kept(tmp_path):
    monitor, path = mrad.Monitor.fit(stream()[0][:2000]), tmp_path / "state"
    monitor.save(path)
    sound = path.read_bytes()
    with zipfile.ZipFile(path, "w") as newer:
        newer.writestr("state.json", json.dumps({"version": 99}))
    flipped = sound[:9000] + bytes([sound[9000] ^ 1]) + sound[9001:]
    for content, cause in (
        (path.read_bytes(), "upgrade"),
        (sound[:-99], "damaged"),
        (flipped, "damaged"),
    ):
        path.write_bytes(content)
        for act in (mrad.Monitor.load, monitor.save):
            with pytest.raises(mrad.StateError, match=cause):
                act(path)
        assert path.read_bytes() == content


@pytest.mark.parametrize(
    ("method", "name", "spoil"),
    [
        ("paper", "lengths", lambda lengths: 4 * lengths),
        ("paper", "rings", lambda rings: rings[:, :8]),
        ("paper", "state", lambda state: state[:-1]),
        ("adaptive", "state", lambda state: state[:-1]),
        ("adaptive", "plan", lambda plan: plan[:99]),
    ],
)
def test_a_state_that_the_kernels_would_overrun_is_refused(method, name, spoil, tmp_path):
    mrad.Monitor.fit(stream()[0][:500], method=method).save(path := tmp_path / "state")
    content = storage.read_state(path, "monitor")
    content["detector"][name] = spoil(content["detector"][name])
    storage.write_state(path, "monitor", content)
    with pytest.raises(mrad.StateError, match="do not fit together"):
        mrad.Monitor.load(path)


def test_a_change_need_never_be_accepted():
    training, values = stream(0, 0.8, (1000, BINS, 8))
    alerts = mrad.Monitor.fit(training, 10**7, accept_after=10**30).update(values)
    assert [alert.status for alert in alerts] == ["firing"]


def test_bad_use_names_its_cause():
    with pytest.raises(mrad.ParameterError, match="no times"):
        mrad.Monitor("7d")
    with pytest.raises(mrad.InputError, match="bin 1 is inf"):
        mrad.Monitor().update([1, np.inf])


@pytest.mark.parametrize(("name", "most"), [("fGn", 1.5), ("plus Student-t noise, 3 df", 2)])
def test_the_budget_holds(name, most):
    assert 0.3 <= benchmark.false_alarms(name, 0.8, 2000, 0) <= most


def test_the_budget_holds_on_a_daily_cycle_with_refits():
    assert 0.1 <= benchmark.weekly_alarms("daily cycle, counts", 0.8, 20, 0) <= 2


def test_nab_scoring_on_its_own_extremes():
    windows = [(1000, 1099), (3000, 3099)]
    assert nab.standard_score([([1000, 1050, 3000], windows, 4000)]) == pytest.approx(100)
    assert nab.standard_score([([10], windows, 4000)]) == 0
    assert nab.standard_score([([1000, 2000, 3000], windows, 4000)]) == pytest.approx(100 - 11 / 4)


def test_a_state_of_version_1_opens_whole():
    """It was saved 20 bins into a simulated shift of 9, on a daily cycle, at bin 520."""
    monitor = mrad.Monitor.load(Path(__file__).with_name("version-1.state"))
    assert (monitor.bins, monitor.firing.start_bin, monitor.clock.bin_seconds) == (520, 500, 3600)
    (alert,) = monitor.update(100 + 20 * np.sin(np.arange(520, 560) * np.pi / 12))
    assert (alert.status, alert.start_bin, alert.end_bin) == ("resolved", 500, 520)


def test_an_on_and_off_attack_does_not_flap():
    training, values = stream(0, 0.8, *((at, at + 5, 15) for at in range(1000, 1400, 20)))
    found = incidents(mrad.Monitor.fit(training, 10**7).update(values))
    assert len(found) == 2
    assert 1385 <= found[-1][1].raised_bin <= 1385 + 100


@pytest.mark.parametrize("size", [30, -30])
def test_a_faint_incident_does_not_hide_a_large_one(size):
    training, values = stream(0, 0.6, (1000, 3000, 1.5), (2000, 2050, size))
    alerts = mrad.Monitor.fit(training, 10**7).update(values)
    assert [alert.status for alert in alerts[:3]] == ["firing", "resolved", "firing"]
    assert alerts[0].raised_bin < 1500
    assert alerts[1].raised_bin == alerts[2].raised_bin == alerts[2].start_bin == 2000
    monitor = mrad.Monitor.fit(training, 10**7)
    assert [alert for value in values for alert in monitor.update(value)] == alerts


def test_timed_values_that_do_not_follow_on_get_a_warning():
    training, values = stream()
    monitor = mrad.Monitor.fit(mrad.Series(training, FIVE_MINUTES))
    with pytest.warns(mrad.InputWarning, match="taken as the next bins"):
        monitor.update(mrad.Series(values, FIVE_MINUTES.skip(TRAINING + 10)))


def test_a_state_of_version_1_needs_no_warm_up_even_with_an_empty_history(tmp_path):
    content = storage.read_state(Path(__file__).with_name("version-1.state"), "monitor")
    content["history"]["values"][:], content["firing"] = np.nan, None
    monitor = mrad.Monitor._restored(content, tmp_path)
    usual = 100 + 20 * np.sin(np.arange(520, 560) * np.pi / 12)
    assert (monitor.warming_up, monitor.update(usual[:-1])) == (0, [])
    assert monitor.update(usual[-1] + 15)


def test_a_second_flood_soon_after_the_first_ends_within_a_block():
    training, values = stream(0, 0.8, (1000, 1020, 30), (1080, 1100, 30))
    _, (_, resolved) = incidents(mrad.Monitor.fit(training, 10**7).update(values))
    assert resolved.raised_bin <= 1100 + 32
