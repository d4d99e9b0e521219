"""The group table, fed one bin at a time."""

import copy

import numpy as np
import pytest

from mrad.inputs.records import joined
from mrad.traffic.conversations import BYTES, FLOWS, UNANSWERED, Conversations
from mrad.traffic.sample import Sampler
from mrad.traffic.search.group_table import GROUPS, GroupTable
from mrad.traffic.search.groups import HIERARCHY
from tests.traffic.search.streams import CLIENT, STEP, VICTIM, flows, spoofed, usual


def rows_of(at, *parts):
    sampler = Sampler(at * STEP, STEP, 1)
    sampler.add(joined(parts))
    return Conversations.of(sampler)


def fed(table, bins, *extras):
    """The findings of these bins of the usual traffic, and of what each of `extras` adds."""
    findings = []
    for at in bins:
        random = np.random.default_rng(at)
        rows = rows_of(at, usual(at, random), *(extra(at, random) for extra in extras))
        findings += table.add(rows, 1.0, (at + 1) * STEP)
    return findings


def flood(at, random):
    return spoofed(at, random, 200)


def of_victim(findings, measure=UNANSWERED):
    return [f for f in findings if f.group.labels == {"dst": VICTIM} and f.measure == measure]


@pytest.fixture
def table():
    """After 48 ordinary bins, in which nothing was found."""
    table = GroupTable(HIERARCHY, STEP)
    table.budget = 10_000
    assert fed(table, range(48)) == []
    return table


def test_a_flood_is_found_in_its_first_bin_with_its_sum(table):
    (found,) = of_victim(fed(table, [48], flood))
    assert (found.start, found.end, found.observed) == (48 * STEP, 49 * STEP, 200)
    assert found.p_value < 0.05


def test_nothing_is_found_or_known_before_the_first_population():
    table = GroupTable(HIERARCHY, STEP)
    assert fed(table, range(20)) + fed(table, [20], flood) == []
    assert table.source_tails() is None


def test_a_source_may_add_a_little_but_not_a_lot(table):
    tails = table.source_tails()
    assert tails.allow(FLOWS, 2, STEP, vast=False)
    assert not tails.allow(FLOWS, 2000, STEP, vast=False)
    assert not tails.allow(BYTES, 1e15, STEP, vast=True)


def test_a_forgotten_flood_leaves_no_trace_in_later_windows(table):
    fed(table, [48], flood)
    table.forget(rows_of(48, flood(48, np.random.default_rng(0))), 48 * STEP)
    (found,) = of_victim(fed(table, [49], flood))
    assert (found.start, found.observed) == (49 * STEP, 200)


def test_forgetting_what_began_before_the_finest_ring_spares_the_usual_traffic(table):
    fed(table, range(48, 120))
    table.forget(rows_of(119, usual(119, np.random.default_rng(0))), 48 * STEP)
    assert fed(table, range(120, 130)) == []
    assert table.scales[0].values[:, 0, FLOWS].mean() == pytest.approx(80, rel=0.05)


def test_a_sweep_of_more_addresses_than_fit_does_not_displace_the_usual_groups(table):
    def sweep(at, random):
        return flows(at, random, 3000, CLIENT, "64.0.0.0", targets=1 << 30)

    known = table.prints.copy()
    fed(table, range(48, 60), sweep)
    assert np.count_nonzero(table.prints) == GROUPS - 1
    assert (table.prints == known)[known != 0].all()


def test_an_empty_bin_and_a_restart_change_nothing_that_is_found(table):
    list(table.add(rows_of(48), 1.0, 49 * STEP))
    restored = GroupTable(HIERARCHY, STEP)
    restored.restore(copy.deepcopy(table.stored()))
    restored.budget = table.budget
    expected = fed(table, range(49, 58), flood)
    assert of_victim(expected)
    assert fed(restored, range(49, 58), flood) == expected
