"""A background, simulated or the user's own, with attacks added and the truth about them."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from mrad._base.errors import ParameterError
from mrad._base.units import NANOSECONDS
from mrad._base.validation import check_count, check_number
from mrad.inputs.captures.framing import AT, TIME, Frames
from mrad.inputs.captures.reader import timed_frames
from mrad.inputs.logs import Log, survey
from mrad.inputs.options import Options
from mrad.inputs.source import Source
from mrad.series import Series
from mrad.series.clock import Clock
from mrad.simulation.attacks import OUTAGES, Attack, parse_attacks
from mrad.simulation.background import background
from mrad.simulation.packets import as_frames, in_order
from mrad.simulation.writer import CaptureWriter

# 2026-03-02 10:00 UTC.
START = 1_772_445_600 * NANOSECONDS
MOST_PACKETS = 10**10

Truth = list[dict[str, Any]]


class Noise(NamedTuple):
    """One realisation of long-memory traffic: its Hurst parameter, and the seed that draws it."""

    hurst: float
    seed: int

    def generators(self, rate: float) -> list[np.random.Generator]:
        """One for the background and one for the attacks, which so leave it as it is."""
        if not 0.5 < check_number("hurst", self.hurst) < 1:
            raise ParameterError(f"for traffic, hurst must be between 0.5 and 1, not {self.hurst}")
        check_number("rate", rate, above=0)
        return np.random.default_rng(check_count("seed", self.seed, least=0)).spawn(2)


DEFAULT_NOISE = Noise(hurst=0.8, seed=0)


def simulated_capture(
    file: BinaryIO,
    pcapng: bool,
    attacks: list[str],
    seconds: float,
    rate: float,
    noise: Noise = DEFAULT_NOISE,
) -> Truth:
    random, other = noise.generators(rate)
    if rate * seconds > MOST_PACKETS or seconds > 10**9:
        raise ParameterError(
            f"that is over {MOST_PACKETS:,} packets or 30 years; lower --rate or --duration"
        )
    frames = map(as_frames, background(START, seconds, rate, noise.hurst, random))
    return _mixed(
        CaptureWriter(file, pcapng), frames, parse_attacks(attacks, seconds), START, rate, other
    )


def attacked_capture(
    file: BinaryIO, pcapng: bool, attacks: list[str], source: Source, seed: int = 0
) -> Truth:
    seen = survey(Log(source, None), Options())
    if not (seconds := (seen.last - seen.first) / NANOSECONDS):
        raise ParameterError(f"{source.name} spans no time")
    random, plan = (
        np.random.default_rng(check_count("seed", seed, least=0)),
        parse_attacks(attacks, seconds),
    )
    return _mixed(
        CaptureWriter(file, pcapng),
        timed_frames(source),
        plan,
        seen.first,
        seen.count / seconds,
        random,
    )


def attacked_series(series: Series, attacks: list[str]) -> tuple[Series, Truth]:
    """Without a clock, a second is a bin."""
    width, values, truth = series.bin_seconds or 1, series.values.copy(), []
    mean, whole = np.nanmean(values), np.all(values == values.round(), where=~np.isnan(values))
    for attack in parse_attacks(attacks, len(series) * width):
        start = round(attack.start / width)
        end = max(round(attack.end / width), start + 1)
        values[start:end] += attack.size * (-values[start:end] if attack.kind in OUTAGES else mean)
        span = {
            "start": series.time(start),
            "end": series.time(end),
            "start_bin": start,
            "end_bin": end,
        }
        truth.append({"kind": attack.kind, "size": attack.size, **span})
    return replace(series, values=values.round() if whole and mean > 100 else values), truth


def _mixed(
    writer: CaptureWriter,
    batches: Iterable[Frames],
    attacks: list[Attack],
    origin: int,
    rate: float,
    random: np.random.Generator,
) -> Truth:
    parts = [attack.packets(origin, rate, random) for attack in attacks]
    pending = in_order([made for made, _ in parts])
    spans = [
        (origin + round(a.start * NANOSECONDS), origin + round(a.end * NANOSECONDS))
        for a in attacks
    ]
    for batch in batches:
        due = np.searchsorted(pending["time"], batch.table[TIME].max(initial=0), "right")
        if due:
            batch, pending = _merged(batch, as_frames(pending[:due])), pending[due:]
        times, kept = batch.table[TIME], np.ones(batch.table.shape[1], bool)
        for attack, (start, end) in zip(attacks, spans, strict=True):
            if attack.kind == "outage":
                kept &= (
                    (times < start) | (times >= end) | (random.random(len(times)) >= attack.size)
                )
        writer.write(Frames(batch.data, batch.table.compress(kept, axis=1)))
    writer.write(as_frames(pending))
    clock = Clock(0, 1, "UTC")
    return [
        {"kind": attack.kind, "size": attack.size, **parties}
        | {"start": clock.time(start), "end": clock.time(end), "packets": len(made)}
        for attack, (made, parties), (start, end) in zip(attacks, parts, spans, strict=True)
    ]


def _merged(own: Frames, added: Frames) -> Frames:
    """Each added packet goes before the first later one. The others keep their order."""
    added.table[AT] += len(own.data)
    places = np.searchsorted(np.maximum.accumulate(own.table[TIME]), added.table[TIME])
    return Frames(
        np.concatenate([own.data, added.data]), np.insert(own.table, places, added.table, axis=1)
    )
