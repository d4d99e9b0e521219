"""What each part of the detector earns, by switching it off: `python -m benchmarks.ablation`."""

import math
from contextlib import nullcontext
from functools import partial
from unittest import mock

import numpy as np

from benchmarks import accuracy, backgrounds, obvious, real, scoring
from benchmarks.parallel import each
from benchmarks.tables import main, table
from mrad.scoring.plain import Plain


def nothing_plain(values, *_):
    return Plain(*np.zeros((2, len(values)), bool))


def no_swings(rest, *_):
    return np.zeros(len(rest)), np.ones(len(rest))


# Each part, the name under `mrad` that carries it, and what stands in for that.
PARTS = {
    "plain incidents": ("detection.fit.find_plain", nothing_plain),
    "vouching for faint shifts": ("detection.candidates._vouched", lambda a, *_: 0.0 * a),
    "doubting short bursts where they are routine": ("detection.chance.BURSTY", math.inf),
    "scaling each day's swing": ("background.model.day_swings", no_swings),
    "the pattern of nearby days": ("background.cycles.days.BETTER", 0),
    "joining restless spells": ("detection.pipeline.with_spells", lambda *given: given[2]),
}


def _trial_without(part, trial, *case):
    with mock.patch(f"mrad.{PARTS[part][0]}", PARTS[part][1]) if part else nullcontext():
        return trial(*case)


def figures(part, count):
    """The columns of one row. `count` trials stand behind each share."""

    def run(trial, cases):
        return each(partial(_trial_without, part, trial), cases)

    totals = [real.labelled_totals(family, run=run) for family in backgrounds.FAMILIES]
    names, seeds = list(obvious.traces()), range(count)
    shares = [
        np.mean(run(obvious.trial, [(names[s % len(names)], s, False) for s in seeds])),
        np.mean([trial[0] for trial in run(accuracy.paper_trial, [(0.8, s) for s in seeds])]),
    ]
    return [f"{scoring.f1(total[:4]):.2f}" for total in totals] + [f"{s:.0%}" for s in shares]


@table("part switched off", *backgrounds.FAMILIES, "plain incidents", "the paper's shifts")
def parts(quick):
    count = 2 if quick else 70
    yield "**none**", *figures(None, count)
    for part in [] if quick else PARTS:
        yield part, *figures(part, count)


if __name__ == "__main__":
    main("ablation", parts)
