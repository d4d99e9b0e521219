"""From a series to its events."""
