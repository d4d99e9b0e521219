"""Any table of flows as a flow log: what its columns hold, by their names and their content."""

import re
from collections.abc import Mapping, Sequence
from itertools import product

from mrad._base.errors import ParameterError, UnnamedInputError
from mrad.inputs.flows.formats import Format, Names, find_format, plain
from mrad.inputs.options import Options
from mrad.inputs.records import MEASURES, address_words
from mrad.inputs.splits import parse_splits

_SRC, _DST = (
    "(s|src|source|client|orig|from|initiator)",
    "(d|dst|dest|destination|server|resp|to|responder|target)",
)
_ADDRESS = "(ip(v?[46])?)?(addr|address|host|h|a)?"
_FORTH = f"({_SRC}|in|fwd|forward|sent|tx|toserver|up)"
_BACK = f"({_DST}|out|bwd|backward|rcvd|recv|received|rx|toclient|down|reverse)"
_PACKETS, _BYTES = (
    "(pkts?|packets?)(deltacount|totalcount|count)?",
    "(bytes?|byts|octets?)(deltacount|totalcount|count)?",
)
_UNIT = "(time)?(stamp)?(milli|micro|nano)?(seconds|secs?|[mun]?s|msec)?"
# Patterns for a name without its punctuation, the likeliest first.
ROLES = {
    "start": (
        f"(flow|event)?(start|begin|first)(seen|switched)?{_UNIT}",
        "(time|timestamp|ts)(flow)?start|stime",
        f"(event|date|unix|frame)?(timestamp|time|ts|epoch|date)(generated|received|epoch)?{_UNIT}",
    ),
    "end": (
        f"(flow|event)?(end|stop|last)(seen|switched)?{_UNIT}",
        "(time|timestamp|ts)(flow)?end|etime|ltime",
    ),
    "duration": (f"(flow|event)?(duration|dur|elapsed){_UNIT}",),
    "src": (f"(ip(v?[46])?)?{_SRC}{_ADDRESS}",),
    "dst": (f"(ip(v?[46])?)?{_DST}{_ADDRESS}",),
    "sport": (f"(l4|tcp|udp)?{_SRC}(transport)?(port|pt|p)|port{_SRC}",),
    "dport": (f"(l4|tcp|udp)?{_DST}(transport)?(port|pt|p)|port{_DST}|dsport", "port"),
    "proto": ("(ip|l4)?(proto|protocol)(identifier|number|num)?|pro?|transport|iananumber",),
    "packets": (
        f"(total|tot|num|n|d|network)?{_PACKETS}",
        f"{_FORTH}{_PACKETS}|{_PACKETS}{_FORTH}",
    ),
    "bytes": (
        f"(total|tot|num|n|d|network)?{_BYTES}",
        f"{_FORTH}{_BYTES}|{_BYTES}{_FORTH}",
        "(ip|frame|packet)?(len|length|size)",
    ),
    "reply_packets": (f"{_BACK}{_PACKETS}|{_PACKETS}{_BACK}",),
    "reply_bytes": (f"{_BACK}{_BYTES}|{_BYTES}{_BACK}",),
    "flags": ("(tcp)?(flags|controlbits)",),
    "sampling": ("sampl(e|ing)(rate|interval)",),
}
_SECONDS = {"milli|ms(ec)?$": 1e-3, "micro|us$": 1e-6, "nano|ns$|^event_duration$": 1e-9}
GENERIC = "flow table"
# These are flow logs whatever the options. Any other is a plain table if they name its columns.
_ALWAYS = ("Zeek conn.log", "nfdump", "goflow2", "Argus", "AWS VPC flow log")

Cells = Mapping[str, Sequence[str]]


def choose_format(cells: Cells, options: Options) -> Format | None:
    """For columns with these first `cells`. None if they are to be read as a plain table."""
    mapped = dict(field.split("=", 1) for field in options.fields if "=" in field)
    if not mapped and (known := find_format(cells)):
        return known if known.name in _ALWAYS or _fits(options) else None
    if not mapped and not _fits(options):
        return None
    columns = {plain(name): own for name, own in cells.items()}
    roles = _roles(cells)
    for role, name in mapped.items():
        if role not in ROLES:
            raise ParameterError(f"--field takes ROLE=COLUMN, with a role among {', '.join(ROLES)}")
        if plain(name) not in columns:
            raise UnnamedInputError(
                f"has no column {name!r} for --field; it has {', '.join(list(cells)[:24])}"
            )
        roles = {r: tuple(n for n in own if n != plain(name)) for r, own in roles.items()} | {
            role: (plain(name),)
        }
    sides = bool(roles["src"]) + bool(roles["dst"])
    counted, served = roles["packets"] + roles["bytes"], roles["dport"] + roles["proto"]
    if (
        not mapped
        and not (sides == 2 and (counted or roles["dport"]))
        and not (sides and counted and served)
    ):
        return None
    if not roles["start"] + roles["end"]:
        if not mapped and (options.columns or options.by):
            return None
        raise UnnamedInputError(
            "holds flows, but no column of their times; name it with --field start=COLUMN"
        )
    return _format(roles, columns)


def _fits(options: Options) -> bool:
    """Whether the options make sense for flows. `--by src_ip` or `--column rtt` asks for a
    table.
    """
    try:
        parse_splits(options.by)
    except ParameterError:
        return False
    return {name.lower() for name in options.columns} <= set(MEASURES)


def are_addresses(cells: Sequence[str]) -> bool:
    filled = [cell for cell in cells if cell not in ("", "-")]
    return 2 * sum(address_words(cell) is not None for cell in filled) > len(filled)


def _roles(cells: Cells) -> dict[str, Names]:
    addresses = [name for name, own in cells.items() if are_addresses(own)]
    roles, taken = dict[str, Names](), set[str]()
    for role, patterns in ROLES.items():
        free = [n for n in cells if n not in taken and (n in addresses) == (role in ("src", "dst"))]
        found = _matching(patterns, free)
        # Exporters have one column for each version of IP, and for each carrier's ports.
        roles[role] = tuple(
            map(plain, found if role in ("src", "dst", "sport", "dport") else found[:1])
        )
        taken |= set(found)
    if len(addresses) == 2 and not roles["src"] + roles["dst"]:
        roles["src"], roles["dst"] = ((plain(name),) for name in addresses)
    for role in ("packets", "bytes"):
        if (
            roles[role]
            and re.fullmatch(ROLES[role][0], _squeezed(roles[role][0]))
            and not roles[role][0].startswith("d")
        ):
            roles[f"reply_{role}"] = ()  # The first is the sum of both directions.
    return roles


def _matching(patterns: Sequence[str], names: Sequence[str]) -> list[str]:
    """A nested column goes by its whole path or, failing that, by the end of it."""
    for parts, pattern in product((0, 2, 1), patterns):
        ends = {name: "".join(name.split(".")[-parts:]) for name in names}
        if found := [name for name, end in ends.items() if re.fullmatch(pattern, _squeezed(end))]:
            return found
    return []


def _squeezed(name: str) -> str:
    return re.sub(r"[^a-z0-9]", "", name.lower())


def _format(roles: dict[str, Names], columns: Cells) -> Format:
    start = roles["start"] or roles["end"]
    date: Names = ()
    if start in (("date",), ("time",)) and {"date", "time"} <= set(columns):
        start, date = ("time",), ("date",) * (len(next(iter(columns["date"]), "")) <= 10)
    unit = next(
        (s for p, s in _SECONDS.items() if any(re.search(p, n) for n in roles["duration"])), 1.0
    )
    packets, sizes = (
        tuple(filter(None, (roles[r], roles[f"reply_{r}"]))) for r in ("packets", "bytes")
    )
    told = ", ".join(f"{role}={own[0]}" for role, own in (roles | {"start": start}).items() if own)
    return Format(
        GENERIC,
        (),
        start,
        packets,
        sizes,
        src=roles["src"],
        dst=roles["dst"],
        sport=roles["sport"],
        dport=roles["dport"],
        proto=roles["proto"],
        end=roles["end"],
        duration=roles["duration"],
        flags=roles["flags"],
        sampling=roles["sampling"],
        unit=unit,
        date=date,
        note=f"Its columns are taken as {told}; --field ROLE=COLUMN changes that.",
    )
