"""`mrad detect`."""

import json
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from mrad.cli import options
from mrad.cli.messages import shown_warnings

EVENTS_FOUND = 1


def run(
    source: Annotated[str, Argument(metavar="INPUT", help="A CSV file.")],
    method: Annotated[str, Option(metavar="adaptive|paper", help="The detector.")] = "adaptive",
    alpha: Annotated[float, Option(help="The chance of any event in a clean input.")] = 0.05,
    direction: Annotated[
        str, Option(metavar="up|down|both", help="Rises, falls or both.")
    ] = "both",
    min_duration: Annotated[
        str | None, Option(metavar="LENGTH", help="Drop shorter events: bins, or like 5m.")
    ] = None,
    min_effect: Annotated[
        str | None, Option(metavar="SIZE", help="Drop smaller events: like 500, or 30%.")
    ] = None,
    train: options.Train = None,
    column: options.Column = None,
    time: options.Time = None,
    timezone: options.Timezone = None,
    as_json: Annotated[bool, Option("--json", help="Print JSON instead of a table.")] = False,
    csv: Annotated[Path | None, Option(metavar="FILE", help="Also write the events here.")] = None,
    fail_on_event: Annotated[
        bool, Option("--fail-on-event", help="Exit with status 1 if there is any event.")
    ] = False,
) -> None:
    """List the abnormal events in an input."""
    import mrad
    from mrad.atomic import atomic_write
    from mrad.report import records, tables

    with shown_warnings() as warnings:
        traffic = mrad.read(source, column=column or (), time=time, timezone=timezone)
        training = train and mrad.read(train, column=traffic.titles, time=time, timezone=timezone)
        results = [
            mrad.detect(
                s,
                alpha,
                method=method,
                direction=direction,
                min_duration=min_duration,
                min_effect=min_effect,
                train=training[s.title] if training else None,
            )
            for s in traffic
        ]
    if csv:
        with atomic_write(csv) as file:
            tables.write_events(results, file)
    if as_json:
        print(json.dumps(records.document(results, warnings), allow_nan=False, indent=1))
    else:
        print("\n\n".join(result.summary() for result in results))
    if fail_on_event and any(result.events for result in results):
        raise Exit(EVENTS_FOUND)
