"""mrad beside its peers, on the same series: `python -m benchmarks.peers`."""

from functools import cache
from types import SimpleNamespace

import numpy as np

import mrad
from benchmarks import backgrounds, nab, rivals, scoring
from benchmarks.parallel import each
from benchmarks.tables import main, table

PEERS = (*rivals.OFFLINE, *rivals.ONLINE)
BINS, STEPS = 2048, 7
# A background, and the length of the shift that is added to it.
CASES = {"fGn, H = 0.8": 200, "bellcore_100ms": 200, "uk_backbone_5min": 12}

real = cache(backgrounds.real)


def stretch(case, seed, shifted):
    random = np.random.default_rng([seed, shifted])
    if case.startswith("fGn"):
        values, clock = mrad.fgn(BINS, 0.8, random), None
    else:
        first = int(random.integers(len(real(case)) - BINS))
        values, clock = real(case).values[first : first + BINS].copy(), real(case).clock.skip(first)
    start = int(random.integers(200, BINS - 400))
    span = slice(start, start + CASES[case] * shifted)
    values[span] += 0.3 * values[span] if case.startswith("uk") else 2 * values.std()
    return mrad.Series(values, clock), start


def trial(name, strictness, case, seed, shifted):
    """The number of alarms, and the distance from the shift's start to the nearest."""
    series, start = stretch(case, seed, shifted)
    if name == "mrad":
        onsets = [event.start_bin for event in mrad.detect(series).events]
    else:
        onsets = rivals.onsets(name, series.values, strictness)
    return len(onsets), min((abs(onset - start) for onset in onsets), default=np.inf)


def tuned(alarms, allowed, steps=STEPS):
    """The least strictness, from 1/4 to 256, at which `alarms` gives no more than `allowed`."""
    low, high = -2, 8
    for _ in range(steps):
        middle = (low + high) / 2
        low, high = (middle, high) if alarms(2**middle) > allowed else (low, middle)
    return 2**high


@table(
    "background",
    "method",
    "clean stretches with an alarm",
    "alarms in each",
    "shifts found",
    "onset error",
)
def shifts(quick):
    count = 2 if quick else 60
    for case in list(CASES)[: 1 if quick else None]:

        def run(name, strictness, shifted, case=case):
            return np.array(
                each(trial, [(name, strictness, case, s, shifted) for s in range(count)])
            ).T

        def row(label, name, strictness, case=case):
            clean, errors = run(name, strictness, False)[0], run(name, strictness, True)[1]
            hits = errors <= max(CASES[case] / 5, 5)
            error = f"{np.median(errors[hits]):g}" if hits.any() else "-"
            return case, label, share(clean > 0), f"{clean.mean():.1f}", share(hits), error

        yield row("**mrad**", "mrad", 1)
        allowed = max(np.mean(run("mrad", 1, False)[0] > 0), 0.05)
        for name in PEERS:
            yield row(f"{name}, default", name, 1)
            if name == "skchange":
                yield row(
                    "skchange, calibrated",
                    name,
                    rivals.skchange_calibrated(
                        rivals.standardised(stretch(case, 0, False)[0].values)
                    ),
                )
            strictness = tuned(lambda s, name=name: np.mean(run(name, s, False)[0] > 0), allowed)
            yield row(f"{name}, tuned", name, strictness)


def share(trials):
    return f"{np.mean(trials):.0%} ± {100 * np.std(trials) / len(trials) ** 0.5:.0f}"


@cache
def microsoft():
    return list(backgrounds.labelled())


def labelled_counts(name, strictness, index):
    _, series, labels = microsoft()[index]
    if name == "mrad":
        return scoring.event_counts(mrad.detect(series).events, labels)
    onsets = rivals.onsets(name, series.values, strictness)
    return scoring.event_counts(
        [SimpleNamespace(start_bin=at, end_bin=at + 1) for at in onsets], labels
    )


def nab_run(name, strictness, file):
    frame = nab.read_file(file)
    alarms = rivals.ONLINE[name](rivals.standardised(frame["value"].to_numpy()), strictness)
    return [raised for raised, _ in alarms], nab.windows_of(file, frame), len(frame)


@table("set", "method", "alarms", "score")
def labelled(quick):
    def counts(name, strictness):
        return sum(
            each(labelled_counts, [(name, strictness, i) for i in ([6] if quick else range(9))])
        )

    ours = counts("mrad", 1)
    yield "Microsoft, event F1", "**mrad**", ours[1], f"{scoring.f1(ours):.2f}"
    for name in PEERS:
        strictness = tuned(lambda s, name=name: counts(name, s)[1], ours[1], 6)
        for label, own in (("default", counts(name, 1)), ("tuned", counts(name, strictness))):
            yield "Microsoft, event F1", f"{name}, {label}", own[1], f"{scoring.f1(own):.2f}"

    def runs(name, strictness):
        return each(
            nab_run, [(name, strictness, file) for file in nab.names()[: 1 if quick else None]]
        )

    for name in rivals.ONLINE:
        options = {strictness: runs(name, strictness) for strictness in (1, 2, 4, 8, 16)}
        for label, own in (
            ("default", options[1]),
            ("best of five", max(options.values(), key=nab.standard_score)),
        ):
            yield (
                "NAB, standard",
                f"{name}, {label}",
                sum(len(run[0]) for run in own),
                f"{nab.standard_score(own):.1f}",
            )


if __name__ == "__main__":
    main("peers", shifts, labelled)
