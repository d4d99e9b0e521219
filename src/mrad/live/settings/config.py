"""`--config`: a plan from a TOML file. Each mistake names its line and its remedy."""

import difflib
import re
import tomllib
from collections.abc import Callable, Iterator
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import Any

from mrad._base.errors import MradError, ParameterError, missing_extra
from mrad._base.http import is_url, with_secrets
from mrad._base.quantities import parse_amount
from mrad._base.sockets import host_and_port
from mrad._base.units import parse_duration
from mrad._base.validation import check_count
from mrad.detection.filters import bins_in
from mrad.inputs.options import Options
from mrad.inputs.splits import parse_splits
from mrad.live.settings.plan import MONITOR, READING, Plan, Rule, SourcePlan, Window
from mrad.live.sinks.notify import Notifier
from mrad.live.sources.selection import allowance
from mrad.live.wall_clock import WallClock
from mrad.monitor.monitor import Monitor
from mrad.series.clock import Clock
from mrad.traffic.explanation import parse_networks

Place = tuple[str | int, ...]

TABLES = {"source": SourcePlan, "rule": Rule, "maintenance": Window}
ORIGINS = ("path", "replay", "prometheus", "listen")
FILES = ("state", "path", "replay", "train", "ca_file")
# What the flags call them.
ALIASES = {
    "network": "networks",
    "label": "labels",
    "exporter": "exporters",
    "from": "start",
    "to": "end",
}


class _Mistake(Exception):
    def __init__(self, place: Place, message: str) -> None:
        super().__init__(message)
        self.place = place


def load_plan(path: Path) -> Plan:
    """Relative paths in the file are from its own folder."""
    try:
        text = path.read_text("utf-8-sig")
        plan = _typed(tomllib.loads(text))
        for place, check in _checks(plan):
            try:
                check()
            except MradError as error:
                raise _Mistake(place, str(error)) from None
    except (OSError, UnicodeError) as error:
        raise ParameterError(
            f"cannot read {path}: {getattr(error, 'strerror', 'it is not UTF-8')}"
        ) from None
    except tomllib.TOMLDecodeError as error:
        raise ParameterError(
            f'{path} is not TOML: {error}; text needs quotation marks, as in bin = "10s"'
        ) from None
    except _Mistake as mistake:
        raise ParameterError(f"{path}, line {_line(text, mistake.place)}: {mistake}") from None
    for part in (plan, *plan.source):
        for name in FILES:
            if (given := getattr(part, name, None)) and given != "-" and not is_url(given):
                setattr(part, name, str(path.parent / Path(given).expanduser()))
    return plan


def _typed(table: dict[str, Any]) -> Plan:
    try:
        import pydantic
    except ImportError:
        raise missing_extra("--config", "service") from None
    parts: list[tuple[Place, Any, Any]] = [((), table, Plan)]
    for name, kind in TABLES.items():
        if not isinstance(table.get(name, []), list):
            raise _Mistake((name,), f"write each {name} under [[{name}]], with two brackets")
        parts += [((name, at), part, kind) for at, part in enumerate(table.get(name, []))]
    for place, part, kind in parts:
        known = [entry.name for entry in fields(kind)]
        for name in (
            name for name in (part if isinstance(part, dict) else ()) if name not in known
        ):
            raise _Mistake((*place, name), f"there is no setting {name} here; {_hint(name, known)}")
    try:
        return pydantic.TypeAdapter(Plan).validate_python(table)
    except pydantic.ValidationError as error:
        first = error.errors()[0]
        place = first["loc"][: 3 if first["loc"][0] in TABLES else 1]
        raise _Mistake(
            place, f"{place[-1]}: {first['msg'].lower().replace('input', 'it', 1)}"
        ) from None


def _hint(name: str, known: list[str]) -> str:
    if near := difflib.get_close_matches(ALIASES.get(name, name), known, 1, 0.75):
        return f"did you mean {near[0]}?"
    for home, kind in {**TABLES, "": Plan}.items():
        if name in (entry.name for entry in fields(kind)):
            return f"put it under [[{home}]]" if home else "put it at the top, before any [[table]]"
    return f"the settings are {', '.join(known)}"


def _checks(plan: Plan) -> Iterator[tuple[Place, Callable[[], object]]]:
    parts: list[tuple[Place, Any]] = [((), plan)]
    parts += [((name, at), part) for name in TABLES for at, part in enumerate(getattr(plan, name))]
    for place, part in parts:
        for name, value in vars(part).items():
            if value is not None and not (isinstance(part, Window) and name != "every"):
                yield (*place, name), partial(_check_value, name, value)
        yield place, partial(_check_part, part, plan)


def _check_value(name: str, value: Any) -> None:
    if name in MONITOR:
        Monitor(clock=Clock(0, 10**6), **{name: value})
    elif name in READING:
        given: Any = {name: value}
        Options.of(given)
    elif name in ("checkpoint_every", "keep", "every"):
        parse_duration(value)
    elif name in ("listen", "web", "metrics"):
        host_and_port(value, name)
    elif name in ("max_series", "sampling"):
        check_count(name, value)
    elif name in ("networks", "exporters"):
        parse_networks(value, name)
    elif name in ("alertmanager", "webhook", "prometheus", "web_url") and not is_url(
        with_secrets(value)
    ):
        raise ParameterError(f"{name} needs a URL that begins with http:// or https://")
    elif name == "notify":
        for url in value:
            Notifier(url, WallClock())
    elif name == "ceiling":
        parse_amount(value, "", None)
    elif name == "late":
        allowance(value)
    elif name == "total_false_alarm_every":
        bins_in(name, value, 1)


def _check_part(part: Any, plan: Plan) -> None:
    if isinstance(part, Window) and part.end.timestamp() <= part.start.timestamp():
        raise ParameterError("this window ends before it starts; swap start and end")
    if not isinstance(part, SourcePlan):
        return
    if sum(getattr(part, name) is not None for name in ORIGINS) != 1:
        raise ParameterError(f"a source needs exactly one of {', '.join(ORIGINS)}")
    if part.prometheus and not part.query:
        raise ParameterError("a source with prometheus also needs a query")
    if [source.name for source in plan.source].count(part.name) > 1:
        raise ParameterError('each source needs a name of its own, as in name = "edge"')
    if part.listen:
        parse_splits(Options.of({"by": part.by}).by, origins=True)


def _line(text: str, place: Place) -> int:
    """Of a key, or else of its table's header."""
    lines, at = text.split("\n"), 0
    if len(place) > 1 and isinstance(place[1], int):
        headers = [
            n for n, line in enumerate(lines) if re.match(rf"\s*\[\[\s*{place[0]}\s*\]\]", line)
        ]
        at, place = (headers[place[1]], place[2:]) if place[1] < len(headers) else (0, place[:1])
    pattern = rf"""\s*(\[+(\w+\.)?)?["']?{re.escape(str(place[0]))}\b""" if place else "^"
    return 1 + next((n for n in range(at, len(lines)) if re.match(pattern, lines[n])), at)
