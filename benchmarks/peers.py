"""mrad beside its peers, on the same series: `python -m benchmarks.peers`."""

from functools import cache, partial

import numpy as np

import mrad
from benchmarks import backgrounds, nab, rivals, scoring
from benchmarks.parallel import each
from benchmarks.tables import main, share, table

PEERS = (*rivals.OFFLINE, *rivals.ONLINE)
BINS = 2048
STEPS = 7
# A change has a start and an end, so a peer may join onsets this many bins apart into one event.
GAPS = (5, 30, 120, 480)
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


def trial(name, strictness, case, seed, shifted, preparation="none"):
    """The number of alarms, and the distance from the shift's start to the nearest."""
    series, start = stretch(case, seed, shifted)
    if name == "mrad":
        onsets = [event.start_bin for event in mrad.detect(series).events]
    else:
        onsets = rivals.onsets(name, rivals.PREPARATIONS[preparation](series), strictness)
    return len(onsets), min((abs(onset - start) for onset in onsets), default=np.inf)


def tuned(alarms, allowed, steps=STEPS):
    """The least strictness, from 1/4 to 256, at which `alarms` gives no more than `allowed`."""
    low, high = -2, 8
    for _ in range(steps):
        middle = (low + high) / 2
        low, high = (middle, high) if alarms(2**middle) > allowed else (low, middle)
    return 2**high


def outcome(name, strictness, case, count, preparation="none"):
    """For each clean stretch its alarms, and for each shift the error of its onset."""
    cases = [(name, strictness, case, s, k, preparation) for k in (0, 1) for s in range(count)]
    alarms, errors = np.array(each(trial, cases)).T
    return alarms[:count], errors[count:]


def alarm_share(name, case, count, preparation, strictness):
    cases = [(name, strictness, case, seed, False, preparation) for seed in range(count)]
    return np.mean([alarms > 0 for alarms, _ in each(trial, cases)])


def hits(case, errors):
    return errors <= max(CASES[case] / 5, 5)


def best_prepared(name, case, count, allowed):
    """The preparation, and its outcome, that finds most shifts once tuned to the `allowed` rate."""
    outcomes = {}
    for preparation in rivals.PREPARATIONS if case.startswith("uk") else ("none", "differences"):
        strictness = tuned(partial(alarm_share, name, case, count, preparation), allowed)
        outcomes[preparation] = outcome(name, strictness, case, count, preparation)
    return max(outcomes.items(), key=lambda item: hits(case, item[1][1]).mean())


@table(
    "background",
    "method",
    "preparation",
    "clean stretches with an alarm",
    "shifts found",
    "onset error",
)
def shifts(quick):
    count = 2 if quick else 60
    for case in list(CASES)[: 1 if quick else None]:
        rows = {"**mrad**": ("none", outcome("mrad", 1, case, count))}
        allowed = max(np.mean(rows["**mrad**"][1][0] > 0), 0.05)
        rows |= {f"{name}, tuned": best_prepared(name, case, count, allowed) for name in PEERS}
        strictness = rivals.skchange_calibrated(
            rivals.standardised(stretch(case, 0, False)[0].values)
        )
        rows["skchange, calibrated"] = "none", outcome("skchange", strictness, case, count)
        for label, (preparation, (alarms, errors)) in rows.items():
            found = hits(case, errors)
            error = f"{np.median(errors[found]):g}" if found.any() else "-"
            yield case, label, preparation, share(alarms > 0), share(found), error


def labelled_counts(name, strictness, preparation, family, index):
    """The event counts for each of the `GAPS`, up to which a peer's onsets form one interval."""
    _, series, labels = backgrounds.labelled(family)[index]
    flags = np.zeros(len(series), bool)
    flags[rivals.onsets(name, rivals.PREPARATIONS[preparation](series), strictness)] = True
    return np.array([scoring.event_counts(scoring.intervals(flags, gap), labels) for gap in GAPS])


def labelled_scores(name, family, setting):
    cases = [(name, *setting, family, i) for i in range(len(backgrounds.labelled(family)))]
    return [scoring.f1(counts) for counts in sum(each(labelled_counts, cases))]


@table("event F1", "setting", *backgrounds.FAMILIES, "mean")
def labelled(quick):
    families = backgrounds.FAMILIES[-1 if quick else 0 :]
    for name in PEERS:
        steps = np.arange(0, 6, 0.5) if name == "rolling median" else range(0, 7, 2)
        settings = [(2.0**k, way) for k in steps for way in ("none", "less the daily profile")]
        scores = np.array(
            [
                np.ravel([labelled_scores(name, family, s) for s in settings[: quick or None]])
                for family in families
            ]
        )
        for label, row in (
            ("one for all", scores[:, scores.mean(axis=0).argmax()]),
            ("best for each", scores.max(axis=1)),
        ):
            yield name, label, *(f"{score:.2f}" for score in (*row, row.mean()))


def nab_run(name, strictness, file):
    frame = nab.read_file(file)
    alarms = rivals.ONLINE[name](rivals.standardised(frame["value"].to_numpy()), strictness)
    return [raised for raised, _ in alarms], nab.windows_of(file, frame), len(frame)


@table("method", "alarms", "NAB standard score")
def numenta(quick):
    files = nab.names()[: 1 if quick else None]
    for name in rivals.ONLINE:
        runs = [each(nab_run, [(name, 2**k, file) for file in files]) for k in range(5)]
        for label, own in (
            ("default", runs[0]),
            ("best of five", max(runs, key=nab.standard_score)),
        ):
            alarms = sum(len(run[0]) for run in own)
            yield f"{name}, {label}", alarms, f"{nab.standard_score(own):.1f}"


if __name__ == "__main__":
    main("peers", shifts, labelled, numenta)
