"""`mrad.detect_all`."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import timedelta
from typing import Any, NamedTuple, Unpack

from mrad._base.errors import InputError, MradError, MradWarning, ParameterError
from mrad._base.validation import check_choice, check_fraction
from mrad._base.warnings import collecting, warn
from mrad._base.workers import Attempt, Handle, Workers, attempt
from mrad.detection.filters import Filters
from mrad.detection.pipeline import METHODS, detect
from mrad.fleet import multiple_testing
from mrad.fleet.executors import open_workers
from mrad.inputs.binning.tasks import Binned, Shard, binned
from mrad.inputs.options import Options, ReadOptions
from mrad.results.detection import Detection, Verdict
from mrad.results.findings import Findings
from mrad.series import Series

# The full result, which is some ten times the size of its series, is kept for all of FEW series. Of
# more, it is kept for those in the worst incidents, up to MOST_DETAILS series and DETAIL_BINS bins.
FEW, MOST_DETAILS, DETAIL_BINS = 12, 200, 2_000_000


class _Case(NamedTuple):
    """A series and its training trace. It `lacks_training` if the training input has none."""

    rank: Any
    series: Series
    training: Series | None = None
    lacks_training: bool = False


@dataclass(frozen=True)
class _Request:
    """What the caller asked for. `settings` are the arguments of `detect`."""

    train: Any
    alpha: float
    fdr: bool
    settings: dict[str, Any]
    search: bool
    networks: str | Sequence[str] | None


@dataclass
class _Judged:
    verdicts: list[tuple[Any, Verdict]] = field(default_factory=list)
    details: dict[str, Detection] = field(default_factory=dict)
    warnings: list[tuple[Any, MradWarning]] = field(default_factory=list)
    errors: list[tuple[Any, MradError]] = field(default_factory=list)


def detect_all(
    data: Any,
    alpha: float = 0.05,
    *,
    method: str = "adaptive",
    train: Any = None,
    direction: str = "both",
    min_duration: int | str | timedelta | None = None,
    min_effect: float | str | None = None,
    min_severity: str = "minor",
    min_score: float | None = None,
    fdr: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
    search: bool = True,
    network: str | Sequence[str] | None = None,
    **reading: Unpack[ReadOptions],
) -> Findings:
    """Find the incidents in every series of an input, and who caused them.

    Events that begin together in several series are one incident. In a capture or a flow log, each
    event is also traced to the addresses, ports and protocols behind it.

    Parameters
    ----------
    data : Traffic or path or frame or dict or str
        The input: `Traffic`, or anything that `read` takes.
    alpha : float, default 0.05
        The probability of any event in a clean input, over all its series together. With
        `method="paper"`, it is instead the share of clean bins that are flagged in each series.
    method : {"adaptive", "paper"}, default "adaptive"
        The detector, as in `detect`.
    train : Traffic or path or frame or dict or str, optional
        An input of normal traffic to learn from. Its series are matched to those of `data` by their
        titles.
    direction : {"both", "up", "down"}, default "both"
        Whether to report all events, only rises, or only falls.
    min_duration : int or str or timedelta, optional
        The shortest event to report, in bins. If the series have clocks, it may be like "5m".
    min_effect : float or str, optional
        The smallest change per bin to report, in each series' unit, or as a share of the expected
        level such as "30%".
    min_severity : {"minor", "major", "critical"}, default "minor"
        The lowest severity to report.
    min_score : float, optional
        The lowest score to report, from 0 to 100. At 0, every significant candidate is an event.
        The default is 50, but the paper's method and the search have no cut unless one is given.
    fdr : bool, default False
        Whether to control the false discovery rate, by Benjamini and Hochberg's method. `alpha` is
        then the expected share of reported series that are clean. It needs the adaptive method.
    jobs : int, optional
        The number of cores to use. The default is all of them.
    scheduler : str, optional
        The address of a Dask scheduler to run on, or "local" to start a cluster on this machine. It
        needs the `dask` extra.
    search : bool, default True
        Whether also to search the protocols, ports and addresses of a capture or a flow log for
        events too small to show in the totals. The search takes half of `alpha`. It does not run
        with `by`, or with the paper's method.
    network : str or sequence of str, optional
        Your own prefixes, such as "192.0.2.0/24". They give each incident a `scope`.
    **reading
        The options of `read`, such as `column`, `bin` and `by`.

    Returns
    -------
    Findings
        The incidents with the worst first, and a verdict on each series. A file or a series that
        could not be analysed is left out, and named in its `errors`.

    Raises
    ------
    InputError
        If no series at all can be analysed.

    Examples
    --------
    >>> east = 100 + 10 * mrad.fgn(5_000, hurst=0.8, seed=0)
    >>> west = 100 + 10 * mrad.fgn(5_000, hurst=0.8, seed=1)
    >>> east[2_000:2_200] += 60
    >>> findings = mrad.detect_all({"east": east, "west": west})
    >>> [(incident.series.title, incident.severity) for incident in findings.incidents]
    [('east', 'major')]
    """
    alpha, options = check_fraction("alpha", alpha), Options.of(reading)
    check_choice("method", method, METHODS)
    if fdr and method == "paper":
        raise ParameterError("fdr needs the adaptive method; the paper's alpha is for each bin")
    settings = {
        "method": method,
        "direction": direction,
        "min_duration": min_duration,
        "min_effect": min_effect,
        "min_severity": min_severity,
        "min_score": min_score,
    }
    with (
        collecting() as warned,
        open_workers(jobs, scheduler) as workers,
        binned(data, options, workers) as source,
    ):
        findings = _analysed(
            source, _Request(train, alpha, fdr, settings, search, network), options, workers
        )
    for warning in warned:
        warn(str(warning), type(warning))
    return replace(findings, warnings=list(map(str, warned)))


def _analysed(source: Binned, request: _Request, options: Options, workers: Workers) -> Findings:
    train, alpha, fdr, settings = request.train, request.alpha, request.fdr, request.settings
    count, cells, steps = _counted(source, workers)
    work = _paired(
        source, train, replace(options, step=steps or options.step, start=None, end=None), workers
    )
    paper = settings["method"] == "paper"
    searching = bool(request.search and source.axis and not options.by and not paper)
    # The search has half of alpha, as if it were as many series again.
    tests = count * (1 + searching)
    each = alpha if fdr or paper else multiple_testing.each_alpha(alpha, tests)
    submit = workers.submit_heavy if workers.is_worth_sharing(count, cells) else workers.submit
    keep = "all" if count <= FEW else "eventful" if cells <= DETAIL_BINS else "none"
    judged = workers.gather([submit(_judged, shard, each, settings, keep) for shard in work])
    verdicts = [verdict for _, verdict in _ranked(part.verdicts for part in judged)]
    errors = source.errors + [error for _, error in _ranked(part.errors for part in judged)]
    if not verdicts:
        raise errors[-1] if count > 1 and not source.errors else errors[0]
    _report([warning for _, warning in _ranked(part.warnings for part in judged)])
    if fdr:
        verdicts = multiple_testing.false_discovery(
            verdicts, alpha, len(verdicts) * (1 + searching)
        )
    elif not paper:
        verdicts = multiple_testing.family_wise(verdicts, alpha, tests)
    groups: list[Detection] = []
    if source.axis:
        verdicts, groups = _investigated(verdicts, source, request, options, searching, workers)
    findings = Findings(verdicts, alpha, {}, source.notes, [], list(map(str, errors)), fdr)
    details = {title: result for part in judged for title, result in part.details.items()}
    if count > FEW:
        worst = _worst(findings, max(FEW, min(MOST_DETAILS, DETAIL_BINS * count // cells)))
        only, details = worst - set(details), {t: d for t, d in details.items() if t in worst}
        again = [workers.submit(_judged, shard, each, settings, "all", only) for shard in work]
        for part in workers.gather(again):
            details |= part.details
    details |= {group.series.title: group for group in groups}
    kept = {
        v.title: replace(details[v.title], events=v.events, alpha=alpha)
        for v in verdicts
        if v.title in details
    }
    return replace(findings, details=kept)


def _worst(findings: Findings, most: int) -> set[str]:
    """The titles of the series that lead the worst incidents, and then of those that follow."""
    leads = [incident.series for incident in findings.incidents] or findings.series[:1]
    others = [verdict for incident in findings.incidents for verdict, _ in incident.events[1:FEW]]
    return set(list(dict.fromkeys(verdict.title for verdict in leads + others))[:most])


def _investigated(
    verdicts: list[Verdict],
    source: Binned,
    request: _Request,
    options: Options,
    searching: bool,
    workers: Workers,
) -> tuple[list[Verdict], list[Detection]]:
    """All the verdicts, with those on the groups that the search found; and those groups."""
    from mrad.traffic.explanation import parse_networks
    from mrad.traffic.pipeline import Inquiry, investigate

    assert source.axis
    limits = {name: value for name, value in request.settings.items() if name != "method"}
    filters = Filters.of(source.axis.clock.bin_seconds, **limits)
    share = request.alpha / 2 if searching else None
    inquiry = Inquiry(
        source.surveys, source.axis, options, share, filters, parse_networks(request.networks)
    )
    verdicts, groups = investigate(verdicts, inquiry, workers)
    found = multiple_testing.family_wise([group.verdict() for group in groups], request.alpha, 2)
    return verdicts + found, groups


def _ranked(lists: Any) -> list[tuple[Any, Any]]:
    return sorted((pair for pairs in lists for pair in pairs), key=lambda pair: pair[0])


def _report(warnings: list[MradWarning]) -> None:
    for warning in warnings[:FEW]:
        warn(str(warning), type(warning))
    if len(warnings) > FEW:
        warn(
            f"{len(warnings) - FEW:,} more warnings are with their series in the JSON",
            type(warnings[-1]),
        )


def _counted(source: Binned, workers: Workers) -> tuple[int, int, int | None]:
    """How many series and bins there are, and the bins' width if they all have the same."""
    count, cells, steps, notes, errors = 0, 0, set[int | None](), set[str](), list[MradError]()
    for outcome in workers.gather([workers.submit(_census, shard) for shard in source.shards]):
        sizes, shard = outcome.reported()
        count, cells = count + len(sizes), cells + sum(bins for bins, _ in sizes)
        steps |= {step for _, step in sizes}
        notes |= set(shard.notes)
        errors += shard.errors
    source.notes += sorted(notes)
    source.errors += sorted(errors, key=str)
    if not count:
        raise source.errors[0] if source.errors else InputError("the input has no series")
    return count, cells, steps.pop() if len(steps) == 1 else None


def _census(shard: Attempt[Shard]) -> Attempt[Any]:
    if shard.value is None:
        return shard
    sizes = [
        (len(series), series.clock and series.clock.step_ns) for _, series in shard.value.series
    ]
    return Attempt((sizes, replace(shard.value, series=[])), shard.warnings)


def _paired(source: Binned, train: Any, options: Options, workers: Workers) -> list[Handle]:
    """For each shard, its series, each with its training trace."""
    if train is None:
        return [workers.submit(_pairs, shard) for shard in source.shards]
    with binned(train, options, workers) as training:
        _counted(training, workers)
    for error in training.errors:
        raise error
    return [workers.submit(_pairs, shard, *training.shards) for shard in source.shards]


def _pairs(shard: Attempt[Shard], *training: Attempt[Shard]) -> list[_Case]:
    traces = {series.title: series for part in training for _, series in part.result().series}
    own = shard.result().series
    lone = next(iter(traces.values())) if len(traces) == 1 == len(own) else None
    pairs = ((rank, series, traces.get(series.title, lone)) for rank, series in own)
    return [_Case(rank, s, trace, bool(training) and trace is None) for rank, s, trace in pairs]


def _judged(
    work: list[_Case],
    alpha: float,
    settings: dict[str, Any],
    keep: str,
    only: set[str] | None = None,
) -> _Judged:
    judged = _Judged()
    for case in work:
        rank, series = case.rank, case.series
        if only is None or series.title in only:
            outcome = attempt("", _detected, case, alpha, settings)
            if isinstance(outcome.error, InputError):
                judged.errors.append((rank, outcome.error))
                continue
            result = outcome.result()
            judged.verdicts.append((rank, result.verdict()))
            judged.warnings += [(rank, warning) for warning in outcome.warnings]
            if keep == "all" or (keep == "eventful" and result.events):
                judged.details[series.title] = result
    return judged


def _detected(case: _Case, alpha: float, settings: dict[str, Any]) -> Detection:
    if case.lacks_training:
        raise InputError(f"the training input has no series {case.series.title}")
    return detect(case.series, alpha, train=case.training, **settings)
