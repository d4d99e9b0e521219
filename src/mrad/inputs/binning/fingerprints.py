"""Fingerprints of keys, and sets of them.

A fingerprint has 64 bits, so two of a billion different keys collide about once in forty runs.
"""

import numpy as np

from mrad._base.arrays import Flags, Ints
from mrad._base.kernels import inlined, kernel
from mrad.inputs.records import (
    DPORT_SHIFT,
    DST,
    FIELDS,
    FIVE_TUPLE,
    IPV4,
    IS_IP,
    KEY_WORDS,
    PORT_MASK,
    PROTO_MASK,
    SPORT_SHIFT,
    SRC,
)

# Two tables of this many slots take 128 MB, and remember at least the last four million entries.
MOST_SLOTS = 1 << 23
FIRST_SLOTS = 1 << 16


@inlined
def _mixed(state: int, word: int) -> int:
    state = (state ^ word) * -0x61C8864680B583EB
    state = (state ^ (state >> 32 & 0xFFFFFFFF)) * -0x40A7B892E31B1A47
    return state ^ (state >> 29 & 0x7FFFFFFFF)


@kernel
def flow_prints(keys: Ints, bins: Ints) -> Ints:
    """Of each 5-tuple in its bin; 0 for a packet that is not IP."""
    prints = np.zeros(len(keys), np.int64)
    for row in range(len(keys)):
        if keys[row, FIELDS] & IS_IP:
            state = _mixed(_mixed(1, bins[row]), keys[row, FIELDS] & FIVE_TUPLE)
            state = _mixed(_mixed(state, keys[row, SRC + 1]), keys[row, DST + 1])
            if keys[row, SRC] | keys[row, DST]:  # IPv4 leaves these words empty.
                state = _mixed(_mixed(state, keys[row, SRC]), keys[row, DST])
            prints[row] = state or 1
    return prints


@kernel
def keyed_prints(keys: Ints, cells: Ints) -> Ints:
    """Of each whole key in its cell."""
    prints = np.empty(len(keys), np.int64)
    for row in range(len(keys)):
        state = _mixed(1, cells[row])
        for word in range(KEY_WORDS):
            state = _mixed(state, keys[row, word])
        prints[row] = state or 1
    return prints


@kernel
def conversation_prints(keys: Ints, cells: Ints) -> tuple[Ints, Flags]:
    """Of each 5-tuple in its cell, alike in both directions; and which direction it has."""
    prints, sides = np.empty(len(keys), np.int64), np.empty(len(keys), np.bool_)
    for row in range(len(keys)):
        fields = keys[row, FIELDS]
        one = _mixed(
            _mixed(_mixed(1, fields >> SPORT_SHIFT & PORT_MASK), keys[row, SRC]), keys[row, SRC + 1]
        )
        other = _mixed(
            _mixed(_mixed(1, fields >> DPORT_SHIFT & PORT_MASK), keys[row, DST]), keys[row, DST + 1]
        )
        state = _mixed(_mixed(1, cells[row]), fields & PROTO_MASK)
        prints[row] = _mixed(_mixed(state, min(one, other)), max(one, other)) or 1
        sides[row] = one > other
    return prints, sides


@kernel
def prefix_prints(keys: Ints, at: int, ipv4: Ints, ipv6: Ints) -> Ints:
    """Of the address at word `at` under its version's mask; 0 if there is none."""
    prints = np.zeros(len(keys), np.int64)
    for row in range(len(keys)):
        high, low = keys[row, at], keys[row, at + 1]
        if keys[row, FIELDS] & IS_IP and high & low != -1:
            mask = ipv4 if high == 0 and low >> 32 == IPV4 >> 32 else ipv6
            prints[row] = _mixed(_mixed(1, high & mask[0]), low & mask[1]) or 1
    return prints


@kernel
def row_prints(rows: Ints) -> Ints:
    prints = np.empty(len(rows), np.int64)
    for row in range(len(rows)):
        state = 1
        for word in range(rows.shape[1]):
            state = _mixed(state, rows[row, word])
        prints[row] = state or 1
    return prints


@inlined
def _slot(table: Ints, fingerprint: int) -> int:
    """Where it is, or the empty slot where it belongs. A table is never full."""
    slot = fingerprint & len(table) - 1
    while table[slot] and table[slot] != fingerprint:
        slot = slot + 1 & len(table) - 1
    return slot


@kernel
def _insert(table: Ints, older: Ints, prints: Ints) -> Flags:
    fresh = np.zeros(len(prints), np.bool_)
    for row in range(len(prints)):
        if prints[row]:
            slot = _slot(table, prints[row])
            if not table[slot] and not older[_slot(older, prints[row])]:
                table[slot], fresh[row] = prints[row], True
    return fresh


class Seen:
    """A set of bounded size: when it is full, its older half is forgotten."""

    def __init__(self, expected: int = 0) -> None:
        slots = min(max(2 << expected.bit_length(), FIRST_SLOTS), MOST_SLOTS)
        self._table, self._older = np.zeros(slots, np.int64), np.zeros(1, np.int64)
        self._count = 0
        self.evictions = 0

    def add(self, prints: Ints) -> Flags:
        """Which of `prints` are new. Zero never is."""
        while 2 * (self._count + len(prints)) > len(self._table):
            if len(self._table) >= MOST_SLOTS and self._count:
                self._older = self._table
                self._table, self._count = np.zeros(len(self._older), np.int64), 0
                self.evictions += 1
            else:
                entries, self._table = self._table, np.zeros(2 * len(self._table), np.int64)
                _insert(self._table, np.zeros(1, np.int64), entries)
        fresh = _insert(self._table, self._older, prints)
        self._count += int(np.count_nonzero(fresh))
        return fresh


@kernel
def _number(table: Ints, numbers: Ints, prints: Ints, count: int) -> tuple[Ints, Ints]:
    found, firsts, known = np.empty(len(prints), np.int64), np.empty(len(prints), np.int64), count
    for row in range(len(prints)):
        slot = _slot(table, prints[row])
        if not table[slot]:
            table[slot], numbers[slot], firsts[count - known] = prints[row], count, row
            count += 1
        found[row] = numbers[slot]
    return found, firsts[: count - known]


def numbered(prints: Ints) -> tuple[Ints, Ints]:
    """Each fingerprint's number in order of first appearance, and the row where each first is."""
    table, numbers = np.zeros((2, 2 << len(prints).bit_length()), np.int64)
    return _number(table, numbers, prints, 0)


class Numbering:
    """Numbers rows in order of first appearance. `rows` holds them in that order."""

    def __init__(self, words: int) -> None:
        self.rows = np.zeros((0, words), np.int64)
        self._table = self._numbers = np.zeros(0, np.int64)

    def __call__(self, rows: Ints) -> Ints:
        if (needed := 2 * (len(self.rows) + len(rows)) + 1) > len(self._table):
            self._table, self._numbers = np.zeros((2, 1 << needed.bit_length()), np.int64)
            _number(self._table, self._numbers, row_prints(self.rows), 0)
        numbers, firsts = _number(self._table, self._numbers, row_prints(rows), len(self.rows))
        if len(firsts):
            self.rows = np.concatenate([self.rows, rows[firsts]])
        return numbers
