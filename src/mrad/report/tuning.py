"""What `mrad tune` prints."""

from dataclasses import asdict
from itertools import pairwise
from typing import Any

from mrad._base.units import counted
from mrad.fleet.tuning import Outcome, Tuning
from mrad.inputs.known import Known
from mrad.report import text
from mrad.report.records import SCHEMA
from mrad.results.severity import CUT

# The table has a row at each multiple of this, and wherever a finer one matters.
STEP = 10
ADVICE = (
    "This cut is for mrad detect with the same options, and other incidents may suit it less than "
    "those it was tuned on. It is only a guide for mrad watch, which scores an incident as it "
    "begins; try it there with --replay."
)


def summary(tuning: Tuning) -> str:
    findings, best = tuning.findings, tuning.best
    subject = text.subject(text.asked_for(findings))
    known = counted(len(tuning.scores), "known incident")
    lines = [*findings.notes, f"{subject}: {known}, at {text.rate(findings)}", ""]
    lines.append("cut  known found  other incidents    F1")
    lines += [_row(outcome, best) for outcome in _shown(tuning)]
    if missed := [known for known, score in tuning.scores.items() if score is None]:
        lines += ["", "No cut finds these; a larger --alpha or another --bin may:"]
        lines += [f"    {_described(known)}" for known in missed[: text.MOST_ROWS]]
        if more := missed[text.MOST_ROWS :]:
            lines.append(f"    and {len(more):,} more; --json gives all.")
    if best is None:
        lines += ["", "There is no best cut. Check the times of the incidents, and their zone."]
    else:
        verdict = (
            f"The best cut finds {best.found:,} of {known}, with {counted(best.others, 'other')}: "
            f"use --min-score {best.cut}"
        )
        lines += ["", verdict]
        if best.cut != CUT and tuning.outcomes[int(CUT)].f1 == best.f1:
            lines.append(f"The default of {CUT:g} does as well on these incidents.")
        lines.append(ADVICE)
    return text.laid_out(lines)


def document(tuning: Tuning) -> dict[str, Any]:
    """The JSON of `mrad tune --json`."""
    findings, best = tuning.findings, tuning.best
    return {
        "schema": SCHEMA,
        "alpha": findings.alpha,
        "notes": findings.notes,
        "warnings": findings.warnings,
        "errors": findings.errors,
        "best": best and _record(best),
        "known": [
            asdict(known) | {"series": known.series or None, "score": score}
            for known, score in tuning.scores.items()
        ],
        "cuts": list(map(_record, tuning.outcomes)),
    }


def _record(outcome: Outcome) -> dict[str, Any]:
    return asdict(outcome) | {"f1": outcome.f1}


def _shown(tuning: Tuning) -> list[Outcome]:
    """The round cuts, the best, and the last that finds each known incident if those are few."""
    last = [low for low, high in pairwise(tuning.outcomes) if high.found < low.found]
    finer = [tuning.best, *(last if len(last) <= STEP else ())]
    return [outcome for outcome in tuning.outcomes if not outcome.cut % STEP or outcome in finer]


def _row(outcome: Outcome, best: Outcome | None) -> str:
    found = f"{outcome.found:,} of {outcome.found + outcome.missed:,}"
    marks = ["best"] * (outcome == best) + ["default"] * (outcome.cut == CUT)
    row = f"{outcome.cut:3}  {found:>11}  {outcome.others:15,}  {outcome.f1:4.2f}"
    return f"{row}  {', '.join(marks)}".rstrip()


def _described(known: Known) -> str:
    place = f" in {known.series}" if known.series else ""
    return f"row {known.row}: {known.start} to {known.end}{place}"
