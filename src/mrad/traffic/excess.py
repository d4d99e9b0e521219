"""How much each address, port and protocol carried during an event, and around it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from mrad._base.arrays import Flags, Floats, Ints
from mrad.inputs.binning.fingerprints import Numbering, Seen, flow_prints
from mrad.inputs.records import BARE_PACKETS, FIELDS, IS_FRAGMENT, IS_SYN, Records
from mrad.inputs.splits import Split, group_labels, group_values

SPLITS = {
    "src": Split("src"),
    "src/24": Split.parse("src/24"),
    "dst": Split("dst"),
    "dst/24": Split.parse("dst/24"),
    "sport": Split("sport"),
    "dport": Split("dport"),
    "proto": Split("proto"),
}
# Beyond this many values of one field the lighter half is dropped, as in Misra and Gries's
# summary. Anything with a share worth naming stays, and so does each field's total.
MOST_VALUES = 4096
COMPACT_ROWS = 1 << 17
SCHEMA = {
    "field": pl.UInt8,
    "high": pl.Int64,
    "low": pl.Int64,
    "during": pl.Float64,
    "usual": pl.Float64,
    "syn": pl.Float64,
}
WEIGHTS = ("during", "usual", "syn")


@dataclass(frozen=True)
class Question:
    """About one event in `measure`, of the group with these `labels`.

    Between consecutive `edges` (in nanoseconds), `during` and `usual` are one over the number of
    bins in the event, or in its baseline, or else 0. So weighted sums are means per bin.
    """

    measure: str
    labels: Mapping[str, str]
    edges: Ints
    during: Floats
    usual: Floats


@dataclass
class Excess:
    """`totals` are over all traffic: during, usual, and the same two for SYNs and for fragments."""

    totals: Floats = field(default_factory=lambda: np.zeros((3, 2)))
    frames: list[pl.DataFrame] = field(default_factory=list)

    def add(self, keys: Ints, during: Floats, usual: Floats, bare: Flags) -> None:
        """`bare` marks the records whose SYN, if they have one, is all that counts of them."""
        syn, fragment = keys[:, FIELDS] & IS_SYN > 0, keys[:, FIELDS] & IS_FRAGMENT > 0
        self.totals += [
            (during[rows].sum(), usual[rows].sum()) for rows in (slice(None), syn & bare, fragment)
        ]
        for number, split in enumerate(SPLITS.values()):
            numbering = Numbering(2)
            groups = numbering(split.values(keys))
            sums = [
                np.bincount(groups, weights) for weights in (during, usual, (during - usual) * syn)
            ]
            self.frames.append(
                pl.DataFrame(
                    [np.full(len(sums[0]), number), *numbering.rows.T, *sums], SCHEMA, orient="col"
                )
            )
        if sum(map(len, self.frames)) > COMPACT_ROWS or len(self.frames) > 256:
            self.compact()

    def join(self, other: "Excess") -> None:
        self.totals += other.totals
        self.frames += other.frames
        self.compact()

    def compact(self) -> pl.DataFrame:
        rows = pl.concat([pl.DataFrame(schema=SCHEMA), *self.frames]).to_dict()
        # NumPy adds in one order on any number of threads, so the result is always the same.
        numbering = Numbering(3)
        groups = numbering(
            np.column_stack([rows[name] for name in ("field", "high", "low")]).astype(np.int64)
        )
        sums = [np.bincount(groups, rows[name].to_numpy(), len(numbering.rows)) for name in WEIGHTS]
        frame = pl.DataFrame([*numbering.rows.T, *sums], SCHEMA, orient="col")
        weight = pl.col("during") + pl.col("usual")
        self.frames = [
            frame.filter(weight.rank("ordinal", descending=True).over("field") <= MOST_VALUES)
        ]
        return self.frames[0]


class Scales:
    """Weighs batches of records for each question."""

    def __init__(
        self, questions: Sequence[Question], splits: Sequence[Split], origin: int, step: int
    ) -> None:
        self.answers = [Excess() for _ in questions]
        self._questions, self._splits, self._origin, self._step = questions, splits, origin, step
        self._seen, self._numbering = Seen(), Numbering(2 * len(splits))
        self._numbers: dict[tuple[str, ...], int] = {}

    def add(self, batch: Records) -> None:
        first, last = batch.times.min(), (batch.ends if batch.are_flows else batch.times).max()
        asked = [
            i for i, q in enumerate(self._questions) if q.edges[0] <= last and first < q.edges[-1]
        ]
        if not asked:
            return
        groups = self._groups(batch)
        amounts = {
            name: self._amounts(batch, name) for name in {self._questions[i].measure for i in asked}
        }
        for index in asked:
            question = self._questions[index]
            rows = (groups == self._numbers.get(tuple(question.labels.values()), -1)) & (
                amounts[question.measure] > 0
            )
            own, amount = batch.where(rows), amounts[question.measure][rows]
            during, usual = (
                amount * _weights(own, question, w) for w in (question.during, question.usual)
            )
            if (counts := during + usual > 0).any():
                bare = np.ones(len(own), bool)
                if own.are_flows and question.measure != "syn":
                    bare = own.packets <= BARE_PACKETS
                self.answers[index].add(*(a[counts] for a in (own.keys, during, usual, bare)))

    def _groups(self, batch: Records) -> Ints:
        groups = self._numbering(
            group_values(self._splits, batch.keys) if self._splits else batch.keys[:, :0].copy()
        )
        for row in self._numbering.rows[len(self._numbers) :].tolist():
            self._numbers[tuple(group_labels(self._splits, row).values())] = len(self._numbers)
        return groups

    def _amounts(self, batch: Records, measure: str) -> Floats | Flags:
        if measure == "bytes":
            return batch.bytes
        if measure == "syn":
            return batch.keys[:, FIELDS] & IS_SYN > 0
        if batch.are_flows:
            return batch.packets if measure == "packets" else np.ones(len(batch))
        if measure == "flows":
            return self._seen.add(
                flow_prints(batch.keys, (batch.times - self._origin) // self._step)
            )
        return np.ones(len(batch))


def _weights(batch: Records, question: Question, heights: Floats) -> Floats:
    """`heights` at each record's start, or their mean over a flow's time."""
    edges = question.edges
    at_start = np.pad(heights, 1)[np.searchsorted(edges, batch.times, "right")]
    if not batch.are_flows or question.measure in ("flows", "syn"):
        return at_start
    areas = np.append(0, np.cumsum(heights * np.diff(edges)))
    before, after = (
        np.interp(times - edges[0], edges - edges[0], areas) for times in (batch.times, batch.ends)
    )
    lengths = batch.ends - batch.times
    return np.where(lengths > 0, (after - before) / np.maximum(lengths, 1), at_start)
