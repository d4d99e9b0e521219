"""`mrad tune`."""

import json
from typing import Annotated, Any

from typer import Exit, Option

from mrad.cli import options
from mrad.cli.messages import BAD_INPUT, say, shown_progress, shown_warnings


@options.with_reading
def run(
    inputs: options.Inputs = None,
    *,
    known: Annotated[
        str,
        Option(
            metavar="FILE.csv",
            help="The incidents that you know of, in the columns start, end and optionally series.",
        ),
    ],
    alpha: options.Alpha = 0.05,
    direction: options.Direction = "both",
    min_duration: options.MinDuration = None,
    min_effect: options.MinEffect = None,
    min_severity: options.MinSeverity = "minor",
    train: options.Train = None,
    search: options.Search = True,
    jobs: options.Jobs = None,
    as_json: options.Json = False,
    reading: dict[str, Any],
) -> None:
    """Find the --min-score that best agrees with incidents that you know of."""
    from mrad.fleet.tuning import tune
    from mrad.report.tuning import document, summary

    source = options.chosen_input(inputs, reading)
    settings = {
        "alpha": alpha,
        "direction": direction,
        "min_duration": min_duration,
        "min_effect": min_effect,
        "min_severity": min_severity,
        "train": train,
        "search": search,
        "jobs": jobs,
    }
    with shown_warnings(), shown_progress():
        tuning = tune(source, known, settings, **reading)
    print(json.dumps(document(tuning), allow_nan=False, indent=1) if as_json else summary(tuning))
    for error in tuning.findings.errors:
        say(f"error: {error}")
    if tuning.findings.errors:
        raise Exit(BAD_INPUT)
