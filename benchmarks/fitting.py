"""Regenerate the score's curves.json: `python -m benchmarks.fitting [offline] [live]`.

Each curve is a broken line that only rises, and their sum is the log odds of reporting a candidate.
They maximise the expected event F1, averaged over the labelled families, less a ridge penalty. A
labelled run counts once, however many candidates it holds. The cut is then placed where the true
event F1 of the same families is greatest.
"""

import json
import re
import sys
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import numpy as np
from scipy import optimize, special

import mrad.scoring
from benchmarks import backgrounds, scoring
from benchmarks.parallel import each
from mrad.detection.candidates import Candidates, find_candidates
from mrad.detection.events.merge import Finding, merge
from mrad.detection.events.plain import plain_findings
from mrad.detection.pipeline import examine
from mrad.monitor.opening import is_cyclic, measure
from mrad.results.severity import CUT, USUAL_ALPHA
from mrad.scoring.curves import fitted
from mrad.scoring.features import Heights

PATH = Path(mrad.scoring.__file__).with_name("curves.json")
# A curve bends at these quantiles of its feature.
KNOTS = (0.02, 0.25, 0.5, 0.75, 0.98)
RIDGE = 0.01
APART = 15
# The cut is sought among these log odds.
CUTS = np.arange(-1.5, 2.01, 0.25)


@dataclass
class Case:
    """One series' significant candidates, its plain incidents, and its labels."""

    candidates: Candidates
    plain: list[Finding]
    labels: np.ndarray
    reach = 0

    def chosen(self):
        """The one of each overlapping cluster whose features are greatest together."""
        found, taken = self.candidates, np.zeros(len(self.labels), bool)
        for index in np.argsort(-sum(found.features.values())):
            if not taken[found.start[index] : found.end[index] + self.reach].any():
                taken[found.start[index] : found.end[index] + self.reach] = True
                yield index

    def examples(self):
        """The chosen candidates' features, truth and weights, and the number of labelled runs."""
        found, chosen = self.candidates, list(self.chosen())
        hits = scoring.hits(found.start[chosen], found.end[chosen], self.labels)
        truth = hits.any(axis=1)
        shares = (hits / np.maximum(hits.sum(axis=0), 1)).max(axis=1, initial=0)
        features = {name: values[chosen] for name, values in found.features.items()}
        return features, truth, np.where(truth, shares, 1), hits.shape[1]

    def counts(self, curves):
        plain = [Finding(**vars(finding)) for finding in self.plain]
        scores = self.candidates.scores(curves)
        findings = merge(plain, only(self.candidates, scores >= CUT), scores[scores >= CUT])
        spans = [SimpleNamespace(start_bin=f.start, end_bin=f.end) for f in findings]
        return scoring.event_counts(spans, self.labels)


def only(candidates, kept):
    columns = {name: own[kept] for name, own in vars(candidates).items() if name != "features"}
    return Candidates(**columns, features={k: own[kept] for k, own in candidates.features.items()})


def offline_case(family, index):
    _, series, labels = backgrounds.labelled(family)[index]
    evidence = examine(series, USUAL_ALPHA)[0]
    return Case(
        find_candidates(evidence, USUAL_ALPHA), plain_findings(evidence, USUAL_ALPHA), labels
    )


@cache
def cases(kind, family):
    trial = {"offline": offline_case, "live": live_case}[kind]
    return each(trial, [(family, index) for index in range(len(backgrounds.labelled(family)))])


def regression(families):
    """The curves for `families`, each of which is a list of (features, truth, weights)."""
    parts = [part for family in families for part in family]
    features = {name: np.concatenate([p[0][name] for p in parts]) for name in parts[0][0]}
    truth = np.concatenate([p[1] for p in parts])
    weights = np.concatenate([p[2] for p in parts])
    sizes = [sum(len(p[1]) for p in family) for family in families]
    members = np.repeat(np.eye(len(families)), sizes, axis=1) * weights
    runs = np.array([sum(p[3] for p in family) for family in families])
    knots = {
        name: np.unique(
            np.quantile(
                values, KNOTS, weights=(members.T / runs).sum(axis=1), method="inverted_cdf"
            ).round(2)
        )
        for name, values in features.items()
    }
    ramps = [(features[name][:, None] - at[:-1]) / np.diff(at) for name, at in knots.items()]
    basis = np.hstack(ramps).clip(0, 1)

    def loss(terms):
        rises, chances = terms[1:], special.expit(terms[0] + basis @ terms[1:])
        totals = members @ chances + runs
        f1 = 2 * members @ (chances * truth) / totals
        slopes = (f1 / totals) @ members - 2 * truth * ((1 / totals) @ members)
        slopes *= chances * (1 - chances) / len(families)
        value = RIDGE * rises @ rises / 2 - f1.mean()
        return value, np.append(slopes.sum(), slopes @ basis + RIDGE * rises)

    bounds = [(None, None)] + [(0, None)] * basis.shape[1]
    terms = optimize.minimize(loss, np.zeros(len(bounds)), jac=True, bounds=bounds).x
    rises = np.split(terms[1:], np.cumsum([ramp.shape[1] for ramp in ramps])[:-1])
    curves = {
        name: {"at": at.tolist(), "points": np.cumsum([0, *own]).round(2).tolist()}
        for (name, at), own in zip(knots.items(), rises, strict=True)
    }
    return moved(curves, -terms[0])


def moved(curves, cut):
    """The same curves, with no points where they had `cut` in all."""
    first, own = next(iter(curves.items()))
    return curves | {first: own | {"points": np.subtract(own["points"], cut).round(2).tolist()}}


def fit(kind, families):
    """The "offline" or the "live" curves, from these families."""
    groups = [cases(kind, family) for family in families]
    curves = regression([[case.examples() for case in group] for group in groups])

    def mean_f1(tried):
        return np.mean([scoring.f1(sum(case.counts(tried) for case in group)) for group in groups])

    return moved(curves, smoothed_best(CUTS, [mean_f1(moved(curves, cut)) for cut in CUTS]))


def left_out(kind, family):
    return fit(kind, [other for other in backgrounds.FAMILIES if other != family])


def live_case(family, index):
    """What a monitor judges, if its score lets nothing through. Each is an event of one bin."""
    _, series, labels = backgrounds.labelled(family)[index]
    first, judged = backgrounds.training_bins(series), []

    def recorded(model, history, state, found):
        heights = measure(model, history, state, found)
        if not is_cyclic(model, history, found, heights):
            judged.append((history.end - 1, *model.features(heights).values()))
        return heights

    monitor = mrad.Monitor.fit(mrad.Series(series.values[:first], series.clock))
    nothing = {"length": {"at": [0], "points": [-1]}}
    with using("live", nothing), mock.patch("mrad.monitor.adaptive.measure", recorded):
        alerts = monitor.update(series.values[first:])
    names = Heights(*np.ones(len(Heights._fields))).features(1)
    at, *features = np.reshape(judged, (-1, 1 + len(names))).T
    least = CUT * np.isin(at, [alert.raised_bin for alert in alerts if alert.status == "firing"])
    at, ones = at.astype(int), np.ones(len(at), int)
    found = Candidates(
        at,
        at + 1,
        ones,
        ones > 0,
        0 * least,
        0 * least,
        least,
        dict(zip(names, features, strict=True)),
    )
    return LiveCase(found, [], labels[first:])


class LiveCase(Case):
    """Candidates under `APART` bins from the last would fall within its incident."""

    reach = APART

    def counts(self, curves):
        raised = self.candidates.start[self.candidates.scores(curves) >= CUT]
        raised = raised[np.diff(raised, prepend=-np.inf) > APART]
        return scoring.event_counts(scoring.instants(raised), self.labels)


def smoothed_best(cuts, scores):
    """The middle of the best five cuts in a row, since one alone may be luck."""
    return cuts[2 + np.argmax(np.convolve(scores, np.ones(5), "valid"))]


def using(kind, curves):
    """A context in which the product has these `curves`, if they are given."""
    changed = {name: fitted(name) for name in ("offline", "live")} | {kind: curves}
    return mock.patch("mrad.scoring.curves.fitted", changed.get) if curves else nullcontext()


def main(kinds):
    """Each is written before the next is fitted, since a monitor's training uses `detect`."""
    for kind in kinds:
        tables = json.loads(PATH.read_text()) | {kind: fit(kind, backgrounds.FAMILIES)}
        text = json.dumps(tables, indent=2)
        PATH.write_text(re.sub(r"\[[^]]*]", lambda found: str(json.loads(found[0])), text) + "\n")


if __name__ == "__main__":
    main(sys.argv[1:] or ("offline", "live"))
