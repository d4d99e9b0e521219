"""From inputs to series, as tasks that any `Workers` can run.

Each file is opened by one task. The series are then dealt into shards, and each shard is merged
by one task, so no process needs to hold them all.
"""

import tempfile
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mrad._base.errors import InputError, MradError
from mrad._base.http import is_url, shown
from mrad._base.units import NANOSECONDS, counted, format_duration
from mrad._base.workers import Attempt, Handle, Workers, attempt
from mrad.inputs.binning import sheets
from mrad.inputs.binning.axis import Axis, make_axis
from mrad.inputs.binning.sheets import Outline
from mrad.inputs.binning.tally import Counts, merged, tally
from mrad.inputs.logs import Survey
from mrad.inputs.options import Options
from mrad.inputs.paths import find_sources
from mrad.inputs.recognition import as_frame, as_traffic, open_input, without_side_logs
from mrad.inputs.samples import Frame, Sheet
from mrad.series import Series, Traffic


@dataclass(frozen=True)
class Shard:
    """Some of the series, each with a key that orders it among all."""

    series: list[tuple[Any, Series]]
    notes: list[str] = field(default_factory=list)
    errors: list[MradError] = field(default_factory=list)


@dataclass
class Binned:
    """Handles to attempts at `shards`. For captures and flow logs, also what attribution needs."""

    shards: list[Handle] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    errors: list[MradError] = field(default_factory=list)
    surveys: list[Survey] = field(default_factory=list)
    axis: Axis | None = None


@contextmanager
def binned(data: Any, options: Options, workers: Workers) -> Iterator[Binned]:
    """`data` is one or more paths, a Prometheus URL, a frame, or `Traffic`."""
    if isinstance(data := as_traffic(data, options), Traffic):
        ranked = list(enumerate(data))
        shards = (
            Attempt(Shard(ranked[index :: workers.shards])) for index in range(workers.shards)
        )
        yield Binned([workers.place(shard) for shard in shards], list(data.notes))
        return
    with tempfile.TemporaryDirectory(prefix="mrad-") as scratch:
        inputs: dict[str, Any]
        notes: list[str] = []
        if (frame := as_frame(data)) is not None:
            inputs = {"the frame": frame}
        elif is_url(data):
            inputs = {f"Prometheus at {shown(data)}": data}
        else:
            names = data if isinstance(data, list | tuple) else [data]
            if not all(isinstance(name, str) or hasattr(name, "__fspath__") for name in names):
                raise InputError(
                    f"expected paths, a URL, a frame or Traffic, and not {type(data).__name__}"
                )
            sources, notes = without_side_logs(find_sources(names, Path(scratch)), options)
            inputs = {source.name: source for source in sources}
        result = _read(inputs, options, workers)
        result.notes += notes
        yield result


def _read(inputs: dict[str, Any], options: Options, workers: Workers) -> Binned:
    result = Binned()
    opened = {
        name: workers.submit(attempt, name, open_input, source, options)
        for name, source in inputs.items()
    }
    glimpses = workers.gather(
        [workers.submit(_glimpse, name, handle) for name, handle in opened.items()]
    )
    sound = {
        name: g.value
        for name, g in zip(opened, glimpses, strict=True)
        if g.succeeded(result.errors)
    }
    if not sound:
        raise result.errors[0]
    kind = Counter(map(_kind, sound.values())).most_common(1)[0][0]
    for name in [name for name, glimpse in sound.items() if _kind(glimpse) != kind]:
        result.errors.append(
            InputError(f"{name} is a {_kind(sound.pop(name))}, and cannot be read with a {kind}")
        )
    if kind == "table":
        _from_sheets(result, list(sound.values()), opened, options, workers)
    else:
        _from_logs(result, list(sound.values()), options, workers)
    return result


def _glimpse(name: str, opened: Attempt[Survey | Sheet]) -> Attempt[Any]:
    if not isinstance(opened.value, Sheet):
        return opened
    outlined = attempt(name, sheets.outline, opened.value, name)
    return Attempt(outlined.value, opened.warnings, outlined.error)


def _kind(glimpse: Survey | Outline) -> str:
    if isinstance(glimpse, Outline):
        return "table"
    return (
        "capture"
        if glimpse.log.layout is None
        else "flow log"
        if glimpse.zone
        else "flow log in local time"
    )


def _from_sheets(
    result: Binned,
    outlines: list[Outline],
    opened: dict[str, Handle],
    options: Options,
    workers: Workers,
) -> None:
    if not (outlines := [outline for outline in outlines if outline.titles]):
        raise InputError("nothing lies between --from and --to; `mrad bin` shows the times")
    if sheets.are_apart(outlines, options):
        short = len({Path(o.name).name for o in outlines}) == len(outlines)
        plans = [
            ({"file": Path(o.name).name if short else o.name}, sheets.make_frame([o], options))
            for o in outlines
        ]
    else:
        plans = [({}, sheets.make_frame(outlines, options))] * len(outlines)
    what = " and ".join(dict.fromkeys(outline.format for outline in outlines))
    count = len({(bool(plans[0][0]) and o.name, title) for o in outlines for title in o.titles})
    frame, chosen = plans[0][1], outlines[0].events and not options.step
    result.notes.append(_summary(what, frame, counted(count, "series", "series"), options, chosen))
    result.notes += dict.fromkeys(note for outline in outlines for note in outline.notes)
    for index in range(workers.shards):
        parts = [
            workers.submit(_sheet_part, opened[outline.name], index, workers.shards, *plan)
            for outline, plan in zip(outlines, plans, strict=True)
        ]
        result.shards.append(workers.submit(attempt, "", _assembled, options, *parts))


def _sheet_part(
    opened: Attempt[Sheet], index: int, parts: int, labels: dict[str, str], frame: Frame
) -> Any:
    return sheets.part(opened.result(), index, parts, labels, frame)


def _assembled(options: Options, *parts: Any) -> Shard:
    return Shard(*sheets.assembled(parts, options))


def _from_logs(result: Binned, surveys: list[Survey], options: Options, workers: Workers) -> None:
    result.surveys, result.axis = surveys, (axis := make_axis(surveys, options))
    layout, count = surveys[0].log.layout, sum(survey.count for survey in surveys)
    what = counted(count, f"{layout.format.name} record" if layout else "packet")
    frame, names = Frame(axis.clock, axis.bins), ", ".join(axis.measures)
    result.notes.append(_summary(what, frame, names, options, not options.step))
    result.notes += _log_notes(surveys, axis, options)
    tallies = [workers.submit(attempt, s.log.source.name, tally, s, axis, options) for s in surveys]
    for index in range(workers.shards):
        parts = [workers.submit(_counts_part, handle, index, workers.shards) for handle in tallies]
        result.shards.append(workers.submit(attempt, "", _merged, axis, *parts))
    for outcome in workers.gather([workers.submit(Attempt.bare, handle) for handle in tallies]):
        # Its bins would pass for an outage, so a file that fails now fails the whole run.
        outcome.reported()


def _counts_part(counts: Attempt[Counts], index: int, parts: int) -> Counts | None:
    return counts.value and counts.value.part(index, parts)


def _merged(axis: Axis, *parts: Counts | None) -> Shard:
    return Shard(merged(known, axis) if (known := [part for part in parts if part]) else [])


def _summary(what: str, frame: Frame, series: str, options: Options, chosen: bool) -> str:
    """What was read. The width of a bin was `chosen` if nothing in the input or the options gave
    it.
    """
    if not (clock := frame.clock):
        return f"Read {what}, with no times: {series}."
    first, last = (
        str(clock.time(at)).replace("T", " ") + " s" * clock.relative for at in (0, frame.bins)
    )
    width = format_duration((options.step or clock.step_ns) / NANOSECONDS)
    hint = "; --bin changes that" * chosen
    return f"Read {what}, from {first} to {last}: {series}. Bins are {width} wide{hint}."


def _log_notes(surveys: list[Survey], axis: Axis, options: Options) -> list[str]:
    if not (layout := surveys[0].log.layout):
        return []
    notes, end = [layout.format.note], axis.clock.skip(axis.bins).start_ns
    if others := sum(survey.others for survey in surveys):
        notes.append(f"Left out: {counted(others, 'record')} of other kinds than flows.")
    if layout.format.flags_hint and not all("syn" in survey.measures for survey in surveys):
        notes.append(
            f"This export has no TCP flags, so there is no syn series; {layout.format.flags_hint}."
        )
    whole = options.start is None and options.end is None
    if whole and any(s.first < axis.clock.start_ns or s.last > end for s in surveys):
        notes.append(
            "Left out: the parts of long flows that lie outside the time that the log covers."
        )
    return list(filter(None, notes))
