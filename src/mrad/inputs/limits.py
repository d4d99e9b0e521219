"""What an input may ask for. Each limit is far above real use; docs/inputs.md lists them."""

from mrad._base.errors import InputError, UnnamedInputError

# Wireshark stops at 256 KB a packet for ordinary link types.
MAX_RECORD = 16 << 20
MAX_LINE = 64 << 20
# Each column costs milliseconds. More series than this belong in rows, with a column to name them.
MAX_COLUMNS = 50_000
# A compressed table is expanded in memory, where it takes several times this.
MAX_EXPANDED = 1 << 30
MAX_INTERFACES = 1 << 16
MAX_SERIES = 1_000_000
# Bins times series held by one process: 4 GB.
MAX_CELLS = 500_000_000


def check_columns(count: int) -> None:
    if count > MAX_COLUMNS:
        raise UnnamedInputError(
            f"has {count:,} columns (the limit is {MAX_COLUMNS:,}); write a row for each time and "
            "series, or split it into several files"
        )


def long_line() -> InputError:
    return UnnamedInputError(f"has a line longer than the limit of {MAX_LINE >> 20} MB")


def check_series(count: int, bins: int) -> None:
    if count > MAX_SERIES or count * bins > MAX_CELLS:
        raise InputError(
            f"the input makes at least {count:,} series of {bins:,} bins (the limits are "
            f"{MAX_SERIES:,} series and {MAX_CELLS:,} values); use a wider --bin, or a coarser "
            "--by such as src/16"
        )
