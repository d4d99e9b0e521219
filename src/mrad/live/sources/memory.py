"""What a feed remembers across a restart, so that it goes on from the same bin."""

from collections.abc import Mapping
from dataclasses import MISSING, dataclass, field, fields
from typing import Any, Literal, TypeVar

from mrad._base.errors import StateError
from mrad.series.clock import Clock

Kind = Literal["rows", "packets", "flow records"]


@dataclass
class RowAxis:
    """Bins of `step` from `origin`, each of a `single` row or of several.

    `next` is the first open bin of each series. `zone` and `relative` are as in `Clock`.
    """

    step: int
    single: bool
    origin: int
    zone: str | None
    relative: bool
    next: dict[str, int]
    # For a series whose clock stepped back: from which bin, and by how many.
    shifts: dict[str, list[int]] = field(default_factory=dict)

    @property
    def clock(self) -> Clock:
        return Clock(self.origin, self.step, self.zone, self.relative)


@dataclass
class RowMemory:
    """`measures` counts the columns that are watched, and `rows` the untimed rows taken."""

    measures: int = 0
    rows: int = 0
    axis: RowAxis | None = None


@dataclass
class TrafficMemory:
    """`next` is the first open bin since 1970. `groups` has each series' name and labels.

    `search` is the search over addresses, or what was saved of it, and `first` is its bin 0.
    `lateness` is how late records have come. `skew` undoes a step back at `skewed_from`.
    """

    step: int | None = None
    next: int | None = None
    groups: dict[str, tuple[str, Mapping[str, str]]] = field(default_factory=dict)
    first: int | None = None
    search: Any = None
    lateness: int = 0
    skew: int = 0
    skewed_from: int = 0


@dataclass
class PollMemory:
    """`next` is the first bin since 1970 that has not been fetched.

    Unless its counters were `judged`, it is from a release that knew them by name.
    """

    step: int | None = None
    next: int | None = None
    judged: bool = False


@dataclass
class Memory:
    """A state holds one source, so one of `table`, `traffic` and `polling` is in use.

    `most` limits the series. `counters` has the names of the columns that training showed to be
    counters, and the titles of the series that proved to be so since. `header` is how the
    source began, which a truncated file no longer shows. `late` is for the late binner of flows.
    """

    most: int
    source: Kind | None = None
    counters: list[str] | None = None
    header: str | None = None
    late: TrafficMemory | None = None
    # A collector's decoder with its templates, or what was saved of it.
    exporters: Any = None
    table: RowMemory = field(default_factory=RowMemory)
    traffic: TrafficMemory = field(default_factory=TrafficMemory)
    polling: PollMemory = field(default_factory=PollMemory)

    def expect(self, kind: Kind) -> None:
        if self.source not in (None, kind):
            raise StateError(
                f"the state is for {self.source}, and these are {kind}; use another --state"
            )
        self.source = kind

    def stored(self) -> dict[str, Any]:
        """State format 1 has the fields of all parts in one object, but for unset ones."""
        parts = self, self.table, self.table.axis, self.traffic, self.polling
        own = {name: value for part in parts if part for name, value in _plain(part).items()}
        return own | ({"late": _plain(self.late)} if self.late else {})

    @classmethod
    def restored(cls, saved: Mapping[str, Any], most: int) -> "Memory":
        """The inverse of `stored`. A field that is lacking raises `TypeError`."""
        memory = _filled(cls, {**saved, "most": most})
        memory.late = _filled(TrafficMemory, saved["late"]) if "late" in saved else None
        if memory.source == "rows":
            memory.table = _filled(RowMemory, saved)
            memory.table.axis = _filled(RowAxis, saved) if "step" in saved else None
        elif memory.source:
            memory.traffic = _filled(TrafficMemory, saved)
        else:
            memory.polling = _filled(PollMemory, saved)
        return memory


Part = RowAxis | RowMemory | TrafficMemory | PollMemory
Filled = TypeVar("Filled", bound=Part | Memory)


def _plain(part: Part | Memory) -> dict[str, Any]:
    return {
        entry.name: value.stored() if hasattr(value, "stored") else value
        for entry in fields(part)
        if not isinstance(value := getattr(part, entry.name), Part)
        and value != (entry.default if entry.default_factory is MISSING else {})
    }


def _filled(kind: type[Filled], saved: Mapping[str, Any]) -> Filled:
    return kind(**{entry.name: saved[entry.name] for entry in fields(kind) if entry.name in saved})
