"""From files to binned series."""
