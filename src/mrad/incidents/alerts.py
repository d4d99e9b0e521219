"""An alert of a service: what a monitor or the search says, with its series and its cause."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from typing import Any, TypeVar

from mrad.incidents.wording import who
from mrad.results.alert import Alert
from mrad.results.event import Attribution, Culprit, Diagnosis

Record = dict[str, Any]
Loaded = TypeVar("Loaded")


@dataclass(frozen=True)
class SeriesAlert:
    """`labels` are the series' own and those of its source."""

    series: str
    labels: Mapping[str, str]
    title: str
    alert: Alert
    unit: str | None = None
    sent: str = ""
    attribution: Attribution | None = None
    diagnosis: Diagnosis | None = None
    scope: str | None = None

    def record(self) -> Record:
        """As it is printed, sent and saved."""
        record = asdict(self)
        return record.pop("alert") | record | {"who": self.attribution and who(self.attribution)}

    @classmethod
    def of_record(cls, record: Record) -> "SeriesAlert":
        return loaded(cls, with_causes(record) | {"alert": loaded(Alert, record)})


@dataclass(frozen=True)
class Told:
    """An `alert` with its times in nanoseconds, in bins of `step`.

    `key` is the same when it resolves. `late` says that only late records showed it.
    """

    alert: SeriesAlert
    key: str
    began: int
    raised: int
    ended: int | None
    step: int
    late: bool = False


def loaded(kind: type[Loaded], record: Record) -> Loaded:
    """A dataclass from saved JSON. That may hold more keys, or lack those of a later release."""
    names = [field.name for field in fields(kind)]  # type: ignore[arg-type]
    return kind(**{name: record[name] for name in names if name in record})


def with_causes(record: Record) -> Record:
    """`record` with its attribution and its diagnosis as objects."""
    attribution, diagnosis = record.get("attribution"), record.get("diagnosis")
    if attribution:
        lists = {name: own for name, own in attribution.items() if isinstance(own, list | tuple)}
        named = {name: tuple(Culprit(**one) for one in own) for name, own in lists.items()}
        attribution = loaded(Attribution, attribution | named)
    return record | {"attribution": attribution, "diagnosis": diagnosis and Diagnosis(**diagnosis)}
