"""`mrad.read`."""

from collections.abc import Sequence
from typing import Any, Unpack

from mrad._base.workers import Workers
from mrad.inputs.binning.tasks import Shard, binned
from mrad.inputs.options import Options, ReadOptions
from mrad.series import Traffic


def read(source: Any, **options: Unpack[ReadOptions]) -> Traffic:
    """The binned series of a capture, a flow log, a table or Prometheus.

    `source` is a path, a folder, a glob, a list of those, "-" for standard input, a pandas or
    Polars frame, or a Prometheus server's URL with `query`. The options are the command's:
    `column`, `time`, `bin`, `by`, `counter`, `timezone`, `start` (--from), `end` (--to), `dates`
    and `decimal`.
    """
    with binned(source, Options.of(options), workers := Workers()) as result:
        shards: Sequence[Shard] = [shard.reported() for shard in workers.gather(result.shards)]
    for error in (*result.errors, *(error for shard in shards for error in shard.errors)):
        raise error
    ranked = sorted((pair for shard in shards for pair in shard.series), key=lambda pair: pair[0])
    notes = [*result.notes, *(note for shard in shards for note in shard.notes)]
    return Traffic([series for _, series in ranked], notes)
