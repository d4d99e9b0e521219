"""Options that several commands share."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Annotated, Any

from typer import Argument, Option

from mrad._base.errors import ParameterError


def one_of(words: str, meaning: str) -> Any:
    """An option whose values, given as "up|down", the shell completes."""

    def complete(incomplete: str) -> list[str]:
        return [word for word in words.split("|") if word.startswith(incomplete)]

    return Option(metavar=words, help=meaning, autocompletion=complete)


Alpha = Annotated[float, Option(help="The chance of any event in a clean input.")]
Jobs = Annotated[int | None, Option(min=1, help="Cores to use. Default: all.")]
Json = Annotated[bool, Option("--json", help="Print JSON instead of text.")]
Method = Annotated[str, one_of("adaptive|paper", "The detector.")]
Inputs = Annotated[
    list[str] | None,
    Argument(
        metavar="INPUT...",
        help="Captures, flow logs, tables or Prometheus replies; folders, globs, or - for a pipe.",
        show_default=False,
    ),
]
Train = Annotated[
    str | None, Option(metavar="FILE", help="Learn the background from this input instead.")
]
Direction = Annotated[str, one_of("up|down|both", "Rises, falls or both.")]
MinDuration = Annotated[
    str | None, Option(metavar="LENGTH", help="Drop shorter events: bins, or like 5m.")
]
MinEffect = Annotated[
    str | None, Option(metavar="SIZE", help="Drop smaller events: like 500, or 30%.")
]
MinSeverity = Annotated[str, one_of("minor|major|critical", "Drop lesser events.")]
MinScore = Annotated[
    float | None,
    Option(metavar="SCORE", help="Drop events that score less, from 0 to 100. Default: 50."),
]
Search = Annotated[
    bool,
    Option(
        "--search/--no-search",
        help="Search the addresses and ports of packets or flows, or only their totals.",
    ),
]
Network = Annotated[
    list[str] | None,
    Option(metavar="PREFIX", help="Your own addresses, to tell inbound from outbound; repeatable."),
]


def _text(flag: str, metavar: str, meaning: str, repeatable: bool = False) -> Any:
    kind = list[str] | None if repeatable else str | None
    return Annotated[kind, Option(flag, metavar=metavar, help=meaning, show_default=False)]


_READING = {
    "column": _text(
        "--column", "NAME", "A column or series; repeatable. Default: every measure.", True
    ),
    "time": _text("--time", "NAME", "The column of times."),
    "bin": _text("--bin", "WIDTH", "The width of a bin, such as 100ms or 5m."),
    "by": _text("--by", "FIELD", "Split by a column, or by proto, port, src, dst or dst/24.", True),
    "counter": Annotated[
        bool | None,
        Option(
            "--counter/--no-counter", help="Whether values are running totals.", show_default=False
        ),
    ],
    "timezone": _text("--timezone", "ZONE", "The local time zone, such as Europe/London."),
    "start": _text("--from", "TIME", "Leave out what is earlier: a date, seconds, or like -6h."),
    "end": _text("--to", "TIME", "Leave out this time and later."),
    "dates": _text("--dates", "day-first|month-first", "How to read 01/02/2026."),
    "decimal": _text("--decimal", "point|comma", "How to read 1.234 and 1,234."),
    "field": _text(
        "--field",
        "ROLE=COLUMN",
        "What a column of flows holds, such as src=client; or all the columns' names, if there "
        "is no header.",
        True,
    ),
    "prometheus": _text("--prometheus", "URL", "Read from this server, with --query."),
    "query": _text("--query", "PROMQL", "The query for --prometheus."),
    "header": _text(
        "--header", "'NAME: VALUE'", "A header for --prometheus, such as Mimir's tenant.", True
    ),
    "ca_file": _text("--ca-file", "FILE", "The certificates of a private CA, for --prometheus."),
}


def with_reading(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the input options, which it receives together as `reading`."""

    @wraps(command)
    def run(**given: Any) -> None:
        reading = {name: given.pop(name) for name in _READING}
        command(**given, reading=reading)

    own = [p for p in inspect.signature(command).parameters.values() if p.name != "reading"]
    shared = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind)
        for name, kind in _READING.items()
    ]
    run.__signature__ = inspect.Signature([*own, *shared])  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in (*own, *shared)}
    return run


def chosen_input(inputs: list[str] | None, reading: dict[str, Any]) -> str | list[str]:
    """The files, or the server's URL, which is taken out of `reading`."""
    url = reading.pop("prometheus")
    if bool(url) == bool(inputs):
        raise ParameterError(
            "name an input (a file, a folder, or - for a pipe), or else --prometheus URL"
        )
    if url:
        return url if "://" in url else f"http://{url}"
    assert inputs
    if len(inputs) == 1 and inputs[0].startswith(("http://", "https://")):
        return inputs[0]
    if reading["query"]:
        raise ParameterError("--query needs --prometheus URL")
    return inputs
