"""What an input may ask for. Each limit is far above real use; docs/inputs.md lists them."""

from mrad._base.errors import InputError

# Wireshark stops at 256 KB a packet for ordinary link types.
MAX_RECORD = 16 << 20
# Room for a header of a million columns.
MAX_LINE = 64 << 20
MAX_INTERFACES = 1 << 16
MAX_SERIES = 1_000_000
# Bins times series held by one process: 4 GB.
MAX_CELLS = 500_000_000


def check_series(count: int, bins: int) -> None:
    if count > MAX_SERIES or count * bins > MAX_CELLS:
        raise InputError(
            f"the input makes at least {count:,} series of {bins:,} bins (the limits are "
            f"{MAX_SERIES:,} series and {MAX_CELLS:,} values); use a wider --bin, or a coarser "
            "--by such as src/16"
        )
