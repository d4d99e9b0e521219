"""The same rows read as a file, fed as a stream, and polled."""

from itertools import pairwise

import numpy as np

import mrad
from mrad.inputs.options import Options
from mrad.live.sources.feed import Context
from mrad.live.sources.memory import Memory
from mrad.live.sources.streams import StreamFeed

START = 1_700_000_040


def lines(times, values, name="octets"):
    return [f"time,{name}\n", *(f"{t},{v}\n" for t, v in zip(times, values, strict=True))]


def from_file(folder, rows, **options):
    (folder / "rows.csv").write_text("".join(rows))
    return mrad.read(folder / "rows.csv", **options)[-1].complete()


def in_blocks(lines, size, fault=None):
    """As bytes. To save time, lines come singly only at the start and near the line `fault`."""
    cuts = range(0, len(lines), size)
    if size == 1 and fault:
        cuts = [at for at in cuts if at < 20 or abs(at - fault) < 150]
    return ("".join(lines[start:stop]).encode() for start, stop in pairwise([*cuts, len(lines)]))


def stream(rows, block, context=None, **options):
    """The stretches of bins that a feed gives."""
    feed = StreamFeed(context or Context(Memory(10)), Options.of(options), None, skip=False)
    blocks = in_blocks(rows, block)
    return [*(series for item in blocks for series in feed.take(item)), *feed.finish()]


def on_axis(stretches, series):
    """The values of `stretches` in the bins of `series`, whose edges they must share."""
    values = np.full(len(series), np.nan)
    for stretch in stretches:
        assert stretch.clock.step_ns == series.clock.step_ns
        at, rest = divmod(stretch.clock.start_ns - series.clock.start_ns, series.clock.step_ns)
        assert rest == 0
        values[at : at + len(stretch)] = stretch.values
    return values
