"""Binary stores and reports for the screen. Each is refused with the command that exports it."""

import re

from mrad._base.errors import UnnamedInputError

NFDUMP = "nfdump -o csv -r FILE | mrad detect -"
RRD = "rrdtool fetch FILE AVERAGE -s -1d | mrad detect -"
SAR = "sadf -d FILE -- -n DEV | mrad detect -"
# A pattern for the start of a file, what the file is, and what to do.
REFUSALS = (
    (rb"\x0c\xa5|\xa5\x0c", "a collector's own binary file", NFDUMP),
    (
        rb".{4,8}\xe5\x71\x2d\xcb",
        "a collector's own binary file",
        "ra -n -u -c , -s +dur -Z b -r FILE | mrad detect -",
    ),
    (rb"\xde\xad\xbe\xef", "SiLK's own binary file", "rwcut FILE | mrad detect -"),
    (rb"RRD\0", "a round-robin database", RRD),
    (rb"<\?xml.{0,400}<rrd>", "a dump of a round-robin database", RRD),
    (rb"\x96\xd5|\xd5\x96", "sysstat's own binary file", SAR),
    (rb"Linux \S+ \(\S+\)\s+\S+\s+\S+\s+\(\d+ CPU\)", "sar's report for the screen", SAR),
    (
        rb"SQLite format 3\0",
        "a database",
        "sqlite3 -csv -header FILE 'select * from TABLE' | mrad detect -",
    ),
    (
        rb"(Date first seen|Date flow start|Event time) .{0,80}Src IP Addr:Port",
        "nfdump's report for the screen",
        NFDUMP,
    ),
    (rb"\s*=+\s*\|\s*IO Statistics", "tshark's report for the screen", "mrad detect CAPTURE"),
    (
        rb"[\d:. -]{8,} IP6? \S+ > \S+: ",
        "tcpdump's report for the screen",
        "tcpdump -w - | mrad detect -",
    ),
)


def check_readable(head: bytes) -> None:
    for pattern, kind, remedy in REFUSALS:
        if re.match(pattern, head[:1024].removeprefix(b"\xef\xbb\xbf"), re.DOTALL):
            raise UnnamedInputError(f"is {kind}; use: {remedy}")
