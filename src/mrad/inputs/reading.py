"""`mrad.read`."""

from collections.abc import Sequence
from typing import Any, Unpack

from mrad._base.workers import Workers
from mrad.inputs.binning.tasks import Shard, binned
from mrad.inputs.options import Options, ReadOptions
from mrad.series import Traffic


def read(source: Any, **options: Unpack[ReadOptions]) -> Traffic:
    """Read a capture, a flow log, a table or Prometheus as binned series.

    The format is recognised from the content. A file may be compressed with gzip, zstd, bzip2 or
    xz. Captures and flow logs give the series "packets", "bytes", "flows" and, where TCP flags are
    known, "syn". A table gives a series for each column of numbers, except ids, labels, ports and
    row numbers.

    Parameters
    ----------
    source : path or list of paths or frame or dict or str
        A file, a folder, a glob pattern or a list of those; "-" for standard input; a pandas or
        Polars frame; a dict of series by name; or the URL of a Prometheus server, with `query`.
    **options
        Any of the keywords below. They are the command's options, except that `--from` and `--to`
        are called `start` and `end`.

    Other Parameters
    ----------------
    column : str or sequence of str
        The columns to read. For a capture or a flow log, choose among "packets", "bytes", "flows"
        and "syn".
    time : str
        The column of times. Naming it also makes a flow log be read as a plain table.
    bin : str or float or timedelta
        The width of a bin, such as "5m" or a number of seconds. A table's rows are summed into
        wider bins, or averaged if they are rates. For a table without times, this is the width that
        its rows already have, and for Prometheus it is the step. By default a table keeps its own
        step, and a capture or a flow log gets a round width that suits its length and traffic.
    by : str or sequence of str
        The fields whose values each get a series of their own: a table's column, or "proto",
        "port", "sport", "dport", "src", "dst" or a prefix such as "dst/24". "port" is the service's
        port, so a reply counts with its request. "dst/24" puts IPv6 addresses in /48s, and
        "dst/24/56" sets both lengths.
    counter : bool
        Whether the values are running totals, which must be differenced. By default, counters are
        recognised by their values.
    timezone : str
        The zone of local times, and the clock that daily cycles follow, such as "Europe/London" or
        "+02:00".
    start : str or float or datetime
        The first time to read: a date and time, a number of seconds, or a time ago such as "-6h".
        For Prometheus the default range is the last 7 days.
    end : str or float or datetime
        The time at which to stop, in the same forms. That time itself is left out.
    dates : {"day-first", "month-first"}
        How to read a date such as 01/02/2026, where the column itself does not settle it.
    decimal : {"point", "comma"}
        The decimal mark, for numbers such as 1.234 where the column itself does not settle it.
    field : str or sequence of str
        What a column of a table of flows holds, as "ROLE=COLUMN". The roles are start, end,
        duration, src, dst, sport, dport, proto, packets, bytes, reply_packets, reply_bytes, flags
        and sampling. For a log with no header, give the names of all its columns in order.
    query : str
        The PromQL query for a Prometheus server. Each label set becomes a series. Credentials come
        from the environment: `MRAD_PROMETHEUS_TOKEN`, or `MRAD_PROMETHEUS_USER` and
        `MRAD_PROMETHEUS_PASSWORD`.
    header : str or sequence of str
        Further HTTP headers for Prometheus, such as "X-Scope-OrgID: tenant".
    ca_file : str
        The path of a private certificate authority's certificate, for Prometheus.

    Returns
    -------
    Traffic
        The series, with notes on what was read.

    Raises
    ------
    InputError
        If the input, or any file of it, cannot be read correctly.

    Warns
    -----
    InputWarning
        If something in the input was dropped, repaired or assumed.

    Examples
    --------
    >>> from pathlib import Path
    >>> rows = [f"2026-03-02T10:0{minute}:00Z,{n}" for minute, n in enumerate([5, 3, 8, 2, 6, 1])]
    >>> with Path("link.csv").open("w") as file:
    ...     print("time,packets", *rows, sep="\\n", file=file)
    >>> series = mrad.read("link.csv", bin="2m")["packets"]
    >>> series.time(0), series.values.tolist()
    ('2026-03-02T10:00:00Z', [8.0, 10.0, 7.0])
    """
    with binned(source, Options.of(options), workers := Workers()) as result:
        shards: Sequence[Shard] = [shard.reported() for shard in workers.gather(result.shards)]
    for error in (*result.errors, *(error for shard in shards for error in shard.errors)):
        raise error
    ranked = sorted((pair for shard in shards for pair in shard.series), key=lambda pair: pair[0])
    notes = [*result.notes, *(note for shard in shards for note in shard.notes)]
    return Traffic([series for _, series in ranked], notes)
