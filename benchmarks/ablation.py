"""What each rule of the detector earns, by switching it off: `python -m benchmarks.ablation`."""

import math
from contextlib import nullcontext
from functools import partial
from unittest import mock

import numpy as np

from benchmarks import accuracy, backgrounds, peers, real, scoring
from benchmarks.parallel import each
from benchmarks.tables import main, table


def gives(value):
    return lambda *_: value


def no_swings(values, *_):
    return np.zeros(len(values)), np.ones(len(values))


def no_stuck_bins(values):
    return np.zeros(len(values), bool)


JUDGEMENT = "detection.significance.judgement"
# Each rule, the name under `mrad` that carries it, and what stands in for that.
RULES = {
    "treating filled gaps as missing": (
        "detection.pipeline.without_interpolation",
        lambda series: series,
    ),
    "fitting without runs of one value": ("detection.fit.stuck_bins", no_stuck_bins),
    "the Box-Cox transform": ("background.transform.POWERS", ()),
    "a profile for weekends": ("background.model.with_weekends", gives(None)),
    "scaling each day's swing": ("background.model.day_swings", no_swings),
    "cycles other than the day and week": ("background.model.other_cycles", gives([])),
    "a spectrum that departs from fGn": ("background.spectrum.BENDS", ()),
    "normal scores without slow shifts": (
        "detection.fit._without_steps",
        lambda r: r.values[r.normal],
    ),
    "refitting without the events": ("detection.fit.MOST_FITS", 1),
    "refitting without a long shift when H is high": ("detection.fit.HIDING_HURST", math.inf),
    "local variance over time": (
        "background.local_scale._by_time",
        lambda z: np.ones(len(z), np.float32),
    ),
    "local variance by phase of a cycle": ("background.local_scale.LEAST_PERIODS", math.inf),
    "allowing for a fitted cycle's error": ("detection.significance.leverage.MOST_LEVERAGE", 0),
    "heavy tails in the scan": ("detection.evidence.tail_indices", gives(0)),
    "testing a giant among many like spikes": (
        "background.fluctuation.Fluctuation._by_habit",
        gives(math.inf),
    ),
    "the test for flat excursions": (
        "detection.significance.trials._as_plateau",
        lambda _, excursion: excursion,
    ),
    "the search for changes of spread": (
        "detection.significance.trials.restless_spells",
        gives([]),
    ),
    "the second step of the judgement": (f"{JUDGEMENT}._first_step", gives(math.inf)),
    "first step: Simes' test of spikes together": (
        f"{JUDGEMENT}._together",
        lambda found: _least_count(found),
    ),
    "first step: tall peaks against a Pareto tail": (
        "detection.scan.excursions.Levels.surplus",
        gives(math.inf),
    ),
    "first step: giants beyond a light tail": (f"{JUDGEMENT}._giants", gives([])),
    "a higher threshold on bursty series": (f"{JUDGEMENT}._is_bursty", gives(False)),
    "dropping faint shifts that are common": (f"{JUDGEMENT}._stands_alone", gives(True)),
    "trimming an event's low ends": (
        "detection.events.description._core",
        lambda _, f: f.candidate[:2],
    ),
    "dropping what the graph would not show": (
        "detection.pipeline.visible",
        lambda _, events: events,
    ),
    "merging trains of pulses": ("detection.pipeline.merge_trains", lambda _, events: events),
    "folding recurring events into one": (
        "detection.pipeline.fold_recurring",
        lambda events: events,
    ),
}


def _least_count(candidates):
    return min((candidate.by_tail for candidate in candidates), default=math.inf)


def _trial_without(rule, trial, *case):
    with mock.patch(f"mrad.{RULES[rule][0]}", RULES[rule][1]) if rule else nullcontext():
        return trial(*case)


def figures(rule, count):
    """The columns of one row. `count` trials stand behind each share."""

    def run(trial, cases):
        return each(partial(_trial_without, rule, trial), cases)

    names, seeds = ("fGn", *backgrounds.NOT_FGN), range(count)
    totals = [real.labelled_totals(name, run=run) for name in ("aiops/tune", "bgp", "microsoft")]
    stretches = [("mrad", 1, "bellcore_100ms", seed, True) for seed in seeds]
    clean = [(names[seed % len(names)], 2048, 0.8, seed) for seed in range(3 * count)]
    shares = [
        totals[0][4] / totals[0][5],
        np.mean(real.ports_found(False, count, run) + real.ports_found(True, count, run)),
        np.mean([error <= 40 for _, error in run(peers.trial, stretches)]),
        np.mean(run(accuracy.injected, [("uk_backbone_5min", 12, s) for s in seeds[::3]])),
        np.mean([trial[0] for trial in run(accuracy.paper_trial, [(0.8, s) for s in seeds])]),
        np.mean(run(accuracy.alarms, clean)),
        np.mean(run(accuracy.trained_alarms, clean)),
    ]
    return [f"{scoring.f1(total[:4]):.3f}" for total in totals] + [f"{s:.1%}" for s in shares]


@table(
    "rule switched off",
    *("aiops/tune", "bgp", "microsoft", "bins in events"),
    *("ports", "Bellcore", "UK", "paper"),
    *("clean", "trained"),
)
def rules(quick):
    """A cell is left empty where it is the same as with every rule."""
    count = 2 if quick else 100
    whole = figures(None, count)
    yield "**none**", *whole
    for rule in [] if quick else RULES:
        own = figures(rule, count)
        yield rule, *("" if a == b else a for a, b in zip(own, whole, strict=True))


if __name__ == "__main__":
    main("ablation", rules)
