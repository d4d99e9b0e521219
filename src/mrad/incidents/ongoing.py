"""An incident of a stream, which changes as its alerts fire and resolve."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from functools import partial

from mrad._base.quantities import format_amount
from mrad._base.units import NANOSECONDS
from mrad.incidents.alerts import Record, SeriesAlert, loaded, with_causes
from mrad.incidents.wording import Story, who
from mrad.results.event import Attribution, Diagnosis, Time
from mrad.results.severity import MOST_SCORE
from mrad.results.terms import Severity, Status, Term


class News(Term):
    """What people are told of an incident. One that `GREW` has a further member, and pages none."""

    OPENED = "opened"
    WORSENED = "worsened"
    GREW = "grew"
    ENDED = "ended"


class Judged(Term):
    """What an operator said of an incident: that it was normal, or is never to be learned."""

    NORMAL = "normal"
    NEVER = "never"


@dataclass(frozen=True)
class Member:
    """A series that is alerted on by itself, such as one link of many."""

    series: str
    labels: Mapping[str, str]
    direction: str


@dataclass
class Span:
    """A series' bins in an incident, and its greatest `change` in them."""

    start: int
    end: int | None = None
    change: float = 0.0
    outage: bool = False


@dataclass
class Ongoing:
    """Its figures are those of the alert that leads it. Instants are in nanoseconds.

    `firing` has the keys of its open alerts, and the last resolved at the instant `heard`.
    `pending` is the news that people are yet to get, and `audience` names those who got any.
    """

    id: str
    start: Time
    began: int
    ended: int
    heard: int
    step: int
    source_labels: Mapping[str, str]
    status: str = Status.FIRING
    end: Time = None
    severity: str = Severity.MINOR
    score: float = MOST_SCORE
    title: str = ""
    series: str = ""
    labels: Mapping[str, str] = field(default_factory=dict)
    direction: str = ""
    observed: float = 0.0
    expected: float = 0.0
    unit: str | None = None
    attribution: Attribution | None = None
    diagnosis: Diagnosis | None = None
    scope: str | None = None
    firing: list[str] = field(default_factory=list)
    titles: list[str] = field(default_factory=list)
    members: list[Member] = field(default_factory=list)
    culprits: list[str] = field(default_factory=list)
    spans: dict[str, Span] = field(default_factory=dict)
    accepted: bool = False
    superseded: bool = False
    pending: str | None = None
    updates: int = 0
    audience: list[str] = field(default_factory=list)
    acknowledged: bool = False
    verdict: str | None = None

    def follow(self, lead: SeriesAlert) -> None:
        """Take the figures of `lead`. What it does not say of the cause stays as it was."""
        self.title = lead.title
        self.series = lead.series
        self.labels = lead.labels
        self.unit = lead.unit
        self.direction = lead.alert.direction
        self.observed = lead.alert.observed
        self.expected = lead.alert.expected
        self.attribution = lead.attribution or self.attribution
        self.diagnosis = lead.diagnosis or self.diagnosis
        self.scope = lead.scope or self.scope

    @property
    def story(self) -> Story:
        seconds = self.step / NANOSECONDS if self.start is not None else None
        return Story(
            self.title,
            self.labels,
            self.observed,
            self.expected,
            amount=partial(format_amount, unit=self.unit or "", bin_seconds=seconds),
            others=[title for title in self.titles if title != self.title],
            attribution=self.attribution,
            diagnosis=self.diagnosis,
            scope=self.scope,
        )

    def record(self) -> Record:
        """As it is saved, and as the page and the sinks get it."""
        return asdict(self) | {"who": self.attribution and who(self.attribution)}

    @classmethod
    def of_record(cls, record: Record) -> "Ongoing":
        """Also from the history, which leaves out what only a running service needs."""
        members = [Member(**member) for member in record.get("members", ())]
        # Release b9f6088 did not say whether a fall was an outage, so it may have been.
        spans = {
            title: Span(**{"outage": span["change"] < 0} | span)
            for title, span in record["spans"].items()
        }
        parts = {"members": members, "spans": spans}
        return loaded(cls, {"heard": record["ended"]} | with_causes(record) | parts)
