"""Many small events, all alike, are a habit of the series, and are said once."""

from dataclasses import replace

from mrad.detection.events.trains import MANY
from mrad.results.event import Event

# An event is small under this share of the third tallest. One or two glitches then hide nothing.
SMALL = 0.2


def fold_recurring(events: list[Event]) -> list[Event]:
    """`events` with each direction's small ones as their largest, which counts its `repeats`."""
    if len(events) < MANY:
        return events
    limit = SMALL * sorted(map(_height, events))[-3]
    for direction in ("up", "down"):
        small = [
            event
            for event in events
            if event.direction == direction
            and _height(event) < limit
            and event.kind not in ("outage", "spread")
        ]
        if len(small) >= MANY:
            largest = max(small, key=lambda event: abs(event.impact))
            events = [
                replace(event, repeats=len(small) - 1) if event is largest else event
                for event in events
                if event is largest or event not in small
            ]
    return events


def _height(event: Event) -> float:
    return abs(event.observed - event.expected)
