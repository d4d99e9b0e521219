"""`mrad detect`."""

import json
from pathlib import Path
from typing import Annotated, Any

from typer import Exit, Option

from mrad.cli import options
from mrad.cli.messages import BAD_INPUT, say, shown_progress, shown_warnings

EVENTS_FOUND = 1


@options.with_reading
def run(
    inputs: options.Inputs = None,
    alpha: options.Alpha = 0.05,
    method: options.Method = "adaptive",
    direction: options.Direction = "both",
    min_duration: options.MinDuration = None,
    min_effect: options.MinEffect = None,
    min_severity: options.MinSeverity = "minor",
    min_score: options.MinScore = None,
    train: options.Train = None,
    search: options.Search = True,
    network: options.Network = None,
    fdr: Annotated[
        bool, Option("--fdr", help="Make alpha the share of reported series that are clean.")
    ] = False,
    jobs: options.Jobs = None,
    scheduler: Annotated[
        str | None, Option(metavar="local|ADDRESS", help="Run on a Dask cluster.")
    ] = None,
    verbose: Annotated[
        bool, Option("--verbose", "-v", help="Also print every filter, and what was learned.")
    ] = False,
    as_json: options.Json = False,
    csv: Annotated[Path | None, Option(metavar="FILE", help="Also write the events here.")] = None,
    report: Annotated[
        Path | None, Option(metavar="FILE.html", help="Also write an interactive report here.")
    ] = None,
    fail_on_event: Annotated[
        bool, Option("--fail-on-event", help="Exit with status 1 if there is any event.")
    ] = False,
    *,
    reading: dict[str, Any],
) -> None:
    """List the incidents in an input: when, how large, and who."""
    import mrad
    from mrad._base.atomic import atomic_write, check_output
    from mrad.report.tables import write_events

    source = options.chosen_input(inputs, reading)
    for output in (csv, report):
        check_output(output, [*(inputs or ()), train])
    with shown_warnings(), shown_progress():
        findings = mrad.detect_all(
            source,
            alpha,
            method=method,
            train=train,
            direction=direction,
            min_duration=min_duration,
            min_effect=min_effect,
            min_severity=min_severity,
            min_score=min_score,
            fdr=fdr,
            jobs=jobs,
            scheduler=scheduler,
            search=search,
            network=network,
            **reading,
        )
    if report:
        title = reading["query"] or ", ".join(Path(name).name or name for name in source[:3])
        findings.to_html(report, title)
        say(f"wrote {report}")
    if csv:
        with atomic_write(csv) as file:
            write_events(findings, file)
    print(
        json.dumps(findings.to_dict(), allow_nan=False, indent=1)
        if as_json
        else findings.summary(verbose)
    )
    for error in findings.errors:
        say(f"error: {error}")
    if findings.errors:
        raise Exit(BAD_INPUT)
    if fail_on_event and findings.incidents:
        raise Exit(EVENTS_FOUND)
